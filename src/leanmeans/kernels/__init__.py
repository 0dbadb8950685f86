"""Compiled building blocks: vectors, rows, nearest centres, exact sums and threads."""
