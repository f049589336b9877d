"""R's objects, serialized here so that no test needs R."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from lgadmm.files.read import read_table
from lgadmm.files.table import Wanted

from .test_forms import PLAIN, M

NA = -(2**31)


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    """Bytes are in the file's own encoding."""
    if text is None:
        return integers(9, -1)
    flags, text = (9 | 1 << 15, text.encode()) if isinstance(text, str) else (9, text)
    return integers(flags, len(text)) + text


def pairlist(members):
    cells = (integers(2 | 1 << 10, 1) + string(name) + member for name, member in members.items())
    return b"".join(cells) + integers(254)


def vector(kind, count, content, attributes):
    attributes = {name.rstrip("_").replace("_", "."): value for name, value in attributes.items()}
    return integers(kind | bool(attributes) << 9, count) + content + pairlist(attributes) * bool(attributes)


def numeric(values, dtype=">f8", **attributes):
    kind = 13 if dtype == ">i4" else 14
    return vector(kind, np.size(values), np.asarray(values, dtype).tobytes("F"), attributes)


def character(*texts, **attributes):
    return vector(16, len(texts), b"".join(map(string, texts)), attributes)


def listed(*members, **attributes):
    return vector(19, len(members), b"".join(members), attributes)


def matrix(values, *labels):
    names = {"dimnames": listed(character(*labels), character(*labels))} if labels else {}
    return numeric(values, dim=numeric(np.shape(values), ">i4"), **names)


def frame(names, *columns):
    rows = numeric([NA, -3], ">i4")
    return listed(*columns, names=character(*names), class_=character("data.frame"), row_names=rows)


def rds(item, encoding=b"UTF-8"):
    stated = integers(len(encoding)) + encoding if encoding else b""
    return b"X\n" + integers(3 if encoding else 2, 0x40300, 0x30500) + stated + item


def workspace(**objects):
    return b"RDX3\n" + rds(pairlist(objects))


FUNCTION = integers(3 | 1 << 10, 250, 254) + numeric([1])
RAW = vector(24, 3, b"abc", {})
OF_THE_MATRIX_PACKAGE = integers(25 | 1 << 9) + pairlist(
    {"Dim": numeric([3, 3], ">i4"), "Dimnames": listed()}
)


def test_only_the_chosen_object_matters(read):
    content = workspace(f=FUNCTION, r=RAW, S=OF_THE_MATRIX_PACKAGE, M=matrix(M), names=character(*"abc"))
    for sheet in "M", "2":
        table = read(content, sheet=sheet)
        assert (table.labels, table.values.tolist()) == (list("abc"), M.tolist())
    for sheet, words in ("S", "as.matrix"), (None, "--sheet: S, M"):
        with pytest.raises(ValueError, match=words):
            read(content, sheet=sheet)


def test_members_of_one_name_go_by_their_numbers(read):
    content = rds(listed(matrix(M), matrix(2 * M), names=character("cor", "cor")))
    assert_array_equal(read(content, sheet="1").values, M)
    with pytest.raises(ValueError, match="--sheet: 1, 2"):
        read(content)


@pytest.mark.parametrize(
    ("label", "stated", "actual", "flag", "is_guessed"),
    [
        ("Zürich €", b"CP1252", "cp1252", None, False),
        ("Київ", b"CP1251", "cp1251", None, False),
        ("Zürich", b"ANSI_X3.4-1968", "utf-8", None, False),
        ("Zürich", None, "utf-8", None, False),
        ("Київ", None, "cp1251", "cp1251", False),
        ("Zürich", None, "cp1252", None, True),
    ],
)
def test_labels_are_decoded(tmp_path, label, stated, actual, flag, is_guessed):
    (tmp_path / "m.rds").write_bytes(rds(matrix(np.eye(2), label.encode(actual), "b"), stated))
    assert read_table(str(tmp_path / "m.rds"), notes := [], Wanted(), flag).labels == [label, "b"]
    assert len(notes) == is_guessed


@pytest.mark.parametrize("is_factor", [False, True])
@pytest.mark.parametrize("groups", [["y", "x", "x"], [None, None, "x"]], ids=["named", "unknown"])
def test_groups_go_by_their_names(run, is_factor, groups):
    names, codes = character(*"cab"), [{"x": 1, "y": 2, None: NA}[group] for group in groups]
    factor = numeric(codes, ">i4", levels=character(*"xy"), class_=character("factor"), names=names)
    saved = factor if is_factor else character(*groups, names=names)
    expected = lgadmm.calibrate(M, tied=[*groups[1:], groups[0]]).matrix
    files = {"in_csv": PLAIN, "g_rds": rds(saved), "all_rda": workspace(M=matrix(M), g=saved)}
    for source in "g.rds", "all.rda:g":
        assert_allclose(run(f"calibrate in.csv --tied {source}", **files)["matrix"], expected)


def test_a_repeated_name_is_refused(run):
    content = rds(frame("xyx", *map(numeric, M)))
    assert "'x' is a duplicate" in run("calibrate in.rds --data", 2, in_rds=content)["message"]
    for flag in "", "--data":
        assert "'x'" in run(f"calibrate in.rds {flag}", 2, in_rds=rds(matrix(M, *"xyx")))["message"]


def test_each_kind_of_column(read):
    big = numeric([2**40, -(2**63), -7], ">i8", class_=character("integer64"))
    inner = frame("p", numeric([1, NA, 3], ">i4"))
    columns = matrix(M[:, :1]), matrix(M[:, 1:]), big, inner, listed(RAW, FUNCTION, RAW)
    table = read(rds(frame(["scaled", "m", "big", "in", "rest"], *columns)), data=True, notes=(notes := []))
    assert table.labels == ["scaled", "m.1", "m.2", "big", "in.p"]
    assert_array_equal(table.values, np.column_stack([M, [2**40, np.nan, -7], [1, np.nan, 3]]))
    assert "'rest'" in notes[0]


def test_a_file_cut_short_is_refused(read):
    content = workspace(f=FUNCTION, M=matrix(M, *"abc"))
    for length in range(5, len(content), 3):
        with pytest.raises(ValueError, match="not a readable rdata file"):
            read(content[:length])
