"""Input that is probably not what it is taken for, and results that are easy to misuse."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from ..helpers import broken_matrix, far_apart, pinning, valid_matrix

M = np.array([[1, 0.9, -0.4], [0.9, 1, 0.8], [-0.4, 0.8, 1]])
RETURNS = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (300, 4)), columns=list("abcd"))


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("C", "advice"),
    [
        (RETURNS.cov(), "use calibrate_covariance"),
        (1e-4 * valid_matrix(200, np.random.default_rng(0)), "use calibrate_covariance"),
        (4 * M - np.diag([0, 0, 8]), "pass diagonal=None"),
        (M - 0.99 * np.eye(3), "look like correlations"),
        (100 * (M - np.eye(3)), "neither"),
    ],
)
def test_a_diagonal_that_is_reset_unasked_draws_the_advice_that_fits(C, advice):
    result, (warning,) = said(lgadmm.calibrate, C)
    assert "the diagonal is not 1" in warning
    assert advice in warning
    stated, quiet = said(lgadmm.calibrate, C, diagonal=1.0)
    assert not quiet
    assert_array_equal(result.matrix, stated.matrix)


def test_a_rounded_or_absent_diagonal_draws_none():
    for diagonal in 0.9999, np.nan:
        assert not said(lgadmm.calibrate, np.where(np.eye(3), diagonal, M))[1]


def test_stacks_lists_and_sparse_matrices_are_warned_once(lanes_only):
    stack = np.array([M, 4 * M, M, 9 * M])
    for function in lgadmm.calibrate, lgadmm.calibrate_many:
        (warning,) = said(function, stack)[1]
        assert warning.startswith("2 of 4 matrices raised a warning, at index 1, 3.")
        assert warning.endswith("use calibrate_covariance")
        assert not said(function, stack, diagonal=1.0)[1]
    assert said(lgadmm.calibrate_sparse, scipy.sparse.csr_array(4 * M))[1][0].endswith("covariance=True")


def test_a_stack_outside_the_lanes_is_warned_alike():
    stack = np.array([M, 4 * M, M, 9 * M])
    assert said(lgadmm.calibrate, stack, max_cond=100)[1] == said(lgadmm.calibrate, stack)[1]


def test_prices_are_told_from_returns():
    assert not said(lgadmm.calibrate_data, RETURNS)[1]
    (warning,) = said(lgadmm.calibrate_data, (1 + RETURNS).cumprod().mask(RETURNS > 0.01))[1]
    assert "look like prices rather than returns: 'a', 'b', 'c', 'd'" in warning


@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_a_triangle_padded_with_zeros_is_called_that(triangle):
    for function in lgadmm.calibrate, lgadmm.calibrate_covariance, lgadmm.shrink:
        (warning,) = said(function, triangle(M))[1]
        assert "looks like one triangle" in warning
    assert "triangle" not in said(lgadmm.calibrate, M + triangle(M - np.eye(3)) / 10)[1][0]


@pytest.mark.parametrize("function", [lgadmm.calibrate, lgadmm.calibrate_covariance, lgadmm.shrink])
@pytest.mark.parametrize("place", [(0, 1), (1, 0)])
def test_the_one_value_that_is_marked_is_held(function, place):
    C, fixed = M.copy(), np.zeros((3, 3), bool)
    C[place], fixed[place] = 0.95, True
    result, quiet = said(function, C, fixed=fixed)
    assert not quiet
    assert_array_equal(result.matrix, function(pinning(M, (0, 1, 0.95))[0], fixed=fixed).matrix)
    assert result.matrix[0, 1] == 0.95
    assert C[place[::-1]] == 0.9


def test_the_marked_value_is_held_in_a_stack_too():
    stack = np.array([M, M])
    stack[1, 2, 0] = 0.1
    for fixed in stack != M, stack[1] != M, {(2, 0)}:
        assert lgadmm.calibrate(stack, fixed=fixed).matrix[1, 0, 2] == 0.1


def test_a_pair_that_is_marked_twice_is_named_even_beside_a_worse_one():
    C = pd.DataFrame(M, list("abc"), list("abc"))
    C.loc["a", "b"], C.loc["b", "c"] = 0.7, -0.8
    result, (general, of_fixed) = said(lgadmm.calibrate, C, fixed=pinning(M, (0, 1, 0))[1])
    assert result.matrix.loc["a", "b"] == 0.8
    assert "('b', 'c')" in general
    assert "fixed entry is held at the mean" in of_fixed
    assert "0.7 at ('a', 'b') against 0.9 at ('b', 'a')" in of_fixed


@pytest.mark.parametrize("n", [3, 40, 1000])
def test_the_summary_gives_the_condition_number_and_a_remedy_if_it_is_huge(n):
    C = valid_matrix(n, np.random.default_rng(0), periods=max(n // 2, 2))
    for min_eig in None, 0.05:
        result = lgadmm.calibrate(C, min_eig=min_eig)
        words = next(line for line in str(result).splitlines() if "condition number" in line).split()
        assert float(words[2]) == pytest.approx(np.linalg.cond(result.matrix), rel=0.1)
        assert ("min_eig=0.05)" in words) == (min_eig is None)


def test_other_summaries_give_it_too():
    assert "condition number  infinite" in str(lgadmm.calibrate(np.ones((3, 3)), min_eig=0))
    assert "at index 1\n  its condition" in str(lgadmm.calibrate([np.eye(3), M]))
    assert "condition number  3\n" in str(
        lgadmm.calibrate_sparse(scipy.sparse.csr_array([[1, 0.5], [0.5, 1]]))
    )


def ellipsoid(shortfall):
    """Its axes are 1e12, 500 and −shortfall."""
    turn = np.array([[0.2, np.sqrt(0.96), 0], [-np.sqrt(0.96), 0.2, 0], [0, 0, 1]])
    S = turn @ np.diag([1e12, -shortfall, 500]) @ turn.T
    return (S + S.T) / 2


@far_apart
@pytest.mark.parametrize("diagonal", [None, "keep"])
def test_room_that_makes_most_of_a_real_change_is_named(diagonal):
    def of_room(*arguments, **options):
        return [text for text in said(lgadmm.calibrate, *arguments, **options)[1] if "the room" in text]

    assert "min_eig=0" in of_room(ellipsoid(1e3), diagonal=diagonal)[0]
    assert "1 of 2 matrices" in of_room([ellipsoid(1e9), ellipsoid(1e3)], diagonal=diagonal)[0]
    assert not of_room(ellipsoid(1e9), diagonal=diagonal)
    assert not of_room(ellipsoid(1e3), diagonal=diagonal, min_eig=0)
    assert_allclose(lgadmm.calibrate(ellipsoid(1e3), diagonal=None, min_eig=0).distance, 1e3, rtol=1e-4)


def test_room_beside_no_real_change_is_not():
    singular = valid_matrix(20, np.random.default_rng(0), periods=8)
    deviations = np.linspace(1, 5, 20)
    assert not said(lgadmm.calibrate, singular * np.outer(deviations, deviations), diagonal="keep")[1]
    assert not said(lgadmm.calibrate, broken_matrix(20) * np.outer(deviations, deviations), diagonal="keep")[
        1
    ]


@far_apart
@pytest.mark.parametrize("diagonal", [None, "keep"])
def test_room_is_named_beside_a_real_repair_that_is_smaller(diagonal):
    S = scipy.linalg.block_diag(broken_matrix(4), np.full((2, 2), 1e10))
    assert any("the room" in text for text in said(lgadmm.calibrate, S, diagonal=diagonal)[1])
    S = scipy.linalg.block_diag(1e10 * broken_matrix(4), np.ones((2, 2)))
    assert not any("the room" in text for text in said(lgadmm.calibrate, S, diagonal=diagonal)[1])


def test_the_advice_on_inverting_respects_units():
    S = np.array([[1e-4, 2.2e-4], [2.2e-4, 4e-4]])
    assert "use calibrate_covariance and a floor" in repr(lgadmm.calibrate(S, diagonal="keep"))
    assert "39 for the correlations\n" in repr(lgadmm.calibrate_covariance(S, min_eig=0.05))
    assert "only because the variances" in repr(lgadmm.calibrate(np.diag([1e-6, 1]), diagonal="keep"))
    assert "calibrate_covariance" in repr(
        lgadmm.calibrate(np.full((2, 2), 1e-4) - 1e-5 * np.eye(2), diagonal="keep")
    )
