"""Writing a file, all or nothing."""

import errno
import os
import re
import secrets
import shutil
from pathlib import Path

_MOST_LINKS = 40  # as many as Linux follows
# Failures of the disk itself, after which a write in place might not be undone.
_DISK_FAULTS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO


def descriptor_of(path: str | os.PathLike[str]) -> int | None:
    """The open file that a name such as /dev/stdout or /dev/fd/3 stands for, by any chain of links."""
    name = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        folder, last = os.path.split(name)
        if last.isdecimal() and re.fullmatch(
            rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", os.path.realpath(folder)
        ):
            return int(last)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A failure leaves the file as it was. It keeps its owner, permissions and other names."""
    try:
        if (descriptor := descriptor_of(path)) is not None:  # opening it anew would undo the shell's >>
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(content)
        elif Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
            Path(path).write_bytes(content)
        else:
            _write_file(Path(path).resolve(), content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def _write_file(target: Path, content: bytes) -> None:
    if not target.exists():
        return _replace(target, content)
    if not os.access(target, os.W_OK):
        raise PermissionError(13, "Permission denied")
    if target.stat().st_nlink == 1:
        try:
            return _replace(target, content)
        except OSError as error:  # its folder may be read-only, its owner another, or it may be a mount point
            if error.errno in _DISK_FAULTS:
                raise
    return _overwrite(target, content)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                if hasattr(os, "chown"):
                    os.chown(draft, target.stat().st_uid, target.stat().st_gid)
                shutil.copystat(target, draft)  # writing then renews the time
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        if draft.exists():
            draft.unlink()


def _overwrite(target: Path, content: bytes) -> None:
    """In place, and with the old content put back after any failure short of a crash."""
    with target.open("r+b", buffering=0) as file:
        before = file.read()

        def put(data: bytes) -> None:
            file.seek(0)
            while file.tell() < len(data):
                file.write(memoryview(data)[file.tell() :])
            file.truncate()

        try:
            put(content)
            os.fsync(file.fileno())
        except BaseException:
            put(before)
            raise
