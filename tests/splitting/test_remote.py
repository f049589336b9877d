"""Blocks on a real cluster of worker processes."""

import functools
import gc
import os
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from dask.sizeof import sizeof
from distributed import Client, Event, LocalCluster
from scipy.sparse.linalg import aslinearoperator

from examples import sharded_lasso
from lgadmm import Block, Solver, Status, calibrate_many, solve
from lgadmm import functions as fn
from lgadmm.functions.layout import Layout
from lgadmm.splitting.model.block import UNNAMED
from lgadmm.splitting.model.rows import Rows
from lgadmm.splitting.model.terms import as_term
from lgadmm.splitting.remote import cluster, resident
from lgadmm_kernels.splitting.matrices import ADJOINT, FORWARD, SQUARES, VALUES

from ..helpers import relative

SETTINGS = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, **SETTINGS) as workers, Client(workers) as client:
        yield client


def consensus(i):
    rng = np.random.default_rng(i)
    design = rng.standard_normal((30, 6)) * np.logspace(0, 1, 6)
    f = fn.LeastSquares(scipy.sparse.csr_array(design) if i == 1 else design, rng.standard_normal(30))
    return Block(f, np.eye(3)[i]) if i < 3 else Block(fn.L1Norm(3.0), -np.ones(3))


def sharing(i):
    """Here the data are in A."""
    A = np.random.default_rng(i).standard_normal((12, 3)) * (np.arange(12) != i)[:, None]
    A = [A, scipy.sparse.csr_array(A), aslinearoperator(A), -np.eye(12)][i]
    return Block([fn.L1Norm(0.3), fn.Box(-0.2, 1), fn.SquaredDistance(), fn.SquaredDistance()][i], A)


def bounded(i):
    return Block(fn.Box(0, 1), shape=(2,))


def sloped(i):
    return Block(fn.Linear(np.full(2, float(i))))


def nothing_is_left(client, futures):
    deadline, expected = time.monotonic() + 30, {future.key for future in futures}
    while time.monotonic() < deadline:
        gc.collect()  # of the caller's futures from earlier tests
        keys = set(client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks)))
        if keys == expected and not any(thread.name == "lgadmm" for thread in threading.enumerate()):
            return True
        time.sleep(0.05)
    return False


def test_a_solver_keeps_its_blocks_on_the_cluster(client):
    futures = client.map(consensus, range(3))
    solver, local = Solver([*futures, consensus(3)], np.zeros((3, 6))), list(map(consensus, range(3)))
    for weight in 3.0, 8.0:
        expected = solve([*local, Block(fn.L1Norm(weight), -np.ones(3))], np.zeros((3, 6)))
        assert solver.solve(functions={3: fn.L1Norm(weight)}).objective == pytest.approx(
            expected.objective, 1e-5
        )
        assert nothing_is_left(client, futures)
    with pytest.raises(ValueError, match="on a cluster"):
        solver.solve(functions={0: fn.Zero()})


@pytest.mark.parametrize(
    ("make", "b", "remote"),
    [(consensus, np.zeros((3, 6)), (1, 3)), (sharing, np.arange(12.0) / 9, (0, 1, 2, 3))],
)
def test_the_answer_is_the_local_one_and_no_block_moves(client, make, b, remote):
    futures = dict(zip(remote, client.map(make, remote), strict=True))
    blocks = [futures.get(i) or make(i) for i in range(4)]
    found, local = solve(blocks, b), solve(list(map(make, range(4))), b, tol=1e-10)
    assert found.converged
    assert found.objective == pytest.approx(local.objective, rel=1e-5)
    assert relative(np.concatenate(found.x), np.concatenate(local.x)) < 1e-4
    assert all(len(holders) == 1 for holders in client.who_has(list(futures.values())).values())
    assert solve(blocks, b, warm_start=found).iterations < found.iterations / 2
    assert nothing_is_left(client, futures.values())


@pytest.mark.filterwarnings("ignore:solve did not converge")
@pytest.mark.parametrize(
    ("method", "make"), [("lgadmm", sharing), ("admm-g", consensus), ("tadmm", consensus)]
)
def test_the_iterates_are_the_local_ones(client, method, make):
    options = {"method": method, "rho": 2.0, "max_iter": 5, "record": True}
    b = np.ones(12 if make is sharing else (3, 6))
    found = solve([*client.map(make, range(3)), make(3)], b, **options)
    local = solve(list(map(make, range(4))), b, **options)
    assert found.iterations == 5
    assert [step.objective for step in found.history] == pytest.approx(
        [step.objective for step in local.history]
    )


@pytest.mark.filterwarnings("ignore:solve did not converge")
@pytest.mark.parametrize(("make", "status"), [(bounded, Status.INFEASIBLE), (sloped, Status.UNBOUNDED)])
def test_statuses(client, make, status):
    assert solve([*client.map(make, range(2)), make(2)], np.full(2, 7.0)).status == status


def test_the_example_finds_its_features(client, tmp_path):
    paths = [sharded_lasso.write_shard(tmp_path / f"{i}.npy", i, 300) for i in range(3)]
    solution = sharded_lasso.fit(client, paths, 200.0)
    assert solution.converged
    assert list(np.flatnonzero(solution.x[-1])) == [0, 8, 16, 24, 32]


class Broken:
    def __call__(self, x):
        return 0.0

    def prox(self, v, step):
        raise KeyError("no such column")


def test_errors_name_their_block(client):
    futures = [client.submit(bounded, 0), client.submit(Block, Broken())]
    with pytest.raises(KeyError, match=r"blocks\[1\]"):
        solve([*futures, bounded(2)], np.ones(2))
    assert nothing_is_left(client, futures)
    with pytest.raises(TypeError, match=r"blocks\[0\] must be a Block"):
        solve([client.submit(int), bounded(1)], np.ones(2))
    with pytest.raises(ValueError, match=r"blocks\[0\]: A has 12 rows"):
        solve([client.submit(sharing, 0), bounded(1)], np.ones(2))
    client.cancel(futures[1:])
    with pytest.raises(RuntimeError, match=r"blocks\[1\] was cancelled"):
        solve([*futures, bounded(2)], np.ones(2))
    with pytest.raises(IndexError, match=r"blocks\[0\]"):
        solve([client.submit(sharing, 9), bounded(1)], np.ones(2))


@pytest.mark.skipif(os.name == "nt", reason="a thread cannot be signalled")
def test_ctrl_c_during_a_round_leaves_nothing(client, monkeypatch, interruptible):
    futures, submit, count = client.map(consensus, range(3)), client.submit, iter(range(10**6))

    def interrupted(*arguments, **options):
        if next(count) == 15:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve([*futures, consensus(3)], np.zeros((3, 6)))
    assert nothing_is_left(client, futures)


def test_a_killed_worker_loses_nothing(client):
    futures = client.map(consensus, range(3))
    blocks, b = [*futures, consensus(3)], np.zeros((3, 6))
    calm = solve(blocks, b)

    def kill(step):
        if step.iteration == 5:
            (address,) = client.who_has(futures[:1])[futures[0].key]
            os.kill(client.run(os.getpid)[address], getattr(signal, "SIGKILL", signal.SIGTERM))

    found = solve(blocks, b, callback=kill)
    assert found.converged
    assert found.iterations == calm.iterations > 5
    assert relative(np.concatenate(found.x), np.concatenate(calm.x)) < 1e-9
    assert nothing_is_left(client, futures)


def test_a_baseline_finishes_on_a_cluster(client):
    futures = client.map(bounded, range(2))
    solution = solve([*futures, Block(fn.SquaredDistance())], np.array([1.0, 5.0]), method="tadmm", tol=1e-4)
    assert solution.converged
    assert solution.objective == pytest.approx(4.5, rel=1e-3)


class Gated:
    """½‖x‖², whose prox waits while an event of the cluster is not set."""

    def __call__(self, x):
        return 0.5 * float(np.sum(x**2))

    def prox(self, v, step):
        Event("gate").wait(120)
        return v / (1 + step)


@pytest.mark.filterwarnings("ignore:solve did not converge")
def test_no_wait_outlasts_the_time_limit(client, monkeypatch):
    now, gate = [0.0], Event("gate", client)
    monkeypatch.setattr("lgadmm.iteration.driver.Controls.elapsed", lambda _: now[0])
    blocks = [client.submit(Block, Gated()), Block(fn.SquaredDistance(1.0))]

    def block_the_next_round(step):
        gate.clear()
        threading.Timer(0.5, now.__setitem__, (0, 99.0)).start()

    try:
        gate.set()
        assert solve(blocks, np.full(2, 3.0), time_limit=10).converged
        stopped = solve(blocks, np.full(2, 3.0), time_limit=10, callback=block_the_next_round)
        assert (stopped.status, stopped.iterations) == (Status.TIME_LIMIT, 1)
        assert "had not answered" in stopped.message
        with pytest.raises(TimeoutError, match="time_limit"):
            solve([client.submit(bounded, 7, workers=["nobody"]), blocks[1]], np.ones(2), time_limit=10)
    finally:
        gate.set()


def test_a_retired_worker_loses_nothing_and_a_paused_one_is_an_error(monkeypatch):
    with (
        LocalCluster(n_workers=2, memory_limit="4GB", **SETTINGS) as workers,
        Client(workers, set_as_default=False) as own,
    ):
        futures = own.map(consensus, range(3))
        blocks, b = [*futures, consensus(3)], np.zeros((3, 6))

        def retire(step):
            if step.iteration == 5:
                assert own.retire_workers(list(own.who_has(futures[:1])[futures[0].key]))

        found = solve(blocks, b, callback=retire, time_limit=200)
        assert found.converged
        assert found.objective == pytest.approx(solve(list(map(consensus, range(4))), b).objective, rel=1e-5)

        def pause(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = 1e-6

        monkeypatch.setattr(cluster, "_LONGEST_PAUSE", 2)
        with pytest.raises(MemoryError, match="paused"):
            solve(blocks, b, callback=lambda _: own.run(pause) and time.sleep(0.3), time_limit=200)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_dask_sees_a_blocks_size_and_its_worker_makes_no_copy(form, monkeypatch):
    monkeypatch.setattr("lgadmm.functions.quadratics.STRIP", 2**13)
    D, data = np.random.default_rng(0).standard_normal((2, 8000, 100))
    block, x, y = Block(fn.LeastSquares(data, D[:, 0]), form(D)), D[0], data[:, 0].copy()
    assert sizeof(block) >= D.nbytes + data.nbytes
    rows = {UNNAMED: Rows(slice(0, 8000), (8000,), False, np.empty(0), None, Layout())}

    def answers():
        own = resident.Resident(block, functools.partial(as_term, "block", rows, copy=False))
        own.describe()
        return (
            own.product(0, SQUARES, FORWARD, x),
            own.product(0, VALUES, ADJOINT, y),
            own.gradient(x),
        )

    answers()  # so that no compiling is traced
    tracemalloc.start()
    found, peak = answers(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * D.nbytes
    for value, expected in zip(found, (D**2 @ x, y @ D, (data @ x - D[:, 0]) @ data), strict=True):
        assert relative(value, expected) < 1e-12


def test_work_that_an_executor_lost_is_sent_again_under_a_new_key(client, monkeypatch):
    keys, submit = [], client.submit

    def losing_the_first(*arguments, **options):
        future = submit(*arguments, **options)
        keys.append(future.key)
        if len(keys) == 1:
            client.cancel(future)
        return future

    monkeypatch.setattr(client, "submit", losing_the_first)
    assert calibrate_many([np.eye(2)], executor=client.get_executor())[0].definite
    assert len(set(keys)) == len(keys) > 1
