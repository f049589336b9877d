"""When to stop: the residual tests, and the proofs that there is no solution."""
