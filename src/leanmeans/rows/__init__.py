"""Arithmetic on one process's rows. Start with `interface.py`, which declares what the algorithms may ask of them."""
