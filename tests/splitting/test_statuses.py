"""A status is never false, whatever the units, the penalty or the size of the iterates."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.degenerate import degenerate_program
from lgadmm import Block
from lgadmm import functions as fn

from ..helpers import CASES, needs_cases
from .problems import Opaque, random_case

pytestmark = pytest.mark.filterwarnings("ignore:solve did not converge")
LIMITS = "iteration_limit", "numerical_failure"
# The steps of facial reduction and the seed of each program that `benchmarks.degenerate` counts as wrong.
MISLEADING = [(2, 56), (2, 106), (2, 138), (3, 35), (3, 72), (3, 89), (3, 92), (3, 109), (3, 113)]


def outcomes(seeds, status, solving=None, **building):
    """The share of random problems that are finished. None may have a false status."""
    finished = 0
    for seed in seeds:
        case = random_case(seed, status, **building)
        solution = lgadmm.solve(case.blocks, case.b, **{"max_iter": 600} | (solving or {}))
        assert case.fault(solution) is None, seed
        finished += solution.status == status
    return finished / len(seeds)


def test_problems_in_odd_units_are_solved(form):
    assert outcomes(range(100), "converged") >= 0.97


def test_a_quadratic_variable_in_rows_of_different_units():
    assert outcomes([5001, 5008, 5195, 5523], "converged") == 1


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_problems_without_a_solution_are_found_out(status):
    assert outcomes(range(30), status) >= 0.8


@pytest.mark.parametrize("status", ["converged", "infeasible", "unbounded"])
@pytest.mark.parametrize(
    ("building", "solving"),
    [
        ({"opaque": 0.5, "operators": 0.5}, {}),
        ({}, {"rho": 1e12}),
        ({}, {"rho": 1e-12}),
        ({"orders": 2}, {"rho": 1.0}),
        ({"orders": 12}, {"accelerate": False}),
    ],
    ids=str,
)
def test_no_setting_makes_a_status_false(status, building, solving):
    outcomes(range(200, 210), status, solving | {"max_iter": 200}, **building)


@pytest.mark.parametrize("status", ["converged", "infeasible", "unbounded"])
@pytest.mark.parametrize(
    ("building", "solving"),
    [
        ({"orders": 2, "opaque": 0.5, "operators": 0.5}, {}),
        ({"orders": 0}, {"rho": 1.0}),
        ({"orders": 12}, {"accelerate": False}),
    ],
    ids=str,
)
def test_and_under_any_sensible_one_problems_finish(status, building, solving):
    assert outcomes(range(200, 225), status, solving, size=5, **building) >= (
        0.5 if status == "converged" else 0.2
    )


def test_programs_with_no_strictly_feasible_point():
    """Their multipliers blow up. Unfinished is an honest answer, but some must finish."""
    finished = 0
    for seed in range(40):
        blocks, b, optimum = degenerate_program(seed, chain=1)
        solution = lgadmm.solve(blocks, b, max_iter=400)
        assert solution.status in ("converged", *LIMITS), seed
        assert not solution.converged or solution.objective == pytest.approx(optimum, rel=1e-4), seed
        finished += solution.converged
    assert finished >= 8


@pytest.mark.xfail(
    reason="a change of 1e-8 in b moves the optimum by its own size, and no residual shows that"
)
@pytest.mark.parametrize(("chain", "seed"), MISLEADING)
def test_programs_that_need_several_steps_of_facial_reduction(chain, seed):
    blocks, b, optimum = degenerate_program(seed, chain)
    solution = lgadmm.solve(blocks, b, max_iter=3000)
    assert solution.status in LIMITS or solution.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("seed", [58, 76, 91, 268])
def test_beside_a_huge_multiplier_the_objective_does_not_count_as_zero(seed):
    blocks, b, optimum = degenerate_program(seed, chain=2)
    solution = lgadmm.solve(blocks, b, max_iter=1500)
    assert solution.status in LIMITS or solution.objective == pytest.approx(optimum, rel=1e-4)


@needs_cases
def test_hinf4():
    data = json.loads((CASES / "general" / "hinf4.json").read_text())
    parts = list(map(np.array, data["F"]))
    blocks = [
        Block(fn.PSD() + fn.Linear(-F[0]), F[1:].reshape(len(F) - 1, -1), shape=F[0].shape) for F in parts
    ]
    solution = lgadmm.solve(blocks, data["c"], max_iter=3000)
    assert solution.status in LIMITS or solution.objective == pytest.approx(-274.764, rel=1e-4)


@pytest.mark.parametrize("seed", [1072, 1126, 1157])
def test_a_start_far_out_proves_no_ray(seed):
    case, rng = random_case(seed, orders=0), np.random.default_rng(seed)
    x = [1e10 * rng.standard_normal(A.shape[1]) for A in case.matrices]
    start = x, 1e10 * rng.standard_normal(len(case.b))
    assert case.fault(lgadmm.solve(case.blocks, case.b, warm_start=start, max_iter=500)) is None


def test_an_optimum_of_zero_with_a_multiplier(form):
    """The least t with |X w − target| ≤ t, where the fit is exact."""
    X = np.random.default_rng(0).standard_normal((9, 2))
    A, target = np.block([[X, np.ones((9, 1))], [-X, np.ones((9, 1))]]), X @ [1.0, -2.0]
    solution = lgadmm.solve(
        [Block(fn.Linear([0, 0, 1]), {"rows": A})], {"rows": fn.Box(np.r_[target, -target])}
    )
    assert solution.converged
    assert_allclose(solution.x[0], [1, -2, 0], atol=1e-8)


@pytest.mark.parametrize("size", [1e6, 1e12])
@pytest.mark.parametrize("status", ["converged", "infeasible"])
def test_huge_iterates_hide_nothing(status, size, form):
    finished = 0
    for seed in range(300, 315):
        case, rng = random_case(seed, status, orders=0), np.random.default_rng(seed)
        start = (
            [size * rng.standard_normal(A.shape[1]) for A in case.matrices],
            size * rng.standard_normal(len(case.b)),
        )
        solution = lgadmm.solve(case.blocks, case.b, warm_start=start, max_iter=300)
        assert case.fault(solution) is None, seed
        finished += solution.status == status
    assert finished


@pytest.mark.parametrize("size", [1e3, 1e7, 1e11])
def test_a_conflict_is_not_lost_beside_variables_that_cancel(size, form):
    blocks = [Block(fn.NonNegative(), [[1], [1]]), Block(fn.NonNegative(), [[-1], [-1]])]
    solution = lgadmm.solve(blocks, [1, 2], warm_start=([[size], [size]], None), max_iter=300)
    assert solution.status in ("infeasible", *LIMITS)
    assert solution.status == "infeasible" or size > 1e3


@pytest.mark.parametrize("huge", [1e3, 1e6, 1e10, 1e20])
def test_a_huge_bound_is_still_a_bound(huge):
    blocks = [Block(fn.Box(0, huge) + fn.Linear([-1, 0]), [[1, -1]])]
    solution = lgadmm.solve(blocks, [1], max_iter=500)
    assert solution.status in LIMITS or (solution.converged and solution.objective == pytest.approx(-huge))
    assert solution.converged or huge > 1e6


@pytest.mark.parametrize("huge", [1e6, 1e7, 1e9, 1e10])
def test_a_huge_idle_row_loosens_no_other(huge):
    A = np.array([[1.0, 1, 0, 0], [1, -1, 0, -1], [1, 2, 1, 0]])
    solution = lgadmm.solve([Block(fn.NonNegative() + fn.Linear([2, 1, 0, 0]), A)], [1, 0, huge])
    assert solution.converged or huge > 1e8  # there it is slow, and rounding decides whether it finishes
    assert not solution.converged or solution.x[0][:2] == pytest.approx([0.5, 0.5], abs=1e-5)


def test_independent_entries_in_their_own_units(form):
    units = 10.0 ** np.array([-6, -6, 6, 6, 0])
    target = np.array([3.0, -0.5, 2, 0.2, -4])
    blocks = [Block(fn.Huber(1e9, 1 / units**2)), Block(fn.L1Norm(1 / units))]
    solution = lgadmm.solve(blocks, target * units, max_iter=1000)
    assert solution.converged or form == "linearized"
    if solution.converged:
        assert_allclose(solution.x[1] / units, [2, 0, 1, 0, -3], atol=1e-4)


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
@pytest.mark.parametrize("loss", [fn.SquaredDistance(), fn.L1Norm()], ids=["squares", "absolute"])
def test_an_offset_does_not_drown_the_fit(loss, offset, form):
    rng = np.random.default_rng(0)
    X, t = np.c_[rng.standard_normal((40, 3)), np.ones(40)], rng.standard_normal(40)
    blocks = [Block(fn.Zero(), X), Block(loss)]
    solution, best = lgadmm.solve(blocks, t + offset, max_iter=2000), lgadmm.solve(blocks, t, tol=1e-9)
    assert solution.converged or offset > 1e6
    assert not solution.converged or solution.objective == pytest.approx(best.objective, rel=2e-5)


@pytest.mark.parametrize("wrap", [lambda f: f, Opaque], ids=["catalogue", "opaque"])
def test_answers_that_are_zero(wrap, form):
    rng = np.random.default_rng(0)
    X, truth, t = rng.standard_normal((12, 4)), rng.standard_normal(4), rng.standard_normal(12)
    exact_fit = lgadmm.solve([Block(wrap(fn.Zero()), X), Block(wrap(fn.SquaredDistance()))], X @ truth)
    assert exact_fit.converged
    assert_allclose(exact_fit.x[0], truth, atol=1e-7)

    nothing_selected = lgadmm.solve(
        [Block(wrap(fn.LeastSquares(X, t))), Block(wrap(fn.L1Norm(100)), -1)], np.zeros(4)
    )
    assert nothing_selected.converged
    assert_allclose(nothing_selected.x, 0, atol=1e-9)

    any_point = lgadmm.solve(
        [Block(wrap(fn.Ball(1, 0.3)), X), Block(wrap(fn.Box(-1, 1)))], X @ np.full(4, 0.75)
    )
    assert any_point.converged
    assert_allclose(X @ any_point.x[0] + any_point.x[1], X @ np.full(4, 0.75), atol=1e-5)

    idle = lgadmm.solve(
        [Block(wrap(fn.SquaredDistance(truth)), X), Block(wrap(fn.Box(-99, 99)))], np.zeros(12)
    )
    assert idle.converged
    assert_allclose(idle.x[0], truth, atol=1e-5)


@pytest.mark.parametrize(
    ("blocks", "b"),
    [
        ([Block(fn.Linear([1, 2])), Block(fn.NonNegative())], [1, 1]),
        ([Block(fn.Quadratic([[1, 1], [1, 1]], [1, -1]), [[1, 1]])], [1]),
        ([Block(fn.PSD() + fn.Linear(-np.eye(3))), Block(fn.L1Norm(0.5), -1)], np.zeros((3, 3))),
        ([Block(fn.SecondOrderCone() + fn.Linear([1, 2, 0]), [[0, 0, 1]])], [1]),
        ([Block(fn.L2Norm() + fn.Linear([2, 0]), [[0, 1]])], [1]),
        ([Block(Opaque(fn.L2Norm())), Block(fn.Linear([1, 2]), [[1, 1], [0, 0]])], [1, 1]),
        pytest.param(
            [Block(Opaque(fn.L2Norm() + fn.Linear([2, 0])), [[0, 1]])],
            [1],
            marks=pytest.mark.xfail(reason="no probe shows that a function from outside falls for ever"),
        ),
    ],
)
def test_unbounded(blocks, b):
    with pytest.warns(UserWarning, match="unbounded"):
        solution = lgadmm.solve(blocks, b)
    assert solution.status == lgadmm.Status.UNBOUNDED
    assert_allclose(
        sum(np.dot(block.A, x) for block, x in zip(blocks, solution.x, strict=True)), b, atol=1e-5
    )


def test_a_ray_of_descent_with_no_feasible_point_is_infeasible():
    A = np.array([[1.0, -1, 0], [0, 0, 1]])
    assert (
        lgadmm.solve([Block(fn.NonNegative() + fn.Linear([-1, -1, 0]), A)], [0, -1e-3]).status == "infeasible"
    )


def test_a_prox_that_rounds_proves_no_conflict(form):
    rng = np.random.default_rng(0)
    moments = np.vstack([np.ones(200), rng.lognormal(size=(4, 200))])
    b = moments @ rng.dirichlet(np.full(200, 0.1))
    assert lgadmm.solve([Block(fn.Entropy(), moments)], b, tol=1e-15, max_iter=400).status in (
        "converged",
        *LIMITS,
    )
    assert lgadmm.solve([Block(fn.Entropy(), moments)], b).converged


@pytest.mark.parametrize("scale", [1e-6, 1, 1e8])
def test_bounds_that_only_a_set_holds_give_the_scale(scale):
    blocks = [Block(fn.NonNegative() + fn.Linear([-1, -2]), {"rows": [[1, 1], [1, -1]]})]
    solution = lgadmm.solve(blocks, {"rows": fn.Box([-np.inf, 0], [2 * scale, np.inf])})
    assert solution.converged
    assert_allclose(solution.x[0], scale, rtol=1e-5)


def test_a_penalty_that_rounds_every_step_away_is_not_convergence():
    blocks = [Block(fn.SquaredDistance([5.0, 5.0])), Block(fn.L1Norm(), -1)]
    start = [np.ones(2), np.ones(2)], None
    assert not lgadmm.solve(blocks, np.zeros(2), rho=1e20, warm_start=start, max_iter=10).converged
    assert_allclose(lgadmm.solve(blocks, np.zeros(2), rho=1.0, warm_start=start).x[0], 4, atol=1e-4)


def test_an_infimum_that_is_not_attained_is_no_answer():
    blocks = [Block(fn.NegLogDet()), Block(fn.Zero(), -1)]
    assert lgadmm.solve(blocks, np.zeros((2, 2)), max_iter=500).status in ("unbounded", *LIMITS)
    attained = [blocks[0], Block(fn.Linear(np.eye(2)), -1)]
    assert_allclose(lgadmm.solve(attained, np.zeros((2, 2))).x[0], np.eye(2), atol=1e-4)


def test_a_limit_returns_the_best_point_not_the_last():
    worse = 0
    for seed in range(10):
        case, seen = random_case(seed), []
        solution = lgadmm.solve(case.blocks, case.b, rho=1.0, max_iter=30, callback=seen.append)
        best = min(reversed(seen), key=lambda step: step.residual)
        assert_array_equal(np.concatenate(solution.x), np.concatenate(best.x))
        assert_array_equal(solution.y, best.y)
        worse += best is not seen[-1]
    assert worse
