"""Statuses against HiGHS and Clarabel, and the programs that are built to mislead a proof or a test."""

from collections import Counter

import numpy as np
import pytest

import lgadmm
from benchmarks.catalogue import BUILDERS
from benchmarks.statuses import outcomes
from lgadmm import Block
from lgadmm import functions as fn

from .problems import Opaque

pytestmark = pytest.mark.filterwarnings("ignore:solve did not converge")
LIMITS = "iteration_limit", "numerical_failure"


@pytest.mark.parametrize("name", BUILDERS)
def test_no_status_is_false_cold_or_warm(name):
    found = Counter(outcome for seed in range(12) for _, outcome in outcomes(name, seed, max_iter=1000))
    assert set(found) <= {"right", "unfinished"}
    assert found["right"] >= 40  # of 60; what falls only as a logarithm has no ray, and runs to the limit


@pytest.mark.parametrize("name", BUILDERS)
def test_nor_with_functions_from_outside(name):
    found = {outcome for seed in range(12, 15) for _, outcome in outcomes(name, seed, True, max_iter=200)}
    assert found <= {"right", "unfinished"}


@pytest.mark.parametrize(
    ("name", "seed", "outside"),
    [("NuclearNorm", 80, False), ("SecondOrderCone", 111, False), ("Quadratic", 54, True)],
    ids=["a huge y at the origin", "the same, unbounded", "a flat quadratic from outside"],
)
def test_programs_that_a_larger_sweep_found(name, seed, outside):
    assert {outcome for _, outcome in outcomes(name, seed, outside, max_iter=300)} <= {"right", "unfinished"}


@pytest.mark.parametrize("wrap", [lambda f: f, Opaque], ids=["catalogue", "opaque"])
def test_a_slope_on_a_ball_has_its_minimum(wrap, form):
    blocks = [Block(wrap(fn.Ball(3) + fn.Linear([0.006, 0.035])), {"row": [0.5, -0.7]})]
    solution = lgadmm.solve(blocks, {"row": fn.Box(upper=3.8)})
    assert solution.converged
    assert solution.objective == pytest.approx(-3 * np.hypot(0.006, 0.035), rel=1e-5)


@pytest.mark.parametrize(
    "f",
    [
        fn.NonNegative() + fn.Linear([1, 0, -0.01]),
        fn.Quadratic([[1, 0, 0], [0, 1, 1], [0, 1, 1]], [0, 0.01, -0.01]),
        fn.L1Norm(0.4) + fn.Linear([0, 0, 0.5]),
    ],
)
def test_a_falling_variable_in_no_row_is_unbounded_however_often_it_is_solved(f, form):
    solver = lgadmm.Solver([Block(f, {"row": [1, 0, 0]})], {"row": fn.Box(upper=5)})
    assert [solver.solve().status for _ in range(3)] == ["unbounded"] * 3


@pytest.mark.parametrize("far", 10.0 ** np.arange(3, 22, 3))
@pytest.mark.parametrize("wrap", [lambda f: f, Opaque], ids=["catalogue", "opaque"])
@pytest.mark.parametrize("b", [0, 1])
def test_no_test_gets_easier_along_a_flat_direction(far, wrap, b, form):
    """Both functions are flat along (1, −1, 0), but for a slope. A start far along it changes no residual."""
    P, start = [[1, 1, 0], [1, 1, 0], [0, 0, 1]], ([[-far, far, 0]], None)
    for slope, status in (0.01, "unbounded"), (0.0, "converged"):
        block = Block(wrap(fn.Quadratic(P, [1 + slope, 1, 0])), [[1, 1, 1]])
        solution = lgadmm.solve([block], [b], warm_start=start, max_iter=200)
        assert solution.status in (status, *LIMITS)
        if solution.converged:
            assert solution.x[0][2] == pytest.approx((b + 1) / 2, abs=1e-4)


@pytest.mark.parametrize("length", [25, 40, 60])
def test_a_long_chain_of_doublings_is_neither_a_conflict_nor_a_ray(length):
    """x_0 = 1, and each x is at least, or at most, twice the one before."""
    growth, last = np.eye(length, length + 1, 1) - 2 * np.eye(length, length + 1), np.eye(length + 1)[-1]
    for sign, side in (1, fn.Box(lower=0)), (-1, fn.Box(upper=0)):
        block = Block(fn.Linear(sign * last), {"first": last[::-1], "growth": growth})
        solution = lgadmm.solve([block], {"first": 1, "growth": side}, max_iter=2000)
        assert solution.status in LIMITS or solution.objective == pytest.approx(sign * 2.0**length, rel=1e-4)


class Valley:
    """max(−x, x − 2e40), which falls for a long way."""

    def __call__(self, x):
        return np.maximum(-x, x - 2e40).sum()

    def prox(self, v, step):
        return np.clip(1e40, v - step, v + step)


def test_a_function_from_outside_is_never_said_to_fall_for_ever():
    blocks = [Block(Valley()), Block(fn.Zero(), -1)]
    assert lgadmm.solve(blocks, np.zeros(1), max_iter=500).status in ("converged", *LIMITS)


@pytest.mark.parametrize("f", [fn.Ball(1), fn.Simplex(), fn.Box(-1, 1), fn.Entropy()])
def test_the_domain_of_a_function_from_outside_can_be_in_conflict(f):
    assert lgadmm.solve([Block(Opaque(f), [[1, 2, 3]])], [-7]).status == "infeasible"


@pytest.mark.parametrize("length", [22, 25, 32])
def test_nor_is_such_a_chain_inside_a_function(length):
    growth, (first, *_, last) = np.eye(length - 1, length, 1) - 2 * np.eye(length - 1, length), np.eye(length)
    chain, rows = fn.Affine(growth, np.zeros(length - 1)), np.vstack([growth, first])
    for sign, side in (1, 1), (-1, fn.Box(0, 1)):
        block = Block(chain + fn.Linear(sign * last), {"first": first})
        solution = lgadmm.solve([block], {"first": side}, max_iter=2000)
        assert solution.status in LIMITS or solution.objective == pytest.approx(
            sign * 2 ** (length - 1), rel=1e-4
        )
    blocks = [Block(fn.LeastSquares(rows, np.zeros(length)) + fn.Linear(-last)), Block(fn.Zero(), -1)]
    assert lgadmm.solve(blocks, np.zeros(length), max_iter=500).status in ("converged", *LIMITS)


@pytest.mark.parametrize("unit", [1e4, 1e6, 1e8])
def test_entries_that_share_a_step_may_be_in_units_far_apart(unit):
    """Maximise x₁ with x₀ = x₁/unit and x₀ ≤ 1. And x₀ − x₁/unit = −1 has a solution x ≥ 0."""
    block = Block(fn.Affine([[1, -1 / unit]], [0]) + fn.Linear([0, -1]), {"first": [1, 0]})
    solution = lgadmm.solve([block], {"first": fn.Box(upper=1)}, max_iter=2000)
    assert solution.status in LIMITS or solution.objective == pytest.approx(-unit, rel=1e-4)
    solution = lgadmm.solve([Block(Opaque(fn.NonNegative()), [[1, -1 / unit]])], [-1], max_iter=2000)
    assert solution.status in ("converged", *LIMITS)


@pytest.mark.parametrize(
    ("f", "b", "optimum"),
    [(fn.Simplex() + fn.Linear(1), 0.3, 1), (fn.Affine(np.eye(2, 3), [1, 1]) + fn.Linear([1, 1, 0]), 1, 2)],
)
def test_a_cost_that_is_constant_on_its_set_needs_no_multiplier(f, b, optimum):
    solution = lgadmm.solve([Block(f, [[0, 0, 1]])], [b], max_iter=500)
    assert solution.converged
    assert solution.objective == pytest.approx(optimum)


class Logarithm:
    def __call__(self, x):
        return -np.log(x).sum()

    def prox(self, v, step):
        return (v + np.sqrt(v**2 + 4 * step)) / 2


@pytest.mark.parametrize("far", [1e5, 1e9, 1e13, 1e15, 1e25, 1e40])
@pytest.mark.parametrize("cost", [0.0, 1.0])
def test_a_logarithm_that_has_flattened_out_is_still_falling(far, cost):
    block = Block(fn.NegLogDet() + fn.Linear(np.diag([cost, 0])), [[1, 0, 0, 0]], shape=(2, 2))
    assert lgadmm.solve([block], [1], warm_start=([np.diag([1, far])], None), max_iter=300).status in LIMITS
    outside = Block(Logarithm(), [[1, 0]])
    assert lgadmm.solve([outside], [1], warm_start=([[1, far]], None), max_iter=300).status in LIMITS
