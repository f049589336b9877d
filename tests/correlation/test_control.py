"""Limits, callbacks, warm starts, results, and calls from threads and forks."""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from numba.core.compiler_lock import global_compiler_lock
from numpy.testing import assert_array_equal

import lgadmm
from benchmarks.suite import workloads
from lgadmm.runtime.compiling import clock
from lgadmm.runtime.threads import serial_blas

from ..helpers import ROOT, broken_matrix, relative


@pytest.mark.parametrize("name", ["box", "plain", "fixed"])
@pytest.mark.parametrize(
    ("limit", "words", "count"),
    [
        ({"max_iter": 2}, "max_iter=2", 2),
        ({"time_limit": 0}, "time_limit", 1),
        ({"callback": lambda step: step.iteration == 3}, "callback", 3),
    ],
)
def test_stopping_early_raises_with_what_was_reached(name, limit, words, count):
    C, options = workloads.make(name, 50)
    with pytest.raises(lgadmm.ConvergenceError, match=words) as caught:
        lgadmm.calibrate(C, **options, **limit)
    partial, full = pickle.loads(pickle.dumps(caught.value)).result, lgadmm.calibrate(C, **options)
    assert (partial.converged, partial.iterations) == (False, count)
    assert partial.lower_bound <= full.distance
    assert "NOT CONVERGED" in str(partial)
    assert relative(lgadmm.calibrate(C, **options, warm_start=partial).matrix, full.matrix) <= 1e-6


def test_history_callback_and_progress(capsys):
    seen = []
    result = lgadmm.calibrate(broken_matrix(20), upper=0.3, callback=seen.append, progress=True)
    assert seen == list(result.history)
    assert [step.iteration for step in seen] == list(range(1, result.iterations + 1))
    assert seen[-1].residual <= 1e-6 < seen[0].residual
    assert "lgadmm" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "share"), [("box", 0.5), ("weighted", 0.75), ("plain", 0.75), ("fixed", 0.75)]
)
def test_a_warm_start_saves_work(name, share):
    C, options = workloads.make(name, 100)
    earlier, moved = lgadmm.calibrate(C, **options), workloads.nudged(C)
    np.fill_diagonal(moved, C.diagonal())
    cold = lgadmm.calibrate(moved, **options)
    for start, most in (earlier, share), (earlier.matrix, 1 if options else share):
        warm = lgadmm.calibrate(moved, **options, warm_start=start)
        assert warm.iterations <= most * cold.iterations
        assert relative(warm.matrix, cold.matrix) <= 1e-6


@pytest.mark.parametrize("method", ["auto", "lgadmm"])
def test_an_unrelated_warm_start_does_no_harm(method):
    C, other = broken_matrix(45), 100 * broken_matrix(45, 1)
    singular = lgadmm.calibrate(np.sign(other), fixed=np.eye(45, k=44), min_eig=0)
    for earlier in singular, lgadmm.calibrate(other, upper=0.2, weights=np.full(45, 1e6)):
        assert (
            relative(
                lgadmm.calibrate(C, warm_start=earlier, method=method).matrix, lgadmm.calibrate(C).matrix
            )
            <= 1e-6
        )


def test_changes_and_summary():
    labels = ["x", "y", "z"]
    result = lgadmm.calibrate(pd.DataFrame([[1, 1, 0], [1, 1, 0.9], [0, 0.9, 1]], labels, labels))
    changes = pickle.loads(pickle.dumps(result)).changes(10)
    assert [(change.row, change.column) for change in changes] == [("x", "y"), ("y", "z"), ("x", "z")]
    assert changes[0][2:] == (1, result.matrix.loc["x", "y"], result.matrix.loc["x", "y"] - 1)
    assert result.min_eig == pytest.approx(np.linalg.eigvalsh(result.matrix)[0], abs=1e-15)
    assert f"{result.distance:.8g}" in str(result)


def test_an_iteration_allocates_no_matrix():
    C, options = workloads.make("box", 200)
    lgadmm.calibrate(C, **options)
    growth = []

    def watch(_):
        current, peak = tracemalloc.get_traced_memory()
        growth.append(peak - current)
        tracemalloc.reset_peak()

    workloads.peak_doubles(lambda: lgadmm.calibrate(C, **options, callback=watch), 200)
    assert np.median(growth) < 200 * 200


def blas_threads():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info()]


def solved(seed):
    C, options = workloads.make(workloads.NAMES[seed % 5], 60, seed)
    many = lgadmm.calibrate_many([broken_matrix(8, seed)] * 4)
    return np.append(lgadmm.calibrate(C, **options).matrix, many[0].matrix)


def test_threads_give_the_serial_results_and_leave_blas_alone():
    before = blas_threads()
    with ThreadPoolExecutor(6) as pool:
        threaded = list(pool.map(solved, range(20)))
        assert blas_threads() == before
    np.testing.assert_allclose(threaded, [solved(seed) for seed in range(20)], rtol=0, atol=1e-12)


def test_a_users_own_limit_works_from_any_thread_after_any_call():
    """In a new process, since threadpoolctl remembers the first thread that set a limit."""
    code = """
from concurrent.futures import ThreadPoolExecutor
import lgadmm, threadpoolctl
from tests.helpers import ROOT, broken_matrix

def counts():
    libraries = threadpoolctl.threadpool_info()
    return {each["num_threads"] for each in libraries if each.get("threading_layer") == "pthreads"}

def limited(count):
    with threadpoolctl.threadpool_limits(count):
        return counts()

lgadmm.calibrate
before = counts()
with ThreadPoolExecutor(4) as pool, ThreadPoolExecutor(1) as other:
    list(pool.map(lgadmm.calibrate, [broken_matrix(80)] * 40))
    assert counts() == before
    lgadmm.calibrate(broken_matrix(80))
    assert other.submit(limited, 3).result() <= {3}
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_a_limit_of_each_thread_is_set_and_restored_in_that_thread(monkeypatch):
    own = threading.local()

    class Mkl:
        internal_api = "mkl"

        def get_num_threads(self):
            return getattr(own, "count", 0) or 8

        def set_num_threads(self, count):
            before, own.count = getattr(own, "count", 0), count
            return before

    def inside_and_after():
        with serial_blas():
            inside = own.count
        return inside, own.count

    monkeypatch.setattr("lgadmm.runtime.threads._settings", lambda: ([], [Mkl()]))
    with serial_blas(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(inside_and_after).result() == (1, 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_while_another_thread_holds_the_blas_limit():
    before, serial = blas_threads(), [solved(seed) for seed in range(5)]
    holding, done = threading.Event(), threading.Event()

    def hold():
        with serial_blas():
            holding.set()
            done.wait(120)

    holder = threading.Thread(target=hold)
    holder.start()
    holding.wait(120)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        done.set()
        holder.join()
        assert pool.apply_async(blas_threads).get(120) == before
        assert_array_equal(pool.map_async(solved, range(5)).get(120), serial)


def test_time_spent_compiling_is_not_counted(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("lgadmm.runtime.compiling.time", types.SimpleNamespace(perf_counter=lambda: now[0]))
    started = clock()
    with global_compiler_lock, global_compiler_lock:
        now[0] += 7
    now[0] += 1
    assert clock() - started == pytest.approx(1)
