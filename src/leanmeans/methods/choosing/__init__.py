"""The scores that `choose_k` compares, and how each picks."""
