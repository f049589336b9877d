"""Problems on which first-order methods crawl, and structure that makes others easy."""

import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks import mixes
from benchmarks.suite import everyday, workloads
from lgadmm.correlation.completion import Completion
from lgadmm.correlation.engines import lanes
from lgadmm.correlation.engines.admm.estimate import ErrorEstimate
from lgadmm.correlation.engines.interior import iterative, program
from lgadmm.correlation.engines.interior.engine import Interior
from lgadmm.correlation.engines.interior.program import Program
from lgadmm.correlation.finisher import Finisher, steps_to_fall
from lgadmm.iteration.driver import Stall
from lgadmm.linalg.chordal import Elimination
from lgadmm_kernels import tridiagonal

from ..helpers import (
    assert_certified,
    assert_valid,
    broken_matrix,
    by_scs,
    only_engine,
    pinning,
    random_request,
    relative,
    results_of,
    symmetric,
    valid_matrix,
)


@pytest.fixture
def interior_only(monkeypatch, no_lanes):
    only_engine(Interior, monkeypatch)


@pytest.mark.parametrize("seed", range(30))
def test_the_interior_point_engine_matches_scs(seed, interior_only):
    C, options = random_request(seed)
    result = lgadmm.calibrate(C, **options)
    assert result.method in ("interior", "direct")
    assert_valid(result, C, **options)
    assert_certified(result, C, **options)
    assert relative(result.matrix, by_scs(C, **options)) <= 1e-6


def chordal_pattern(n, rng):
    """Intervals that overlap, in no order; or groups that share a few variables."""
    if rng.random() < 0.5:
        start = rng.random(n)
        return np.abs(start[:, None] - start) < 0.15
    group = rng.integers(-1, 5, n)
    return (group[:, None] == group) | (np.minimum.outer(group, group) < 0)


@pytest.mark.parametrize("outside", ["unknown", "zero"])
@pytest.mark.parametrize("seed", range(8))
def test_cliques_give_the_answer_of_the_whole(seed, outside, interior_only):
    rng = np.random.default_rng(seed)
    pattern = chordal_pattern(24, rng) | (symmetric(rng.random((24, 24))) < 0.02 * (seed % 2))
    C = np.where(pattern, broken_matrix(24, seed), np.nan if outside == "unknown" else 0)
    options = {"weights": symmetric(rng.uniform(0.5, 2, (24, 24))), "min_eig": [None, 0.1][seed // 4]}
    options |= {"fixed": ~pattern} if outside == "zero" else {}
    result = lgadmm.calibrate(C, **options)
    assert_valid(result, C, **options)
    assert_certified(result, C, **options)
    assert_allclose(result.matrix[pattern], by_scs(C, **options)[pattern], atol=3e-6)


@pytest.mark.parametrize(("products", "fails"), [(80, False), (1, True)])
@pytest.mark.parametrize("seed", range(3))
def test_conjugate_gradients_give_the_answer_of_elimination(
    seed, products, fails, interior_only, monkeypatch
):
    """With too few products in the preconditioner they fail, and elimination must take over."""
    rng, programs = np.random.default_rng(seed), []
    band = np.abs(np.subtract.outer(range(50), range(50))) <= 16
    C = np.where(band, valid_matrix(50, rng, periods=15).round(2), np.nan)
    options = [
        {},
        {"weights": symmetric(rng.uniform(0.5, 2, C.shape))},
        {"upper": np.where(band, 0.8, np.inf)},
    ][seed]
    eliminated = lgadmm.calibrate(C, **options)

    class Watched(iterative.IterativeProgram):
        def __init__(self, *parts):
            super().__init__(*parts[:-1], products)
            programs.append(self)

    monkeypatch.setattr(iterative, "IterativeProgram", Watched)
    monkeypatch.setattr(iterative, "seconds_a_step", lambda *sizes: 0.0)
    result = lgadmm.calibrate(C, **options)
    assert programs[-1].has_failed == fails
    assert_valid(result, C, **options)
    assert_certified(result, C, **options, slack=1e-6)
    assert relative(result.matrix[band], eliminated.matrix[band]) <= 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_cliques_cover_any_pattern_and_form_a_tree(seed):
    rng = np.random.default_rng(seed)
    ring = np.roll(np.eye(20, dtype=bool), 1, axis=0)
    for pattern, chordal in (chordal_pattern(20, rng), True), (ring | ring.T, False):
        elimination, covered, seen = Elimination.of(pattern), np.eye(20, dtype=bool), set()
        cliques = elimination.cliques()
        for members, shared, parent in cliques:
            covered[np.ix_(members, members)] = True
            assert set(members) & seen == set(members[:shared]) <= set(cliques[parent].members)
            seen |= set(members)
        assert elimination.chordal == chordal == (covered == pattern | np.eye(20, dtype=bool)).all()
        assert covered[pattern].all()


@pytest.mark.parametrize("seed", range(6))
def test_a_chordal_pattern_is_completed_with_no_iteration(seed):
    rng = np.random.default_rng(seed)
    pattern = chordal_pattern(60, rng)
    C = np.where(pattern, valid_matrix(60, rng), np.nan)
    result = lgadmm.calibrate(C, lower=-0.99)
    assert result.iterations == 0
    assert_array_equal(result.matrix[pattern], C[pattern])
    assert np.abs(np.linalg.inv(result.matrix)[~pattern]).max() < 1e-12


@pytest.mark.parametrize("min_eig", [None, 0])
@pytest.mark.parametrize("seed", range(4))
def test_so_is_one_from_fewer_observations_than_variables(seed, min_eig):
    rng = np.random.default_rng(seed)
    pattern = chordal_pattern(60, rng)
    C = np.where(pattern, valid_matrix(60, rng, periods=8), np.nan)
    result = lgadmm.calibrate(C, min_eig=min_eig)
    assert result.iterations == 0
    assert_valid(result, C, min_eig=min_eig)
    assert_allclose(result.matrix[pattern], C[pattern], atol=1e-7)


@pytest.mark.parametrize("name", everyday.KINDS)
def test_everyday_problems(name):
    C, options = everyday.make(name, 64, seed=5)
    result = lgadmm.calibrate(C, **options)
    assert_valid(result, C, **options)
    assert_certified(result, C, **options, slack=1e-6)  # the room can be all of a band's distance
    assert result.iterations < 1000


@pytest.mark.parametrize("seed", range(4))
def test_l_gadmm_keeps_its_penalty_in_hand_on_a_band(seed):
    C, options = everyday.make("band_zeros", 44, seed)
    result = lgadmm.calibrate(C, **options, method="lgadmm")
    assert result.method == "lgadmm"
    assert max(step.rho for step in result.history) < 1e7
    assert relative(result.matrix, lgadmm.calibrate(C, **options).matrix) <= 2e-6


@pytest.mark.parametrize("batch", range(6))
@pytest.mark.usefixtures("both_paths")
def test_harsh_mixes_finish_within_the_tolerance(batch):
    for seed in range(10**6 + 30 * batch, 10**6 + 30 * batch + 30):
        assert mixes.judge(seed)[0] in ("solved", "infeasible"), seed


def calibrate_mix(seed, **more):
    C, options, _ = mixes.make(seed)
    return lgadmm.calibrate(C, **more | options)


def test_an_iterate_that_drifts_along_a_flat_valley_has_not_converged(monkeypatch):
    assert mixes.judge(216747)[0] == "solved"
    monkeypatch.setattr(lanes, "LARGEST_ALONE", 0)
    seeds, ratio_so_far = (216591, 216660, 216882), ErrorEstimate._ratio_so_far
    assert {mixes.judge(seed)[0] for seed in seeds} == {"solved"}
    count = sum(calibrate_mix(seed).iterations for seed in seeds)

    def but_for_the_drift(self):
        """At a checkpoint κ is measured as ever."""
        return 0.0 if "error" in sys._getframe(1).f_locals else ratio_so_far(self)

    monkeypatch.setattr(ErrorEstimate, "_ratio_so_far", but_for_the_drift)
    assert sum(calibrate_mix(seed).iterations for seed in seeds) < count


@pytest.mark.parametrize("seed", [311700, 300411, 319558, 205188])
def test_rounding_in_the_newton_matrix_hides_no_error(seed, monkeypatch):
    """Weights 10,000 times apart, where the assembled equations lose the lightest entries."""
    assert mixes.judge(seed)[0] == "solved"
    refinements = results_of(program, "conjugate_gradients", monkeypatch)
    assert calibrate_mix(seed).method == "interior"
    assert refinements


@pytest.mark.parametrize("seed", [537915, 569851])
def test_room_above_zero_stays_within_tol_in_a_thin_feasible_set(seed, monkeypatch):
    doubts = results_of(Finisher, "_is_room_in_doubt", monkeypatch)
    assert mixes.judge(seed)[0] == "solved"
    assert any(doubts)


def test_a_nearly_singular_block_whose_gap_crawls_goes_on_to_the_interior_method(monkeypatch):
    assert mixes.judge(725334)[0] == "solved"
    verdicts = results_of(Finisher, "_is_gap_too_slow", monkeypatch)
    assert calibrate_mix(725334).method == "interior"
    assert verdicts[-1]


def test_known_entries_with_no_completion_whose_inverse_blows_up(monkeypatch):
    ascents = results_of(Completion, "_by_the_inverse", monkeypatch)
    assert mixes.judge(509029)[0] == "solved"
    assert ascents[0][1] is Stall.STALLED


def test_a_refined_newton_step_is_that_of_exact_arithmetic():
    rng, n = np.random.default_rng(0), 4
    whole = Elimination.of(np.ones((n, n), bool)).cliques()
    equations = Program(whole, ~np.eye(n, dtype=bool), np.eye(n))
    G = (np.linalg.qr(rng.normal(size=(n, n)))[0] * [[1e4], [1e-2], [1e-2], [1e-2]])[None]
    weights, r = np.geomspace(1e-2, 1, equations.count), rng.normal(size=equations.count)

    exact = np.vectorize(Fraction)
    K = exact(G[0]).T @ exact(G[0])
    units = [exact(equations.spread(unit)[0]) for unit in np.eye(equations.count)]
    rows = np.array([[np.sum(a * (K @ b @ K)) for b in units] for a in units]) + np.diag(exact(weights))
    rows = np.column_stack([rows, exact(r)])
    for k in range(equations.count):  # Gauss and Jordan's elimination
        pivot = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot)
        rows[k] = pivot
    assert_allclose(equations.factorise(weights, G)(r), rows[:, -1].astype(float), rtol=1e-4)


@pytest.mark.parametrize("extra", [{}, {"weights": np.linspace(1, 4, 70)}, {"min_eig": 0.01}])
@pytest.mark.parametrize("binding", [0, 3])
@pytest.mark.parametrize("held", [0, 12])
def test_bounds_of_which_few_bind_stay_with_newton(held, binding, extra):
    C, fixed = workloads.make("pairwise", 70)[0], np.zeros((70, 70), bool)
    C[:held, :held], fixed[:held, :held] = valid_matrix(12, np.random.default_rng(0))[:held, :held], True
    free = lgadmm.calibrate(C, fixed=fixed, **extra).matrix
    lower, upper = np.full((70, 70), -0.99), np.full((70, 70), 0.99)
    for bound, sign, i, j in [(lower, 1, 2, 40), (upper, -1, 3, 40), (lower, 1, 50, 60)][:binding]:
        bound[i, j] = bound[j, i] = free[i, j] + 0.05 * sign
    options = {"fixed": fixed, "lower": lower, "upper": upper} | extra
    result = lgadmm.calibrate(C, **options)
    assert result.method == "newton"
    assert_valid(result, C, **options)
    assert relative(result.matrix, lgadmm.calibrate(C, **options, method="lgadmm", tol=1e-8).matrix) <= 1e-6


def test_unconnected_groups_are_solved_apart():
    sizes, order = [3, 1, 40, 6], np.random.default_rng(0).permutation(50)
    parts = [broken_matrix(3, 1), np.eye(1), broken_matrix(40), valid_matrix(6, np.random.default_rng(0))]
    group, C = np.repeat(range(4), sizes)[order], np.zeros((50, 50))
    for k, part in enumerate(parts):
        C[np.ix_(group == k, group == k)] = part
    result = lgadmm.calibrate(C, upper=0.9)
    assert_certified(result, C, upper=0.9)
    assert_array_equal(result.matrix[group == 3], C[group == 3])
    assert not result.matrix[group[:, None] != group].any()
    conflict = np.flatnonzero(group == 3)[[1, 2, 4]]
    C, fixed = pinning(C, (*conflict[:2], 0.9), (*conflict[1:], 0.9), (*conflict[::2], -0.9))
    with pytest.raises(lgadmm.InfeasibleError) as caught:
        lgadmm.calibrate(C, fixed=fixed)
    assert caught.value.variables == tuple(conflict)


def test_an_iteration_that_stands_exactly_still_is_no_division_by_zero():
    C, options, _ = mixes.make(13670)
    assert_valid(calibrate_mix(13670, min_eig=0, tol=1e-9), C, **{"min_eig": 0} | options)
    for later in (20, 0.0), (20, 1e-9):  # whether or not rounding lets that seed stand still
        assert steps_to_fall(2.0, (10, 1e-9), later) == np.inf


@pytest.mark.parametrize("seed", [12107, 15645, 17075, 110265])
def test_a_slow_iteration_in_the_lanes_does_not_stop_short(seed, monkeypatch):
    """Each has entries of no weight, beside weights a thousandfold apart.

    In the last, a force on an unknown entry balances a light known one, which then seems to be settled.
    """
    assert mixes.judge(seed)[0] == "solved"
    answers = results_of(lanes, "new_answers", monkeypatch)
    calibrate_mix(seed)
    assert answers[0].iterations[0] > 100


def spectra(n):
    grades, halves = np.logspace(0, -1.5, n), [broken_matrix(n // 2, seed) for seed in (0, 1)]
    sample = np.corrcoef(np.random.default_rng(0).standard_normal((n, n // 3)))
    return {
        "repeated": np.kron(broken_matrix(n // 10), np.ones((10, 10))) * 0.9 + 0.1 * np.eye(n),
        "clustered": symmetric(sample + 1e-5 * broken_matrix(n) * (1 - np.eye(n))),
        "circulant": scipy.linalg.toeplitz(np.r_[1, 0.7, np.zeros(n - 3), 0.7] + 0.01),
        "graded": broken_matrix(n) * np.outer(grades, grades),
        "nearly split": scipy.linalg.block_diag(*halves) + 1e-12,
    }


@pytest.mark.parametrize("name", spectra(60))
@pytest.mark.parametrize("method", ["newton", "lgadmm"])
@pytest.mark.filterwarnings("ignore:the variances are so far apart")
def test_awkward_spectra_give_the_answer_of_lapack_alone(name, method, monkeypatch):
    C = spectra(60)[name]
    result = lgadmm.calibrate(C, diagonal="keep", method=method)
    assert_valid(result, C, diagonal="keep")
    assert_certified(result, C, slack=1e-6 * np.linalg.norm(C), diagonal="keep")
    monkeypatch.setattr(tridiagonal, "eigenpairs", lambda *_: False)
    assert relative(result.matrix, lgadmm.calibrate(C, diagonal="keep", min_eig=0, tol=1e-9).matrix) < 1e-6
