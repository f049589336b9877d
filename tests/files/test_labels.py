"""Labels that nearly match, labels of two levels, a commented header, and masks marked with x."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lgadmm.files.names import joined
from lgadmm.files.table import Dialect, Table
from lgadmm.files.write import render

from ..helpers import broken_matrix
from .test_formats import written
from .test_forms import PLAIN, M

SAVERS = {
    "CSV": pd.DataFrame.to_csv,
    "a gap below the header": lambda frame: frame.to_csv().replace("\n", "\n\n", 1),
    "a gap beside the labels": lambda frame: (
        frame.assign(gap="")[["gap", *frame]].to_csv().replace("gap", "")
    ),
    "printed": pd.DataFrame.to_string,
    "Markdown": pd.DataFrame.to_markdown,
    "JSON": lambda frame: frame.to_json(orient="split"),
    "Parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame: written(frame.to_excel),
    "rds": lambda frame: render(Table(frame.to_numpy(), [*frame.index], Dialect(), columns=[*frame]), ".rds"),
}


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("axis", ["index", "columns"])
@pytest.mark.parametrize("form", ["v{}", "10{}"])
def test_a_mistyped_label_is_named_with_the_one_that_it_should_be(read, saver, axis, form):
    for n in 2, 3, 4, 8, 120 if saver == "CSV" else 15:
        labels, rng = [form.format(i) for i in range(n)], np.random.default_rng(n)
        frame = pd.DataFrame(broken_matrix(n).round(3), labels, labels).iloc[rng.permutation(n)]
        for label in frame.index[[0, -1]]:
            with pytest.raises(ValueError, match=f"'{label}99'") as caught:
                read(SAVERS[saver](frame.rename(**{axis: {label: label + "99"}})))
            assert f"'{label}'" in str(caught.value)


def test_the_mistyped_tip_of_a_triangle_is_no_title(read):
    with pytest.raises(ValueError, match="'a' has no row"):
        read(",a,b,c\nq,,,\nb,.9,,\nc,-.4,.8,\n")


def test_a_block_that_may_be_a_piece_of_a_table_is_read_only_by_its_range(read):
    content = ",a,b,c\n\nb,1,.9,-.4\nq,.9,1,.8\nc,-.4,.8,1\n"
    with pytest.raises(ValueError, match="If A3:D5 alone is the matrix, choose it with --range"):
        read(content)
    assert_array_equal(read(content, cells="A3:D5").values, M)


LEVELS = {
    "words": [["stock", "bond"], ["east", "west"]],
    "numbers": [[18, 102], [1, 2]],
    "words and numbers": [["stock", "bond"], [1, 2, 3]],
    "one outer label": [["stock"], ["east", "west"]],
    "the same on both": [["a", "b"], ["a", "b"]],
    "three": [["stock", "bond"], ["east", "west"], [1, 2]],
}


def with_levels(kind, is_named=True):
    names = ["kind", "place", "year"][: len(LEVELS[kind])] if is_named else None
    index = pd.MultiIndex.from_product(LEVELS[kind], names=names)
    return pd.DataFrame(broken_matrix(len(index)).round(3), index, index)


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_levels_come_back_as_pandas_read_them(read, kind, is_named, suffix):
    frame = with_levels(kind, is_named)
    depth = list(range(frame.index.nlevels))
    content = written(frame.to_csv if suffix == ".csv" else frame.to_excel)
    table = read(content, notes=(notes := []))
    assert (table.labels, notes) == ([" | ".join(map(str, label)) for label in frame.index], [])
    assert_array_equal(table.values, frame)
    load = pd.read_csv if suffix == ".csv" else pd.read_excel
    before, after = (
        load(io.BytesIO(each), header=depth, index_col=depth) for each in (content, render(table, suffix))
    )
    pd.testing.assert_frame_equal(after, before)
    for other in ".csv", ".tsv", ".xlsx", ".parquet", ".rds":
        again = read(render(table, other))
        assert again.labels == table.labels
        assert_array_equal(again.values, frame)


def test_levels_are_matched_in_any_order_and_between_files(run, tmp_path):
    frame = with_levels("words")
    mask = pd.DataFrame("", frame.index, frame.columns)
    mask.iloc[0, 2] = "x"
    files = {"in_csv": "Title\n\n" + frame.iloc[:, ::-1].to_csv(), "f_csv": mask.iloc[::-1].to_csv()}
    report = run("calibrate in.csv --fixed f.csv", **files)
    assert (report["matrix"][0][2], report["warnings"]) == (frame.iloc[0, 2], [])
    run("calibrate in.csv --rank 2 --loadings b.csv --layout pairs -o out.csv")
    assert pd.read_csv(tmp_path / "b.csv", index_col=[0, 1]).index.equals(frame.index)
    assert run("calibrate out.csv")["labels"] == report["labels"]


def test_a_mistyped_level_is_named(read):
    with pytest.raises(ValueError, match=r"cell B6 .* 'bond \| eest'.* 'bond \| east'"):
        read(with_levels("words").to_csv().replace("bond,east", "bond,eest"))


def test_joined_levels_are_as_distinct_as_they_were():
    labels = [["a | b", "c"], ["a", "b | c"], ['"a', 'b"', "c"], ["a", "b", "c"]]
    assert len(set(map(joined, labels))) == len(labels)


def test_a_level_stays_text_in_a_spreadsheet(read):
    table = read(with_levels("words").to_csv().replace("bond", "=1+1"))
    assert b"\n'=1+1,east," in render(table, ".csv")
    assert read(render(table, ".xlsx")).labels[2:] == table.labels[2:] == ["=1+1 | east", "=1+1 | west"]


def test_one_header_over_two_columns_of_labels_is_no_matrix(read):
    panel = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 3)), columns=list("abc")).rolling(3).corr()
    with pytest.raises(ValueError, match=r"table\.csv"):
        read(panel.to_csv())


@pytest.mark.parametrize("n", [3, 80])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("form", ["v{}", "{}"])
def test_a_commented_header_comes_back_commented(read, n, delimiter, form):
    C, labels = broken_matrix(n), [form.format(i + 1) for i in range(n)]
    saved = written(lambda out: np.savetxt(out, C, delimiter=delimiter, header=delimiter.join(labels)))
    table = read(saved, "in.covmat")
    assert table.labels == labels
    for suffix, mark in ("", delimiter), (".csv", ","):
        content = render(table, suffix)
        assert_array_equal(np.loadtxt(io.BytesIO(content), delimiter=mark), C)
        assert read(content).labels == labels


def test_a_hash_may_head_the_labels_or_start_one(read):
    assert render(read("#" + PLAIN), ".csv").startswith(b"#,a,b,c\na,")
    assert read('"# of kids",b\n"# of kids",1,.5\nb,.5,1\n').labels == ["# of kids", "b"]


@pytest.mark.parametrize(
    "mask",
    [
        ",x,y,z\nx,,,x\ny,,,\nz,X,,\n",
        ";z;y;x\nx;X;;\ny;;;\nz;;;\n",
        "Held\n,x,y,z\nx,0,0,x\ny,0,0,0\nz,x,0,0\n",
        "x y z\nx . . x\ny . . .\nz . . .\n",
        "x,0,0,x\ny,0,0,0\nz,x,0,0\n",
        ",x,y,z\nx,,,x\ny,,,\nz,,,\n",
        ",x,y,z\nx,,,\ny,,,\nz,x,,\n",
        ",,x\n,,\nx,,\n",
        "x,,x\n,x,\nx,,x\n",
        "x,z,x\n",
        "first,second,x\nx,z,X\nx,y,\n",
        "z,x\n",
    ],
)
def test_a_mask_may_be_marked_with_x_even_where_that_is_a_label(run, mask):
    matrix = ",x,y,z\nx,1,.9,-.4\ny,.9,1,.8\nz,-.4,.8,1\n"
    expected = run("calibrate in.csv --fixed f.csv", in_csv=matrix, f_csv="x,z,TRUE\n")["matrix"]
    assert run("calibrate in.csv --fixed f.csv", f_csv=mask)["matrix"] == expected
    assert expected[0][2] == -0.4


def test_only_a_mask_may_be_marked_with_x(read):
    with pytest.raises(ValueError, match="'x', which is not a number"):
        read(PLAIN.replace(".8\n", "x\n"), order=3)


@pytest.mark.parametrize("labels", [[-0.5, 0.0, 0.5], [0.75, 0.25, 0.5]])
def test_fractions_that_label_a_frame_survive_as_text(run, labels):
    pd.DataFrame(np.eye(3), labels, labels).to_parquet("in.parquet")
    run("calibrate in.parquet -o out.csv")
    report = run("calibrate out.csv")
    assert (list(map(float, report["labels"])), report["warnings"]) == (labels, [])
    bare = pd.DataFrame(np.eye(3), labels, labels).to_csv()
    assert "write 'label' in the corner" in run("calibrate bare.csv", bare_csv=bare)["warnings"][0]


@pytest.mark.parametrize("content", ["1,1.0\n", "7\n4.0\n", "0.5,2.0\n", ",a\n0,1.0\n"])
def test_order_one_opens_with_a_number_for_its_label_and_a_warning(read, content):
    assert read(content, notes=(notes := [])).values.shape == (1, 1)
    assert "a matrix of order 1" in notes[0]
