"""Lists of pairs, exports, matrices among other things, and whatever else a file may hold."""

import contextlib
import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_array_equal

import lgadmm
from lgadmm.files.formats import plain
from lgadmm.files.formats.digits import shortest
from lgadmm.files.numbers import shift_point
from lgadmm.files.write import render

from ..helpers import broken_matrix
from .test_files import filled, saved_somehow, workbook

M = np.array([[1, 0.9, -0.4], [0.9, 1, 0.8], [-0.4, 0.8, 1]])
ROWS = [[None, *"abc"], *([name, *row] for name, row in zip("abc", M.tolist(), strict=True))]
PLAIN = ",a,b,c\na,1,.9,-.4\nb,.9,1,.8\nc,-.4,.8,1\n"
FORMS = {
    "pairs": ("x,y,corr\na,b,.9\na,c,-.4\nb,c,.8\n", "abc"),
    "pairs with a title": ("Agreed in May\n\na;b;90%\na;c;-40%\nb;c;80%\n", "abc"),
    "pairs between spaces, with decimal commas": ("row column value\na b 0,9\na c -0,4\nb c 0,8\n", "abc"),
    "numbered pairs": ("i,j,rho\n1,2,.9\n1,3,-.4\n2,3,.8\n", "123"),
    "stacked by pandas": (",level_0,level_1,0\n0,a,b,.9\n1,a,c,-.4\n2,b,c,.8\n", "abc"),
    "melted by R": ('"Var1" "Var2" "value"\n"1" "a" "b" .9\n"2" "a" "c" -.4\n"3" "b" "c" .8\n', "abc"),
    "R printed": ("> C\n     [,1] [,2] [,3]\n[1,]  1 .9 -.4\n[2,] .9 1 .8\n[3,] -.4 .8 1\n", None),
    "R in panels": ("   a  b\na  1 .9\nb .9  1\nc -.4 .8\n   c\na -.4\nb .8\nc 1\n", "abc"),
    "R unnamed": ('"","V1","V2","V3"\n"1",1,.9,-.4\n"2",.9,1,.8\n"3",-.4,.8,1\n', None),
    "R half named": ('"","V1","V2","V3"\n"a",1,.9,-.4\n"b",.9,1,.8\n"c",-.4,.8,1\n', "abc"),
    "R mangled": (
        ",S.P.500,X10y,b.b\nS&P 500,1,.9,-.4\n10y,.9,1,.8\nb b,-.4,.8,1\n",
        ["S&P 500", "10y", "b b"],
    ),
    "case": (",C,A,B\na,-.4,1,.9\nb,.8,.9,1\nc,1,-.4,.8\n", "abc"),
    "case that matters": (",A,a,b\na,.9,1,-.4\nA,1,.9,.8\nb,.8,-.4,1\n", "aAb"),
    "SAS": (
        "_TYPE_,_NAME_,a,b,c\nMEAN,,2,1,8\nN,,9,9,9\nCORR,a,1,.9,-.4\nCORR,b,.9,1,.8\nCORR,c,-.4,.8,1\n",
        "abc",
    ),
    "SPSS": (
        "Correlations\n,,,a,b,c\n"
        + "".join(
            f"{'rho' * (name == 'a')},{name},Correlation Coefficient,{row}\n"
            ",,Sig. (2-tailed),.01,.02,.03\n,,N,9,9,9\n"
            for name, row in zip("abc", ["1,.9**,-.4*", ".9**,1,.8", "-.4*,.8,1"], strict=True)
        ),
        "abc",
    ),
    "Stata": (
        "(obs=9)\n\n   |  a   b\n------+------\n a | 1.0\n b | 0.9* 1.0\n   | 0.001\n c | -0.4 0.8\n\n"
        "   |  c\n------+------\n c | 1.0\n",
        "abc",
    ),
    "Octave": (
        "# name: C\n# type: matrix\n# rows: 3\n# columns: 3\n 1 .9 -.4\n .9 1 .8\n -.4 .8 1\n\n",
        None,
    ),
    "journal": (
        "Variable,M,SD,1,2\n1. a,3.1,.5,(.85),\n2. b,40,9,.90**,(.7)\n3. c,2,1,−.40*,.80†\n* p < .05\n",
        "abc",
    ),
    "dashes": (",a,b,c\na,—,—,—\nb,.9*,—,—\nc,-.4,.8,—\n", "abc"),
    "comments": (",a,b,c,Comment\na,1,.9,-.4,checked\nb,.9,1,.8\nc,-.4,.8,1,new\n", "abc"),
    "returns": ("Asset,Return,a,b,c,Vol\na,.06,1,.9,-.4,.2\nb,.04,.9,1,.8,.1\nc,.02,-.4,.8,1,.1\n", "abc"),
    "below settings": ("seed,1\nruns,9\nyear,2020\nstep,4\n\n" + PLAIN, "abc"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_matrix_and_can_be_written_and_read_again(read, form):
    content, labels = FORMS[form]
    table = read(content)
    assert table.labels == (labels and list(labels))
    assert_array_equal(filled(table.values), M)
    table.values = M
    for suffix in ".csv", ".txt", ".xlsx":
        again = read(render(table, suffix))
        assert again.labels == table.labels
        assert_array_equal(filled(again.values), M)


def listed_somehow(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 8))
    C, (header, index, diagonal, both, numbered, comma) = broken_matrix(n, seed).round(3), rng.random(6) < 0.5
    labels = (
        [str(i + 1) for i in range(n)]
        if numbered
        else ["NA", "Zürich", "US Equity", "x", "y", "10y", "z"][:n]
    )
    pairs = [(i, j) for i in range(n) for j in range(n) if i < j or (diagonal if i == j else both)]
    rows = [
        [k] * int(index) + [labels[i], labels[j], str(C[i, j]).replace(".", ",."[int(not comma)])]
        for k, (i, j) in enumerate(rng.permutation(pairs))
    ]
    out = io.StringIO()
    csv.writer(out, delimiter=";" if comma else ",").writerows(
        [[""] * int(index) + ["one", "other", "r"]] * int(header) + rows
    )
    return out.getvalue(), pd.DataFrame(C, labels, labels)


def test_any_list_of_pairs_reads_right_and_in_every_layout_reads_back(read):
    for seed in range(100):
        content, expected = listed_somehow(seed)
        table = read(content)
        assert_array_equal(filled(table.values), expected.loc[table.labels, table.labels], str(seed))
        table.values, table.dialect.layout = (
            filled(table.values),
            ["pairs", "lower", "upper", "full"][seed % 4],
        )
        again = read(render(table, ".csv"))
        assert again.labels == table.labels, seed
        assert_array_equal(filled(again.values), table.values, str(seed))


def test_a_list_comes_back_as_a_list_with_its_gaps_filled(run, tmp_path):
    report = run("calibrate in.csv -o out.csv", in_csv="x,y,r\na,b,0.5\nb,c,0.5\n")
    assert "unknown: 1, such as ('a', 'c')" in report["warnings"][0]
    out = pd.read_csv(tmp_path / "out.csv", index_col=["x", "y"])["r"]
    assert out.to_dict() == {("a", "b"): 0.5, ("a", "c"): pytest.approx(0.25), ("b", "c"): 0.5}
    run("calibrate out.csv -o low.csv --layout lower")
    assert (tmp_path / "low.csv").read_text().splitlines()[1] == "a,1.0,,"
    assert "only the full" in run("calibrate in.csv -o x.npy --layout pairs", 2)["message"]
    assert "no variance" in run("calibrate in.csv --covariance", 2)["message"]


def test_two_values_for_a_pair_name_both_rows(read):
    with pytest.raises(ValueError, match="rows 2 and 4 give the pair 'b', 'a' two values"):
        read("x,y,r\na,b,0.5\nb,c,0.5\nb,a,0.6\n")


def test_three_columns_that_could_be_either_need_a_flag(run):
    assert "--read-as" in run("check in.csv", 2, in_csv="1,2,0.5\n1,3,0.4\n2,3,0.3\n")["message"]
    assert run("check in.csv --read-as pairs")["valid"]
    assert not run("check in.csv --read-as matrix", 1)["valid"]


@pytest.mark.parametrize(
    "mask", ["B,a\n", "first,second\na,b\n", "a,b,TRUE\nb,c,FALSE\n", "x,y,hold\nb,a,1\n"]
)
def test_short_lists_of_bounds_masks_and_weights(run, mask):
    files = {"in_csv": PLAIN, "f_csv": mask, "l_csv": "c,a,-0.1\n", "w_csv": "x,y,w\nb,c,5\n"}
    report = run("calibrate in.csv --fixed f.csv --lower l.csv --weights w.csv", **files)
    fixed, lower, weights = np.zeros((3, 3), bool), np.full((3, 3), np.nan), np.ones((3, 3))
    fixed[0, 1], lower[0, 2], weights[1, 2], weights[2, 1] = True, -0.1, 5, 5
    assert_array_equal(
        report["matrix"], lgadmm.calibrate(M, fixed=fixed, lower=lower, weights=weights).matrix
    )
    assert "'z'" in run("calibrate in.csv --lower l.csv", 2, l_csv="c,z,0\n")["message"]


def test_unlabelled_variables_count_from_one_but_in_json(run):
    files = {"in_csv": "1,.9,-.4\n.9,1,.8\n-.4,.8,1\n", "f_csv": "i,j\n1,2\n1,3\n2,3\n"}
    report = run("calibrate in.csv --fixed f.csv", 3, **files)
    assert "variables 1, 2, 3" in report["message"]
    assert report["variables"] == [0, 1, 2]


def test_two_files_are_matched_by_label_or_with_a_warning(run):
    files = {"in_csv": PLAIN, "w_csv": "C,3\nB,2\nA,1\n", "v_csv": "1\n2\n3\n"}
    by_label, by_position = (
        run("calibrate in.csv --weights w.csv", **files),
        run("calibrate in.csv --weights v.csv"),
    )
    assert by_label["matrix"] == by_position["matrix"]
    assert not by_label["warnings"]
    assert "by position" in by_position["warnings"][0]


def test_one_workbook_holds_the_matrix_its_bounds_and_its_weights(run):
    beside = [[*row, None, *(cell if not isinstance(cell, float) else 0.5 for cell in row)] for row in ROWS]
    book = workbook(
        settings=[["seed", 1], ["runs", 9], ["year", 2020]], data=[["Base"], *beside, [], [1, 2, 3]]
    )
    message = run("calibrate b.xlsx", 2, b_xlsx=book)["message"]
    assert "A2:D5 of the sheet 'data'; F2:I5 of the sheet 'data'" in message
    report = run(
        "calibrate b.xlsx --sheet data --range A2:D5 --upper b.xlsx:data!F2:I5 --weights b.xlsx:data!A7:C7"
    )
    assert_array_equal(report["matrix"], lgadmm.calibrate(M, upper=0.5, weights=[1, 2, 3]).matrix)


def test_a_slip_in_one_table_does_not_leave_the_choice_to_another(read):
    content = PLAIN.replace(".8\n", "x\n") + "\n" + PLAIN
    with pytest.raises(ValueError, match="A1:D4; A6:D9"):
        read(content)
    assert_array_equal(read(content, cells="A6:D9").values, M)
    with pytest.raises(ValueError, match="cell D3"):
        read(content, cells="A1:D4")


def edited(change, rows=ROWS):
    book, out = openpyxl.load_workbook(io.BytesIO(workbook(data=rows))), io.BytesIO()
    change(book["data"])
    book.save(out)
    return out.getvalue()


def test_the_one_sheet_with_a_matrix_is_taken_with_a_warning(read):
    notes = []
    assert_array_equal(read(workbook(a=[["seed", 1], ["n", 3], ["k", 2]], b=ROWS), notes=notes).values, M)
    assert "the sheet 'b'" in notes[0]


def test_merged_numbers_are_refused_with_the_sheet_s_name(read):
    with pytest.raises(ValueError, match="sheet 'data': the cells C2:D2 are merged"):
        read(edited(lambda sheet: sheet.merge_cells("C2:D2")))
    assert_array_equal(read(edited(lambda sheet: sheet.merge_cells("A1:D1"), [["Title"], *ROWS])).values, M)


def test_a_stray_format_and_a_missing_drawing_do_not_matter(read):
    out = io.BytesIO(edited(lambda sheet: setattr(sheet["XFD200000"], "number_format", "0.0")))
    with zipfile.ZipFile(out, "a") as archive:
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/drawing"
        link = f'<Relationships><Relationship Id="r" Type="{kind}" Target="none.xml"/></Relationships>'
        archive.writestr("xl/worksheets/_rels/sheet2.xml.rels", link)
    assert_array_equal(read(out.getvalue()).values, M)


@pytest.mark.parametrize(("style", "percent"), [("0.0%", "%"), ('0.0"%"', None), (r"0.0\%", None)])
def test_a_literal_per_cent_sign_does_not_scale(read, style, percent):
    assert read(edited(lambda sheet: setattr(sheet["C2"], "number_format", style))).dialect.percent == percent


@pytest.mark.parametrize("kind", ["npz", "cell", "char"])
def test_arrays_with_names_beside_them(read, kind):
    out, names = io.BytesIO(), ["a", "bb", "c c"]
    variables = {"C": M, "names": np.array(names, object if kind == "cell" else None), "n": 3}
    np.savez_compressed(out, **variables) if kind == "npz" else scipy.io.savemat(out, variables)
    table = read(out.getvalue())
    assert (table.labels, table.values.tolist()) == (names, M.tolist())


def test_what_is_too_large_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr("lgadmm.files.limits.LARGEST_CELLS", 10_000)
    for content in "1," * 6000, workbook(data=[[1] * 9] * 40):
        with pytest.raises(ValueError, match="the limit is"):
            read(content)


@pytest.mark.parametrize("sides", [(True, True), (True, False), (False, False)], ids=str)
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_the_fast_reader_agrees_with_the_general_one(read, monkeypatch, sides, marks):
    labels = [f'v "{i}", x' for i in range(90)]
    frame = pd.DataFrame(broken_matrix(90) * np.logspace(0, -20, 90), labels, labels)
    content = frame.to_csv(header=sides[0], index=sides[1], sep=marks[0], decimal=marks[1])
    with monkeypatch.context() as patch:
        patch.setattr("lgadmm.files.read.Search", None)
        fast = read(content)
    monkeypatch.setattr(plain, "_LEAST_SIZE", np.inf)
    general = read(content)
    assert (fast.labels, fast.dialect) == (general.labels, general.dialect)
    assert_array_equal(fast.values, frame)


@pytest.mark.parametrize(
    "cell", ["1-2", "1.2.3", "1e", "1e-", "1e2-3", "0.5x", "1 2", "-", "e5", "-e5", "--1", "0,0", "1e2.5"]
)
def test_the_fast_reader_lets_no_slip_through(read, cell):
    frame = pd.DataFrame(broken_matrix(90)).astype(object)
    frame.iloc[40, 50] = "here"
    with pytest.raises(ValueError, match="row 41"):
        read(frame.to_csv(header=False, index=False).replace("here", cell))
    assert np.isnan(read(frame.to_csv(header=False, index=False).replace("here", "")).values[40, 50])


def test_the_fast_writer_spells_as_python_does():
    rng, edges = np.random.default_rng(0), 10.0 ** -np.arange(6)
    values = rng.uniform(-1, 1, 200_000) * rng.choice(edges[:5], 200_000)
    values = np.r_[values, values[:999].round(3), edges, np.nextafter(edges, 0), 1e22, 0.0, 12.5]
    assert shortest(values).tolist() == list(map(repr, values.tolist()))


def damaged(seed):
    rng = np.random.default_rng(seed)
    forms = [content for content, _ in FORMS.values()]
    data = [
        forms[seed // 4 % len(forms)].encode(),
        listed_somehow(seed)[0].encode(),
        saved_somehow(seed)[0],
        forms[rng.integers(len(forms))].encode(),
    ][seed % 4]
    pieces = [
        b"",
        b"",
        b",",
        b"\n",
        b"\n\n",
        b'"',
        b"-",
        b"*",
        b" ",
        b";",
        b"1",
        b"a",
        b"inf",
        b"|",
        b"TRUE",
        data,
    ]
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(data) + 1)
        data = (
            data[:start] + pieces[rng.integers(len(pieces))] + data[start + rng.choice([0, 1, 3, 20, 999]) :]
        )
    return data, [{}, {}, {"order": 3}, {"order": 3, "truth": True}, {"cells": "A2:C5"}][rng.integers(5)]


def test_damaged_files_end_in_a_table_or_a_message(read):
    outcomes = 0
    for seed in range(800):
        data, how = damaged(seed)
        with contextlib.suppress(ValueError):
            table = read(data, **how)
            assert len(set(table.values.shape)) == 1, seed
            assert len(table.labels or table.values) == len(table.values), seed
            outcomes += 1
    assert 100 < outcomes < 700


def test_a_short_decimal_survives_a_shift_of_its_point():
    whole = np.arange(-(10**6), 10**6)
    assert (shift_point(whole / 1e4, -2) == whole / 1e6).all()
    assert (shift_point(whole / 1e6, 2) == whole / 1e4).all()
    long = np.r_[np.random.default_rng(0).uniform(-1, 1, 1000), 1e-300, 1e300, np.inf, np.nan]
    np.testing.assert_allclose(shift_point(long, 2), 100 * long, rtol=5e-16)
