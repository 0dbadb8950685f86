"""The one loop, seeding and history, over any back end."""
