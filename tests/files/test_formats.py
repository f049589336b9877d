"""Each format, written by another library, gives the same matrix; and ours is read by the others."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
import scipy.sparse
import xlwt
from numpy.testing import assert_array_equal

import lgadmm
from lgadmm.files.table import Dialect, Table
from lgadmm.files.write import render

from ..helpers import broken_matrix
from .test_files import filled
from .test_forms import PLAIN, ROWS, M, edited

FRAME = pd.DataFrame(M, list("abc"), list("abc"))


def written(write):
    write(out := io.BytesIO())
    return out.getvalue()


def xls(rows):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell)
    return written(book.save)


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return out.getvalue()


def market(A, **how):
    return written(lambda out: scipy.io.mmwrite(out, A, **how))


LABELLED = {
    "xls": lambda: xls(ROWS),
    "ods": lambda: written(lambda out: FRAME.to_excel(out, engine="odf")),
    "gzip": lambda: gzip.compress(PLAIN.encode()),
    "bzip2": lambda: bz2.compress(PLAIN.encode(), 3),
    "xz": lambda: lzma.compress(PLAIN.encode()),
    "zip": lambda: zipped(m_csv=PLAIN),
    "gzipped workbook": lambda: gzip.compress(written(FRAME.to_excel)),
    "Parquet": lambda: FRAME[list("cab")].to_parquet(),
    "Parquet with a named index": lambda: FRAME.rename_axis("asset").to_parquet(),
    "Parquet without an index": lambda: FRAME.to_parquet(index=False),
    "Parquet from polars": lambda: written(pl.from_pandas(FRAME.reset_index()).write_parquet),
    "Parquet of pairs": lambda: FRAME.stack().rename("r").to_frame().to_parquet(),
    **{
        f"JSON by {orient}": lambda orient=orient: FRAME.to_json(orient=orient)
        for orient in ("columns", "index", "split", "records", "table")
    },
    "JSON lines": lambda: FRAME.to_json(orient="records", lines=True),
    "JSON of lists": lambda: json.dumps(FRAME.to_dict("list"), indent=2),
    "JSON from R": lambda: FRAME.rename_axis("_row").reset_index().iloc[:, ::-1].to_json(orient="records"),
    "JSON with names": lambda: json.dumps({"n": 3, "names": list("abc"), "C": M.tolist()}),
    "Markdown": lambda: f"# Results\n\nSome words, and more.\n\n{FRAME.to_markdown()}\n\nThe end.\n",
    "Markdown in bold": lambda: "x|a|b|c\n-|:-:|-|-\n**a**|1|.9|-.4\n**b**|.9|1|.8\n`c`|-.4|.8|1\n",
    "a grid": lambda: FRAME.to_markdown(tablefmt="psql"),
    "units": lambda: PLAIN.replace("\n", "\nunit,m,kg,s\n", 1),
    "units, no row labels": lambda: "a,b,c\n(m),(kg),(s)\n1,.9,-.4\n.9,1,.8\n-.4,.8,1\n",
    "a count and labels": lambda: "3\na 1 .9 -.4\nb .9 1 .8\nc -.4 .8 1\n",
}
UNLABELLED = {
    "Matrix Market": lambda: market(M),
    "sparse Matrix Market": lambda: market(scipy.sparse.coo_array(M), symmetry="symmetric"),
    "Matrix Market with signs": lambda: (
        b"%%MatrixMarket matrix array real symmetric\n% Z\xfcrich\n3 3\n+1.0\n+.9\n-.4\n+1\n+8e-1\n1\n"
    ),
    "gzipped npy": lambda: gzip.compress(written(lambda out: np.save(out, M))),
    "JSON": lambda: json.dumps(M.tolist()),
    "JSON that counts": lambda: pd.DataFrame(M).to_json(),
    "Parquet that counts": lambda: pd.DataFrame(M).to_parquet(),
    "a count": lambda: "3\n" + "\n".join(map(str, M.ravel())),
    "a count, wrapped": lambda: "3\n1 .9 -.4 .9\n1 .8 -.4 .8\n1\n",
    "two counts": lambda: "3 3\n1 .9 -.4\n.9 1 .8\n-.4 .8 1\n",
    "a count and the lower triangle": lambda: "3\n1 .9 1 -.4 .8 1\n",
    "a count and the upper triangle": lambda: "3\n1 .9 -.4 1 .8 1\n",
}


@pytest.mark.parametrize("kind", LABELLED | UNLABELLED)
def test_each_format_gives_the_matrix_and_its_labels_whatever_the_file_s_name(read, kind):
    table = read((LABELLED | UNLABELLED)[kind](), "table.dat", notes := [])
    assert table.labels == (list("abc") if kind in LABELLED else None)
    assert_array_equal(filled(table.values), M)
    assert not notes
    table.values = M
    for suffix in "", ".csv", ".xlsx":
        assert_array_equal(filled(read(render(table, suffix)).values), M)


@pytest.mark.parametrize("kind", LABELLED | UNLABELLED)
def test_a_file_cut_short_is_refused_or_gives_a_square(read, kind):
    content = (LABELLED | UNLABELLED)[kind]()
    try:
        assert len(set(read(content[: len(content) * 2 // 3]).values.shape)) == 1
    except ValueError as error:
        assert "table.csv: " in str(error)


def test_a_triangle_that_starts_with_a_whole_variance_has_no_count(read):
    assert read("3\n.1 2\n.1 .1 2\n.1 .1 .1 2\n").values.diagonal().tolist() == [3, 2, 2, 2]


@pytest.mark.parametrize("suffix", [".parquet", ".rds"])
@pytest.mark.parametrize("labels", [None, ["NA", "=1+1", "Zürich", "'x", "10"], list("12345")])
def test_parquet_and_rds_keep_every_bit_and_label(read, suffix, labels):
    C = broken_matrix(5) * np.logspace(-20, 20, 5)
    content = render(Table(C, labels, Dialect()), suffix)
    assert_array_equal(read(content).values, C)
    assert read(content).labels == labels
    if suffix == ".parquet" and labels:
        assert pd.read_parquet(io.BytesIO(content)).equals(pd.DataFrame(C, labels, labels))


def test_the_command_reads_its_own_report(run):
    report = run("calibrate in.csv --rank 3", in_csv=PLAIN)
    again = run("calibrate in.json --min-eig 0", in_json=json.dumps(report))
    assert again["labels"] == list("abc")
    np.testing.assert_allclose(again["matrix"], report["matrix"], atol=1e-12)


def test_single_precision_in_parquet_is_allowed_its_rounding(run):
    C = np.float32([[1.0000001, 0.5], [0.50000006, 1]])
    assert run("check in.parquet", in_parquet=pd.DataFrame(C, columns=["a", "b"]).to_parquet())["valid"]


def test_a_sparse_matrix_has_zeros_unless_they_are_said_to_be_unknown(run):
    content = market(scipy.sparse.coo_array([[1, 0.5, 0], [0.5, 1, 0.5], [0, 0.5, 1]]))
    assert run("calibrate in.mtx", in_mtx=content)["matrix"][0][2] == 0
    assert run("calibrate in.mtx --absent unknown")["matrix"][0][2] == pytest.approx(0.25)


def test_vectors_and_groups_come_from_json(run):
    files = {
        "in_csv": PLAIN,
        "w_json": '{"c": 3, "a": 1, "b": 2}',
        "g_json": '{"a": "x", "c": "y", "b": "x"}',
    }
    report = run("calibrate in.csv --weights w.json --tied g.json", **files)
    assert_array_equal(report["matrix"], lgadmm.calibrate(M, weights=[1, 2, 3], tied=list("xxy")).matrix)


def test_cells_that_a_workbook_cannot_give_are_not_silently_unknown(read):
    with pytest.raises(ValueError, match=r"cell C2 .* holds '#DIV/0!'"):
        read(edited(lambda sheet: sheet.cell(2, 3, "#DIV/0!")))
    assert np.isnan(read(edited(lambda sheet: sheet.cell(2, 3, "#N/A"))).values[0, 1])
    read(xls([[1, None, 0.2], [None, 1, 0.1], [0.2, 0.1, 1]]), notes=(notes := []))
    assert "#DIV/0!" in notes[0]


def test_a_stray_cell_far_away_costs_nothing(read):
    assert_array_equal(read(edited(lambda sheet: sheet.cell(20_000, 16_000, "x"))).values, M)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("m.csv", pickle.dumps(M), "a pickle"),
        ("m.csv", written(FRAME.to_feather), "Feather"),
        ("m.csv", written(FRAME.to_stata), "Stata"),
        ("m.csv", b"\x89HDF\r\n\x1a\n", "HDF5"),
        ("m.xls", FRAME.to_html(), "HTML"),
        ("m.sas7bdat", bytes(range(200)), "SAS"),
        ("m.zip", zipped(a_csv=PLAIN, b_csv=PLAIN), "archive of 2 files"),
        ("m.json", '{"a": {"a": 1}, "a": {"a": 2}}', "'a' is a duplicate"),
        ("m.json", "[[1, 0.5], [0.5]]", "differ in length"),
        ("m.json", json.dumps({"A": M.tolist(), "B": M.tolist()}), "--sheet: A, B"),
        ("m.mtx", "%%MatrixMarket matrix array real general\n1 1\n0,9\n", "'0,9' is not an entry"),
        ("m.mtx", "%%MatrixMarket matrix array real general\n1 1\n9E-", "not an entry"),
        ("m.mtx", "%%MatrixMarket matrix array real symmetric\n2 2\n1\n0.5\n", "should have 3"),
        ("m.mtx", "%%MatrixMarket matrix array integer symmetric\n2 2\n1\n0.9\n1\n", "not a whole number"),
        ("m.mtx", "%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 .9\n", "line 1 says integer"),
        ("m.mtx", "%%MatrixMarket matrix coordinate real general\n1 1 2\n1 1 1\n1 1 2\n", "two values"),
        ("m.mtx", "%%MatrixMarket matrix coordinate real general\n999999 999999 0\n", "the limit is"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_cannot_be_read_is_refused_by_name(read, name, content, words):
    with pytest.raises(ValueError, match=words):
        read(content, name)


@pytest.mark.parametrize("suffix", [".RData", ".ods", ".feather", ".md", ".mtx", ".csv.gz", ".h5", ".json"])
def test_what_cannot_be_written_is_refused_before_the_input_is_read(run, tmp_path, suffix):
    for flags in f"-o x{suffix}", f"--rank 1 --loadings x{suffix}":
        assert "cannot be written" in run(f"calibrate absent.csv {flags}", 2)["message"]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".rds", ".feather", ".md", ".mtx", ".h5"])
def test_text_that_an_earlier_release_wrote_under_such_a_name_opens(read, suffix):
    assert_array_equal(read(PLAIN, "out" + suffix).values, M)


@pytest.mark.parametrize(("module", "suffix"), [("pyarrow", "parquet"), ("rdata", "rds")])
def test_a_missing_extra_is_named(run, monkeypatch, module, suffix):
    monkeypatch.setitem(sys.modules, module, None)
    assert "extra" in run(f"calibrate absent.csv -o x.{suffix}", 2)["message"]


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(a_csv=data)]
)
def test_the_limit_of_size_counts_a_file_as_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr("lgadmm.files.limits.LARGEST_CELLS", 10_000)
    with pytest.raises(ValueError, match="the limit is"):
        read(pack(b"1," * 6000))


def test_endless_standard_input_is_refused(run, monkeypatch):
    class Endless:
        def read(self, size):
            return b"1," * 1000

    monkeypatch.setattr("lgadmm.files.limits.LARGEST_CELLS", 10_000)
    monkeypatch.setattr(sys, "stdin", type("Input", (), {"buffer": Endless()}))
    assert "the limit is" in run("check -", 2)["message"]


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ",")])
def test_a_large_matrix_among_other_things_is_read_exactly(sep, decimal, read):
    """Its cells are enough to be parsed in bulk."""
    names = [f"v{k}" for k in range(110)]
    frame = pd.DataFrame(broken_matrix(110, 0), names, names)
    text = frame.assign(comment="checked").to_csv(sep=sep, decimal=decimal)
    assert_array_equal(read(text).values, frame)
