import os
import pickle
import signal
import threading
import time
from collections import Counter
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import lgadmm
from benchmarks.suite import workloads

from ..helpers import assert_certified, assert_valid, broken_matrix, random_request, relative, symmetric


@pytest.mark.parametrize("seed", range(30))
def test_the_compiled_path_matches_single_calls(seed):
    C, options = random_request(seed)
    noise = np.random.default_rng(seed).normal(0, 0.2, (6, *C.shape))
    stack = C + np.array([symmetric(each) for each in noise]) * ~options.get(
        "fixed", np.eye(len(C), dtype=bool)
    )
    for matrix, result in zip(stack, lgadmm.calibrate_many(stack, **options), strict=True):
        assert_valid(result, matrix, **options)
        assert_certified(result, matrix, **options)
        assert relative(result.matrix, lgadmm.calibrate(matrix, **options, tol=1e-9).matrix) <= 1e-6


@pytest.mark.parametrize(
    "options", [{}, {"upper": 0.5}, {"fixed": np.eye(10, k=9)}, {"weights": np.arange(1, 11)}]
)
def test_small_matrices_stay_in_compiled_code(options):
    results = lgadmm.calibrate_many(workloads.invalid_stack(50), **options)
    assert all(result.history == () for result in results)
    assert max(result.iterations for result in results) > 1


def test_the_calls_own_clock_sends_no_matrix_to_the_general_path(monkeypatch):
    stack = workloads.invalid_stack(20)
    expected = lgadmm.calibrate(stack, upper=0.5).matrix
    monkeypatch.setattr("lgadmm.iteration.driver.Controls.elapsed", lambda _: 99.0)
    assert_array_equal(
        [each.matrix for each in lgadmm.calibrate_many(stack, upper=0.5, time_limit=10)], expected
    )


def test_any_sequence_keeps_its_order_and_labels():
    frame = pd.DataFrame(broken_matrix(3), list("abc"), list("abc"))
    matrices = [
        broken_matrix(60),
        np.eye(2),
        frame,
        broken_matrix(7).tolist(),
        broken_matrix(7, 1).astype("f"),
        scipy.sparse.csr_array(broken_matrix(5)),
        scipy.sparse.coo_matrix(broken_matrix(5)),
    ]
    for given in matrices, iter(matrices):
        results = lgadmm.calibrate_many(given)
        for matrix, result in zip(matrices, results, strict=True):
            assert relative(np.asarray(result.matrix), np.asarray(lgadmm.calibrate(matrix).matrix)) <= 1e-6
        assert list(results[2].matrix) == list("abc")
    assert lgadmm.calibrate_many([]) == []


def test_a_generator_may_reuse_its_buffer():
    def windows(buffer=np.empty((5, 5))):  # noqa: B008
        for seed in range(4):
            buffer[:] = broken_matrix(5, seed)
            yield buffer

    assert len({result.distance for result in lgadmm.calibrate_many(windows())}) == 4


def test_one_bad_matrix_does_not_lose_the_others():
    stack, fixed = workloads.invalid_stack(20), np.eye(10, k=9)
    stack[3, 1, 2] = np.inf
    stack[11, 0, 9] = stack[11, 9, 0] = 1.5
    stack[15, 4, 5] = stack[15, 5, 4] = np.nan
    stack[17, 4, 5] += 0.1
    given = stack.copy()
    with pytest.warns(UserWarning) as caught:
        results = pickle.loads(pickle.dumps(lgadmm.calibrate_many(stack, fixed=fixed)))
    assert "2 of 20 matrices failed, at index 3, 11" in str(caught[0].message)
    assert "matrix 17: C is not symmetric" in str(caught[1].message)
    assert (type(results[3]), results[3].index) == (ValueError, 3)
    assert (type(results[11]), results[11].variables) == (lgadmm.InfeasibleError, (0, 9))
    assert str(results[11]).startswith("matrix 11: ")
    assert all(result.definite for i, result in enumerate(results) if i not in (3, 11))
    assert_array_equal(stack, given)


def test_limits_and_warm_starts_apply_to_each_matrix():
    stack = np.array([broken_matrix(50, seed) for seed in range(3)])
    with pytest.warns(UserWarning, match="3 of 3"):
        stopped = lgadmm.calibrate_many(stack[:, :9, :9], max_iter=1)
    assert all(error.result.iterations == 1 for error in stopped)
    cold = lgadmm.calibrate_many(stack, upper=0.2)
    warm = lgadmm.calibrate_many(stack + 1e-5, upper=0.2, warm_start=cold)
    assert all(a.iterations < b.iterations / 2 for a, b in zip(warm, cold, strict=True))


@pytest.mark.parametrize(
    ("stack", "options", "words"),
    [
        (np.eye(3), {}, "sequence of matrices"),
        ([np.eye(2)], {"tol": -1}, "tol"),
        ([np.eye(2)], {"warm_start": []}, "0 results"),
    ],
)
def test_a_mistake_in_the_call_raises_at_once(stack, options, words):
    with pytest.raises(ValueError, match=words):
        lgadmm.calibrate_many(stack, **options)


class Unreliable(Executor):
    """Loses the chunks that `loses` picks, and counts how many are out at once."""

    def __init__(self, loses):
        self.loses, self.sent, self.out, self.most = loses, 0, 0, 0
        self.attempts = Counter()

    def submit(self, task, chunk, *args):
        self.sent, self.out = self.sent + 1, self.out + 1
        self.most, future = max(self.most, self.out), Future()
        future.set_result(None)

        def result():
            self.out -= 1
            self.attempts[chunk.start] += 1
            if self.loses(chunk, self.attempts[chunk.start]):
                raise ConnectionError("worker lost")
            return task(chunk, *args)

        future.result = result
        return future


def test_lost_chunks_are_sent_again_and_few_are_out_at_once(monkeypatch):
    monkeypatch.setattr("lgadmm.correlation.many.api.chunk_size", lambda *_: 2)
    monkeypatch.setattr("lgadmm.correlation.many.api.core_count", lambda: 2)
    stack, executor = (
        workloads.invalid_stack(400),
        Unreliable(lambda chunk, attempt: attempt == 1 or chunk.start == 0),
    )
    with pytest.warns(UserWarning, match="worker lost"):
        results = lgadmm.calibrate_many(stack, executor=executor)
    assert_array_equal([r.matrix for r in results[2:]], [r.matrix for r in lgadmm.calibrate_many(stack[2:])])
    assert executor.most <= 64 < executor.sent


def test_a_dask_cluster_loses_a_worker_and_no_result(capsys):
    from dask.distributed import Client, LocalCluster

    matrices = [broken_matrix(120, seed) for seed in range(24)] * 10
    matrices[5] = np.full((3, 3), np.inf)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings, silence_logs=50) as cluster, Client(cluster) as client:
        workers, executor, futures, killed = client.run(os.getpid), client.get_executor(), [], []
        submit = executor.submit

        def submit_then_kill(*args):
            futures.append(submit(*args))
            if len(futures) == 10:
                deadline = time.monotonic() + 120
                while not any(future.done() for future in futures) and time.monotonic() < deadline:
                    time.sleep(0.01)
                killed.append(sum(not future.done() for future in futures))
                os.kill(next(iter(workers.values())), getattr(signal, "SIGKILL", signal.SIGTERM))
            return futures[-1]

        executor.submit = submit_then_kill
        with pytest.warns(UserWarning, match="1 of 240 matrices failed, at index 5"):
            results = lgadmm.calibrate_many(matrices, executor=executor, progress=True)
    assert killed[0] > 0
    assert "240" in capsys.readouterr().err
    expected = [lgadmm.calibrate(broken_matrix(120, seed)).matrix for seed in range(24)]
    assert all(
        relative(result.matrix, expected[i % 24]) <= 1e-6 for i, result in enumerate(results) if i != 5
    )


IN_FLIGHT = 5


@pytest.fixture
def few_in_flight(monkeypatch):
    monkeypatch.setattr("lgadmm.correlation.many.api._REMOTE_CHUNKS_IN_FLIGHT", IN_FLIGHT)
    monkeypatch.setattr("lgadmm.correlation.many.api.core_count", lambda: 2)


def interrupted(executor, interrupt):
    """A batch whose executor is interrupted, from another thread, once some chunks are in."""
    submit, chunks, timer = executor.submit, [], threading.Timer(0, interrupt)

    def counting(*args):
        if hasattr(args[1], "matrices"):  # and not the check that a slow cluster is still there
            chunks.append(args[1])
            if len(chunks) == 2 * IN_FLIGHT:
                timer.start()
        return submit(*args)

    executor.submit = counting
    with pytest.warns(UserWarning, match="the executor failed"):
        results = lgadmm.calibrate_many([broken_matrix(60)] * 5000, executor=executor)
    timer.join()
    solved = [result for result in results if not isinstance(result, Exception)]
    assert len(results) == 5000 > len(solved) > 100
    assert_valid(solved[-1], broken_matrix(60))


def test_a_pool_that_is_shut_down_keeps_what_it_finished(few_in_flight):
    pool = ThreadPoolExecutor(2)
    interrupted(pool, lambda: pool.shutdown(cancel_futures=True))


@pytest.mark.parametrize("closed", ["client", "scheduler"])
def test_a_cluster_that_closes_keeps_what_it_finished(closed, few_in_flight):
    from dask.distributed import Client, LocalCluster

    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**settings, silence_logs=50) as cluster,
        Client(cluster.scheduler_address, timeout=3) as client,
    ):
        interrupted(client.get_executor(), client.close if closed == "client" else cluster.close)


def test_small_matrices_use_their_warm_starts_as_a_stack_does():
    stack = workloads.invalid_stack(40)
    cold, whole = lgadmm.calibrate_many(stack, upper=0.3), lgadmm.calibrate(stack, upper=0.3)
    warm = lgadmm.calibrate_many(list(stack + 1e-6), upper=0.3, warm_start=cold)
    expected = lgadmm.calibrate(stack + 1e-6, upper=0.3, warm_start=whole)
    assert_array_equal([each.matrix for each in warm], expected.matrix)
    assert sum(each.iterations for each in warm) < 0.7 * sum(each.iterations for each in cold)


def test_it_warns_of_what_a_stack_warns_of():
    deviations = np.logspace(-4, 4, 10)
    stack = workloads.invalid_stack(5) * np.outer(deviations, deviations)
    for calibrate in lgadmm.calibrate, lgadmm.calibrate_many:
        with pytest.warns(UserWarning, match="5 of 5 matrices raised a warning.*so far apart"):
            calibrate(stack, diagonal="keep")


@pytest.mark.parametrize("diagonal", [1.0, None], ids=["lanes", "general path"])
def test_an_array_of_warm_starts_holds_one_for_each_matrix(diagonal):
    stack = np.array([broken_matrix(5, seed) for seed in range(3)])
    cold = np.array([each.matrix for each in lgadmm.calibrate_many(stack, diagonal=diagonal)])
    warm = lgadmm.calibrate_many(stack, diagonal=diagonal, warm_start=cold)
    assert relative(np.array([each.matrix for each in warm]), cold) <= 2e-6
    with pytest.raises(ValueError, match="2 results for 3 matrices"):
        lgadmm.calibrate_many(stack, diagonal=diagonal, warm_start=cold[:2])
