"""Image files as people save them, and our own .lmq format."""
