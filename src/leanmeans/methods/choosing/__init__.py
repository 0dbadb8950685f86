"""Choosing k. `search.py` makes the fits, and `gap.py`, `elbow.py` and `silhouette.py` score them."""
