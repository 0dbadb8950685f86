"""What is built on whole fits."""
