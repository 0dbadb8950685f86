"""Compact copies of Euclidean rows, which are quicker to read and give bounds on the true costs."""
