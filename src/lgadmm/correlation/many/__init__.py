"""Batches of matrices: the compiled path, and executors."""
