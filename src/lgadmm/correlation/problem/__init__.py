"""What is asked: labels, checks, covariances, structure, and a warm start."""
