"""A primal-dual interior-point method: dear, but indifferent to degeneracy and to weights.

`path` is the method, for the semidefinite program of `program`. `forms` states a calibration as such a
program, and `engine` says when to stop. The Newton equations are solved by elimination in `program`, or by
conjugate gradients in `iterative`.
"""
