"""Compiled code on disk: found wherever it can be read, and never a cause of failure."""

import os
import shutil
import subprocess
import sys

import pytest

from ..helpers import ROOT

# Prints the kernel's value, and whether it had to be compiled.
PROGRAM = "from copied.caller import f; print(f(), bool(f.stats.cache_misses))"
# Root may write anywhere, so this stands in for a folder that belongs to another user.
READ_ONLY = "import os; os.access = lambda *_: False\n"
FULL_DISK = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100))\n"


@pytest.fixture
def package(tmp_path):
    """A kernel that calls one in another file, beside a copy of the cache's code."""
    (folder := tmp_path / "copied").mkdir()
    for name in "jit.py", "cache.py":
        shutil.copy(ROOT / "kernels" / "lgadmm_kernels" / name, folder)
    caller = "from .jit import kernel\nfrom .callee import g\n@kernel\ndef f():\n    return g()\n"
    (folder / "caller.py").write_text(caller)
    (folder / "callee.py").write_text("from .jit import kernel\n@kernel\ndef g():\n    return 1\n")
    return folder


@pytest.fixture
def run(package, tmp_path):
    def run(preamble="", **variables):
        places = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "home")}
        command = [sys.executable, "-B", "-c", preamble + PROGRAM]
        environment = os.environ | places | variables
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert not done.stderr
        return done.stdout.strip()

    return run


def test_code_does_not_outlive_a_change_to_a_callee_or_of_the_cpu(package, run):
    assert [run(), run()] == ["1 True", "1 False"]
    (package / "callee.py").write_text("from .jit import kernel\n@kernel\ndef g():\n    return 22\n")
    assert [run(), run(NUMBA_CPU_NAME="generic")] == ["22 True", "22 True"]


def test_damaged_files_are_compiled_again_and_mended(run, tmp_path):
    run()
    for damage in lambda content: content[: len(content) // 2], lambda content: content[:-9] + bytes(9):
        for path in (tmp_path / "cache").rglob("*.code"):
            path.write_bytes(damage(path.read_bytes()))
        assert run() == "1 True"
    assert run() == "1 False"


def test_an_image_keeps_its_code_when_read_only_and_without_file_times(package, run):
    run()
    for path in package.glob("*.py"):
        os.utime(path, (0, 0))
    assert run(READ_ONLY) == "1 False"


def test_a_full_disk_stops_nothing_and_leaves_nothing(run, tmp_path):
    pytest.importorskip("resource")
    assert run(FULL_DISK) == "1 True"
    assert not list((tmp_path / "cache" / "copied").iterdir())
