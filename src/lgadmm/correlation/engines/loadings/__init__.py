"""Matrices of a given rank, or with a given number of factors. Neither problem is convex."""
