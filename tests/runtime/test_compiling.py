"""What lgadmm registers with numba must not disturb anyone else's code."""

import io
import types

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

import lgadmm
from lgadmm.runtime import compiling


@pytest.fixture(autouse=True)
def after_a_call():
    lgadmm.calibrate(np.eye(2))


def test_a_jitclass_and_a_function_with_no_module():
    @jitclass([("weight", numba.float64)])
    class Penalty:
        def __init__(self, weight):
            self.weight = weight

        def value(self, x):
            return self.weight * abs(-x[0])

    names = {}
    exec("def double(x): return 2 * x", names)
    assert Penalty(2.0).value(np.array([3.0])) == numba.njit(names["double"])(3) == 6


def test_any_event_and_a_closed_stream(monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr("sys.stderr", closed)
    ours = types.SimpleNamespace(py_func=types.SimpleNamespace(__module__="lgadmm_kernels.scheme"))
    notice, stopwatch = compiling._Notice(), compiling._Stopwatch()
    for data in None, {}, {"dispatcher": None}, {"dispatcher": ours}:
        notice.on_start(types.SimpleNamespace(data=data))
    stopwatch.on_end(None)  # of a compilation that began before lgadmm was imported
    assert (notice.given, stopwatch.state) == (False, (0, 0.0, 0.0))
