"""What every back end shares, with no Numba: the interfaces, the one loop, the seedings' logic, metrics and checks."""
