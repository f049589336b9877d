"""The kernels that put a matrix in each lane, against NumPy. Their whole solves are in test_stacks.py."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite import stacks
from lgadmm_kernels import validity
from lgadmm_kernels.jit import inner
from lgadmm_kernels.small import anderson, dense, jacobi, lanes, newton
from lgadmm_kernels.small.lanes import WIDTH

from ..helpers import ROOT


@inner
def into_lanes(stack):
    out = lanes.zeros(stack.shape[1:])
    for lane in range(WIDTH):
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[i, j] = lanes.with_lane(out[i, j], lane, stack[lane, i, j])
    return out


@inner
def out_of_lanes(A):
    out = np.empty((WIDTH, A.shape[0], A.shape[1]))
    for lane in range(WIDTH):
        for i in range(A.shape[0]):
            for j in range(A.shape[1]):
                out[lane, i, j] = A[i, j][lane]
    return out


def symmetric_stack(n):
    A = np.random.default_rng(n).standard_normal((WIDTH, n, n))
    return A + A.mT


def positive_part(A):
    values, Q = np.linalg.eigh(A)
    return (Q * values.clip(0)[..., None, :]) @ Q.mT


@inner
def formula(x, y):
    inside = ~(x > y) & (x >= -1.0) | (y < 0.0) & (y <= x)
    rest = lanes.maximum(-x, 2) * lanes.minimum(y, 0.5) - 1 / y
    return lanes.where(inside, lanes.sqrt(abs(x)) + lanes.spread(3.0), rest), lanes.any_lane(x > 9.0)


def test_each_operation_does_what_its_python_body_does():
    @numba.njit
    def run(stack):
        A = into_lanes(stack)
        A[0, 0], found = formula(A[0, 0], A[0, 1])
        return out_of_lanes(A)[:, 0, 0], found

    for scale in 1, 3, 30:
        stack = scale * np.random.default_rng(scale).standard_normal((WIDTH, 1, 2))
        (values, found), expected = run(stack), formula(*stack[:, 0].T)
        assert_allclose(values, expected[0], rtol=1e-15)
        assert found == expected[1]


@numba.njit
def products_and_solutions(stack, other):
    A, B, n = into_lanes(stack), into_lanes(other), stack.shape[1]
    whole, upper = lanes.zeros((n, n)), lanes.zeros((n, n))
    dense.multiply(A, B, whole, dense.WHOLE)
    dense.multiply(A, A, upper, dense.UPPER)
    dense.multiply(B, B, upper, dense.ADD_TO_UPPER)
    gram = out_of_lanes(upper)
    dense.factorise(upper, n)
    dense.substitute(upper, n, B[0])
    return out_of_lanes(whole), gram, out_of_lanes(B)[:, 0]


@pytest.mark.parametrize("n", [1, 2, 5, 8])
def test_dense(n):
    A, B = np.random.default_rng(n).standard_normal((2, WIDTH, n, n))
    whole, gram, solution = products_and_solutions(A, B)
    expected = A @ A.mT + B @ B.mT
    assert_allclose(whole, A @ B.mT, atol=1e-14)
    assert_allclose(np.triu(gram), np.triu(expected), atol=1e-14)
    assert_allclose(solution, np.linalg.solve(expected, B[:, 0, :, None])[..., 0], atol=1e-12)


@numba.njit
def decomposed(stack, identities, sweeps):
    """The last lane stands still."""
    B, Q, n = into_lanes(stack), into_lanes(identities), stack.shape[1]
    part, J, scratch = lanes.zeros((n, n)), lanes.zeros((n, n)), lanes.zeros((n, n))
    moving, off = lanes.with_lane(lanes.spread(1.0), WIDTH - 1, 0.0) > 0.0, lanes.spread(0.0)
    for _ in range(sweeps):
        off = jacobi.sweep(B, Q, moving, lanes.zeros((n, 2)))
    jacobi.signed_part(B, Q, 1.0, scratch, part)
    newton.factorise_jacobian(B, Q, J, scratch)
    return out_of_lanes(B), out_of_lanes(Q), out_of_lanes(part), out_of_lanes(J), off[0]


@pytest.mark.parametrize("n", [1, 2, 3, 6, 13])
def test_jacobi(n):
    A, identities = symmetric_stack(n), np.tile(np.eye(n), (WIDTH, 1, 1))
    A[1], A[2], A[3] = 0.0, 1.0, np.eye(n) - 0.7  # repeated eigenvalues
    for sweeps in 1, 9:
        B, Q, part, _, off = decomposed(A, identities, sweeps)
        B = np.triu(B) + np.triu(B, 1).mT
        assert_allclose(Q @ Q.mT, identities, atol=1e-14)
        assert_allclose(Q.mT @ B @ Q, A, atol=1e-13)
        assert off == pytest.approx(np.linalg.norm(B[0] - np.diag(B[0].diagonal())))
    assert_allclose(np.triu(part[:-1]), np.triu(positive_part(A[:-1])), atol=1e-13)
    assert_array_equal(B[-1], A[-1])


@pytest.mark.parametrize("n", [4, 7])
def test_the_jacobian_is_the_derivative_of_the_projections_diagonal(n):
    A = symmetric_stack(n)
    factors = decomposed(A, np.tile(np.eye(n), (WIDTH, 1, 1)), 9)[3][0]
    L = np.tril(factors, -1) + np.eye(n)
    steps = 1e-6 * np.eye(n)[:, None] * np.eye(n)
    slopes = (positive_part(A[0] + steps) - positive_part(A[0] - steps)).diagonal(0, 1, 2) / 2e-6
    assert_allclose(L / factors.diagonal() @ L.T, slopes, atol=1e-7)


@numba.njit
def accelerated(maps, offsets, steps, first):
    M, b, n = into_lanes(maps), into_lanes(offsets), maps.shape[1]
    history, state, image = anderson.new_history(n), lanes.zeros((1, n)), lanes.zeros((n,))
    for step in range(first, first + steps):
        for i in range(n):
            image[i] = b[0, i]
            for j in range(n):
                image[i] += M[i, j] * state[0, j]
        anderson.advance(history, step, state[0], image, lanes.spread(1.0) > 0.0)
    return out_of_lanes(state)[:, 0]


def test_anderson_is_least_squares_on_the_past_steps_wherever_the_ring_starts():
    M, b = symmetric_stack(12) / 12, symmetric_stack(12)[:, :1].copy()
    states, images = [np.zeros(12)], []
    for _ in range(11):
        images.append(M[0] @ states[-1] + b[0, 0])
        past, residuals = np.array(images[-9:]), np.subtract(images, states)[-9:]
        coefficients = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1])[0]
        states.append(images[-1] - coefficients @ np.diff(past, axis=0))
    assert_allclose(accelerated(M, b, 11, 0)[0], states[-1], atol=1e-7)
    assert_array_equal(accelerated(M, b, 11, 0), accelerated(M, b, 11, 5))


def test_symmetrise_stack():
    stack = symmetric_stack(4)
    stack[1, 0, 2] += 1e-13
    stack[2, 0, 2] += 1e-3
    stack[3, 1, 0] = stack[4, 1, 0] = stack[4, 0, 1] = np.nan
    stack[5, 3, 3] = np.inf
    filled, faulty = np.where(np.isnan(stack), stack.mT, stack), np.zeros(WIDTH, bool)
    validity.symmetrise_stack(stack, 1e-10, 1e100, faulty)
    assert_array_equal(stack, (filled + filled.mT) / 2)
    assert list(np.flatnonzero(faulty)) == [2, 5]


@pytest.mark.parametrize(
    ("setting", "kind"),  # the second is compiled anew, so it takes just one of the methods
    [
        ({"NUMBA_DISABLE_JIT": "1"}, "gaps"),
        ({"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, "plain"),
    ],
    ids=["plain Python", "a CPU without wide vectors"],
)
def test_the_lanes_give_the_same_answers_elsewhere(setting, kind, tmp_path):
    code = """import sys, numpy as np
from benchmarks.suite import stacks
from lgadmm.correlation import plan
plan.solve = None  # there is no general path to fall back on
calibrate, C, _ = stacks.make(sys.argv[2], 4, 21)
np.save(sys.argv[1], calibrate(C).matrix)"""
    command = [sys.executable, "-W", "ignore", "-c", code, tmp_path / "out.npy", kind]
    subprocess.run(command, env=os.environ | setting, cwd=ROOT, check=True)
    expected = lgadmm.calibrate(stacks.make(kind, 4, 21)[1])
    assert {each.method for each in expected} == {
        "direct",
        "newton",
        "lgadmm" if kind == "gaps" else "newton",
    }
    assert_allclose(np.load(tmp_path / "out.npy"), expected.matrix, atol=1e-6)
