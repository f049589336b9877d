"""`solve` beside SCS, on problems in awkward units. Run as `python -m benchmarks.general`.

Each is a function f(x) + g(A x − b). The regressions use the tables that come with scikit-learn: UCI's breast
cancer and wine data, and the diabetes data of Efron et al. The rest is generated. Clarabel gives the optimum.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse
from sklearn import datasets

import lgadmm
from lgadmm import functions as fn

from .printing import heading, row
from .suite.workloads import best_time

SECONDS, ACCURACY = 20, 1e-4


class Case(NamedTuple):
    """`stated` gives the same problem to CVXPY, as an objective and constraints."""

    f: Any
    A: Any
    g: Any
    b: np.ndarray
    stated: Callable[[], tuple[Any, list[Any]]]
    shape: tuple[int, ...] | None = None


def program(rows: int, columns: int, decades: float, curved: bool = False, fault: str = "") -> Case:
    """A sparse linear or quadratic program, whose rows and columns each have a unit within ±`decades`."""
    rng = np.random.default_rng(rows)
    A = sparse.random_array((rows, columns), density=5 / columns, rng=rng, data_sampler=rng.standard_normal)
    A, x = A.tocsr(), rng.random(columns) * (rng.random(columns) < 0.5)
    upper, cost = A @ x + rng.random(rows), rng.standard_normal(columns)
    lower = np.where(rng.random(rows) < 0.3, A @ x, upper - 2)
    limit = np.full(columns, 3.0)
    if fault == "infeasible":  # the sum of five rows cannot exceed the sum of their bounds
        A = sparse.vstack([A, sparse.csr_array(A[:5].sum(axis=0)[None])])
        lower, upper = np.r_[lower, upper[:5].sum() + 0.1], np.r_[upper, upper[:5].sum() + 1]
    if fault == "unbounded":  # a new variable undoes all that the first does, and pays for it
        A, cost = sparse.hstack([A, -A[:, [0]]]), np.r_[cost, -cost[0] - 1]
        limit = np.r_[1e300, limit[1:], 1e300]
    of_rows, of_columns = (10 ** rng.uniform(-decades, decades, size) for size in A.shape)
    A = (sparse.diags_array(of_rows) @ A @ sparse.diags_array(of_columns)).tocsr()
    lower, upper, cost = lower * of_rows, upper * of_rows, cost * of_columns
    limit, curvature = np.where(limit < 1e300, 3 / of_columns, np.inf), curved * of_columns**2

    def stated() -> tuple[Any, list[Any]]:
        x, capped = cp.Variable(len(cost), nonneg=True), np.isfinite(limit)
        objective = cost @ x + (curvature @ cp.square(x) / 2 if curved else 0)
        return objective, [lower <= A @ x, A @ x <= upper, x[capped] <= limit[capped]]

    f = fn.Box(0, limit) + fn.Linear(cost) + fn.SquaredDistance(0, curvature)
    return Case(f, A, fn.Box(lower, upper), np.zeros(len(upper)), stated)


def graph_relaxation(kind: str, n: int, density: float) -> Case:
    """Goemans and Williamson's for a maximum cut, or Lovász's θ, of a random graph."""
    i, j = np.nonzero(np.triu(np.random.default_rng(n).random((n, n)) < density, 1))
    identity = np.eye(n)
    if kind == "cut":
        cost = np.zeros((n, n))
        cost[i, j] = cost[j, i] = 1.0
        A, b = sparse.eye_array(n * n).tocsr()[:: n + 1], np.ones(n)
    else:
        cost, edges = -np.ones((n, n)), sparse.eye_array(n * n).tocsr()
        A = sparse.vstack([sparse.csr_array(identity.reshape(1, -1)), edges[i * n + j] + edges[j * n + i]])
        b = np.r_[1.0, np.zeros(len(i))]

    def stated() -> tuple[Any, list[Any]]:
        X = cp.Variable((n, n), PSD=True)
        return cp.trace(cost @ X), [A @ cp.vec(X, order="C") == b]

    return Case(fn.PSD() + fn.Linear(cost), A.tocsr(), fn.Box(0, 0), b, stated, (n, n))


def regression(table: str, loss: str) -> Case:
    """With a lasso penalty and an intercept, on the columns as they are published."""
    options = {"scaled": False} if table == "diabetes" else {}
    X, y = getattr(datasets, f"load_{table}")(return_X_y=True, **options)
    A, signs = np.c_[X, np.ones(len(X))], np.where(y > y.mean(), 1, -1)
    g, total, b = {
        "squares": (fn.SquaredDistance(), lambda r: cp.sum_squares(r) / 2, y),
        "Huber": (fn.Huber(0.5), lambda r: cp.sum(cp.huber(r, 0.5)) / 2, y),
        "median": (fn.L1Norm(), cp.norm1, y),
        "logistic": (fn.Logistic(signs), lambda r: cp.sum(cp.logistic(cp.multiply(-signs, r))), 0 * y),
    }[loss]

    def stated() -> tuple[Any, list[Any]]:
        x = cp.Variable(A.shape[1])
        return 0.5 * cp.norm1(x) + total(A @ x - b), []

    return Case(fn.L1Norm(0.5), A, g, 1.0 * b, stated)


def trend_filter(n: int) -> Case:
    """A piecewise linear fit to a noisy series: an ℓ₁ penalty on the second differences."""
    rng = np.random.default_rng(n)
    series = np.interp(range(n), np.linspace(0, n, 9), 50 * rng.standard_normal(9)) + rng.normal(0, 10, n)
    D = sparse.csr_array(np.diff(np.eye(n), 2, axis=0))

    def stated() -> tuple[Any, list[Any]]:
        x = cp.Variable(n)
        return cp.sum_squares(x - series) / 2 + 2 * n * cp.norm1(D @ x), []

    return Case(fn.SquaredDistance(series), D, fn.L1Norm(2 * n), np.zeros(n - 2), stated)


def portfolio(n: int, quantile: float) -> Case:
    """The least daily variance with at most 4% in each asset, at that quantile of the mean returns."""
    rng = np.random.default_rng(n)
    returns = 0.01 * (rng.standard_normal((500, n)) + rng.standard_normal((500, 3)) @ rng.random((3, n)))
    means, S = returns.mean(axis=0), np.cov(returns.T)
    A = np.vstack([np.eye(n), np.ones(n), means])
    lower = np.r_[np.zeros(n), 1, np.quantile(means, quantile)]
    upper = np.r_[np.full(n, 0.04), 1, means.max()]

    def stated() -> tuple[Any, list[Any]]:
        x = cp.Variable(n)
        return cp.quad_form(x, cp.psd_wrap(S)) / 2, [lower <= A @ x, A @ x <= upper]

    return Case(fn.Quadratic(S), sparse.csr_array(A), fn.Box(lower, upper), np.zeros(n + 2), stated)


CASES: dict[str, Callable[[], Case]] = {
    **{f"linear, {m} × {2 * m}, ±{k}": partial(program, m, 2 * m, k) for m in (30, 300) for k in (0, 3)},
    **{f"quadratic, {m} × {2 * m}, ±3": partial(program, m, 2 * m, 3, curved=True) for m in (30, 300)},
    **{f"{fault}, ±2": partial(program, 60, 120, 2, fault=fault) for fault in ("infeasible", "unbounded")},
    "maximum cut, 80": partial(graph_relaxation, "cut", 80, 0.06),
    "Lovász's θ, 50": partial(graph_relaxation, "theta", 50, 0.15),
    **{
        f"{loss}, {table.replace('_', ' ')}": partial(regression, table, loss)
        for table in ("breast_cancer", "wine", "diabetes")
        for loss in ("squares", "Huber", "median", "logistic")
    },
    "trend filter, 1,000": partial(trend_filter, 1000),
    "portfolio, 60": partial(portfolio, 60, 0.7),
    "portfolio, 300": partial(portfolio, 300, 0.85),
    "portfolio, impossible": partial(portfolio, 300, 0.99),
}


def by_cvxpy(case: Case, solver: str, **options: Any) -> tuple[str, float, float]:
    """The status, the objective, and the solver's own seconds."""
    objective, constraints = case.stated()
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver, **options)
    seconds = (problem.solver_stats.setup_time or 0) + problem.solver_stats.solve_time
    return problem.status.replace("optimal", "converged"), problem.value, seconds


def cell(status: str, objective: float, seconds: float, truth: str, optimum: float) -> str:
    if status not in ("converged", "infeasible", "unbounded"):
        return "unfinished"
    if status != truth:
        return f"falsely {status}"
    error = abs(objective / optimum - 1) if truth == "converged" else 0
    return f"{1e3 * seconds:.1f}" if error <= ACCURACY else f"off by {error:.0e}"


def main() -> None:
    warnings.simplefilter("ignore")
    heading("Problem", "Iterations", "ms", "SCS, ms")
    for name, build in CASES.items():
        case = build()
        status, optimum, _ = by_cvxpy(case, "CLARABEL", tol_gap_abs=1e-14, tol_gap_rel=1e-11)
        truth = status.removesuffix("_inaccurate"), optimum
        blocks = [lgadmm.Block(case.f, case.A, shape=case.shape), lgadmm.Block(case.g, -1)]
        ours = (task := partial(lgadmm.solve, blocks, case.b, time_limit=SECONDS))()
        seconds = best_time(task, 3 if ours.history[-1].seconds < 1 else 1)
        theirs = by_cvxpy(case, "SCS", eps_abs=1e-9, eps_rel=1e-6, time_limit_secs=SECONDS)
        row(name, ours.iterations, cell(ours.status, ours.objective, seconds, *truth), cell(*theirs, *truth))


if __name__ == "__main__":
    main()
