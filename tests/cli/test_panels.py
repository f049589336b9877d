"""Panels, empty variables and reports, through the command and back through pandas."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import lgadmm

from ..correlation.test_panels import PANEL, PANELS

CSV = {"float_precision": "round_trip"}
FORMATS = {
    "csv": (pd.DataFrame.to_csv, lambda path, index: pd.read_csv(path, index_col=index, **CSV)),
    "xlsx": (pd.DataFrame.to_excel, lambda path, index: pd.read_excel(path, index_col=index)),
    "parquet": (pd.DataFrame.to_parquet, lambda path, _: pd.read_parquet(path)),
}
GAPPY = ",a,b,c\na,4,1,\nb,1,9,\nc,,,\n"


def as_text(index):
    return [[str(part).removesuffix(" 00:00:00") for part in row] for row in index]


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("kind", ["rolling", "ewm", "groups", "shuffled", "without empty rows"])
def test_a_panel_comes_back_in_its_layout(run, kind, suffix):
    (write, read), levels = FORMATS[suffix], list(range(PANELS[kind].index.nlevels))
    write(PANELS[kind], f"panel.{suffix}")
    given = read(f"panel.{suffix}", levels)
    said = run(f"calibrate panel.{suffix} -o out.{suffix} --skip-empty" + " --covariance" * (kind == "ewm"))
    assert not said.err
    assert " 0 failed" in said.out
    expected = (lgadmm.calibrate_covariance if kind == "ewm" else lgadmm.calibrate)(given, skip_empty=True)
    back = read(f"out.{suffix}", levels)
    assert_array_equal(back, expected.matrix)
    assert (as_text(back.index), back.index.names) == (as_text(given.index), given.index.names)
    assert list(back.columns) == list(given.columns)
    if suffix == "parquet":
        assert_frame_equal(back, expected.matrix, check_index_type=False, check_column_type=False)


def test_a_panel_takes_options_and_reports_each_matrix(run):
    PANEL.to_csv("panel.csv", sep=";", decimal=",")
    Path("low.csv").write_text("row,column,value\na,b,0.9\n")
    report = json.loads(run("calibrate panel.csv --skip-empty --lower low.csv --decimals 3 --json").out)
    expected = lgadmm.calibrate(PANEL, skip_empty=True, lower={("a", "b"): 0.9}, decimals=3)
    assert report["keys"] == [str(day.date()) for day in expected.distance.index]
    assert report["distance"] == expected.distance.tolist()
    assert report["matrix"][0][0][0] is None
    assert_array_equal(np.array(report["matrix"], float).reshape(-1, 5), expected.matrix)
    assert "at 2024-01-01, " in (said := run("calibrate panel.csv -o out.npy").err)
    assert "pass --skip-empty" in said
    assert np.load("out.npy").shape == (50, 5, 5)


@pytest.mark.parametrize(
    ("line", "damage", "message", "code"),
    [
        ("calibrate", ("2024-02-19,a", "2024-02-19,z"), "labels a row 'z', but no column", 2),
        ("calibrate", ("2024-02-19,a", "2024-02-18,a"), "both hold 2024-02-18, a", 2),
        ("calibrate", ("2024-02-19,a,", "2024-02-19,a,0,"), "has 8 cells", 2),
        ("calibrate --covariance", ("", ""), "first at 2024-01-01: .*--skip-empty", 2),
        ("calibrate --skip-empty --upper -0.4", ("", ""), "no valid matrix", 3),
        ("calibrate --report r.xlsx", ("", ""), "--report is for one matrix", 2),
        ("calibrate --layout lower", ("", ""), "only in its own layout", 2),
        ("check", ("", ""), "only calibrate takes", 2),
    ],
)
def test_a_panel_is_refused_by_name_and_nothing_is_written(run, line, damage, message, code):
    Path("panel.csv").write_text(PANEL.to_csv().replace(*damage))
    assert re.search(message, run(f"{line} panel.csv" + " -o out.csv" * (line != "check"), code).err)
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    "output", ["o.csv", "o.csv --decimals 2", "o.csv --layout pairs", "o.xlsx", "o.parquet", "o.rds"]
)
def test_an_empty_variable_stays_empty_in_every_format(run, output):
    Path("S.csv").write_text(GAPPY)
    assert "pass --skip-empty" in run("calibrate S.csv --covariance", 2).err
    run(f"calibrate S.csv --covariance --skip-empty -o {output}")
    report = json.loads(run(f"calibrate {output.split()[0]} --covariance --skip-empty --json").out)
    assert (report["labels"], report["matrix"]) == (list("abc"), [[4, 1, None], [1, 9, None], [None] * 3])


@pytest.mark.parametrize("output", ["o.csv", "o.txt", "o.xlsx", "o.npy"])
def test_it_is_not_lost_without_labels(run, output):
    Path("S.csv").write_text("4,1,nan\n1,9,nan\nnan,nan,nan\n")
    run(f"calibrate S.csv --covariance --skip-empty -o {output}")
    assert json.loads(run(f"calibrate {output} --covariance --skip-empty --json").out)["size"] == 3


def test_the_report_names_the_file_and_the_command_s_warnings(run):
    Path("S.csv").write_text(GAPPY)
    said = run("calibrate S.csv --skip-empty --report audit.xlsx -o out.csv")
    summary = dict(openpyxl.load_workbook("audit.xlsx")["Summary"].values)
    assert summary["SHA-256 of the file"] == hashlib.sha256(Path("S.csv").read_bytes()).hexdigest()
    assert summary["Command"] == "lgadmm calibrate S.csv --skip-empty --report audit.xlsx -o out.csv"
    assert f"lgadmm: warning: {summary[1]}\n" == said.err
    assert "must end in .xlsx" in run("calibrate in.csv --report audit.csv", 2).err
    assert "is an input" in run("calibrate audit.xlsx:Input --report audit.xlsx", 2).err


def test_the_summary_gives_the_condition_number(run):
    assert "such as --min-eig 0.05" in run("calibrate in.csv -o out.csv").out
    report = json.loads(run("calibrate in.csv --min-eig 0.05 --json").out)
    assert report["condition_number"] == pytest.approx(np.linalg.cond(report["matrix"]))


@pytest.mark.parametrize("name", ["book.xlsx:Sheet", "book.xlsx!A1:D4", "book.XLSX:a.csv", "out.csv:B2:D4"])
@pytest.mark.parametrize("flag", ["-o", "--report", "--rank 2 --loadings"])
def test_a_sheet_is_refused_as_an_output_before_any_work(run, flag, name):
    assert "name a file of its own" in run(f"calibrate absent.csv {flag} {name}", 2).err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_last_day_alone_is_a_panel_too(run, suffix):
    (write, read), day = FORMATS[suffix], PANEL.tail(PANEL.shape[1]).rename_axis([None, None])
    write(day, f"day.{suffix}")
    run(f"calibrate day.{suffix} -o out.{suffix}")
    found = read(f"out.{suffix}", [0, 1])
    assert as_text(found.index) == as_text(day.index)
    assert_array_equal(found, lgadmm.calibrate(read(f"day.{suffix}", [0, 1])).matrix)


@pytest.mark.parametrize(("marks", "held"), [("a,b\n", 0.8), ("b,a\n", 0.2), ("a,b\nb,a\n", 0.5)])
def test_a_listed_pair_is_held_at_the_value_of_its_triangle(run, marks, held):
    Path("edited.csv").write_text(",a,b,c\na,1,0.8,0.1\nb,0.2,1,0.1\nc,0.1,0.1,1\n")
    Path("marks.csv").write_text(marks)
    said = run("calibrate edited.csv --fixed marks.csv --json")
    assert json.loads(said.out)["matrix"][0][1] == held
    assert bool(said.err) == (held == 0.5)
