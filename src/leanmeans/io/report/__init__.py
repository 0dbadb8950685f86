"""A page that tells a person what the clusters of a table are."""
