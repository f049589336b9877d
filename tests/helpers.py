"""Independent checks and random problems."""

import json
import os
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

from lgadmm.correlation import plan

ROOT = Path(__file__).parents[1]
CASES = Path(os.environ.get("LGADMM_CASES") or ROOT / "no public data").resolve()
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="LGADMM_CASES names no folder of public data")
far_apart = pytest.mark.filterwarnings("ignore:.*the variances are so far apart")


def load_case(name):
    case = json.loads((CASES / f"{name}.json").read_text())
    return case, {key: case[key] for key in ("weights", "fixed", "min_eig") if key in case}


def symmetric(A):
    return np.triu(A) + np.triu(A, 1).T


def valid_matrix(n, rng, periods=None):
    C = symmetric(
        np.corrcoef(
            rng.standard_normal((n, periods or 2 * n + 2)) + rng.standard_normal(periods or 2 * n + 2)
        )
    )
    np.fill_diagonal(C, 1.0)
    return C


def broken_matrix(n, seed=0):
    C = symmetric(np.random.default_rng(seed).uniform(-1, 1, (n, n)))
    np.fill_diagonal(C, 1.0)
    return C


def pinning(C, *entries):
    """A copy of C with the entries (i, j, value) set, and the mask that fixes them."""
    C, fixed = C.copy(), np.zeros(C.shape, bool)
    for i, j, value in entries:
        C[i, j] = C[j, i] = value
        fixed[i, j] = fixed[j, i] = True
    return C, fixed


def random_request(seed, n=None):
    """A random mix of constraints, all met by one positive definite matrix."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(3, 13))
    inside = valid_matrix(n, rng)
    C = inside + rng.choice([0.2, 1.0]) * symmetric(rng.standard_normal((n, n)))
    options = {}
    if rng.random() < 0.5:
        options["min_eig"] = np.linalg.eigvalsh(inside)[0] * rng.choice([0, 0.5])
    if rng.random() < 0.5:
        options["lower"] = inside - 0.4 * symmetric(rng.random((n, n)))
        options["upper"] = inside.max(where=~np.eye(n, dtype=bool), initial=-1) + 0.05
    if rng.random() < 0.5:
        options["fixed"] = symmetric(rng.random((n, n))) < 0.2
        C[options["fixed"]] = inside[options["fixed"]]
    kind = rng.integers(3)
    if kind:
        options["weights"] = rng.uniform(0.3, 3, n) if kind == 1 else symmetric(rng.uniform(0.3, 3, (n, n)))
    if rng.random() < 0.3 and "fixed" not in options:
        np.fill_diagonal(C, 1 + rng.random(n))
        options["diagonal"] = [1.5, 1 + rng.random(n), "keep", None][
            rng.integers(3 if "upper" in options else 4)
        ]
    return C, options


def statement(C, lower=None, upper=None, fixed=None, weights=None, min_eig=None, diagonal=1.0, **_):
    """The box, H and the floor, spelled out from the arguments of `calibrate`."""
    C = np.asarray(C, float)
    L = np.full(C.shape, -np.inf if lower is None else lower, float)
    U = np.full(C.shape, np.inf if upper is None else upper, float)
    if diagonal is not None:
        for bound in L, U:
            np.fill_diagonal(bound, C.diagonal() if isinstance(diagonal, str) else diagonal)
    if fixed is not None:
        fixed = np.array(fixed, bool)
        L[fixed] = U[fixed] = C[fixed]
    H = np.ones(C.shape) if weights is None else np.array(weights, float)
    H = np.sqrt(np.outer(H, H)) if H.ndim == 1 else H
    return L, U, H * ~np.isnan(C), min_eig or 0.0


def conic_constraints(X, L, U, floor):
    equal, low, high = L == U, np.isfinite(L) & (L < U), np.isfinite(U) & (L < U)
    pairs = (equal, X[equal] == L[equal]), (low, X[low] >= L[low]), (high, X[high] <= U[high])
    return [X >> floor * np.eye(len(L)), *(constraint for mask, constraint in pairs if mask.any())]


def by_scs(C, **options):
    L, U, H, floor = statement(C, **options)
    X = cp.Variable(L.shape, symmetric=True)
    objective = cp.sum_squares(cp.multiply(H, X - np.nan_to_num(C)))
    problem = cp.Problem(cp.Minimize(objective), conic_constraints(X, L, U, floor))
    problem.solve("SCS", eps=1e-11, max_iters=200_000)
    assert problem.status == "optimal"
    return X.value


def relative(X, reference):
    return np.linalg.norm(X - reference) / np.linalg.norm(reference)


def assert_valid(result, C, definite=True, **options):
    X = np.asarray(result.matrix)
    L, U, _, floor = statement(C, **options)
    assert (X == X.T).all()
    assert (L <= X).all()
    assert (X <= U).all()
    assert np.linalg.eigvalsh(X)[0] >= floor - 3e-15 * len(X) * X.diagonal().max()
    if definite and options.get("min_eig") != 0:
        np.linalg.cholesky(X)


def assert_certified(result, C, gap=1e-5, slack=1e-7, **options):
    """Run the lines that the manual gives users for verifying a result."""
    manual = (ROOT / "docs" / "calibration.md").read_text(encoding="utf-8")
    lines = manual[manual.index("def proven_bound") :].partition("\n\n")[0]
    names = {"np": np}
    exec(lines, names)
    L, U, H, floor = statement(C, **options)
    bound = names["proven_bound"](result.dual, np.nan_to_num(C), H, L, U, floor)
    distance = np.linalg.norm(H * (result.matrix - np.nan_to_num(C)))
    assert result.distance == pytest.approx(distance, rel=1e-12, abs=1e-15)
    assert distance * (1 - gap) - slack <= bound <= distance * (1 + 1e-7) + 1e-9
    assert (
        bound - 1e-7 * (1 + distance) <= result.lower_bound <= result.distance
    )  # a false one is not clamped


def only_engine(kind, monkeypatch):
    """Leave the plan no other engine."""
    routes = [route for route in plan.ROUTES if route.way is kind or not isinstance(route.way, type)]
    monkeypatch.setattr(plan, "ROUTES", routes)


def results_of(owner, name, monkeypatch):
    """A list that receives what each call of that function returns, to show that a branch was reached."""
    function, results = getattr(owner, name), []

    def watched(*arguments, **options):
        results.append(result := function(*arguments, **options))
        return result

    monkeypatch.setattr(owner, name, watched)
    return results
