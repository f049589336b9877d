"""Files with more in them than one matrix: nothing is dropped in silence, and advice fits the file."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from lgadmm.files import cells

from ..helpers import broken_matrix
from .test_files import filled
from .test_forms import FORMS, PLAIN, M

PLINK = " CHR_A BP_A SNP_A CHR_B BP_B SNP_B R\n 1 10 a 1 15 b .9\n 1 10 a 1 22 c -.4\n 1 15 b 1 22 c .8\n"
WIDE = "se,rg,trait2,p,trait1\n.05,.9,b,1e-9,a\n.11,-.4,c,.003,a\n.07,.8,c,2e-7,b\n"


def printed(C, style):
    frame = pd.DataFrame(C, *[[f"v{i}" for i in range(len(C))]] * 2)
    return {
        "R": frame.to_string,
        "NONMEM": lambda: " NAME" + frame.to_string(float_format="%.5E").lstrip("v"),
        "CSV": frame.to_csv,
        "bare": lambda: frame.to_csv(header=False, index=False),
        "Markdown": frame.to_markdown,
    }[style]().rstrip()


@pytest.mark.parametrize("style", ["R", "NONMEM", "CSV", "bare", "Markdown"])
@pytest.mark.parametrize("between", ["\n\n", "\n\n$next\n", "\nTABLE NO. 2: Second method\n", "\n[[2]]\n"])
def test_several_matrices_are_listed_with_ranges_that_read_them(read, style, between):
    for orders in (3, 3), (4, 7, 3), (12, 5):
        matrices = [broken_matrix(n, seed).round(3) for seed, n in enumerate(orders)]
        content = between.lstrip() + between.join(printed(C, style) for C in matrices)
        with pytest.raises(ValueError, match="several tables") as caught:
            read(content)
        for C, area in zip(matrices, re.findall(r"[A-Z]+\d+:[A-Z]+\d+", str(caught.value)), strict=True):
            assert_array_equal(read(content, cells=area).values, C)


def test_two_of_stata_s_tables_are_listed(read):
    with pytest.raises(ValueError, match="several tables"):
        read(FORMS["Stata"][0] * 2)


def test_no_row_of_numbers_is_dropped_in_silence(read):
    """Rows with a mark go anywhere in a file. The mark is then in the table, a note or an error."""
    rng, outcomes = np.random.default_rng(0), set()
    contents = [content for content, _ in FORMS.values()]
    contents += [printed(M, style) for style in ("R", "NONMEM", "CSV", "bare", "Markdown")]
    for _ in range(1500):
        lines = contents[rng.integers(len(contents))].splitlines()
        mark = next((mark for mark in ";,|" if mark in lines[-1] + lines[-2]), " ")
        row = mark.join(["extra"] * rng.integers(2) + ["0.777"] * rng.integers(1, 6))
        k = rng.choice([0, len(lines), rng.integers(len(lines))])
        lines[k:k] = [""] * rng.integers(2) + [row] * rng.integers(1, 4) + [""] * rng.integers(2)
        try:
            table = read("\n".join(lines), notes=(notes := []))
        except ValueError:
            outcomes.add("refused")
            continue
        is_read = (table.values == 0.777).any() or "0.777" in (table.labels or [])
        assert is_read or any("left out" in note for note in notes), lines
        outcomes.add("read" if is_read else "noted")
    assert outcomes == {"refused", "read", "noted"}


@pytest.mark.parametrize("gap", ["nan", "", "NA"])
def test_rows_that_start_with_many_unknown_entries_are_rows(read, gap):
    C = np.where(abs(np.subtract.outer(*[range(90)] * 2)) <= 1, 0.5, np.nan)
    if gap:
        C[0] = C[:, 0] = np.nan
    assert_array_equal(read(pd.DataFrame(C).to_csv(header=False, index=False, na_rep=gap)).values, C)


def test_other_arrays_in_a_file_are_named(read, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"C": M, "returns": np.ones((9, 3)), "n": 3})
    read((tmp_path / "m.mat").read_bytes(), notes=(notes := []))
    assert "read C, and left out returns;" in notes[0]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (PLINK, None),
        (PLINK.replace("SNP", "ID").replace(" CHR_A", "#CHROM_A").replace(" R\n", " PHASED_R\n"), None),
        (PLINK, "SNP_B,SNP_A,r"),
        (WIDE, "trait1,trait2,rg"),
        (WIDE, "5,3,2"),
        (WIDE.partition("\n")[2], "5,3,2"),
        ("Study 7,,,,\n" + WIDE, "trait1,trait2,rg"),
        ('"r" "x" "y" "p"\n"1" .9 "a" "b" 0\n"2" -.4 "a" "c" 0\n"3" .8 "b" "c" 0\n', "x,y,r"),
    ],
)
def test_lists_with_more_columns(read, content, columns):
    table = read(content, columns=columns, notes=(notes := []))
    frame = pd.DataFrame(filled(table.values), table.labels, table.labels)
    assert_array_equal(frame.loc[list("abc"), list("abc")], M)
    assert not notes


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (WIDE, "", "--columns ROW,COLUMN,VALUE from se, rg, trait2"),
        ("r,x,y\n.9,a,b\n-.4,a,c\n.8,b,c\n.1,a,d\n", "", "--columns"),
        ("i,j,r,p\n1,2,.9,0\n1,3,.9,0\n2,3,.9,0\n2,4,.1,0\n", "", "--columns"),
        (WIDE, "--columns trait1,trait2,r", "only 'se', 'rg'"),
        (WIDE, "--columns 1,2", "three different"),
        (PLINK.replace(" R\n", " R2\n"), "", "'R2' holds squared"),
        (PLINK.replace(" R\n", " r^2\n"), "--columns 3,6,7", "squared"),
        ("x,y,rsq\na,b,.5\n", "", "squared"),
        ("1,,0\n,1,0\n0,0,1\n", "--absent zero", "for lists of pairs"),
        (PLAIN, "--data --absent zero", "not for --data"),
    ],
)
def test_a_list_that_cannot_be_read_says_what_would_help(run, content, flags, words):
    message = run(f"check in.csv {flags}", 2, in_csv=content)["message"]
    assert words in message
    assert "pass --data" not in message


def test_absent_pairs_may_be_zero_but_a_listed_unknown_stays_so(run):
    report = run("calibrate in.csv --absent zero", in_csv="x,y,r\na,b,.8\nb,c,.8\n")
    assert (report["distance"], report["warnings"]) == (pytest.approx(0.16659163), [])
    report = run("calibrate in.csv --absent zero", in_csv="x,y,r\na,b,.5\nb,c,.5\na,c,nan\nc,d,0\n")
    assert report["matrix"][0][2:] == pytest.approx([0.25, 0])


@pytest.mark.parametrize(
    ("diagonal", "scale", "advice"),
    [
        ([4e-4, 0.013, 0.07], [1, 1, 1], "look like correlations"),
        ([0, 0, 0], [1, 1, 1], "look like correlations"),
        ([0, 0, 0], [5, 6, 7], "neither"),
        ([1e-8, 0.09, 625], [1e-4, 0.3, 25], "--covariance"),
        ([4, 9, -1], [2, 3, 1], "--diagonal free"),
    ],
)
def test_covariances_are_advised_only_where_the_entries_could_be_some(run, diagonal, scale, advice):
    A = M * np.outer(scale, scale)
    np.fill_diagonal(A, diagonal)
    (warning,) = run("calibrate in.csv", in_csv=printed(A, "CSV"))["warnings"]
    assert advice in warning
    assert ("--covariance" in warning) == (advice == "--covariance")


@pytest.mark.parametrize(("shape", "is_long"), [((40, 5), True), ((5, 40), False), ((7, 5), False)])
def test_data_is_advised_only_for_a_long_table(run, tmp_path, shape, is_long):
    X = np.random.default_rng(0).normal(size=shape)
    np.save(tmp_path / "in.npy", X)
    pd.DataFrame(X, pd.date_range("2024", periods=len(X))).add_prefix("v").to_csv(tmp_path / "in.csv")
    for name in "in.npy", "in.csv":
        assert ("--data" in run(f"check {name}", 2)["message"]) == is_long


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_long_table_is_refused_after_a_few_looks_at_each_cell(read, monkeypatch, delimiter):
    looks, is_value = [], cells.is_value
    for module in "cells", "meaning.matrix", "meaning.advice", "finding.exports", "finding.blocks":
        monkeypatch.setattr(f"lgadmm.files.{module}.is_value", lambda cell: looks.append(1) or is_value(cell))
    frame = pd.DataFrame(np.full((500, 20), 1.5), pd.date_range("2024", periods=500)).add_prefix("v")
    with pytest.raises(ValueError, match="--data"):
        read(frame.to_csv(sep=delimiter))
    assert len(frame) < len(looks) < 2 * frame.size
