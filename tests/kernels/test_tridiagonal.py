"""The vectorised tridiagonal stage against LAPACK, and the float32 decomposition that it is a part of."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

from lgadmm.linalg.spectrum import Eigensolver
from lgadmm_kernels import spectral, tridiagonal

from ..helpers import broken_matrix, results_of


def forms(n, rng):
    """Diagonals, and the entries beside them."""
    a, b, grades = rng.standard_normal(n), rng.standard_normal(n - 1), np.logspace(0, -4, n)
    return {
        "random": (a / 10, np.sign(b) + b / 10),
        "with exact zeros among its minors": (np.zeros(n) + (n == 1), np.ones(n - 1)),
        "graded": (a * grades, b * grades[1:]),
        "split": (a, b * (np.arange(n - 1) % 7 != 3)),
        "diagonal": (a, 0 * b),
        "tiny": (1e-30 * a, 1e-30 * b),
        "huge": (1e30 * a, 1e30 * b),
        "with one large eigenvalue": (np.r_[1e3, a[1:]], b),
        "Wilkinson's": (np.abs(np.arange(n) - n // 2), np.ones(n - 1)),
        "steeply graded": (a * grades**5, b * grades[1:] ** 5),
        "of repeated blocks": (np.arange(n) % 3, 1.0 * (np.arange(n - 1) % 3 != 2)),
        "near the identity": (1 + 1e-7 * a, 1e-9 * b),
        "zero": (0 * a, 0 * b),
    }


def find(diagonal, beside):
    """Checks the pairs, if there are any, and that the diagonal is kept if not."""
    diagonal, beside = np.float32(diagonal), np.float32(beside)
    values, vectors = diagonal.copy(), np.empty((len(diagonal),) * 2, np.float32)
    if not tridiagonal.eigenpairs(values, beside, vectors):
        assert_array_equal(values, diagonal)
        return False
    T = np.diag(diagonal).astype(float) + np.diag(beside, 1) + np.diag(beside, -1)
    expected, Q = np.linalg.eigh(T)
    assert_allclose(values, expected, rtol=0, atol=1e-5 * abs(expected).max())
    assert_allclose(abs(vectors @ Q), np.eye(len(T)), atol=tridiagonal.LARGEST_ANGLE)
    return True


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 33, 101])
def test_pairs_are_right_or_refused(n):
    found = {name: find(*form) for name, form in forms(n, np.random.default_rng(n)).items()}
    assert all(list(found.values())[:8]), found
    assert n < 101 or not any(list(found.values())[8:]), found


@pytest.mark.parametrize("gap", 10.0 ** np.arange(-2, -13, -1))
def test_two_halves_that_are_glued_ever_more_weakly(gap):
    a, b = np.random.default_rng(0).standard_normal((2, 6))
    is_found = find(np.r_[a, a[::-1]], np.r_[b[:5], gap, b[4::-1]])
    assert not is_found or gap > 1e-9


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_entries_that_are_not_finite_are_refused(bad):
    assert not find([1, bad, 2], [1, 1])
    assert not find([1, 0, 2], [bad, 1])


def test_a_vector_that_fails_its_check_is_not_returned(monkeypatch):
    monkeypatch.setattr(tridiagonal, "_NARROW", 1e-2)  # which only the Python source sees
    a, b = np.random.default_rng(0).standard_normal((2, 5))
    source = getattr(tridiagonal.eigenpairs, "py_func", tridiagonal.eigenpairs)
    assert not source(a, b[1:], np.empty((5, 5)))


def test_the_stages_of_a_decomposition():
    A = broken_matrix(40)
    reflectors, vectors, (values, beside, tau) = A.copy(), np.empty((40, 40)), np.empty((3, 40))
    work = np.empty(9000), np.empty(300, np.int32)
    spectral.tridiagonalise(reflectors, values, beside, tau, *work)
    assert spectral.divide_and_conquer(values, beside, vectors, *work)
    spectral.back_transform(reflectors, tau, vectors, *work)
    assert_allclose(vectors.T * values @ vectors, A, atol=1e-13)


@pytest.mark.parametrize(
    ("A", "is_vectorised"),
    [
        (broken_matrix(90), True),
        (broken_matrix(90) * np.outer(*[np.logspace(0, -1.5, 90)] * 2), True),
        (scipy.linalg.block_diag(broken_matrix(40), broken_matrix(50, 1)), True),
        (np.kron(np.eye(3), broken_matrix(32)), False),
        (np.kron(broken_matrix(9), np.ones((10, 10))) - np.eye(90), False),
    ],
)
def test_float32_decomposes_any_spectrum_and_float64_is_left_to_lapack(A, is_vectorised, monkeypatch):
    verdicts, eigen = results_of(tridiagonal, "eigenpairs", monkeypatch), Eigensolver(len(A))
    for dtype, tolerance in (np.float32, 1e-5), (np.float64, 1e-13):
        eigen.use(dtype)
        eigen.vectors[:] = A
        eigen.decompose()
        Q = eigen.vectors.astype(float)
        assert np.linalg.norm(Q.T * eigen.values @ Q - A) <= tolerance * np.linalg.norm(A)
        assert abs(Q @ Q.T - np.eye(len(A))).max() <= 3 * tolerance
        assert verdicts == [is_vectorised]
