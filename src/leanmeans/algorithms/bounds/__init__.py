"""The algorithms that keep bounds on each row, and prune by the triangle inequality."""
