"""The manual's code runs, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from lgadmm.cli import main

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    if code := re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        (tmp_path / "page.py").write_text("\n".join(code), encoding="utf-8")
        assert subprocess.run([sys.executable, "page.py"]).returncode == 0
    for line in re.findall(r"^lgadmm (.*)", text, re.MULTILINE):
        assert main(shlex.split(line, comments=True)) == ("# exits with 1" in line)
