"""Where the rows live and what computes on them. `choice` picks one, and is the only way in from above."""
