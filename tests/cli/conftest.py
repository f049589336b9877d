import shutil

import pytest

from lgadmm.cli import main

from ..helpers import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples" / "portfolio.csv", "in.csv")

    def run(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return run
