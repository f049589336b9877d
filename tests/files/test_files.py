"""Tables as people save them."""

import csv
import io
import os

import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from lgadmm.files.read import read_table
from lgadmm.files.table import Dialect, Table, Wanted
from lgadmm.files.write import render
from lgadmm.runtime.output import write_atomically

from ..helpers import broken_matrix

EXPECTED = np.array([[1, 0.25, -0.5], [0.25, 1, 0.125], [-0.5, 0.125, 1]])
NAN = np.nan


def filled(values):
    """As `calibrate` sees it: one triangle serves for both, and the diagonal is 1."""
    return np.nan_to_num(np.where(np.isnan(values), values.T, values), nan=1)


def saved_somehow(seed):
    """A random matrix saved in a random combination of habits."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n = int(rng.integers(3, 8))
    C = broken_matrix(n, seed).round(3)
    words = ["NA", "Zürich", "Equity US", "nan", "a;b", 'say "x"', "1,5"]
    labels = pick(words[:n], [str(i + 1) for i in range(n)], [f"v{i}" for i in range(n)])
    top, left = pick((True, True), (True, True), (True, False), (False, True), (False, False))
    delimiter = pick(",", ";", "\t", " ")
    comma, percent, minus = delimiter != "," and pick(True, False), pick(True, False, False), pick("-", "−")
    keep = pick(np.ones((n, n)), np.ones((n, n)), np.tri(n), np.tri(n).T)
    blank = "NA" if delimiter == " " else pick("", "NA")

    def cell(i, j):
        text = f"{100 * C[i, j]:.1f}%" if percent else f"{C[i, j]:.3f}"
        return text.replace("-", minus).replace(".", "," if comma else ".") if keep[i, j] else blank

    order = rng.permutation(n) if top and left else np.arange(n)
    rows = [[labels[i]] * left + [cell(i, j) for j in range(n)] for i in order]
    if top:
        rows.insert(0, [pick("", "Name") if delimiter != " " else "Name"] * left + labels)
    if pick(True, False) and delimiter != " ":
        rows = [["", *row, ""] for row in rows]
    if pick(True, False):
        rows = [["Correlations"], [], *rows[:2], [], *rows[2:], [], ["Source:", "risk"]]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=pick("\n", "\r\n")).writerows(rows)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252" if minus == "-" else "utf-8")
    return (
        out.getvalue().encode(encoding),
        C[np.ix_(order, order)],
        [labels[i] for i in order] if top or left else None,
    )


@pytest.mark.parametrize("batch", range(5))
def test_any_mix_of_habits_reads_right_and_survives_a_round_trip(read, batch):
    for seed in range(100 * batch, 100 * batch + 100):
        content, expected, labels = saved_somehow(seed)
        table = read(content)
        assert table.labels == labels, seed
        assert_array_equal(filled(table.values), expected, err_msg=str(seed))
        table.values = broken_matrix(len(expected), seed)
        again = read(render(table, ".csv"))
        assert_array_equal(again.values, table.values)
        assert (again.labels, again.dialect) == (labels, table.dialect), seed


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ('"a" "b" "c"\n"a" 1 0.25 -0.5\n"b" 0.25 1 0.125\n"c" -0.5 0.125 1\n', "abc"),
        ("      a     b  c\na     1\nb  0.25     1\nc  -0.5 0.125  1\n", "abc"),
        ("   a     b      c\na  1  0.25   -0.5\nb        1  0.125\nc               1\n", "abc"),
        ("a 1 0.25 -0.5\nb 1 0.125\nc 1\n", "abc"),
        ("a b c\n1 0.25 -0.5\n1 0.125\n1\n", "abc"),
        ("1\n0.25,1\n-0.5,0.125,1", None),
        ("1 0.25 -0.5\n1 0.125\n1\n", None),
        (",a,b,c\na,,,\nb,0.25,,\nc,-0.5,0.125,\n", "abc"),
        (",a,b,c\na,,0.25,-0.5\nb,,,0.125\nc,,,\n", "abc"),
        (",0.25,-0.5\n0.25,,0.125\n-0.5,0.125,\n", None),
        ("Year,2024\n,a,b,c\na,1,.25,(0.5)\nb,2.5e-1,1,12.5 %\nc,-.5,+0.125,1\n", "abc"),
        ("0,1,2,3\n1,1,0.25,-0.5\n2,0.25,1,0.125\n3,-0.5,0.125,1\n", "123"),
        (",0,1,2\n0,1,0.25,-0.5\n1,0.25,1,0.125\n2,-0.5,0.125,1\n", "012"),
        (",0.5,1,2\n0.5,1,0.25,-0.5\n1,0.25,1,0.125\n2,-0.5,0.125,1\n", ["0.5", "1", "2"]),
        ("sep=|\r1|0,25|-0,5\r0,25|1|0,125\r-0,5|0,125|1\r", None),
        ('1,"0,25","-0,5"\n"0,25",1,"0,125"\n"-0,5","0,125",1\n', None),
        ("# a b c\n1 0.25 -0.5\n0.25 1 0.125\n-0.5 0.125 1\n", "abc"),
        ("c,NA,a,\n-0.5,0.25,1,a\n0.125,1,0.25,NA\n1,0.125,-0.5,c\n", ["a", "NA", "c"]),
        ("c,b,a,\n-0.5,0.25,1,a\n0.125,1,0.25,b\n1,0.125,-0.5,c\n", "abc"),
        (
            "Нефть;Золото;Акции\n1;0,25;-0,5\n0,25;1;0,125\n-0,5;0,125;1\n".encode("cp1251"),
            ["Нефть", "Золото", "Акции"],
        ),
    ],
)
def test_particular_forms(read, content, labels):
    table = read(content)
    assert table.labels == (labels and list(labels))
    assert_array_equal(filled(table.values), EXPECTED)


@pytest.mark.parametrize(
    ("content", "order", "expected", "labels"),
    [
        ("1\n2\n3\n", 3, [1, 2, 3], None),
        ("1,2,3", 3, [1, 2, 3], None),
        ("name,weight\na,1\nb,2\nc,3\n", 3, [1, 2, 3], list("abc")),
        ("a;b;c\n1,5;2;3\n", 3, [1.5, 2, 3], list("abc")),
        ("zone,w\n1,5\n2,5\n3,5\n", 3, [5, 5, 5], list("123")),
        ("a,1\nb,2\n", 2, [1, 2], list("ab")),
        ("0,2,3\n2,0,1\n3,1,0\n", 3, [[0, 2, 3], [2, 0, 1], [3, 1, 0]], None),
        (",,\n,,0.5\n,,\n", 3, [[NAN] * 3, [NAN, NAN, 0.5], [NAN] * 3], None),
        (",a,b,c\na,,,\nb,,,0.5\nc,,,\n", 3, [[NAN] * 3, [NAN, NAN, 0.5], [NAN] * 3], list("abc")),
        (",1,2,3\n1,,,\n2,,,0.5\n3,,,\n", 3, [[NAN] * 3, [NAN, NAN, 0.5], [NAN] * 3], list("123")),
    ],
)
def test_bounds_and_weights(read, content, order, expected, labels):
    table = read(content, order=order)
    assert_array_equal(table.values, expected)
    assert table.labels == labels


def test_a_column_with_decimal_commas_is_not_taken_for_labels_and_numbers(read):
    with pytest.raises(ValueError, match="'0,5', may be one number"):
        read("w\n0,5\n1,5\n2,5\n", order=3)


def test_masks(read):
    assert_array_equal(read(",a,b\na,FALSE,TRUE\nb,true,\n", order=2, truth=True).values, [[0, 1], [1, NAN]])


def test_thousands_separators(read):
    assert_array_equal(read("1.234,5;-2\n-2;1.000\n").values, [[1234.5, -2], [-2, 1000]])
    assert_array_equal(read('"1,234.5",-2\n-2,"1,000"\n').values, [[1234.5, -2], [-2, 1000]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("a,b\n", "no numbers"),
        (",a,b\na,1,0.5x\nb,0.5,1\n", r"cell C2 \(row 2, column 3\) holds '0.5x'"),
        ("1,#DIV/0!,0\n0,1,0\n0,0,1\n", "cell B1"),
        ("1,-,0\n0,1,0\n0,0,1\n", "cell B1"),
        ("1,1_0\n1_0,1\n", "cell B1"),
        ("1;0,5\n0.5;1\n", "decimal marks are mixed.*A2.*B1"),
        ("1.234;2\n2;5\n", "A1.*thousands"),
        (",a,b\na,1,0\nc,0,1\n", "A3.*'c'.*'b' has no row"),
        (",a,a\na,1,0\na,0,1\n", "duplicate.*B1.*C1"),
        ("1 0 0 0\n0 1 0\n0 0 1 0\n0 0 0 1\n", "row 2 has 3 cells"),
        ("1,0,0,0\n0,1,0,0\n0,0,1,5,0\n0,0,0,1\n", "row 3 has 5 cells"),
        ("1,0.5\n0.5,1\n0.2,0.3\n", "square.*3 rows and 2 columns"),
        ("1,0.5,0.2\n0.5,1,0.3\n", "square.*2 rows and 3 columns"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "a picture"),
        (b"PK\x03\x04 not a workbook", "xlsx"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"\x93NUMPY broken", "npy"),
    ],
)
def test_a_malformed_file_names_the_cell_and_the_cause(read, content, words):
    with pytest.raises(ValueError, match="table.csv: .*" + words):
        read(content)


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def test_workbooks(read, tmp_path):
    zones = [["Zones"], [], [None, "zone", 1, 2], [None, 1, 1, "0,5"], [None, 2, 0.5, 1]]
    content = workbook(cover=[["About"]], zones=zones, other=EXPECTED.tolist(), live=[[1, "=A1"], [0, 1]])
    table = read(content, "book.xlsx")
    assert (table.labels, table.values.tolist()) == (["1", "2"], [[1, 0.5], [0.5, 1]])
    for sheet in "other", "4":
        assert_array_equal(read(content, sheet=sheet).values, EXPECTED)
    assert_array_equal(read_table(f"{tmp_path / 'book.xlsx'}:other", [], Wanted()).values, EXPECTED)
    for sheet, words in ("none", "no sheet 'none'.*'zones'"), ("live", "B1.*formula"):
        with pytest.raises(ValueError, match=words):
            read(content, sheet=sheet)


def test_mat_files(read):
    out = io.BytesIO()
    scipy.io.savemat(out, {"A": EXPECTED, "B": np.eye(3), "n": 3})
    assert_array_equal(read(out.getvalue(), sheet="A").values, EXPECTED)
    with pytest.raises(ValueError, match="--sheet: A, B, n"):
        read(out.getvalue())


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".xlsx", ".npy", ".mat"])
def test_every_format_keeps_every_bit(read, suffix):
    C = broken_matrix(9) * np.logspace(-20, 20, 9)
    assert_array_equal(read(render(Table(C, None, Dialect()), suffix), "out" + suffix).values, C)


def test_labels_stay_text(read):
    labels = ["=1+1", "+x", "-y", "@z", "'=q", "a;=2", "-1"]
    table = Table(np.eye(7), labels, Dialect(corner="=A1"))
    text, book = render(table, ".csv"), render(table, ".xlsx")
    assert text.startswith(b"'=A1,'=1+1,'+x,'-y,'@z,''=q,\"a;=2\",-1\n'=1+1,1.0,")
    sheet = openpyxl.load_workbook(io.BytesIO(book)).active
    assert [(cell.value, cell.data_type) for cell in sheet[1]] == [(label, "s") for label in ["=A1", *labels]]
    assert read(text).labels == labels
    assert read(book).labels == labels


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root can give a file away")
@pytest.mark.parametrize("may_chown", [True, False])
def test_a_replaced_file_keeps_its_owner(tmp_path, monkeypatch, may_chown):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    path = tmp_path / "out.csv"
    path.write_text("before")
    os.chown(path, 1234, 5678)
    if not may_chown:
        monkeypatch.setattr(os, "chown", refuse)
    write_atomically(path, b"new")
    assert (path.read_text(), path.stat().st_uid, path.stat().st_gid) == ("new", 1234, 5678)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("linked", [False, True])
def test_a_failed_write_leaves_the_file_as_it_was(tmp_path, monkeypatch, linked):
    path = tmp_path / "out.csv"
    path.write_text("before")
    if linked:
        os.link(path, tmp_path / "other name")
    path.chmod(0o640)
    write_atomically(path, b"kept")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"out\.csv"):
        write_atomically(path, b"lost, and longer")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"] * (1 + linked)
    assert os.name == "nt" or path.stat().st_mode & 0o777 == 0o640


def test_a_workbooks_per_cent_and_its_other_sheets_are_noted(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook(first=EXPECTED.tolist(), second=[[1]])))
    book["first"]["B1"].number_format, notes = "0%", []
    book.save(tmp_path / "book.xlsx")
    assert read_table(str(tmp_path / "book.xlsx"), notes, Wanted()).dialect.percent == "%"
    assert "read the sheet 'first' of 'first', 'second'" in notes[0]


def test_the_outputs_suffix_sets_its_delimiter(read):
    assert render(read("1;0,5\n0,5;1\n"), ".tsv") == b"1,0\t0,5\n0,5\t1,0\n"
    assert render(read("1\t0.5\n0.5\t1\n", "in.tsv"), ".csv") == b"1.0,0.5\n0.5,1.0\n"
