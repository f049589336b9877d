"""The workbook for an auditor, read back by openpyxl and pandas; and the plot's names."""

import hashlib

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from lgadmm.correlation.report import workbook

from ..helpers import broken_matrix, valid_matrix

LABELS = ["=1+1", "007", "-x", "Zürich", "1e3"]
C = pd.DataFrame(broken_matrix(5), LABELS, LABELS)


@pytest.fixture
def report(tmp_path):
    def report(result):
        result.report(tmp_path / "audit.xlsx")
        book = openpyxl.load_workbook(tmp_path / "audit.xlsx")
        return book, {sheet.title: list(sheet.values) for sheet in book}

    return report


def matrix_of(rows):
    return np.array([[*row[1:], *[None] * (len(rows) - len(row))] for row in rows[1:]], float)


def test_it_holds_the_whole_account(report):
    given = C.copy()
    given.iloc[3, 4] = given.iloc[4, 3] = np.nan
    given.iloc[2, 1] += 0.1
    weights, view = np.arange(1.0, 6.0), lgadmm.Constraint.average(LABELS[2:], lower=0.5)
    with pytest.warns(UserWarning, match="not symmetric") as caught:
        result = lgadmm.calibrate(
            given, fixed=[("=1+1", "007")], upper=0.7, weights=weights, constraints={"@view": view}, tol=1e-7
        )
    as_given, X = given.to_numpy(copy=True), result.matrix.to_numpy()
    given.iloc[0, 0] = weights[0] = 99  # the caller's arrays are the caller's again
    book, sheets = report(result)

    assert_array_equal(matrix_of(sheets["Input"]), as_given)
    assert_array_equal(matrix_of(sheets["Result"]), X)
    assert_allclose(matrix_of(sheets["Weights"]).diagonal(), np.arange(1.0, 6.0))
    summary = dict(sheets["Summary"])
    assert (summary["Distance"], summary["Proven lower bound"]) == (result.distance, result.lower_bound)
    assert (summary["upper"], summary["tol"], summary["Version"]) == (
        0.7,
        1e-7,
        f"lgadmm {lgadmm.__version__}",
    )
    assert summary["SHA-256 of the entries"] == hashlib.sha256(as_given.tobytes()).hexdigest()
    assert summary[1] == str(caught[0].message)

    rebuilt = pd.DataFrame(as_given, LABELS, LABELS, copy=True)
    for row, column, before, after, _ in sheets["Changes"][1:]:
        assert_array_equal(np.array(before, float), as_given[LABELS.index(row), LABELS.index(column)])
        rebuilt.loc[row, column] = rebuilt.loc[column, row] = after
    assert_array_equal(rebuilt, X)
    is_shaded = [[cell.fill.fill_type == "solid" for cell in row] for row in book["Result"]["B2:F6"]]
    assert_array_equal(is_shaded, as_given != X)
    assert [row[2:] for row in sheets["Binding"][1:]] == [each[1:] for each in result.binding(None)]
    assert ("@view", None) in [row[:2] for row in sheets["Binding"]]
    assert_allclose([row[2] for row in sheets["Eigenvalues"][1:]], np.linalg.eigvalsh(X), atol=1e-14)
    assert ("=1+1", "007", X[0, 1], X[0, 1]) in sheets["Limits"]
    assert sheets["Constraints"][1] == ("@view", None, None, None, 0.5, None)
    assert_allclose([row[3] for row in sheets["Constraints"][2:]], [1 / 3] * 3)


def test_labels_stay_text(report):
    book, sheets = report(lgadmm.calibrate(C, lower={("=1+1", "-x"): 0.5}, tied={"007": 1, "1e3": 1}))
    assert list(sheets["Result"][0][1:]) == [row[0] for row in sheets["Ties"][1:]] == LABELS
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value in LABELS} == {"s"}
    assert not [cell for cell in cells if cell.data_type == "f"]


def test_covariances_skipped_variables_and_a_stack_s_matrix(report):
    S = 4 * broken_matrix(5)
    S[1] = S[:, 1] = np.nan
    result = lgadmm.calibrate_covariance([S, S * np.nan], skip_empty=True, decimals=3)
    sheets = report(result[0])[1]
    assert_array_equal(matrix_of(sheets["Input"]), S)
    assert_array_equal(matrix_of(sheets["Result"]), result.matrix[0])
    assert (dict(sheets["Summary"])["Skipped as empty"], dict(sheets["Summary"])["decimals"]) == (1, 3)
    assert "every variable is empty" in dict(report(result[1])[1]["Summary"])["Status"]
    with pytest.warns(UserWarning, match="the diagonal is not 1"):
        result = lgadmm.calibrate([2 * np.eye(2)])
    assert "the diagonal is not 1" in dict(report(result[0])[1]["Summary"])[1]


def test_other_outcomes_are_called_what_they_are(report):
    assert dict(report(result := lgadmm.shrink(C))[1]["Summary"])["Share of the target"] == result.alpha
    assert len(report(lgadmm.calibrate(np.eye(3)))[1]["Changes"]) == 1
    with pytest.raises(lgadmm.ConvergenceError) as caught:
        lgadmm.calibrate(broken_matrix(40), lower=-0.1, max_iter=1)
    assert "NOT CONVERGED" in dict(report(caught.value.result)[1]["Summary"])["Status"]


def test_a_long_sheet_goes_on_in_another(report, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 100)
    sheets = report(lgadmm.calibrate(broken_matrix(21)))[1]
    assert [len(rows) - 1 for name, rows in sheets.items() if name.startswith("Changes")] == [99, 99, 12]


def test_a_refusal_leaves_the_file_as_it_was(tmp_path):
    (path := tmp_path / "audit.xlsx").write_text("mine")
    with pytest.raises(ValueError, match="a character that xlsx cannot hold"):
        lgadmm.calibrate(pd.DataFrame([[1.0]], ["\a"], ["\a"])).report(path)
    with pytest.raises(ValueError, match="sparse"):
        lgadmm.calibrate_sparse(scipy.sparse.eye_array(3)).report(path)
    with pytest.raises(ValueError, match=r"must end in \.xlsx"):
        lgadmm.calibrate(C).report(tmp_path / "audit.csv")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("n", [59, 300])
def test_a_large_plot_names_the_variables_that_moved_most(n, tmp_path):
    labels, given = [f"v{i}" for i in range(n)], valid_matrix(n, np.random.default_rng(0))
    given[n - 2, n - 1] = given[n - 1, n - 2] = -0.9
    axes = lgadmm.calibrate(pd.DataFrame(given, labels, labels)).plot(tmp_path / "plot.png").axes[1]
    assert set(labels[-2:]) <= {label.get_text() for label in axes.get_yticklabels()}
    assert np.diff(axes.get_yticks()).min() > n / 31
    assert axes.get_ylim() == (n - 0.5, -0.5)


def test_rounding_in_a_sound_matrix_is_no_change(report):
    sound = np.corrcoef(np.random.default_rng(0).normal(size=(6, 50)))
    assert (sound != sound.T).any()
    _, sheets = report(lgadmm.calibrate(sound))
    assert ("Pairs changed", 0) in sheets["Summary"]
    assert len(sheets["Changes"]) == 1
