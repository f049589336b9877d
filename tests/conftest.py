import signal

import pytest


@pytest.fixture
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would a test that it runs."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def two_cores(monkeypatch):
    """How much of a stack is under way at one time depends on the number of threads."""
    for module in "sharing", "stacks":
        monkeypatch.setattr(f"lgadmm.correlation.many.{module}.core_count", lambda: 2)
