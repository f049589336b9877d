"""Sparse matrices in and out, in memory that is linear in their entries."""
