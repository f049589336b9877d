"""`--constraints` and `--norm`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lgadmm
from lgadmm import Constraint
from lgadmm.cli import main

from ..helpers import ROOT

C = pd.read_csv(ROOT / "examples" / "portfolio.csv", index_col=0)
VIEWS = (ROOT / "examples" / "views.csv").read_text()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples" / "portfolio.csv", "in.csv")

    def run(line, code=0, views=VIEWS):
        Path("views.csv").write_text(views)
        assert main(line.split()) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("norm", ["frobenius", "l1", "max"])
def test_the_table_means_what_the_objects_do(norm, run):
    equities = ["Equity US", "Equity EU", "Equity EM"]
    constraints = {
        "equities": Constraint.average(equities, lower=0.9),
        "flight to safety": Constraint.average(equities, ["Rates", "Gold"], upper=-0.4),
        "balanced fund": Constraint([0.4, 0.2, 0, 0, 0.4, 0, 0, 0], upper=0.45),
    }
    expected = lgadmm.calibrate(C, constraints=constraints, norm=norm, upper=0.91)
    pd.read_csv(ROOT / "examples" / "views.csv", dtype=str, index_col=0).to_excel("views.xlsx")
    for source, text in ("csv", VIEWS), ("csv", VIEWS.replace(",", ";").replace(".", ",")), ("xlsx", ""):
        report = json.loads(
            run(
                f"calibrate in.csv --constraints views.{source} --norm {norm} --upper 0.91 --json", views=text
            ).out
        )
        assert np.array_equal(report["matrix"], expected.matrix) and report["distance"] == expected.distance
        found = [
            (each.get("name") or (each["row"], each["column"]), each["value"], each["price"])
            for each in report["binding"]
        ]
        assert found == expected.binding(None) != []
    assert "dearest" in run("calibrate in.csv --constraints views.csv -o out.csv").out


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("Gold", "Gould", "'Gould', which is not in the matrix"),
        ("kind,average", "kind,mean", "B2"),
        ("lower,0.9", "lower,", "'equities' has no limit"),
        ("lower,0.9", "lower,high", "B3"),
        ("Rates,,B", "Rates,,C", "C8"),
        ("Rates,,B,0.4", "Rates,,B,NA", "D8"),
        ("Gold,,B,", "Gold,,B,,1", "E1"),
        ("Gold", "Rates", "duplicate"),
        ("upper", "most", "should say upper, not 'most'"),
        ("A,A,", "0,A,", "'equities' involves no variable"),
    ],
)
def test_a_slip_in_the_table_is_named(before, after, message, run):
    assert message in run("calibrate in.csv --constraints views.csv", 2, VIEWS.replace(before, after)).err


def test_conflicts_and_refusals(run):
    assert "'equities'" in run("calibrate in.csv --constraints views.csv --upper 0.8", 3).err
    assert "--decimals" in run("calibrate in.csv --constraints views.csv --decimals 2", 2).err
    assert "is an input" in run("calibrate in.csv --constraints views.csv -o views.csv", 2).err
    assert "--norm l1" in run("calibrate in.csv --norm l1 --sparse", 2).err


def test_an_infinite_price_is_null_and_unlabelled_variables_count_from_one(run):
    np.savetxt("S.csv", [[4, -3, 1, -2], [-3, 4, 2, -3], [1, 2, 2, -5], [-2, -3, -5, 10]], delimiter=",")
    table = ",total\nkind,variance\nlower,0\nupper,0\n1,1\n2,1\n3,1\n4,1\n"
    report = json.loads(run("calibrate S.csv --covariance --constraints views.csv --json", views=table).out)
    assert report["distance"] == pytest.approx(0.3386172) and report["binding"][0]["price"] is None
