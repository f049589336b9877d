"""The exit code tells what happened, whatever becomes of standard output and error."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from lgadmm.runtime.output import write_atomically

from ..helpers import ROOT

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's devices")
PORTFOLIO = ROOT / "examples" / "portfolio.csv"


@pytest.fixture
def unread():
    """A pipe whose reader has left."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def run(*words, buffered=True, **streams):
    environment = os.environ | {"PYTHONUNBUFFERED": "" if buffered else "1"}
    return subprocess.run([sys.executable, "-m", "lgadmm", *map(str, words)], env=environment, **streams)


@pytest.mark.parametrize("buffered", [True, False])
@pytest.mark.parametrize(
    ("words", "code"),
    [
        (["check", PORTFOLIO], 1),
        (["check", "absent.csv", "--json"], 2),
        (["calibrate", PORTFOLIO, "--upper", "-0.5", "--json"], 3),
        (["calibrate", PORTFOLIO], 0),
    ],
)
def test_a_closed_pipe_changes_no_exit_code(words, code, buffered, unread):
    assert run(*words, buffered=buffered, stdout=unread, stderr=unread).returncode == code


def test_a_warning_that_nobody_reads_does_not_stop_the_work(tmp_path, unread):
    (source := tmp_path / "in.csv").write_text("1,0.5\n0.4,1\n")
    assert b"warning" in run("calibrate", source, capture_output=True).stderr
    with open("/dev/full", "wb") as full:
        for name, messages in ("a.csv", unread), ("b.csv", full):
            assert (
                run("calibrate", source, "-o", tmp_path / name, stdout=unread, stderr=messages).returncode
                == 0
            )
            assert "0.45" in (tmp_path / name).read_text()


@pytest.mark.parametrize(
    "words",
    [
        ["check", PORTFOLIO, "--json"],
        ["calibrate", PORTFOLIO],
        ["calibrate", PORTFOLIO, "--json"],
        ["--help"],
    ],
)
@pytest.mark.parametrize("buffered", [True, False])
def test_a_full_device_is_an_error(words, buffered):
    with open("/dev/full", "wb") as full:
        done = run(*words, buffered=buffered, stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"lgadmm: error: standard output: No space left on device\n")


def test_so_is_a_closed_output():
    command = ["sh", "-c", '"$0" -m lgadmm calibrate "$1" >&-', sys.executable, PORTFOLIO]
    done = subprocess.run(command, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"lgadmm: error: standard output: Bad file descriptor\n")


def test_and_a_closed_input():
    done = subprocess.run(["sh", "-c", '"$0" -m lgadmm check - <&-', sys.executable], stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert b"standard input is closed" in done.stderr


def test_a_named_output_that_nobody_reads_is_an_error(unread):
    done = run("calibrate", PORTFOLIO, "-o", f"/dev/fd/{unread}", pass_fds=[unread], capture_output=True)
    assert done.returncode == 2
    assert b"Broken pipe" in done.stderr


@pytest.mark.parametrize(
    "code", [errno.EBUSY, errno.EXDEV, errno.EROFS, errno.ENOSPC], ids=errno.errorcode.get
)
def test_a_file_that_cannot_be_replaced_is_written_in_place_unless_the_disk_fails(
    code, tmp_path, monkeypatch
):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    (target := tmp_path / "mounted.csv").write_bytes(b"the old content")
    monkeypatch.setattr(Path, "replace", refuse)
    if code == errno.ENOSPC:
        with pytest.raises(OSError, match="No space"):
            write_atomically(target, b"new")
    else:
        write_atomically(target, b"new")
    assert target.read_bytes() == (b"the old content" if code == errno.ENOSPC else b"new")
    assert list(tmp_path.iterdir()) == [target]
