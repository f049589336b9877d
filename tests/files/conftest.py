import json

import pytest

from lgadmm.cli import main
from lgadmm.files.read import read_table
from lgadmm.files.table import Wanted


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", notes=None, sheet=None, cells=None, **wanted):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        notes = [] if notes is None else notes
        return read_table(str(tmp_path / name), notes, Wanted(**wanted), sheet=sheet, cells=cells)

    return read


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0, **files):
        for name, content in files.items():
            (tmp_path / name.replace("_", ".")).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        assert main([*line.split(), "--json"]) == code
        return json.loads(capsys.readouterr().out)

    return run
