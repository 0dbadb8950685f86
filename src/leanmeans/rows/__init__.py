"""Kernels over one process's rows, for each metric and storage: scores, costs, nearest centres and exact sums."""
