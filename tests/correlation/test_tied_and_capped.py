"""Ties and the cap on the condition number."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import lgadmm
from lgadmm import InfeasibleError, calibrate
from lgadmm.correlation.engines.interior.engine import Interior

from ..helpers import (
    assert_valid,
    broken_matrix,
    conic_constraints,
    far_apart,
    only_engine,
    pinning,
    relative,
    statement,
    symmetric,
    valid_matrix,
)


def classes(tied, n):
    """The masks of the entries that must be equal."""
    off = ~np.eye(n, dtype=bool)
    if isinstance(tied, str):
        tied = np.abs(np.subtract.outer(range(n), range(n)))
    elif np.ndim(tied) == 1:
        tied = np.array([[1 + min(a, b) + n * max(a, b) for a in tied] for b in tied])
    return [(tied == k) & off for k in np.unique(tied[off]) if k]


def by_conic_solver(C, tied=None, max_cond=None, **options):
    (L, U, H, floor), n = statement(C, **options), len(C)
    X, least = cp.Variable((n, n), symmetric=True), cp.Variable()
    constraints = conic_constraints(X, L, U, floor)
    if tied is not None:
        constraints += [X[mask] == cp.Variable() for mask in classes(tied, n)]
    if isinstance(tied, str) and options.get("diagonal", 1) is None:
        constraints += [cp.diag(X) == cp.Variable()]
    if max_cond:
        constraints += [X >> least * np.eye(n), X << max_cond * least * np.eye(n)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(H, X - np.nan_to_num(C)))), constraints)
    problem.solve("SCS", eps=1e-10, max_iters=200_000)
    assert problem.status == "optimal"
    return X.value


def mix(seed):
    """Constraints that one tied, positive definite matrix meets."""
    rng = np.random.default_rng(seed)
    n, options = int(rng.integers(3, 12)), {}
    inside = valid_matrix(n, rng)
    kinds = ["toeplitz", rng.integers(3, size=n), symmetric(rng.integers(n, size=(n, n))), None]
    if (tied := kinds[seed % 4]) is not None:
        options["tied"] = tied
        for mask in classes(tied, n):
            inside[mask] = inside[mask].mean()
        while np.linalg.eigvalsh(inside)[0] < 0.05:
            inside = (inside + np.eye(n)) / 2
    C = inside + rng.choice([0.3, 2.0]) * symmetric(rng.standard_normal((n, n)))
    if tied is None or rng.random() < 0.3:
        options["max_cond"] = np.linalg.cond(inside) * rng.choice([1.1, 3, 100])
    if rng.random() < 0.4:
        options["min_eig"] = np.linalg.eigvalsh(inside)[0] * rng.choice([0, 0.8])
    if rng.random() < 0.4:
        options["lower"] = inside - symmetric(rng.random((n, n)))
        options["upper"] = inside + symmetric(rng.random((n, n)))
    if rng.random() < 0.25:
        C[symmetric(rng.random((n, n))) < 0.2] = np.nan
    if rng.random() < 0.3:
        options["fixed"] = symmetric(rng.random((n, n))) < 0.1
        C[options["fixed"]] = inside[options["fixed"]]
    if kind := rng.integers(3):
        options["weights"] = rng.uniform(0.3, 3, n) if kind == 1 else symmetric(rng.uniform(0.3, 3, (n, n)))
    np.fill_diagonal(C, 1.0)
    return C, options


def assert_structured(X, tied=None, max_cond=None, **_):
    assert all(np.ptp(X[mask]) == 0 for mask in ([] if tied is None else classes(tied, len(X))))
    assert np.linalg.cond(X) <= (max_cond or np.inf) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(48))
def test_random_mixes_agree_with_a_conic_solver(seed):
    C, options = mix(seed)
    result, reference, known = calibrate(C, **options), by_conic_solver(C, **options), ~np.isnan(C)
    assert_valid(result, C, **options)
    assert_structured(result.matrix, **options)
    assert np.linalg.norm((result.matrix - reference)[known]) < 1e-6 * np.linalg.norm(reference)
    least = np.linalg.norm(statement(C, **options)[2] * (reference - np.nan_to_num(C)))
    assert least * (1 - 1e-4) - 1e-6 <= result.lower_bound <= least * (1 + 1e-7) + 1e-8


@pytest.mark.parametrize("seed", [seed for seed in range(16) if "max_cond" not in mix(seed)[1]])
def test_the_interior_point_engine_keeps_ties(seed, monkeypatch):
    only_engine(Interior, monkeypatch)
    C, options = mix(seed)
    result, reference, known = calibrate(C, **options), by_conic_solver(C, **options), ~np.isnan(C)
    assert_valid(result, C, **options)
    assert_structured(result.matrix, **options)
    assert np.linalg.norm((result.matrix - reference)[known]) < 1e-6 * np.linalg.norm(reference)


@pytest.mark.parametrize("scale", [1e-8, 1e6])
@pytest.mark.parametrize("diagonal", ["keep", None])
@pytest.mark.parametrize(
    "options", [{"tied": "toeplitz"}, {"tied": [0, 0, 1, 1, 1, 2]}, {"max_cond": 8}], ids=str
)
def test_other_diagonals_and_units(options, diagonal, scale):
    C = 2 * broken_matrix(6, 3) + np.diag([0, 0, -1, -1, -1, 1.0]) + 1
    result = calibrate(scale * C, diagonal=diagonal, **options)
    if diagonal is None and options.get("tied") == "toeplitz":
        assert np.ptp(result.matrix.diagonal()) == 0
    assert relative(result.matrix / scale, by_conic_solver(C, diagonal=diagonal, **options)) < 1e-6
    assert_structured(result.matrix, **options)


@pytest.mark.parametrize("min_eig", [None, 0, 0.3])
def test_groups_solved_small_match_the_whole_problem(min_eig):
    groups = np.random.default_rng(0).integers(7, size=60)
    groups[0] = 7
    C = (1.3 * broken_matrix(8))[groups][:, groups] + 0.1 * broken_matrix(60)
    small, whole = (
        calibrate(C, tied=groups, min_eig=min_eig, method=method) for method in ("auto", "lgadmm")
    )
    assert relative(small.matrix, whole.matrix) < 2e-6
    assert small.lower_bound == pytest.approx(small.distance, rel=1e-6)
    assert_valid(small, C, min_eig=min_eig)
    assert_structured(small.matrix, groups)


@pytest.mark.parametrize("options", [{"tied": "toeplitz"}, {"tied": list("aaaa")}, {"max_cond": 5}], ids=str)
def test_input_that_meets_the_constraints_keeps_every_bit(options):
    C = np.where(np.eye(4), 1.0, 0.1)
    assert (calibrate(C, **options).matrix == C).all()


def test_unknown_lags_get_the_autoregressive_completion():
    lag = np.abs(np.subtract.outer(range(7), range(7)))
    X = calibrate(np.where(lag > 1, np.nan, 0.7**lag), tied="toeplitz").matrix
    assert pytest.approx(0.7**lag, abs=1e-6) == X
    assert_structured(X, "toeplitz")


def test_a_cap_of_one_gives_the_identity():
    assert calibrate(broken_matrix(5), max_cond=1).matrix == pytest.approx(np.eye(5), abs=1e-12)


@far_apart
def test_groups_are_matched_by_label_and_apply_to_a_covariance_s_correlations():
    C, names, deviations = broken_matrix(5), list("abcde"), np.array([1e-3, 1, 5, 1e4, 2])
    sectors = pd.Series(["bank", "oil", "bank", "oil", "oil"], names)
    S = pd.DataFrame(C * np.outer(deviations, deviations), names, names)
    result = lgadmm.calibrate_covariance(S, tied=sectors[::-1], max_cond=2)
    expected = by_conic_solver(C, tied=[0, 1, 0, 1, 1], max_cond=2)
    assert relative(result.matrix.to_numpy() / np.outer(deviations, deviations), expected) < 1e-6


@pytest.mark.parametrize(
    "options", [{"tied": "toeplitz"}, {"max_cond": 3}, {"rank": 2}, {"factors": 1}], ids=str
)
def test_many_agree_with_one(options):
    stack = np.array([broken_matrix(6, seed) for seed in range(3)])
    for C, result in zip(stack, lgadmm.calibrate_many(stack, **options), strict=True):
        assert relative(result.matrix, calibrate(C, **options).matrix) < 1e-9


@pytest.mark.parametrize(
    ("entries", "options", "words"),
    [
        (
            [(0, 1, 0.5), (2, 3, 0.4)],
            {"tied": "toeplitz"},
            r"\(0, 1\) is at least 0.5, but is tied to \(2, 3\)",
        ),
        ([(0, 1, 0.95), (0, 3, -0.9)], {"tied": "toeplitz"}, "ties"),
        ([(0, 1, -0.6)], {"tied": [0, 0, 0, 1]}, "eigenvalue"),
        ([(0, 1, 0.9)], {"max_cond": 18}, "condition above 18"),
        ([(0, 1, 1.0)], {"max_cond": 1e6}, "singular"),
        ([], {"max_cond": 3, "diagonal": [1, 1, 1, 4]}, "diagonal"),
    ],
)
def test_conflicts_are_named(entries, options, words):
    C, fixed = pinning(np.eye(4), *entries)
    with pytest.raises(InfeasibleError, match=words):
        calibrate(C, fixed=fixed, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tied": "hankel"}, "toeplitz"),
        ({"tied": [0, 1]}, "tied"),
        ({"tied": np.full((4, 4), 0.5)}, "whole numbers"),
        ({"tied": np.arange(1, 17).reshape(4, 4)}, "mirror"),
        ({"max_cond": 0.5}, "at least 1"),
        ({"max_cond": np.nan}, "at least 1"),
        ({"max_cond": 2, "method": "newton"}, "max_cond"),
        ({"tied": [0, 1, 2, 3], "method": "newton"}, "tied"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        calibrate(3 * broken_matrix(4), **options)
