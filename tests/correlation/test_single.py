"""Results for float32 input, cast back to float32."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg.lapack import spotrf

import lgadmm

from ..helpers import assert_valid, broken_matrix, random_request, valid_matrix


def assert_factorises(matrix):
    """By LAPACK from either triangle, and by the outer-product form, which rounds otherwise."""
    assert np.asarray(matrix).dtype == np.float64
    A = np.array(matrix, np.float32)
    assert spotrf(A, lower=0)[1] == spotrf(A, lower=1)[1] == 0
    for k in range(len(A)):
        assert A[k, k] > 0
        column = A[k + 1 :, k] / np.sqrt(A[k, k])
        A[k + 1 :, k + 1 :] -= np.outer(column, column)


@pytest.mark.parametrize("n", [3, 12, 50, 200])
@pytest.mark.parametrize("kind", ["broken", "singular", "blocks"])
def test_the_result_is_the_optimum_with_just_that_room(kind, n):
    groups = np.arange(n) % 3
    C = {
        "broken": 1.5 * broken_matrix(n),
        "singular": valid_matrix(n, np.random.default_rng(n), periods=max(n // 3, 2)),
        "blocks": np.array([[0.9, 0.9, -0.4], [0.9, 0.7, 0.8], [-0.4, 0.8, 0.9]])[np.ix_(groups, groups)],
    }[kind].astype(np.float32)
    np.fill_diagonal(C, 1)
    result, exact = lgadmm.calibrate(C), lgadmm.calibrate(C.astype(float), min_eig=0, tol=1e-9)
    assert_factorises(result.matrix)
    assert_allclose(result.matrix, exact.matrix, atol=3e-6 * np.sqrt(n))
    assert result.distance == pytest.approx(np.linalg.norm(result.matrix - C))
    assert result.lower_bound <= exact.distance + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_constraints_still_hold(seed, both_paths):
    C, options = random_request(seed)
    C, options = C.astype(np.float32), options | {"min_eig": None}
    result = lgadmm.calibrate(C, **options)
    assert_valid(result, C, **options)
    assert_factorises(result.matrix)
    assert_allclose(result.matrix, lgadmm.calibrate(C.astype(float), **options).matrix, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"norm": "l1"},
        {"factors": 6},
        {"tied": "toeplitz"},
        {"decimals": 7},
        {"constraints": [lgadmm.Constraint.average(range(4), lower=0.5, upper=0.5)]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_so_does_structure(options):
    C = (np.eye(12) + 3 * (broken_matrix(12) - np.eye(12))).astype(np.float32)
    result = lgadmm.calibrate(C, **options)
    assert_factorises(result.matrix)
    assert result.distance == pytest.approx(lgadmm.calibrate(C.astype(float), **options).distance, rel=1e-3)
    if "constraints" in options:
        assert result.matrix[:4, :4].sum() == pytest.approx(10, rel=1e-12)


def test_stacks_frames_covariances_and_shrinking(lanes_only):
    stack = np.array([broken_matrix(10, seed) for seed in range(200)], np.float32)
    results = lgadmm.calibrate(stack)
    assert_allclose(results.distance, np.linalg.norm(results.matrix - stack, axis=(1, 2)))
    deviations = np.linspace(1, 3, 10, dtype=np.float32)
    covariances = lgadmm.calibrate_covariance(stack * np.outer(deviations, deviations))
    for k in range(200):
        assert_factorises(results.matrix[k])
        assert_factorises(covariances.matrix[k])
    for C, X in zip(stack[:20], results.matrix, strict=False):
        assert_array_equal(lgadmm.calibrate(pd.DataFrame(C)).matrix, X)
        assert_factorises(lgadmm.shrink(C).matrix)


def test_so_do_observations():
    table = np.random.default_rng(0).standard_normal((12, 30), np.float32)
    for given in table, pd.DataFrame(table):
        assert_factorises(lgadmm.calibrate_data(given).matrix)


def test_input_that_is_valid_in_its_precision_stays_and_so_does_a_stated_floor():
    C = valid_matrix(30, np.random.default_rng(0)).astype(np.float32)
    assert_array_equal(lgadmm.calibrate(C).matrix, C)
    assert abs(lgadmm.calibrate(broken_matrix(9).astype(np.float32), min_eig=0).min_eig) < 1e-12


def test_constraints_that_leave_no_such_room_draw_a_warning():
    C = np.array([[1, 1 - 2.0**-24, 0], [1 - 2.0**-24, 1, 0], [0, 0, 1]], np.float32)
    with pytest.warns(UserWarning, match="too little room for float32"):
        assert_array_equal(lgadmm.calibrate(C, fixed=C > 0).matrix, C)


def test_a_short_decimal_counts_as_itself_when_rounding():
    S = np.array([[0.04, 0.07], [0.07, 0.09]], np.float32)
    X = lgadmm.calibrate_covariance(S, decimals=4).matrix
    assert X.diagonal().tolist() == [0.04, 0.09]
    assert_factorises(X)
    C = np.array([[1, 0.9, -0.4], [0.9, 1, 0.8], [-0.4, 0.8, 1]], np.float32)
    assert lgadmm.calibrate(C, fixed=[(0, 1)], decimals=3).matrix[0, 1] == 0.9
    with pytest.raises(ValueError, match="too few"):
        lgadmm.calibrate_covariance(S + np.float32(1e-5), decimals=4)
