"""The loop gives the same whether it runs compiled or in Python, and a caller keeps control of both."""

import _thread
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn
from lgadmm_kernels.splitting import loop

from .problems import Opaque, random_case

pytestmark = pytest.mark.filterwarnings("ignore:solve did not converge")

rng = np.random.default_rng(0)
D, TARGET = rng.standard_normal((40, 12)), rng.standard_normal(40)
LASSO = [Block(fn.L1Norm(2), D), Block(fn.SquaredDistance(), -1)], TARGET
ENDLESS = {"tol": 1e-300, "max_iter": 10**9}


def watched(blocks, b, **options):
    """Every iterate, with its residual and ρ."""
    seen = []

    def keep(step):
        seen.append(np.concatenate([*map(np.ravel, step.x), step.y.ravel(), [step.residual, step.rho]]))

    lgadmm.solve(blocks, b, callback=keep, **options)
    return np.array(seen)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("accelerate", [False, True])
def test_the_compiled_loop_and_the_python_one_agree_iterate_by_iterate(seed, accelerate, form, monkeypatch):
    case, options = random_case(seed, orders=2), {"accelerate": accelerate, "max_iter": 25}
    compiled = watched(case.blocks, case.b, **options)
    monkeypatch.setattr(loop, "iterate_compiled", lambda arrays, history: loop.iterate(*arrays, history))
    assert_allclose(watched(case.blocks, case.b, **options), compiled, rtol=1e-7, atol=1e-9)


def test_a_function_of_the_users_own_takes_the_same_steps(form):
    ours, options = [Block(fn.L2Norm(3), D), Block(fn.Ball(4), -1)], {"max_iter": 30}
    theirs = [Block(Opaque(block.f), block.A) for block in ours]
    expected = watched(ours, TARGET, **options)
    assert_allclose(watched(theirs, TARGET, **options), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_many_iterations_in_a_call_are_those_of_one_at_a_time(seed, form):
    case = random_case(seed, orders=2)
    apart = lgadmm.solve(case.blocks, case.b, max_iter=300, callback=lambda _: None)
    together = lgadmm.solve(case.blocks, case.b, max_iter=apart.iterations)
    assert [step.rho for step in together.history] == [step.rho for step in apart.history]
    assert np.array_equal(np.concatenate(together.x), np.concatenate(apart.x))


def test_few_calls_give_a_whole_history(monkeypatch):
    calls, compiled = [], loop.iterate_compiled
    monkeypatch.setattr(loop, "iterate_compiled", lambda *arguments: calls.append(compiled(*arguments)))
    history = lgadmm.solve(*LASSO, rho=1.0, tol=1e-300, max_iter=4000).history
    assert 0 < len(calls) < 200
    assert [step.iteration for step in history] == list(range(1, 4001))
    assert np.all(np.diff([step.seconds for step in history]) >= 0)
    assert history[0].residual > 1e6 * history[-1].residual > 0


def test_the_time_limit_ends_a_compiled_loop():
    assert lgadmm.solve(*LASSO, time_limit=0.05, **ENDLESS).status == "time_limit"


def test_ctrl_c_ends_a_compiled_loop(interruptible):
    lgadmm.solve(*LASSO)
    timer = threading.Timer(0.1, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        lgadmm.solve(*LASSO, time_limit=30, **ENDLESS)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(8000, 300), (300, 8000)])
def test_a_dense_matrix_is_not_copied_again_and_again(shape, order):
    X = np.asarray(np.random.default_rng(0).standard_normal(shape), order=order)
    blocks, b = [Block(fn.L1Norm(30), X), Block(fn.SquaredDistance(), -1)], X[:, :9].sum(axis=1)
    lgadmm.solve(blocks, b)
    tracemalloc.start()
    assert lgadmm.solve(blocks, b).converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes * (2 if shape[0] < shape[1] and order == "F" else 1)  # Woodbury's needs rows


@pytest.mark.parametrize("wrap", [lambda f: f, Opaque], ids=["compiled", "in Python"])
def test_an_exact_update_that_diverges_is_a_numerical_failure(wrap):
    blocks, start = [Block(fn.Zero(), D), Block(wrap(fn.L1Norm()), -1)], np.full(len(D), 1e200)
    solution = lgadmm.solve(blocks, TARGET, warm_start=([np.zeros(D.shape[1]), start], None))
    assert solution.status == "numerical_failure"
    assert "blocks[0]" in solution.message
