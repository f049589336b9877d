"""Random mixes of linear constraints, norms and the other options, each judged by Clarabel.

`python -m benchmarks.linear_mixes COUNT` reports on each that goes wrong.
"""

import argparse
import time
import warnings
from collections import Counter
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

import lgadmm

from .mixes import symmetric

NORMS = {
    "frobenius": lambda D: cp.norm(D, "fro"),
    "l1": lambda D: cp.sum(cp.abs(D)),
    "max": lambda D: cp.max(cp.abs(D)),
}
_CLARABEL = 3e-6  # its accuracy on these, relative to 1 + the distance


class View(NamedTuple):
    """A constraint, and the same as a plain matrix."""

    constraint: lgadmm.Constraint
    A: np.ndarray
    null: np.ndarray | None = None


def _view(inside: np.ndarray, is_feasible: bool, rng: np.random.Generator) -> View:
    n, kind = len(inside), rng.integers(3)
    if kind == 0:
        w = rng.normal(size=n) * (rng.random(n) < 0.7) + np.eye(n)[0]
        A, make = np.outer(w, w), lambda *limits: lgadmm.Constraint(w, *limits)
    elif kind == 1:
        A = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.3) + np.eye(n, k=n - 1)
        make = lambda *limits: lgadmm.Constraint(A, *limits)  # noqa: E731
    else:
        rows, columns = (rng.choice(n, rng.integers(2, n + 1), replace=False) for _ in range(2))
        columns, pairs = rows if rng.random() < 0.5 else columns, np.zeros((n, n))
        pairs[np.ix_(rows, columns)] = pairs[np.ix_(columns, rows)] = 1.0
        np.fill_diagonal(pairs, 0.0)
        A = pairs / pairs.sum() / np.sqrt(np.outer(inside.diagonal(), inside.diagonal()))
        make = lambda *limits: lgadmm.Constraint.average(rows, columns, *limits)  # noqa: E731
    size = np.sum(np.abs(A * inside))
    value = np.sum(A * inside) + (0.0 if is_feasible else rng.normal(0, 0.7) * size)
    low, high = value - 0.05 * size * rng.random(), value + 0.05 * size * rng.random()
    return View(make(*[(value, value), (low, high), (low, None), (None, high)][rng.integers(4)]), A)


def make(seed: int, n: int | None = None) -> tuple[np.ndarray, list[View], dict[str, Any]]:
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(3, 15))
    data, off = rng.normal(size=(2 * n, n)) + rng.normal(size=(2 * n, 1)), ~np.eye(n, dtype=bool)
    sums_to_zero = rng.random() < 0.1
    covariance = np.cov((data - sums_to_zero * data.mean(axis=1, keepdims=True)).T)
    deviations = np.sqrt(covariance.diagonal())
    inside = np.where(off, symmetric(covariance / np.outer(deviations, deviations)), 1.0)
    options: dict[str, Any] = {"norm": ["frobenius", "frobenius", "l1", "max"][seed % 4]}
    C = inside + rng.choice([0.02, 0.2, 0.7]) * symmetric(rng.normal(size=(n, n))) * off
    held, is_feasible = np.zeros((n, n), bool), rng.random() < 0.75
    if rng.random() < 0.3:
        options["fixed"] = held = symmetric(rng.random((n, n)) < 0.15) & off
        C[held] = inside[held]
    if rng.random() < 0.4:
        options["lower"] = inside - 0.3 * symmetric(rng.random((n, n)))
        options["upper"] = inside + 0.3 * symmetric(rng.random((n, n))) if rng.random() < 0.5 else None
    if rng.random() < 0.4:
        weights = 10 ** rng.uniform(0, 1, (n,) if rng.random() < 0.3 else (n, n))
        options["weights"] = weights if weights.ndim == 1 else symmetric(weights)
    if rng.random() < 0.2:
        C[symmetric(rng.random((n, n)) < 0.25) & off & ~held] = np.nan
    if rng.random() < 0.3 and not sums_to_zero:
        options["min_eig"] = np.linalg.eigvalsh(inside)[0] * rng.choice([0, 0.5])
    roots = np.ones(n)
    if rng.random() < 0.2:
        roots, options["diagonal"] = 10 ** rng.uniform(0, 0.7, n), "keep"
        scale = np.outer(roots, roots)
        C, inside = C * scale, inside * scale
        options |= {key: options[key] * scale for key in ("lower", "upper") if options.get(key) is not None}
    views = [_view(inside, is_feasible, rng) for _ in range(rng.integers(seed % 4 < 2, 5))]
    views += views[:1] * (rng.random() < 0.2)
    if sums_to_zero:
        w = deviations / roots
        views.append(View(lgadmm.Constraint(w, upper=0), np.outer(w, w), w))
    return C, views, options


def _statement(C: np.ndarray, options: dict[str, Any]) -> tuple[np.ndarray, ...]:
    held, weights = (
        np.eye(len(C), dtype=bool) | options.get("fixed", False),
        options.get("weights", np.ones(len(C))),
    )
    sides = ("lower", -np.inf), ("upper", np.inf)
    box = (np.where(held, C, none if options.get(key) is None else options[key]) for key, none in sides)
    return *box, ~np.isnan(C) * (weights if weights.ndim == 2 else np.sqrt(np.outer(weights, weights)))


def optimum(
    C: np.ndarray, views: list[View], options: dict[str, Any], solver: str = "CLARABEL", **settings: Any
) -> tuple[float, np.ndarray]:
    """The least distance, and its matrix. It is inf if there is none, and NaN if the solver is unsure."""
    (lower, upper, H), n = _statement(C, options), len(C)
    nulls = [view.null for view in views if view.null is not None]
    Q = scipy.linalg.null_space(nulls) if nulls else None
    Y = cp.Variable((n - len(nulls),) * 2, PSD=True)
    X = Y + options.get("min_eig", 0.0) * np.eye(n) if Q is None else Q @ Y @ Q.T
    is_held = np.triu(lower == upper)
    has_lower, has_upper = (np.triu(np.isfinite(bound)) & ~is_held for bound in (lower, upper))
    rules = [X[is_held] == lower[is_held]]
    rules += [X[has_lower] >= lower[has_lower]] if has_lower.any() else []
    rules += [X[has_upper] <= upper[has_upper]] if has_upper.any() else []
    for view in (view for view in views if view.null is None):
        value, low, high = cp.sum(cp.multiply(view.A, X)), view.constraint.lower, view.constraint.upper
        rules += (
            [value == low]
            if low == high
            else [value >= low] * (low > -np.inf) + [value <= high] * (high < np.inf)
        )
    program = cp.Problem(
        cp.Minimize(NORMS[options.get("norm", "frobenius")](cp.multiply(H, X - np.nan_to_num(C)))), rules
    )
    try:
        program.solve(solver, **settings)
    except cp.SolverError:
        return np.nan, C
    return program.value if program.status in ("optimal", "infeasible") else np.nan, X.value


def fault_of(result: lgadmm.Calibration, C: np.ndarray, views: list[View], options: dict[str, Any]) -> str:
    """Of the matrix itself, whether or not the solve converged. Empty if it has none."""
    (lower, upper, H), X = _statement(C, options), result.matrix
    least = options.get("min_eig", 0.0) - 3e-15 * len(X) * X.diagonal().max()
    if not (((X == X.T) & (lower <= X) & (upper >= X)).all() and np.linalg.eigvalsh(X)[0] >= least):
        return "invalid"
    for constraint, A, _ in views:
        terms = A * X
        if (
            max(constraint.lower - terms.sum(), terms.sum() - constraint.upper)
            > 1e-12 * np.abs(terms).sum() + 1e-15
        ):
            return "a constraint is broken"
    distance = NORMS[options.get("norm", "frobenius")](H * (X - np.nan_to_num(C))).value
    return "" if np.isclose(distance, result.distance, rtol=1e-10, atol=1e-14) else "a false distance"


def judge(seed: int, n: int | None = None) -> tuple[str, str]:
    """The outcome, and its details."""
    C, views, options = make(seed, n)
    best = optimum(C, views, options)[0]
    try:
        result = lgadmm.calibrate(C, constraints=[view.constraint for view in views], **options)
    except lgadmm.InfeasibleError as error:
        return "falsely infeasible" if best < np.inf else "infeasible", str(error)
    except lgadmm.ConvergenceError as error:
        return "unfinished", f"Clarabel's {best:.8g}; {error}"
    details = f"Clarabel's {best:.8g}, ours {result.distance:.8g} and {result.lower_bound:.8g}"
    if fault := fault_of(result, C, views, options):
        return fault, details
    slack, tol = _CLARABEL * (1 + result.distance), 1e-5 if options["norm"] == "frobenius" else 1e-4
    if result.lower_bound > best + slack or best > result.distance + slack:
        return "contradicted", details
    size = np.linalg.norm(_statement(C, options)[2] * result.matrix)
    return (
        "solved"
        if result.distance - result.lower_bound <= tol * result.distance + 1e-6 * size
        else "unproven",
        details,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments, counts = parser.parse_args(), Counter[str]()
    warnings.simplefilter("ignore")
    for seed in range(arguments.first, arguments.first + arguments.count):
        started = time.perf_counter()
        outcome, details = judge(seed)
        counts[outcome] += 1
        if outcome not in ("solved", "infeasible"):
            print(f"{seed}: {outcome}, {time.perf_counter() - started:.2f} s: {details}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
