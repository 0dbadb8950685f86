"""Mini-batch k-means that forgets: a lower error than Lloyd's loop reaches, in a few passes. It does not converge."""
