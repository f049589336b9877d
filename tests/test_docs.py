"""The manual's code runs, and its links lead somewhere."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from lgadmm.cli import main

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
HAS_TORCH = importlib.util.find_spec("torch") is not None  # without it, the blocks that name it are left out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    code = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    if code := [block for block in code if HAS_TORCH or "torch" not in block]:
        (tmp_path / "page.py").write_text("\n".join(code), encoding="utf-8")
        assert subprocess.run([sys.executable, "page.py"]).returncode == 0
    for line in re.findall(r"^lgadmm (.*)", text, re.MULTILINE):
        assert main(shlex.split(line, comments=True)) == ("# exits with 1" in line)
