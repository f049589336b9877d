"""Compiled code on disk, in place of numba's own cache.

That one reads only from a folder that it can write to, raises on a damaged file or a full disk, and misses an
edit to a callee in another file. Here each compiled signature is one file, named after all that its code
depends on and led by a checksum. A file that cannot be read, or is damaged, is compiled again. One that
cannot be written is not.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).parent
_SOURCE = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))).hexdigest()
_VERSIONS = _SOURCE, numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
_CHECKSUM = hashlib.sha256().digest_size

failures: list[OSError] = []  # to write a file


@functools.cache
def folders() -> list[Path]:
    """Those to read, in numba's order of preference, as far as the first that can be written."""
    chosen = getattr(config, "CACHE_DIR", "")
    candidates = [Path(chosen).absolute() / _PACKAGE.name] if chosen else []
    candidates.append(_PACKAGE / "__pycache__")
    if (own := Path(AppDirs("numba", appauthor=False).user_cache_dir)).is_absolute():  # not so without a home
        candidates.append(own / _PACKAGE.name)
    for count, folder in enumerate(candidates, 1):
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return candidates[:count]
    return candidates


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read(name: str) -> bytes | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if _checksum(name, content := stored[_CHECKSUM:]) == stored[:_CHECKSUM]:
                return content
    return None


def write(name: str, content: bytes) -> None:
    """By way of a draft, since other processes may be writing the same file."""
    draft = folders()[-1] / f"{name}.{secrets.token_hex(8)}"
    try:
        draft.write_bytes(_checksum(name, content) + content)
        draft.replace(draft.with_name(name))
    except OSError as error:
        failures.append(error)
        with contextlib.suppress(OSError):
            draft.unlink()


class Cache(NullCache):
    """Of one kernel, with the methods that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._kernel = f"{function.__module__.partition('.')[2]}.{function.__name__}"

    def _name(self, signature: Any, codegen: Any) -> str:
        key = repr((_VERSIONS, codegen.magic_tuple(), [str(kind) for kind in signature]))
        return f"{self._kernel}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.code"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = read(self._name(signature, context.codegen()))
        return content and CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses, which hold only in this process
            write(self._name(signature, result.codegen), serialize.dumps(result._reduce()))
