"""The algorithms that prune whole boxes of rows in a kd-tree."""
