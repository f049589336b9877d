"""`calibrate_sparse`: the nearest correlation matrix with the zeros of a sparse one.

    checks → groups → batches: for each, `stacks` or `engine` under `proof` → result

Nothing here forms a dense matrix larger than one group or one clique.
"""
