"""Rank and factors."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import lgadmm
from lgadmm import calibrate

from ..helpers import (
    broken_matrix,
    far_apart,
    load_case,
    needs_cases,
    relative,
    statement,
    symmetric,
    valid_matrix,
)


def by_general_optimiser(C, count, within, weights):
    """The least distance that SciPy finds from several starts."""
    rng, H, n = np.random.default_rng(1), statement(C, weights=weights)[2], len(C)

    def misfit(x):
        B = x.reshape(n, -1)
        B = (B / np.linalg.norm(B, axis=1, keepdims=True))[:, :count]
        return (H * (B @ B.T - np.nan_to_num(C)))[np.triu_indices(n, 1)]

    fits = (
        scipy.optimize.least_squares(misfit, rng.standard_normal(n * (count + within)), max_nfev=150)
        for _ in range(4)
    )
    return 2 * min(fit.cost for fit in fits) ** 0.5


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 7])  # each kind of weights; and two of them with a gap
@pytest.mark.parametrize("name", ["rank", "factors"])
def test_no_general_optimiser_does_better(name, seed):
    rng = np.random.default_rng(seed)
    n, count = int(rng.integers(5, 10)), int(rng.integers(2, 4))
    C = valid_matrix(n, rng) + 0.2 * (broken_matrix(n, seed) - np.eye(n))
    weights = [None, rng.uniform(0.3, 3, n), symmetric(rng.uniform(0.3, 3, (n, n)))][seed % 3]
    if seed % 4 == 3:
        C[0, 1] = C[1, 0] = np.nan
    result, best = (
        calibrate(C, weights=weights, **{name: count}),
        by_general_optimiser(C, count, name == "factors", weights),
    )
    X, B = result.matrix, result.loadings
    assert result.lower_bound <= best + 1e-7
    assert result.distance <= best + 1e-5
    assert B.shape == (n, count)
    assert (X == X.T).all()
    assert (X.diagonal() == 1).all()
    assert np.abs(np.triu(X - B @ B.T, name == "factors")).max() < 1e-12
    assert result.definite == (name == "factors")
    assert (calibrate(C, weights=weights, **{name: count}).matrix == X).all()


@pytest.mark.parametrize(("n", "count"), [(6, 1), (30, 3), (120, 10)])
def test_an_exact_factor_model_is_recovered(n, count):
    B = np.random.default_rng(n).uniform(-1, 1, (n, count)) / count**0.5
    C = np.where(np.eye(n), 1.0, symmetric(B @ B.T))
    assert relative(calibrate(C, factors=count).matrix, C) < 1e-6


@pytest.mark.parametrize(("rank", "published"), [(2, 156.4), (5, 78.83), (20, 15.71), (100, 1.467)])
def test_gao_and_sun_s_table(rank, published):
    """A majorized penalty approach for calibrating rank constrained correlation matrix problems, Table 1."""
    result = calibrate(
        0.5 + 0.5 * np.exp(-0.05 * np.abs(np.subtract.outer(range(500), range(500)))), rank=rank
    )
    assert published * 0.999 < result.distance <= published
    assert ("local optimum" in repr(result)) == (rank == 2)


@needs_cases
@pytest.mark.parametrize(("file", "name"), [("nag_g02ae", "factors"), ("nag_g02ak", "rank")])
def test_nag_s_examples(file, name):
    case, _ = load_case(f"structure/{file}")
    X = calibrate(case["C"], **{name: case[name]}).matrix
    assert np.abs(X - case["published_matrix"]).max() < 2e-3
    assert np.abs(X - case["computed_matrix"]).max() < 2e-6


def test_rank_one_is_a_matrix_of_signs():
    signs = np.array([1, -1, -1, 1, 1.0])
    X = np.outer(signs, signs)
    assert calibrate(0.6 * X + 0.2 * broken_matrix(5), rank=1).matrix == pytest.approx(X)


def test_a_rank_that_does_not_bind_gives_the_convex_answer():
    C = broken_matrix(12)
    assert relative(calibrate(C, rank=11).matrix, calibrate(C).matrix) < 1e-6


@pytest.mark.parametrize("unit", [1.0, 1e8])
@pytest.mark.parametrize("n", [3, 12, 40])
def test_a_rank_that_does_not_bind_still_holds(n, unit):
    C = unit * (np.array([[1, 0.9, -0.4], [0.9, 1, 0.8], [-0.4, 0.8, 1]]) if n == 3 else broken_matrix(n))
    result = calibrate(C, rank=n - 1, diagonal=unit)
    assert not result.definite
    assert np.linalg.matrix_rank(result.matrix) < n


def test_factors_keep_the_floor():
    assert calibrate(np.ones((5, 5)), factors=1, min_eig=0.1).min_eig == pytest.approx(0.1)


@far_apart
def test_loadings_of_covariances_are_labelled_and_in_their_units():
    names, deviations = list("abcde"), np.array([1e-3, 1, 5, 1e4, 2])
    S = pd.DataFrame(broken_matrix(5) * np.outer(deviations, deviations), names, names)
    result = lgadmm.calibrate_covariance(S, rank=2)
    pd.testing.assert_frame_equal(result.loadings @ result.loadings.T, result.matrix, rtol=1e-10, atol=0)
    assert lgadmm.calibrate_covariance(S).loadings is None


def test_an_early_stop_raises_with_a_matrix_of_that_rank():
    with pytest.raises(lgadmm.ConvergenceError) as caught:
        calibrate(broken_matrix(30), rank=3, max_iter=8)
    assert np.linalg.matrix_rank(caught.value.result.matrix, 1e-10) == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rank": 0}, "positive whole"),
        ({"factors": 1.5}, "positive whole"),
        ({"rank": 5}, "only 4 variables"),
        ({"rank": 2, "factors": 2}, "rank cannot be combined with factors"),
        ({"rank": 2, "min_eig": 0.1}, "min_eig"),
        ({"rank": 2, "lower": 0, "fixed": np.eye(4)}, "lower or fixed"),
        ({"factors": 2, "tied": "toeplitz"}, "tied"),
        ({"factors": 2, "diagonal": None}, "free diagonal"),
        ({"rank": 2, "method": "lgadmm"}, "rank"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        calibrate(broken_matrix(4), **options)


@pytest.mark.filterwarnings("ignore:the constraints force a zero eigenvalue")
@pytest.mark.parametrize("floor", [None, 0, 0.1])
def test_a_variance_at_the_floor_has_no_loading(floor):
    C = np.array([[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, floor or 0]])
    result = calibrate(C, diagonal="keep", factors=1, min_eig=floor)
    assert np.allclose(result.matrix, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, floor or 0]], atol=1e-6)
    assert result.loadings[2, 0] == 0


@far_apart
@pytest.mark.filterwarnings("ignore:the constraints force a zero eigenvalue")
@pytest.mark.parametrize("kind", ["rank", "factors"])
@pytest.mark.parametrize("variance", [0, 1e-60, 1e-30, 1e-20])
def test_a_negligible_variable_leaves_the_fit_of_the_others_alone(variance, kind):
    rng = np.random.default_rng(0)
    B = rng.uniform(-0.6, 0.6, (8, 2))
    C = B @ B.T + symmetric(rng.normal(0, 0.05, (8, 8)))
    np.fill_diagonal(C, [1] * 7 + [variance])
    without = calibrate(C[:-1, :-1], **{kind: 2}, tol=1e-8).matrix
    assert relative(calibrate(C, diagonal="keep", **{kind: 2}).matrix[:-1, :-1], without) <= 2e-6


@pytest.mark.parametrize("seed", range(12))
def test_surplus_factors_end_where_the_projected_gradient_method_stays(seed):
    C = symmetric(np.random.default_rng(seed).uniform(-3, 3, (8, 8)))
    np.fill_diagonal(C, 1.0)
    result = calibrate(C, factors=6, min_eig=0)
    B, off = result.loadings, 1 - np.eye(8)
    for _ in range(300):
        B = B - 0.02 * (off * (B @ B.T - C)) @ B
        B /= np.linalg.norm(B, axis=1, keepdims=True).clip(1)
    assert relative(result.matrix, off * (B @ B.T) + np.eye(8)) <= 2e-6
