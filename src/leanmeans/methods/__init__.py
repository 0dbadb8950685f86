"""What is built on whole fits: restarts, refining, bisecting, choosing k, and applying fitted centres."""
