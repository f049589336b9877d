"""Standard output and error, when nobody reads them or they cannot be written.

A reader that has left, as `head` does, changes neither what the command does nor its exit code. Any other
failure to write standard output is an error. One on standard error is not, since nobody could be told.
"""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from typing import Any


class _Guarded:
    """Writes to the null device after its first failure, and raises that unless it is `ignored`."""

    def __init__(self, stream: Any, name: str, ignored: type[OSError]) -> None:
        self._stream, self._name, self._ignored = stream, name, ignored
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "_Guarded":
        return _Guarded(self._stream and self._stream.buffer, self._name, self._ignored)

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, content: Any) -> int:
        with self._guard():
            if self._stream is None:  # as Python leaves one that was closed at the start
                raise OSError(errno.EBADF, os.strerror(errno.EBADF))
            self._stream.write(content)
        return len(content)

    def flush(self) -> None:
        if self._stream is not None:
            with self._guard():
                self._stream.flush()
        if self._failure:  # once more, since argparse swallows the failure of a write
            raise self._failure

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._stream is not None:  # else what is still buffered would fail again, as Python exits
                with open(os.devnull, "wb") as null:
                    os.dup2(null.fileno(), self._stream.fileno())
            if not isinstance(error, self._ignored):
                self._failure = OSError(error.errno, error.strerror, self._name)
                raise self._failure from error


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    for stream in sys.stdout, sys.stderr:  # a console that lacks a label's characters must not stop a run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    output: Any = _Guarded(sys.stdout, "standard output", BrokenPipeError)
    messages: Any = _Guarded(sys.stderr, "standard error", OSError)
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(messages):
        yield
