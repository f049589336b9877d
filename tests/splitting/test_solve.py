import importlib
import runpy
import threading
import time

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
import scipy.sparse
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lgadmm
from benchmarks import models
from lgadmm import Block
from lgadmm import functions as fn
from lgadmm.splitting.schemes.switching import Switch

from ..helpers import ROOT

COLUMNS = np.array([[1.0, 1, 1], [1, 1, 2], [1, 2, 2]])  # direct three-block ADMM diverges on these


def random_problem(seed, m, spread=0):
    """Blocks, b, and the objective that Clarabel finds."""
    rng = np.random.default_rng(seed)
    blocks, objective, constraints, total, b = [], 0, [], 0, 0
    for scale in rng.permutation(np.logspace(-spread, spread, m)):
        size = int(rng.integers(3, 9))
        A, x, c = scale * rng.standard_normal((8, size)), cp.Variable(size), rng.standard_normal(size)
        f, term, bounds = [
            (fn.SquaredDistance(c), cp.sum_squares(x - c) / 2, []),
            (fn.L1Norm(), cp.norm1(x), []),
            (fn.Box(0, 1) + fn.Linear(c), c @ x, [x >= 0, x <= 1]),
            (fn.L2Norm(), cp.norm(x), []),
        ][rng.integers(4)]
        blocks.append(Block(f, A))
        objective, constraints, total, b = (
            objective + term,
            constraints + bounds,
            total + A @ x,
            b + A @ rng.random(size),
        )
    return blocks, b, cp.Problem(cp.Minimize(objective), [*constraints, total == b]).solve("CLARABEL")


@pytest.mark.parametrize("spread", [0, 2])
@pytest.mark.parametrize("m", [2, 3, 12])
@pytest.mark.parametrize("seed", range(5))
def test_defaults_reach_clarabels_objective(seed, m, spread):
    blocks, b, best = random_problem(seed, m, spread)
    solution = lgadmm.solve(blocks, b)
    assert solution.status == "converged"
    assert solution.objective == pytest.approx(best, rel=2e-5, abs=2e-5)
    terms = [block.A @ x for block, x in zip(blocks, solution.x, strict=True)]
    assert np.linalg.norm(sum(terms) - b) <= 1e-6 * np.linalg.norm([*terms, b], axis=1).max()


@pytest.mark.parametrize("method", ["lgadmm", "admm-g", "tadmm"])
@pytest.mark.parametrize("accelerate", [False, True])
def test_the_example_on_which_direct_admm_diverges(method, accelerate):
    blocks = [Block(fn.Zero(), column[:, None]) for column in COLUMNS]
    for truth in np.zeros(3), np.array([1.0, -2.0, 3.0]):
        start = np.ones((3, 1)), np.ones(3)
        solution = lgadmm.solve(
            blocks, truth @ COLUMNS, method=method, accelerate=accelerate, warm_start=start
        )
        assert solution.converged
        assert_allclose(np.concatenate(solution.x), truth, atol=1e-4)


def test_every_form_of_a_map_gives_the_same_answer():
    rng = np.random.default_rng(0)
    dense, target, b = (
        np.kron([[2.0], [0.0], [-1.0]], np.eye(4)),
        rng.standard_normal((4, 2)),
        rng.standard_normal((12, 2)),
    )
    expected = np.linalg.solve(np.eye(4) + dense.T @ dense, target + dense.T @ b)
    whole = np.kron(dense, np.eye(2))
    operator = LinearOperator(whole.shape, whole.__matmul__, whole.T.__matmul__)
    forms = [dense, dense.tolist(), scipy.sparse.coo_array(dense), aslinearoperator(dense), [2, 0, -1]]
    cases = [(A, None, b) for A in forms] + [([2, 0, -1], None, b.reshape(3, 4, 2)), (operator, (4, 2), b)]
    for A, shape, rhs in cases:
        solution = lgadmm.solve(
            [Block(fn.SquaredDistance(target), A, shape=shape), Block(fn.SquaredDistance())], rhs, tol=1e-9
        )
        assert_allclose(solution.x[0], expected, atol=1e-7)
        assert_allclose(solution.y, solution.x[1], atol=1e-7)


def test_a_number_serves_as_b_where_a_matrix_gives_its_size():
    assert_allclose(
        lgadmm.solve([Block(fn.Zero(), COLUMNS), Block(fn.Box(0, 0))], 1).x[0], [1, 0, 0], atol=1e-4
    )
    with pytest.raises(ValueError, match="must be an array"):
        lgadmm.solve([Block(fn.Zero()), Block(fn.Zero())], 0)


def test_pyproximal_operators():
    M = np.random.default_rng(0).standard_normal((5, 4))
    theirs = [
        pyproximal.Nuclear((5, 4)),
        pyproximal.L1(0.4),
        pyproximal.Box(-0.1, 0.1),
        pyproximal.L2(sigma=3.0),
    ]
    ours = [fn.NuclearNorm(), fn.L1Norm(0.4), fn.Box(-0.1, 0.1), fn.SquaredDistance(weight=3)]
    expected = lgadmm.solve([Block(f) for f in ours], M).objective
    assert lgadmm.solve([Block(f) for f in theirs], M.ravel()).objective == pytest.approx(expected, rel=1e-5)
    assert lgadmm.solve([Block(f) for f in theirs[:3] + ours[3:]], M).objective == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (pyproximal.EuclideanBall(np.zeros(20), 0.7), fn.Ball(0.7)),
        (pyproximal.L1Ball(20, 0.7, xtol=1e-13), fn.L1Ball(0.7)),
        (pyproximal.Simplex(20, 1.0, xtol=1e-13, ftol=1e-13), fn.Simplex()),
        (pyproximal.Box(np.full(20, -0.1), 0.2), fn.Box(-0.1, 0.2)),
        (pyproximal.Box(np.full((5, 4), -0.1), 0.2), fn.Box(-0.1, 0.2)),
        (pyproximal.L2(b=np.arange(20.0)), fn.SquaredDistance(np.arange(20.0).reshape(5, 4))),
        (pyproximal.L1(np.linspace(0, 1, 20)), fn.L1Norm(np.linspace(0, 1, 20).reshape(5, 4))),
        (pyproximal.L21(5), fn.GroupNorm(range(4))),
    ],
    ids=lambda f: type(f).__name__,
)
def test_pyproximal_in_sums_and_on_two_axes(theirs, ours):
    M, slope = np.random.default_rng(0).standard_normal((2, 5, 4))
    found, expected = (
        lgadmm.solve([Block(2 * (fn.Linear(slope) + f)), Block(fn.SquaredDistance())], M)
        for f in (theirs, ours)
    )
    assert found.converged
    assert found.objective == pytest.approx(expected.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("blocks", "options", "condition"),
    [
        ([Block(fn.Zero(), column[:, None], P=0.5) for column in COLUMNS], {"gamma": 1.9}, "G1 is positive"),
        (
            [Block(fn.Zero(), [[1], [0], [0]], P=1), Block(fn.Zero(), [[0], [1], [0]], P=-0.6)],
            {"gamma": 1},
            "P_m is positive",
        ),
        ([Block(fn.Zero(), COLUMNS[:, :2]), Block(fn.Zero(), COLUMNS[:, 2:])], {"gamma": 4}, "gamma < 2"),
    ],
)
def test_values_outside_the_proof_warn_and_can_diverge(blocks, options, condition):
    start = [np.ones(np.shape(block.A)[1]) for block in blocks], np.ones(3)
    with pytest.warns(UserWarning) as caught:
        solution = lgadmm.solve(blocks, np.zeros(3), rho=1, accelerate=False, warm_start=start, **options)
    assert condition in str(caught[0].message)
    assert solution.status == "numerical_failure"
    assert "diverged" in solution.message


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 3}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda step: True}, "stopped_by_callback"),
    ],
)
def test_ways_of_stopping_early(options, status):
    with pytest.warns(UserWarning, match=status.replace("_", " ")):
        solution = lgadmm.solve(*random_problem(0, 3)[:2], **options)
    assert (solution.status, solution.converged) == (status, False)
    generous = {"max_iter": 5000, "time_limit": 600, "callback": lambda step: False}
    assert lgadmm.solve(*random_problem(0, 3)[:2], **{key: generous[key] for key in options}).converged


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda gap: ([Block(fn.Box(0, 1)), Block(fn.Box(0, 1))], np.full(4, 2 + gap)),
        lambda gap: (
            [Block(fn.Ball() + fn.Linear([1, 2])), Block(fn.Ball()), Block(fn.NonNegative())],
            [-2 - gap, 0],
        ),
        lambda gap: ([Block(fn.L1Norm(), [[1], [1]]), Block(fn.Box(0, 1), [[1], [0]])], [1 + gap, 0]),
        lambda gap: (
            [Block(fn.PSD()), Block(fn.Box(0.5, 1))],
            np.eye(3) * (0.5 - gap) + 0.5 * (1 - np.eye(3)),
        ),
    ],
)
def test_infeasible_is_told_from_barely_feasible(make, accelerate):
    for gap in 1.0, 1e-2:
        with pytest.warns(UserWarning, match="infeasible"):
            assert lgadmm.solve(*make(gap), accelerate=accelerate).status == "infeasible"
    assert lgadmm.solve(*make(-1e-2), accelerate=accelerate).converged


class Custom:
    def __init__(self, prox):
        self.prox = prox

    def __call__(self, x):
        return 0.0


def test_a_prox_that_returns_nan_names_its_block():
    with pytest.warns(UserWarning, match=r"blocks\[1\] returned NaN"):
        solution = lgadmm.solve([Block(fn.Zero()), Block(Custom(lambda v, step: v * np.nan))], np.ones(3))
    assert solution.status == lgadmm.Status.NUMERICAL_FAILURE


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (Block(Custom(lambda v, step: v[:2])), r"shape \(2,\)"),
        (Block(fn.SquaredDistance(np.ones(5))), "prox failed"),
        (Block(fn.Zero(), np.ones((4, 2))), "4 rows"),
        (Block(fn.Zero(), [1, 1]), "do not divide"),
        (Block(fn.Zero(), 0), "zero"),
        (Block(fn.Zero(), np.full((3, 3), np.nan)), "finite"),
        (Block(fn.Zero(), LinearOperator((3, 3), lambda x: x)), "rmatvec"),
        (Block(fn.Zero(), shape=(2, 2)), "imply 3 entries"),
        (Block(fn.Zero(), P=np.eye(2)), "3×3"),
        (Block(fn.Zero(), P=-2), "not positive"),
        (Block(fn.Zero(), P=1, tau=1), "not both"),
        (Block(np.abs), "prox"),
    ],
)
def test_a_malformed_block_is_named(block, words):
    with pytest.raises((ValueError, TypeError), match=r"blocks\[1\].*" + words):
        lgadmm.solve([Block(fn.Zero()), block], np.ones(3))


def test_history_progress_and_warm_start(capsys):
    blocks, b, _ = random_problem(1, 3)
    cold = lgadmm.solve(blocks, b, progress=True)
    assert "lgadmm" in capsys.readouterr().err
    assert max(cold.history[-1].primal_residual, cold.history[-1].dual_residual) <= 1e-6
    given = [x.copy() for x in cold.x]
    assert lgadmm.solve(blocks, b, warm_start=cold).iterations < cold.iterations / 4
    assert_array_equal(np.concatenate(given), np.concatenate(cold.x))


def test_the_papers_rule_survives_a_zero_first_step():
    blocks = [Block(fn.L1Norm()), Block(fn.SquaredDistance([3.0, -3.0]), -1)]
    assert_allclose(lgadmm.solve(blocks, np.zeros(2), stop="paper").x[0], [2, -2], atol=1e-5)


def test_leading_blocks_run_together_with_blas_held_to_one_thread():
    meeting, limits, before = threading.Barrier(2, timeout=60), set(), threadpoolctl.threadpool_info()

    def meet(v, step):
        meeting.wait()
        if not limits:
            limits.update(
                each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"
            )
        return v / (1 + step)

    solution = lgadmm.solve(
        [Block(Custom(meet)), Block(Custom(meet)), Block(fn.SquaredDistance())], [3.0], threads=2
    )
    assert_allclose(solution.x, 1, atol=1e-5)
    assert 1 in limits
    assert threadpoolctl.threadpool_info() == before


@pytest.mark.parametrize(
    ("serial", "threaded", "expected"), [(1e-5, 1e-6, False), (0.1, 0.05, True), (0.1, 0.2, False)]
)
def test_threads_are_kept_only_where_they_pay(monkeypatch, serial, threaded, expected):
    from lgadmm.runtime import workers

    clock = [0.0]
    monkeypatch.setattr(workers, "core_count", lambda: 2)
    monkeypatch.setattr(workers, "time", type("Clock", (), {"perf_counter": staticmethod(lambda: clock[0])}))

    def task(_):
        apart = threading.current_thread() is not threading.main_thread()
        clock[0] += threaded if apart else serial
        return apart

    pool = workers.Workers(None)
    assert [pool.map(task, range(2)) for _ in range(10)][-1] == [expected] * 2
    pool.close()


def test_an_interrupt_does_not_wait_for_the_other_blocks():
    release, finished = threading.Event(), []

    def interrupt(v, step):
        time.sleep(0.05)
        raise KeyboardInterrupt

    def linger(v, step):
        finished.append(release.wait(60))
        return v

    with pytest.raises(KeyboardInterrupt):
        lgadmm.solve([Block(Custom(interrupt)), Block(Custom(linger)), Block(fn.Zero())], [1.0], threads=2)
    assert not finished
    release.set()


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("robust_pca", 20),
        ("graphical_lasso", 15),
        ("consensus_lasso", 16),
        ("total_variation", 16),
        ("portfolio", 60),
        ("max_norm", 15),
    ],
)
def test_examples_match_cvxpy(name, size, capsys):
    example = importlib.import_module(f"examples.{name}")
    data = example.make_data(size)
    assert example.fit(*data).objective == pytest.approx(
        getattr(models, name)(*data).solve("CLARABEL", tol_gap_abs=1e-12), rel=2e-5
    )
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert "converged" in capsys.readouterr().out


def test_slow_progress_brings_exact_updates(monkeypatch):
    """Linearized updates alone would not finish this regression on nearly dependent columns."""
    monkeypatch.setattr(Switch, "at_once", lambda self, was_lifted: None)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((90, 30)) * np.geomspace(1, 1e-4, 30) @ rng.standard_normal((30, 30))
    t = rng.standard_normal(90)
    solution = lgadmm.solve([Block(fn.Zero(), X), Block(fn.SquaredDistance(), -1)], t, max_iter=1000)
    assert solution.converged
    assert solution.objective == pytest.approx(np.linalg.lstsq(X, t)[1][0] / 2, rel=1e-6)
