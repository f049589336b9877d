"""Finishing on the proof of the distance, and the engines that rely on it."""

import numpy as np
import pytest

import lgadmm
from benchmarks import hard, mixes
from lgadmm.correlation import finisher, plan
from lgadmm.correlation.engines.admm.whitened import Whitened
from lgadmm.correlation.engines.interior.engine import Interior
from lgadmm.correlation.engines.interior.path import Path
from lgadmm.correlation.problem.checks import check
from lgadmm.correlation.problem.request import Request
from lgadmm.correlation.result import answer_of
from lgadmm.correlation.validity.floor import Floor
from lgadmm.correlation.validity.proof import Prover

from ..helpers import (
    assert_certified,
    assert_valid,
    broken_matrix,
    only_engine,
    relative,
    results_of,
    statement,
)

PROVEN, ESTIMATED = "the distance is proven within tol", "the estimated error is within tol"


def assert_is_what_the_proof_promises(result, C, options, tol, monkeypatch):
    """The dual is checked by the manual's lines, and the error against the interior-point method."""
    assert PROVEN in str(result)
    assert_valid(result, C, **options)
    assert_certified(result, C, gap=1.01 * tol, slack=0, **options)
    monkeypatch.setattr(plan, "ROUTES", [plan.Route(Interior, Interior.features)])
    optimum, H = lgadmm.calibrate(C, **options).matrix, statement(C, **options)[2]
    assert np.linalg.norm(H * (result.matrix - optimum)) <= np.sqrt(2 * tol) * result.distance


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
@pytest.mark.parametrize("seed", range(2))
def test_a_slow_solve_finishes_on_the_proof(seed, tol, monkeypatch):
    monkeypatch.setattr(finisher, "QUICK_SECONDS", 0.0)  # as if the matrix were large
    monkeypatch.setattr(finisher, "steps_to_fall", lambda *_: np.inf)
    monkeypatch.setattr(finisher, "_USUAL", 0)
    C, options = hard.make("plane_zeros", 50, seed)
    options["weights"] = hard.make("uneven_weights", 50, seed)[1]["weights"] ** 0.5
    result = lgadmm.calibrate(C, **options, method="lgadmm", tol=tol)
    assert_is_what_the_proof_promises(result, C, options, tol, monkeypatch)


@pytest.mark.parametrize("bounds", [{}, {"lower": -0.3}])
@pytest.mark.parametrize("name", ["weighted_curve", "three_curves"])
def test_whitening_takes_weights_bounds_and_several_blocks(name, bounds, monkeypatch):
    C, options = hard.make(name, 42, seed=3)
    only_engine(Whitened, monkeypatch)
    result = lgadmm.calibrate(C, **options | bounds)
    assert result.iterations < 1000
    assert_is_what_the_proof_promises(result, C, options | bounds, 1e-6, monkeypatch)


def test_an_interior_path_that_ends_in_rounding_has_still_proved_its_distance():
    """Which of the paths get that far depends on the CPU's rounding."""
    proofs = 0
    for seed in 100007, 107179, 108061:
        C, options, _ = mixes.make(seed)
        result = lgadmm.calibrate(C, **options, min_eig=0, tol=1e-9, max_iter=1000)
        assert result.method == "interior"
        assert_certified(result, C, gap=1.01e-9, slack=0, **options, min_eig=0)
        proofs += answer_of(result).by_proof
    assert proofs


def test_newton_equations_that_fail_at_the_end_are_a_stall(no_lanes, monkeypatch):
    def fail(_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(Path, "response", fail)
    only_engine(Interior, monkeypatch)
    C = broken_matrix(10)
    assert_certified(lgadmm.calibrate(C), C)


def test_the_best_matrix_and_the_best_dual_may_come_from_different_iterates():
    C = broken_matrix(10)
    problem, optimum = check(C, Request(min_eig=0), []), lgadmm.calibrate(C, min_eig=1e-12, tol=1e-9)
    prover, floor = Prover(problem, Floor(problem), 1e-6), Floor(problem)
    assert prover.attempt(optimum.matrix, 0.5 * optimum.dual, floor).gap > 0.01
    assert prover.attempt(C.clip(-1, 1), optimum.dual, floor).gap < 1e-8
    best = prover.attempt(np.eye(10), np.zeros((10, 10)), floor)
    assert best.gap < 1e-8
    assert (optimum.matrix == best.X).all()
    assert (optimum.dual == best.S).all()


@pytest.mark.parametrize("n", [8, 60])
def test_the_usual_rate_keeps_the_accuracy_of_the_entries(n):
    C = broken_matrix(n)
    result = lgadmm.calibrate(C, lower=-0.2)
    assert ESTIMATED in str(result)
    assert relative(result.matrix, lgadmm.calibrate(C, lower=-0.2, tol=1e-10).matrix) <= 1e-6


def test_a_summary_claims_neither_of_an_unfinished_solve():
    with pytest.raises(lgadmm.ConvergenceError) as caught:
        lgadmm.calibrate(broken_matrix(60), lower=-0.2, max_iter=3)
    assert "within tol" not in str(caught.value.result)


@pytest.mark.parametrize("name", hard.KINDS)
def test_hard_problems(name):
    C, options = hard.make(name, 56, seed=7)
    result = lgadmm.calibrate(C, **options)
    assert_valid(result, C, **options)
    assert_certified(result, C, **options, slack=1e-6)


def completion_beside_a_singular_block(seed):
    """Entries of a matrix of rank 2, so that the least distance is zero and the duals grow without end."""
    rng, n = np.random.default_rng(seed), 8
    angles = rng.uniform(0, 2 * np.pi, n)
    C = np.cos(np.subtract.outer(angles, angles))
    fixed = np.outer(*[np.arange(n) < 3] * 2)
    hidden = np.triu(rng.random((n, n)) < 0.55, 1) & ~fixed
    C[hidden | hidden.T] = np.nan
    weights = 10 ** rng.uniform(-0.5, 0.25, (n, n))
    return C, {"fixed": fixed, "weights": weights * weights.T, "min_eig": 0}


@pytest.mark.parametrize("seed", [2, 4, 22, 38, 39])
def test_huge_duals_prove_no_false_bound(seed, monkeypatch):
    attempts = results_of(Prover, "attempt", monkeypatch)
    C, options = completion_beside_a_singular_block(seed)
    result = lgadmm.calibrate(C, **options)
    assert_valid(result, C, **options)
    assert max(np.abs(attempt.S).max() for attempt in attempts) > 1e6
    assert result.lower_bound <= result.distance < 1e-9
