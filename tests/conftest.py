import os
import signal
import subprocess
import sys

import pytest


def pytest_sessionstart(session):
    """Before workers start: compile each half of the kernels once, and not all of them in every worker."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        # The workers keep the cores busy already, and idle BLAS threads would spin against them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        code = "from lgadmm.cli import compile; compile.compile_{}()"
        commands = [
            [sys.executable, "-W", "ignore", "-c", code.format(half)] for half in ("calibrations", "solves")
        ]
        for process in list(map(subprocess.Popen, commands)):
            process.wait()


@pytest.fixture
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would a test that it runs."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def two_cores(monkeypatch):
    """How much of a stack is under way at one time depends on the number of threads."""
    for module in "runtime.dispatch", "correlation.many.stacks":
        monkeypatch.setattr(f"lgadmm.{module}.core_count", lambda: 2)
