"""`solve` beside SCS on a suite of public problems. Run as `python -m benchmarks.general SUITE.py`.

The suite is a script whose `PROBLEMS` maps names to a function that returns (blocks, b), and the optimum.
"""

import argparse
import runpy
import warnings
from functools import partial
from typing import Any

import numpy as np

import lgadmm
from lgadmm import functions as fn
from lgadmm.functions.terms import Tilt, Tilted

from .compare import heading, row
from .workloads import best_time

SECONDS, ACCURACY = 20, 1e-4


def _in_cvxpy(f: Any, x: Any) -> tuple[Any, list[Any]]:
    """A function of the catalogue as an objective and constraints. Only those that the suite uses."""
    import cvxpy as cp

    if isinstance(f, Tilted):
        objective, constraints = _in_cvxpy(f._f, x)
        return objective + _in_cvxpy(f._tilt, x)[0], constraints
    if isinstance(f, Tilt):
        curved = f._curvature / 2 * cp.sum_squares(x - f._center) if np.any(f._curvature) else 0
        return curved + cp.sum(cp.multiply(f._slope, x)), []
    if isinstance(f, fn.Box):
        lower, upper = (np.broadcast_to(bound, x.shape) for bound in (f._lower, f._upper))
        equal, low, high = (
            lower == upper,
            (-np.inf < lower) & (lower < upper),
            (lower < upper) & (upper < np.inf),
        )
        sides = (equal, x[equal] == lower[equal]), (low, x[low] >= lower[low]), (high, x[high] <= upper[high])
        return 0, [constraint for mask, constraint in sides if mask.any()]
    if isinstance(f, fn.PSD):
        return 0, [x >> 0]
    losses = {
        fn.L1Norm: lambda: f._core.parameters[1] * cp.norm1(x),
        fn.Huber: lambda: cp.sum(cp.huber(x, f._core.parameters[1])) / 2,
        fn.Logistic: lambda: cp.sum(cp.logistic(cp.multiply(-f._core.parameters[1], x))),
        fn.LeastSquares: lambda: cp.sum_squares(f._A @ x - f._b) / 2,
    }
    return losses[type(f)](), []


def by_scs(blocks: list[lgadmm.Block], b: np.ndarray) -> tuple[str, float, float]:
    """Status, objective, and SCS's own seconds. The block whose A is −1 is substituted out."""
    import cvxpy as cp

    if len(blocks) != 2:
        return "not run", np.nan, np.nan
    block, slack = sorted(blocks, key=lambda block: np.isscalar(block.A))
    x = cp.Variable(block.shape, symmetric=True) if block.shape else cp.Variable(block.A.shape[1])
    first, second = _in_cvxpy(block.f, x), _in_cvxpy(slack.f, block.A @ cp.vec(x, order="C") - b)
    problem = cp.Problem(cp.Minimize(first[0] + second[0]), first[1] + second[1])
    problem.solve("SCS", eps_abs=1e-9, eps_rel=1e-6, time_limit_secs=SECONDS)
    seconds = problem.solver_stats.setup_time + problem.solver_stats.solve_time
    return problem.status.replace("optimal", "converged"), problem.value, seconds


def cell(status: str, objective: float, seconds: float, optimum: float) -> str:
    truth = {np.inf: "infeasible", -np.inf: "unbounded"}.get(optimum, "converged")
    if status == "not run":
        return status
    if status not in ("converged", "infeasible", "unbounded"):
        return "unfinished"
    if status != truth:
        return f"falsely {status}"
    error = abs(objective / optimum - 1) if truth == "converged" else 0
    return f"{1e3 * seconds:.1f}" if error <= ACCURACY else f"off by {error:.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite")
    warnings.simplefilter("ignore")
    heading("Problem", "Iterations", "ms", "SCS, ms")
    for name, (build, optimum) in runpy.run_path(parser.parse_args().suite)["PROBLEMS"].items():
        task = partial(lgadmm.solve, *build(), time_limit=SECONDS)
        ours = task()
        seconds = best_time(task, 3 if ours.history[-1].seconds < 1 else 1)
        row(
            name,
            ours.iterations,
            cell(ours.status, ours.objective, seconds, optimum),
            cell(*by_scs(*build()), optimum),
        )


if __name__ == "__main__":
    main()
