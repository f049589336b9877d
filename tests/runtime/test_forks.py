"""A child that is forked while another thread is inside lgadmm can use all of it."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

# The other thread stops for a while at its first call of the named function, and the fork comes just then.
PROGRAM = """
import os, signal, sys, threading, time
import numpy as np, scipy.sparse, lgadmm

shared, reached = [], threading.Event()

def work():
    fn, A = lgadmm.functions, np.arange(6.0).reshape(2, 3)
    shared.append(fn.LeastSquares(scipy.sparse.csr_array(A), [1, 2]))
    shared[0].prox(np.ones(3), 1.0)
    assert lgadmm.solve([lgadmm.Block(fn.L1Norm(), A)], [1, 2]).converged
    assert lgadmm.calibrate_many([[[1, 2], [2, 1]]] * 2)[0].distance > 1

def pause(frame, event, _):
    if event == "call" and frame.f_code.co_qualname == sys.argv[1] and not reached.is_set():
        reached.set()
        time.sleep(0.3)

threading.setprofile(pause)
(thread := threading.Thread(target=work)).start()
while not reached.wait(0.1):
    assert thread.is_alive()
if not (child := os.fork()):
    signal.alarm(100)
    threading.setprofile(None)
    work()
    from lgadmm.runtime.compiling import clock
    os._exit(not clock() < clock())
thread.join()
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


@pytest.mark.parametrize(
    "place",
    ["_Stopwatch", "Cache.load_overload", "System.factorise", "Lifting.__init__", "_openblas_setting"],
    ids=["importing", "loading a kernel", "a shared prox", "a lazy attribute", "limiting BLAS"],
)
def test_a_fork_during(place):
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", PROGRAM, place]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert (done.returncode, done.stderr) == (0, "")
