"""The silhouette's mean distances, compiled. `core/silhouette.py` says what they are."""
