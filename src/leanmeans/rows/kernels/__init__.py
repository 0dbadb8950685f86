"""Passes over rows of any class: nearest centres, costs, exact sums and surveys of the columns."""
