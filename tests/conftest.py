import signal

import pytest


@pytest.fixture
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would a test that it runs."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
