"""Mini-batch k-means that forgets old batches. It aims for a low error in a few passes, and does not converge."""
