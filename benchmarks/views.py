"""Linear constraints and other norms, beside SCS. Run as `python -m benchmarks.views [N]`.

SCS runs through CVXPY at ever tighter tolerances, until it is as accurate as ours must be. Only that last
run's time counts. In the Frobenius norm the error is in the entries, and in the others in the distance.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np

import lgadmm

from .linear_mixes import View, optimum
from .printing import heading, multiple, row
from .suite import views, workloads

_MOST_SECONDS = 30  # for one run of SCS


def by_scs(case: views.Case, accuracy: float) -> tuple[float, float]:
    """Its seconds and its error."""
    C, limits, options = case
    is_frobenius = "norm" not in options
    exact = views.solve(C, limits, options | {"min_eig": 0, "tol": accuracy / (300 if is_frobenius else 10)})
    stated = [
        View(lgadmm.Constraint(A, low, high), np.outer(A, A) if A.ndim == 1 else A) for A, low, high in limits
    ]
    for eps in 10.0 ** -np.arange(3, 10):
        started = time.perf_counter()
        distance, X = optimum(C, stated, options, "SCS", eps=eps, time_limit_secs=_MOST_SECONDS)
        seconds = time.perf_counter() - started
        error = workloads.error(X, exact.matrix) if is_frobenius else abs(distance / exact.distance - 1)
        if error <= accuracy or seconds > _MOST_SECONDS:
            break
    return seconds, error


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Problem", "ms", "E", "Iterations", "SCS takes", "SCS's error")
    for name in views.KINDS:
        case = views.make(name, int(sys.argv[1]) if sys.argv[1:] else 300)
        seconds, unit = workloads.in_units(task := partial(views.solve, *case), case[0], runs=3)
        theirs, error = by_scs(case, 1e-4 if "norm" in case[2] else 1e-6)
        ratio = "over " * (theirs > _MOST_SECONDS) + multiple(theirs / seconds)
        row(
            name,
            f"{1e3 * seconds:.0f}",
            f"{seconds / unit:.0f}",
            task().iterations,
            ratio,
            "unfinished" if np.isnan(error) else f"{error:.0e}",
        )
