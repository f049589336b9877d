"""`calibrate_sparse`, against Clarabel, dense algebra and its own certificate."""

import pickle
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite import patterns
from lgadmm.correlation.sparse import batches, groups
from lgadmm.iteration.driver import Controls

from ..helpers import broken_matrix


def band(n, values):
    return patterns.from_upper(sp.diags_array(values, offsets=range(1, len(values) + 1), shape=(n, n)))


def random_pattern(seed, most=40):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, most)
    lag = np.abs(np.subtract.outer(range(n), range(n)))
    is_kept = [lag <= rng.integers(1, 8), rng.random((n, n)) < 3 / n, (lag < 3) | (np.arange(n) > n - 3)][
        seed % 3
    ]
    upper = np.triu(rng.uniform(-1, 1, (n, n)) * is_kept * rng.choice([0.5, 1, 3]), 1)
    return patterns.shuffled(patterns.from_upper(sp.csr_array(upper)), rng)


def proven_bound(result, C, floor=0.0):
    """From the dual and its cliques alone, in dense algebra."""
    C, S = C.toarray(), result.dual.toarray()
    is_covered, seen = np.zeros(C.shape, bool), []
    for clique in map(set, result.cliques):
        shared = clique & set().union(*seen)
        assert not shared or any(shared <= earlier for earlier in seen)
        seen.append(clique)
    for clique in result.cliques:
        np.linalg.cholesky(S[np.ix_(clique, clique)])
        is_covered[np.ix_(clique, clique)] = True
    assert not S[~is_covered].any() and is_covered[is_covered.diagonal()][C[is_covered.diagonal()] != 0].all()
    identity = np.eye(len(C))
    off = C * (1 - identity)
    moved = -np.sum(S * (off + (1 - floor) * identity)) / np.linalg.norm(S[off != 0]) if S.any() else 0.0
    return np.hypot(moved, np.linalg.norm(C.diagonal() - 1))


def assert_sound(result, C, floor=0.0, tol=1e-2):
    X = result.matrix
    assert isinstance(X, sp.csr_array) and isinstance(result.dual, sp.csr_array)
    dense = X.toarray()
    assert_array_equal(dense, dense.T)
    assert (dense.diagonal() == 1).all() and not dense[
        (C.toarray() == 0) & ~np.eye(len(dense), dtype=bool)
    ].any()
    np.linalg.cholesky(dense - floor * np.eye(len(dense)))
    assert result.distance == pytest.approx(np.linalg.norm(dense - C.toarray()), rel=1e-9, abs=1e-14)
    assert result.lower_bound == pytest.approx(proven_bound(result, C, floor), rel=1e-7)
    assert result.lower_bound <= result.distance
    assert not result.converged or result.distance - result.lower_bound <= tol * result.distance


@pytest.fixture(params=["as planned", "all over cliques"])
def route(request, monkeypatch):
    if request.param == "all over cliques":
        monkeypatch.setattr(groups, "_SMALL", 0)
        monkeypatch.setattr(groups, "_DENSE", 2)


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_lies_between_the_bound_and_the_distance(seed, route):
    C, floor, tol = random_pattern(seed), [0.0, 0.2][seed % 2], [1e-2, 1e-4][seed % 4 // 2]
    result = lgadmm.calibrate_sparse(C, min_eig=floor or None, tol=tol)
    assert_sound(result, C, floor, tol)
    dense, X = C.toarray(), cp.Variable(C.shape, symmetric=True)
    rules = [X >> floor * np.eye(len(dense)), cp.diag(X) == 1, cp.multiply(dense == 0, X) == 0]
    best = cp.Problem(cp.Minimize(cp.norm(X - dense, "fro")), rules).solve("CLARABEL")
    assert result.lower_bound - 1e-6 <= best <= result.distance + 1e-6


@pytest.mark.parametrize("seed", range(100, 130))
def test_random_patterns_are_certified(seed):
    C = random_pattern(seed, 300)
    assert_sound(lgadmm.calibrate_sparse(C), C)


@pytest.mark.parametrize("name", patterns.KINDS)
def test_each_kind_and_its_figures(name):
    C = patterns.make(name, 500)
    before = C.copy()
    result = lgadmm.calibrate_sparse(C)
    assert_sound(result, C)
    assert (before != C).nnz == 0 and result.definite and isinstance(result, lgadmm.Calibration)
    X = result.matrix.toarray()
    assert result.min_eig == pytest.approx(np.linalg.eigvalsh(X)[0], rel=1e-6, abs=1e-13)
    moves = np.sort(np.triu(np.abs(X - C.toarray())), axis=None)[::-1]
    assert_allclose([abs(change.change) for change in result.changes(7)], moves[:7])
    assert all(X[c.row, c.column] == c.after and C[c.row, c.column] == c.before for c in result.changes())
    assert "sparse 500×500" in repr(result) and f"{result.min_eig:.3g}"[:3] in repr(result)
    assert pickle.loads(pickle.dumps(result)).lower_bound == result.lower_bound


def test_valid_groups_come_back_bit_for_bit():
    valid = [
        band(300, [0.4, 0.05]),
        band(5, [0.3]),
        sp.eye_array(3),
        np.full((40, 40), 0.3) + 0.7 * np.eye(40),
    ]
    C = sp.block_diag([*valid, band(200, [0.9]), broken_matrix(6)], "csr")
    order = np.random.default_rng(0).permutation(C.shape[0])
    result = lgadmm.calibrate_sparse(C[order][:, order])
    assert_sound(result, C[order][:, order])
    moved = order[(result.matrix != C[order][:, order]).nonzero()[0]]
    assert set(moved) == set(range(348, 554))


@pytest.mark.parametrize("singular", [np.ones((3, 3)), band(200, [0.5 / np.cos(np.pi / 201)])])
def test_a_singular_group_gets_room_unless_that_is_waived(singular):
    C = sp.csr_array(singular)
    result = lgadmm.calibrate_sparse(C)
    assert 0 < result.distance < 1e-7 and result.min_eig > 1e-10
    kept = lgadmm.calibrate_sparse(C, min_eig=0)
    assert kept.distance == 0 and not kept.definite and "semidefinite" in repr(kept)


def test_a_matrix_that_is_valid_but_for_its_last_decimals_ends_without_a_bound():
    C = band(400, [0.5 / np.cos(np.pi / 401) + 1e-7])
    result = lgadmm.calibrate_sparse(C)
    assert result.distance <= 1e-6 * sp.linalg.norm(C) and np.linalg.eigvalsh(result.matrix.toarray())[0] > 0


def test_covariances_keep_their_variances_and_ignore_their_units(route):
    C = sp.block_diag([band(60, [0.9, 0.5]), band(9, [0.1])], "csr")
    deviations = sp.diags_array(np.logspace(-30, 30, 69))
    S = sp.csr_array(sp.triu(deviations @ C @ deviations))
    result = lgadmm.calibrate_sparse(S, covariance=True)
    assert_array_equal(result.matrix.diagonal(), S.diagonal())
    assert (sp.triu(result.matrix[60:, 60:]) != S[60:, 60:]).nnz == 0 and (
        result.matrix != result.matrix.T
    ).nnz == 0
    X = result.matrix.toarray() / np.outer(deviations.diagonal(), deviations.diagonal())
    assert np.linalg.eigvalsh(X)[0] > 0 and result.distance == pytest.approx(np.linalg.norm(X - C.toarray()))
    assert result.distance == pytest.approx(lgadmm.calibrate_sparse(C).distance, rel=1e-2)


@pytest.mark.parametrize(
    "form", [sp.triu, sp.tril, sp.coo_matrix, sp.csc_array, sp.lil_array, sp.dok_array, sp.dia_array]
)
def test_any_format_or_one_triangle_gives_the_same(form):
    C = band(50, [0.9, 0.5])
    assert (lgadmm.calibrate_sparse(form(C)).matrix != lgadmm.calibrate_sparse(C).matrix).nnz == 0


def test_repeats_stored_zeros_asymmetry_and_a_missing_diagonal_are_as_in_the_dense_call():
    rows, columns = [0, 0, 1, 1, 2, 0, 2, 2], [1, 1, 0, 2, 1, 2, 0, 2]
    C = sp.coo_array(([0.5, 0.5, 0.8, 0.9, 0.9, 0.0, 0.0, 3.0], (rows, columns)))
    with pytest.warns(UserWarning, match=r"1 at \(0, 1\) against 0.8 at \(1, 0\)"):
        result = lgadmm.calibrate_sparse(C, tol=1e-6)
    with pytest.warns(UserWarning, match=r"1 at \(0, 1\) against 0.8 at \(1, 0\)"):
        dense = lgadmm.calibrate(C, fixed=np.eye(3)[::-1] * [1, 0, 1])
    assert C.nnz == 8 and result.matrix[0, 2] == 0
    assert_allclose(result.matrix.toarray(), dense.matrix, atol=1e-5)
    assert_allclose([result.distance, result.lower_bound], dense.distance, rtol=1e-6)
    assert [change[:2] for change in result.changes(3)] == [change[:2] for change in dense.changes(3)]


@pytest.mark.parametrize(
    ("C", "options", "message"),
    [
        (sp.csr_array([[1, np.nan], [0, 1]]), {}, r"nan at \(0, 1\).*unknown"),
        (sp.csr_array([[1, np.inf], [0, 1]]), {}, "infinite"),
        (sp.csr_array([[1j]]), {}, "real"),
        (sp.csr_array((2, 3)), {}, "square"),
        ([[1.0]], {}, "SciPy sparse"),
        (sp.csr_array([[1, 0.5], [0.5, 0]]), {"covariance": True}, "variable 1 has a variance of 0"),
        (sp.eye_array(2), {"min_eig": 1}, "below 1"),
        (sp.eye_array(2), {"min_eig": 2}, "no valid matrix"),
        (sp.eye_array(2), {"min_eig": -1}, "min_eig"),
        (sp.eye_array(2), {"tol": 0}, "tol"),
        (sp.eye_array(2), {"executor": 4}, "executor"),
    ],
)
def test_bad_input(C, options, message):
    with pytest.raises(ValueError, match=message):
        lgadmm.calibrate_sparse(C, **options)


def test_a_pattern_that_would_not_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setenv("LGADMM_FREE_MEMORY", "3e8")
    i, j = np.random.default_rng(0).integers(8000, size=(2, 40_000))
    C = patterns.from_upper(sp.triu(sp.coo_array((np.full(len(i), 0.5), (i, j)), (8000, 8000)), 1))
    with pytest.raises(MemoryError, match=r"widest clique has \d{4} variables. It needs about \d+\.\d GiB"):
        lgadmm.calibrate_sparse(C, callback=pytest.fail)
    for too_large in C, sp.eye_array(40_000):
        with pytest.raises((MemoryError, ValueError), match="use calibrate_sparse"):
            lgadmm.calibrate(too_large)


MIXED = sp.block_diag(
    [band(400, [0.9, 0.8, 0.7]), *[broken_matrix(5, k) for k in range(40)], band(90, [0.8])], "csr"
)


@pytest.mark.parametrize(
    "limit", [{"max_iter": 2}, {"time_limit": 0}, {"callback": lambda step: step.iteration > 3}]
)
def test_an_early_stop_holds_a_valid_matrix_and_a_true_bound(limit):
    with pytest.raises(lgadmm.ConvergenceError, match="is valid") as caught:
        lgadmm.calibrate_sparse(MIXED, min_eig=0.1, **limit)
    assert not caught.value.result.converged
    assert_sound(caught.value.result, MIXED, 0.1)


@pytest.mark.parametrize("looks", [2, 3, 5, 8, 12, 20, 30])
def test_time_may_run_out_anywhere(looks, monkeypatch):
    count = iter(range(10**9))
    monkeypatch.setattr(Controls, "out_of_time", lambda _: next(count) >= looks)
    for C in MIXED, MIXED[400:600, 400:600], sp.csr_array(broken_matrix(90)):
        count = iter(range(10**9))
        try:
            result = lgadmm.calibrate_sparse(C, time_limit=1)
        except lgadmm.ConvergenceError as error:
            result = error.result
        assert_sound(result, C)


def test_a_slow_group_that_adds_nothing_to_the_gap_does_not_hold_up_the_rest(monkeypatch):
    monkeypatch.setattr(batches, "_FIRST_ROUND", 40)
    bartlett = band(5000, [round(1 - k / 7, 3) for k in range(1, 7)])
    with pytest.raises(lgadmm.ConvergenceError, match="tol=1 takes"):
        lgadmm.calibrate_sparse(bartlett, max_iter=100)
    assert lgadmm.calibrate_sparse(bartlett, tol=1).distance < 1e-3
    C = sp.block_diag([bartlett, band(100, [0.9])], "csr")
    result = lgadmm.calibrate_sparse(C)
    assert result.lower_bound >= 0.99 * result.distance and result.iterations == 40


def test_slow_groups_start_again_if_the_gap_needs_them(monkeypatch):
    monkeypatch.setattr(batches, "_FIRST_ROUND", 3)
    assert_sound(lgadmm.calibrate_sparse(MIXED), MIXED)


def test_a_callback_can_stop_any_of_several_large_groups():
    C = sp.block_diag([band(3000, [0.9] * 4)] * 3, "csr")
    with pytest.raises(lgadmm.ConvergenceError, match="callback stopped it after 3 "):
        lgadmm.calibrate_sparse(C, callback=lambda step: step.iteration == 3)


def test_the_callback_and_the_bar_show_the_gap(capsys):
    steps = []

    def note(step):
        assert threading.current_thread() is threading.main_thread()
        steps.append(step)

    result = lgadmm.calibrate_sparse(band(400, [0.9, 0.8]), callback=note, progress=True)
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))
    assert steps[-1].residual == pytest.approx(1 - result.lower_bound / result.distance)
    assert "lgadmm" in capsys.readouterr().err


def test_executors_get_groups_and_give_the_same_answer():
    sent = []

    class Recording(ThreadPoolExecutor):
        def submit(self, task, batch, *rest):
            sent.append(batch.matrix.shape[0])
            return super().submit(task, batch, *rest)

    alone = lgadmm.calibrate_sparse(MIXED)
    with Recording(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for executor in threads, processes:
            assert (lgadmm.calibrate_sparse(MIXED, executor=executor).matrix != alone.matrix).nnz == 0
    assert sorted(sent) == [90, 200, 400]
    with pytest.raises(RuntimeError, match="executor failed"):
        lgadmm.calibrate_sparse(MIXED, executor=threads)


def test_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert_sound(lgadmm.calibrate_sparse(MIXED, executor=client.get_executor()), MIXED)


@pytest.mark.parametrize("values", [[0.9], [0.9] * 12])
def test_memory_is_linear_in_the_entries(values):
    C = band(20_000, values)
    repr(lgadmm.calibrate_sparse(C[:99, :99]))
    tracemalloc.start()
    result = lgadmm.calibrate_sparse(C)
    assert repr(result) and result.changes() and result.dual.nnz
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * C.nnz


def test_a_dense_result_with_unconnected_groups_has_the_figures_of_the_whole():
    rng = np.random.default_rng(0)
    C = patterns.shuffled(sp.block_diag([band(4, [0.3])] * 260 + [broken_matrix(5)], "csr"), rng).toarray()
    result, part = lgadmm.calibrate(C, upper=0.25), lgadmm.calibrate(broken_matrix(5), upper=0.25)
    assert result.lower_bound == pytest.approx(np.hypot(part.distance, 0.05 * np.sqrt(6 * 260)), rel=1e-6)
    assert (
        result.min_eig == pytest.approx(np.linalg.eigvalsh(result.matrix)[0], abs=1e-13) and result.definite
    )
    assert f"about {result.min_eig:.2g}" in repr(result)


def test_a_large_summary_estimates_the_least_eigenvalue():
    C = np.corrcoef(np.random.default_rng(0).normal(size=(1000, 3000)))
    shown = float(repr(lgadmm.calibrate(C)).split("about ")[1].split()[0])
    assert shown == pytest.approx(np.linalg.eigvalsh(C)[0], rel=0.05)
