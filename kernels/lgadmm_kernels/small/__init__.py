"""Whole calibrations of small matrices, eight at a time.

On a small matrix LAPACK's time goes to overhead and to loops that are too short to vectorise. So each lane of
a vector register holds an entry of a different matrix, and every operation advances all eight.

    problems.screen  →  newton.solve or admm.solve  →  completion.complete

Lanes never exchange values, so an answer does not depend on its neighbours, bit for bit. These kernels take
ordinary problems only. One that is malformed, infeasible or hard is marked DEFERRED, for the general path.
"""
