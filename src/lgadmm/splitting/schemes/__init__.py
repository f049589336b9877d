"""The iterations: scheme (6) with its updates and penalties, the two baselines, and the theory."""
