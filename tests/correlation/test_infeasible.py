"""Impossible requests, and possible ones just beside them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lgadmm
from lgadmm.correlation.problem.checks import check
from lgadmm.correlation.problem.request import Request
from lgadmm.correlation.validity.certificates import refute

from ..helpers import assert_valid, broken_matrix, pinning


def refused(C, **options):
    with pytest.raises(lgadmm.InfeasibleError) as caught:
        lgadmm.calibrate(C, **options, max_iter=2000)
    return caught.value


def cycle(n, value):
    return pinning(broken_matrix(n), (0, 1, value), (1, 2, value), (2, 3, value), (0, 3, -value))


def test_an_invalid_fixed_block_is_named_by_its_labels():
    C, fixed = pinning(np.eye(6), (1, 3, 0.9), (3, 4, 0.9), (1, 4, -0.9))
    fixed[1:5, 1:5] = True
    error = refused(pd.DataFrame(C, list("abcdef"), list("abcdef")), fixed=fixed)
    assert error.variables == ("b", "d", "e")
    assert "'b', 'd', 'e'" in str(error)
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.variables) == (str(error), error.variables)
    assert isinstance(error, ValueError)


def test_too_many_variables_cannot_all_be_negatively_correlated():
    assert 11 <= len(refused(broken_matrix(50), upper=-0.1).variables) <= 13  # eleven are just on the edge


@pytest.mark.parametrize("method", ["auto", "lgadmm", "newton"])
@pytest.mark.parametrize("n", [4, 50])
def test_a_cycle_with_no_completion(n, method):
    C, fixed = cycle(n, 0.95)
    assert refused(C, fixed=fixed, method=method).variables == (0, 1, 2, 3)


@pytest.mark.parametrize("margin", [1e-2, 1e-4, 1e-6])
def test_both_sides_of_the_edge(margin):
    C = broken_matrix(30)
    assert_valid(lgadmm.calibrate(C, upper=-1 / 29 + margin), C, upper=-1 / 29 + margin)
    refused(C, upper=-1 / 29 - margin)
    for n in 4, 12:
        C, fixed = cycle(n, 0.5**0.5 - margin)
        assert_valid(lgadmm.calibrate(C, fixed=fixed), C, fixed=fixed)
        C, fixed = cycle(n, 0.5**0.5 + margin)
        refused(C, fixed=fixed)


def test_the_edge_itself_is_feasible():
    result = lgadmm.calibrate(broken_matrix(9), upper=-0.125, min_eig=0)
    np.testing.assert_allclose(result.matrix, 1.125 * np.eye(9) - 0.125, atol=1e-9)


def test_a_conflict_on_a_singular_face():
    C, fixed = pinning(broken_matrix(6), (0, 1, 1.0))
    lower, upper = np.full((2, 6, 6), np.nan)
    lower[0, 2], upper[1, 2] = 0.5, 0.4
    assert refused(C, fixed=fixed, lower=lower, upper=upper).variables == (0, 1, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"min_eig": 1.5}, "diagonal entry"),
        ({"diagonal": [1, -1, 1]}, "variable 1"),
        ({"lower": 1.5}, "must reach 1.5"),
        ({"lower": 0.5, "min_eig": 0.6}, "at most ±0.4"),
        ({"lower": 0.2, "upper": 0.1}, r"cross at \(0, 1\)"),
        ({"upper": 0.5, "fixed": np.ones((3, 3))}, r"\(0, 1\) is fixed at 0.9"),
    ],
)
def test_plain_conflicts_say_why(options, words):
    with pytest.raises(lgadmm.InfeasibleError, match=words):
        lgadmm.calibrate(np.full((3, 3), 0.9) + 0.1 * np.eye(3), **options)


def test_an_indefinite_matrix_proves_nothing():
    problem = check(np.eye(2), Request(fixed=np.ones((2, 2))), [])
    refute(problem, np.array([[-1.0, 0.5], [0.5, -1.0]]))
    impossible = check([[1, 2], [2, 1]], Request(fixed=np.ones((2, 2))), [])
    with pytest.raises(lgadmm.InfeasibleError):
        refute(impossible, np.array([[1.0, -1.0], [-1.0, 1.0]]))


@pytest.mark.filterwarnings("ignore:the constraints force a zero")
def test_a_cycle_with_just_one_completion():
    C, fixed = cycle(12, 0.5**0.5)
    result = lgadmm.calibrate(C, fixed=fixed)
    assert_valid(result, C, definite=False, fixed=fixed)
    np.testing.assert_allclose([result.matrix[0, 2], result.matrix[1, 3]], 0, atol=1e-6)
