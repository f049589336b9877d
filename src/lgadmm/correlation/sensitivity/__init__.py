"""Derivatives of an answer: of its distance by each limit, and of its matrix by the input."""
