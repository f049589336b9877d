"""Covariances are safe in any units: for a sampler, against our own rounding, and with a free diagonal."""

import itertools
import re
import warnings

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from ..helpers import assert_valid, broken_matrix, by_scs, far_apart, pinning, relative, symmetric


def correlations(n, rng):
    C = symmetric(rng.uniform(-0.3, 0.9, (n, n)))
    np.fill_diagonal(C, 1.0)
    return C


def scaled(C, deviations):
    return C * np.outer(deviations, deviations)


def unscaled(S):
    return scaled(S, S.diagonal() ** -0.5)


def sampler_takes(S):
    try:
        scipy.stats.multivariate_normal(cov=S)
    except np.linalg.LinAlgError:
        return False
    return True


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), " ".join(str(each.message) for each in caught)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("options", [{}, {"lower": -0.1}, {"weights": np.arange(1.0, 7)}], ids=list)
def test_a_sampler_takes_covariances_in_like_units(options):
    rng = np.random.default_rng(0)
    stack = np.array([scaled(correlations(6, rng), rng.uniform(0.05, 0.4, 6)) for _ in range(60)])
    assert all(map(sampler_takes, lgadmm.calibrate(stack, **options, diagonal="keep").matrix))
    for S, in_stack in zip(stack, lgadmm.calibrate_covariance(stack, **options).matrix, strict=True):
        alone = lgadmm.calibrate_covariance(S, **options).matrix
        assert sampler_takes(alone)
        assert sampler_takes(in_stack)
        exact = lgadmm.calibrate(unscaled(S), **options, min_eig=0, tol=1e-9).matrix
        assert relative(unscaled(alone), exact) <= 1e-6


@pytest.mark.parametrize("function", [lgadmm.calibrate_covariance, lgadmm.calibrate])
@pytest.mark.parametrize("orders", [1, 2, 3, 6])
def test_in_other_units_it_takes_them_or_a_warning_gives_a_remedy_that_works(function, orders):
    rng = np.random.default_rng(orders)
    options = {"diagonal": "keep"} if function is lgadmm.calibrate else {}
    for n in 4, 6, 9, 40:
        C = pinning(correlations(n, rng), (0, 1, 0.9), (1, 2, 0.9), (0, 2, -0.3))[0]
        S = scaled(C, 10 ** rng.uniform(-orders, 0, n))
        result, said = with_warnings(function, S, **options)
        assert sampler_takes(result.matrix) == ("far apart" not in said)
        if advice := re.search(r"min_eig=([^,]+)", said):
            assert sampler_takes(function(S, **options, min_eig=float(advice[1])).matrix)
        assert sampler_takes(scipy.stats.Covariance.from_cholesky(np.linalg.cholesky(result.matrix)))


def test_a_stack_names_the_matrices_whose_units_are_far_apart():
    C = pinning(np.eye(3), (0, 1, 0.9), (1, 2, 0.9), (0, 2, -0.3))[0]
    stack = [scaled(C, [1, 2, 3]), scaled(C, [1e-4, 1, 3]), scaled(np.eye(3), [1e-4, 1, 3])]
    with pytest.warns(UserWarning, match=r"1 of 3 .* index 1\..* far apart"):
        lgadmm.calibrate_covariance(stack)


def held_at(value, rng):
    """Covariances with two correlations of this value held, which scaling back may not give exactly."""
    C, fixed = pinning(correlations(6, rng), (0, 1, value), (2, 3, value))
    return scaled(C, rng.uniform(0.05, 0.4, 6)), fixed


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("conflict", ["lower", "upper", "tied"])
def test_our_own_rounding_proves_no_conflict(conflict):
    rng = np.random.default_rng(0)
    stack, masks = map(np.array, zip(*(held_at(0.3, rng) for _ in range(60)), strict=True))
    fixed = masks[0]
    options = {conflict: fixed.astype(int) if conflict == "tied" else np.where(fixed, 0.3, np.nan)}
    assert any((unscaled(S)[fixed] != 0.3).any() for S in stack)
    for S in stack:
        assert_array_equal(lgadmm.calibrate_covariance(S, fixed=fixed, **options).matrix[fixed], S[fixed])
    assert_array_equal(
        lgadmm.calibrate_covariance(stack, fixed=fixed, **options).matrix[:, fixed], stack[:, fixed]
    )
    stack[0, 0, 1] = stack[0, 1, 0] = stack[0, 0, 1] * (1 + (1e-12 if conflict == "upper" else -1e-12))
    with pytest.raises(lgadmm.InfeasibleError):
        lgadmm.calibrate_covariance(stack[0], fixed=fixed, **options)


def test_nor_does_it_in_shrinking_or_in_ranges():
    rng = np.random.default_rng(1)
    for _ in range(40):
        S, fixed = held_at(0.3, rng)
        kept = fixed | np.eye(6, dtype=bool)
        for options in {"fixed": fixed}, {"target": S * kept}:
            assert_array_equal(lgadmm.shrink(S, **options).matrix[kept], S[kept])
        low, _ = lgadmm.entry_ranges(np.where(kept, S, np.nan), lower=np.where(fixed, 0.3, np.nan))
        assert_array_equal(low[kept], S[kept])


def test_a_perfect_correlation_stays_possible_in_shrinking_and_in_ranges():
    for deviations in np.random.default_rng(2).uniform(0.05, 0.4, (40, 3)):
        S = scaled(np.array([[1, 1, 0.5], [1, 1, np.nan], [0.5, np.nan, 1]]), deviations)
        assert lgadmm.entry_ranges(S)[1][1, 2] == pytest.approx(0.5 * deviations[1:].prod(), rel=1e-6)
        S, fixed = np.nan_to_num(S), S[0, 1] == S
        assert lgadmm.shrink(S, fixed=fixed, min_eig=0).matrix[0, 1] == S[0, 1]


def by_jacobi(S):
    """Eigenvalues and vectors by plane rotations, which keep the digits of small entries."""
    A, Q = S.copy(), np.eye(len(S))
    for pair in 12 * list(map(list, itertools.combinations(range(len(S)), 2))):
        (a, b), (_, d) = A[np.ix_(pair, pair)]
        angle = np.arctan(2 * b / (a - d)) / 2
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        A[:, pair], Q[:, pair] = A[:, pair] @ rotation, Q[:, pair] @ rotation
        A[pair] = rotation.T @ A[pair]
    return A.diagonal(), Q


@pytest.mark.parametrize("min_eig", [None, 0])
@pytest.mark.parametrize("seed", range(12))
def test_a_free_diagonal_is_judged_in_each_variables_own_units(seed, min_eig):
    rng = np.random.default_rng(seed)
    n = [3, 6, 30][seed % 3]
    C = pinning(correlations(n, rng), (0, 1, 0.9), (1, 2, 0.9), (0, 2, -0.3))[0]
    S = scaled(C, rng.permutation(np.r_[1e-7, 0.3, 25, 10 ** rng.uniform(-7, 1, n - 3)]))
    result, said = with_warnings(lgadmm.calibrate, S, diagonal=None, min_eig=min_eig)
    X = result.matrix
    assert np.linalg.eigvalsh(unscaled(X))[0] > (-1e-13 if min_eig == 0 else 0)
    assert ("calibrate_covariance" in said) == ((X.diagonal() / S.diagonal()).max() > 3)
    values, vectors = by_jacobi(S)
    exact = vectors * values.clip(0) @ vectors.T
    assert relative(X, exact) <= 1e-6
    own_units = exact.diagonal() ** -0.5  # in which the default room shows
    assert_allclose(scaled(X - exact, own_units), 0, atol=1e-6 if min_eig == 0 else 1e-4)


@far_apart
@pytest.mark.parametrize("min_eig", [None, 0])
def test_a_small_variance_that_is_not_at_fault_keeps_its_size(min_eig):
    C = pinning(np.eye(4), (1, 2, 0.9), (2, 3, 0.9), (1, 3, -0.3), (0, 1, 0.1), (0, 2, 0.1), (0, 3, 0.05))[0]
    S = scaled(C, [1e-7, 20, 30, 25])
    assert_allclose(lgadmm.calibrate(S, diagonal=None, min_eig=min_eig).matrix[0, 0], S[0, 0], rtol=0.1)
    S = scaled(C, [1e-7, 0.3, 25, 1]) * np.where(np.eye(4), 1, 0.3)
    assert_array_equal(lgadmm.calibrate(S, diagonal=None, min_eig=min_eig).matrix, S)


@pytest.mark.filterwarnings("ignore:the repair multiplied", "ignore:the variances are so far")
@pytest.mark.parametrize("seed", range(6))
def test_a_free_diagonal_in_odd_units_combines_with_constraints(seed):
    rng = np.random.default_rng(seed)
    C = pinning(correlations(6, rng), (0, 1, 0.9), (1, 2, 0.9), (0, 2, -0.3))[0]
    S = scaled(C, 10 ** rng.uniform(-4, 0, 6))
    S /= S.max()
    options = [{"lower": 0}, {"weights": symmetric(rng.uniform(1, 3, (6, 6)))}, {"fixed": C == 0.9}][seed % 3]
    X = lgadmm.calibrate(S, diagonal=None, **options).matrix
    assert np.linalg.eigvalsh(unscaled(X))[0] > 0
    assert relative(X, by_scs(S, diagonal=None, **options)) <= 1e-6


@pytest.mark.parametrize("min_eig", [None, 0, 0.2])
@pytest.mark.parametrize("weights", [None, np.arange(1.0, 7)], ids=["even", "weighted"])
def test_a_free_diagonal_alone_needs_no_iteration(weights, min_eig):
    C, options = broken_matrix(6), {"diagonal": None, "weights": weights, "min_eig": min_eig}
    result = lgadmm.calibrate(C, **options)
    assert (result.method, result.iterations) == ("direct", 0)
    assert_valid(result, C, **options)
    assert result.distance * (1 - 1e-6) <= result.lower_bound
    assert relative(result.matrix, by_scs(C, **options)) <= 1e-7


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("method", ["auto", "lgadmm"])
@pytest.mark.parametrize("options", [{}, {"lower": 0}], ids=["plain", "box"])
@pytest.mark.parametrize("unit", [1e-3, 1e-10, 1e-17, 1e-25, 1e-170, 1e17])
def test_a_warm_start_in_other_units_does_no_harm(unit, options, method):
    C = pinning(np.eye(3), (0, 1, 0.9), (1, 2, 0.8), (0, 2, -0.4))[0]
    exact = by_scs(C, **options)
    options = options | {"diagonal": unit, "method": method, "warm_start": lgadmm.calibrate(C, lower=0)}
    assert relative(lgadmm.calibrate(C * unit, **options).matrix / unit, exact) <= 2e-6
    for X in lgadmm.calibrate([C * unit] * 2, **options).matrix:
        assert relative(X / unit, exact) <= 2e-6


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("far", [1e20, 1e100])
def test_a_target_whose_rounding_exceeds_the_diagonal_gives_no_false_answer(far):
    """The answer maximises ⟨C, X⟩, which the matrix of ones does."""
    C = pinning(np.eye(3), (0, 1, 0.9), (1, 2, 0.8), (0, 2, -0.4))[0] * far
    assert_allclose(lgadmm.calibrate(C).matrix, 1, atol=1e-6)
    with pytest.raises(lgadmm.ConvergenceError, match="numerical failure"):
        lgadmm.calibrate(C, method="lgadmm")


@pytest.mark.parametrize(
    "options", [{"diagonal": 0}, {"diagonal": None, "upper": 0}], ids=["stated", "bounded"]
)
@pytest.mark.parametrize("unit", [1, 1e-14, 1e-20, 1e-170])
def test_variances_of_zero_allow_no_covariance_in_any_units(unit, options):
    with pytest.raises(lgadmm.InfeasibleError, match="must reach"):
        lgadmm.calibrate(np.array([[2, -0.2], [-0.2, 7]]) * unit, fixed=~np.eye(2, dtype=bool), **options)


@far_apart
@pytest.mark.parametrize("options", [{}, {"lower": 0}, {"weights": np.full(4, 1e-40)}], ids=list)
@pytest.mark.parametrize("unit", [1e-170, 1e-12, 1e-4, 1e20])
def test_the_room_of_a_constant_variable_is_in_the_units_of_the_others(unit, options):
    S = np.zeros((4, 4))
    S[1:, 1:] = pinning(np.eye(3), (0, 1, 0.9), (1, 2, 0.8), (0, 2, -0.4))[0]
    X = lgadmm.calibrate(S * unit, diagonal=None, **options).matrix / unit
    assert 0 < X[0, 0] < 1e-6
    assert relative(X, by_scs(S, diagonal=None, lower=options.get("lower"))) <= 1e-6
