"""Sparse matrices in and out, against SciPy's readers and the dense reader."""

import gzip
import io
import itertools
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from lgadmm.files.numbers import plain_numbers
from lgadmm.files.sparse.labels import Numbering
from lgadmm.files.sparse.read import read_sparse
from lgadmm.files.sparse.table import SparseTable
from lgadmm.files.sparse.write import check_sparse_writable, render_sparse
from lgadmm.files.table import Dialect

MTX = "%%MatrixMarket matrix coordinate real symmetric\n"
PLINK = " CHR_A BP_A SNP_A CHR_B BP_B SNP_B R \n"


@pytest.fixture
def sparse(tmp_path):
    def sparse(content, name="table.csv", notes=None, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sparse(str(tmp_path / name), [] if notes is None else notes, **options)

    return sparse


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr("lgadmm.files.formats.grid._CHUNK", 60)


def symmetric(rng, n):
    values = rng.uniform(-1, 1, (n, n)) * 10.0 ** rng.choice([0, 0, 0, -5, 20, -300], (n, n))
    above = np.triu(values * (rng.random((n, n)) < 0.3), 1)
    return sp.csr_array(above + above.T + np.diag(rng.choice([1, 1, 0, 2.5], n)))


def saved(matrix=None, **members):
    out = io.BytesIO()
    np.savez(out, **members) if matrix is None else sp.save_npz(out, matrix)
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("var1,var2,corr\na,b,0.9\na,c,-0.4\nb,c,0.8\n", None),
        ("b a .9\nc\ta -4e-1\n\na b .9\na a 1", None),
        ("i,j,rho\n10,2,0.9\n10,3,-0.4\n2,3,0.8\n", None),
        ("sep=;\r\nTitle;;\r\nx;y;r\r\na;b;0,9\r\n;;\r\na;c;-0,4\r\nSource: us;;\r\n", None),
        ('"","x","y","r"\n"1","a, ""1""","b",0.9\n"2","b","\'=c","0.8"\n', None),
        ('"x" "y" "r"\n"1" "a b" "c" 0.9\n"2" "c" "d" 0.8\n', "x,y,r"),
        ("a, b, 45%\n# a remark\nb, c, (5%)\nc, b, NA\n", None),
        ("a\tb\t1\nb\tc\t+1\nc\td\t1\nd\te\t1\n" * 9 + "a\tc\t0,25\n", None),
        ("p,t1,rg,t2\n1e-9,a,0.9,b\n,a,-0.4,c\n", "t1,t2,rg"),
        ("p,t1,rg,t2\n1e-9,a,0.9,b\n,a,-0.4,c\n", "2,4,3"),
        ("Zürich,b,0.5\nb,c,0.25\n".encode("cp1252"), None),
        ("Zürich\tb\t0.5\rb\tc\t0.25\r".encode("utf-16"), None),
        (gzip.compress(b"a|b|0.5\nb|c|0.25\n", mtime=0), None),
        (PLINK + " 1 1 rs1 1 2 . 0.9 \n 1 1 rs1 1 3 . 0.8 \n 1  2   . 1 3 . 0.7 \n", None),
        ("#ID_A\tMAJ_A\tID_B\tMAJ_B\tUNPHASED_R\nrs1\tA\trs2\tG\t0.9\nrs1\tA\trs3\tG\t-0.4\n", None),
    ],
)
def test_a_list_means_the_same_to_both_readers(sparse, read, short_stretches, content, columns):
    found, dense = sparse(content, columns=columns), read(content, columns=columns, absent="zero")
    assert (found.labels, found.dialect) == (dense.labels, dense.dialect)
    assert np.array_equal(found.matrix.toarray(), np.nan_to_num(dense.values))


def test_an_unknown_value_is_stored_and_an_absent_diagonal_is_not(sparse):
    matrix = sparse("a,b,\nb,c,NA\nc,d,nan\nd,e,0.5\n").matrix
    assert (matrix.nnz, np.isnan(matrix.data).sum()) == (8, 6)


def test_variants_are_told_apart_by_position(sparse):
    head = "#CHROM_A\tPOS_A\tID_A\tCHROM_B\tPOS_B\tID_B\tPHASED_R\n"
    table = sparse(head + "1\t5\trs1\t1\t6\trs1\t0.5\n1\t7\t.\tX\t7\t.\t0.25\n1\t7\t.\t1\t8\trs2\t0.1\n")
    assert table.labels == ["rs1@1:5", "rs1@1:6", "1:7", "X:7", "rs2"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,0.5\nb,c,0.1\nb,a,0.6\n", "rows 1 and 3 give the pair 'b', 'a' two values"),
        ("a,b,0.5\nb,c,x\n", "row 2, column 3"),
        ("a;b;0,5\n" * 600 + "b;c;0.5\n", "decimal marks are mixed"),
        ("a,b,0.5\n" * 600 + "b,c,0,5\n", "row 601 has 4 cells"),
        ("a,b,0.5\n" * 600 + "b;c;0.5\na,b,0.5\n", "row 601 has one cell"),
        ("a,b,0.5\n" * 600 + '"b,c,0.5\n', "row 601 has a quotation mark"),
        ("a,b,0.5\n" * 600 + ",c,0.5\n", "row 601 should hold two labels"),
        (PLINK.replace("R \n", "R2\n") + "1 1 a 1 2 b 0.5\n", "squared"),
        (PLINK + "1 1 . 1 1 . 0.5\n", "row 2 pairs two variants of one name and position"),
        ("SNP_A SNP_B R\na . 0.5\n", "row 2 has a variant with neither"),
        ("4,2,1\n2,5,3\n1,3,6\n", "could be a dense matrix"),
        ("a,b,c\n4,2,1\n2,5,3\n1,3,6\n", "could be a dense matrix"),
        ("1,.9,.4\n.9,1,.8\n.4,.8,1\n", "--sparse reads only"),
        ("1,0,0\n0,1,0\n0,0,1\n", "--sparse reads only"),
        (",1,2\n1,4,2\n2,2,5\n", "--sparse reads only"),
        (",a,b\na,1,.5\nb,.5,1\n", "--sparse reads only"),
        ("", "--sparse reads only"),
        ("[[1, 0], [0, 1]]", "--sparse reads only"),
        (b"\x93NUMPY", "--sparse reads only"),
        (b"\x89HDF", "--sparse reads only"),
        (saved(C=np.eye(2)), "--sparse reads only"),
        (MTX.replace("coordinate", "array") + "1 1\n1\n", "--sparse reads only"),
        (MTX + "2 2 1\n2 1 0,9\n", "line 3: '2 1 0,9' is not an entry"),
        (MTX + "2 2 1\n2 1 9E-", "line 3"),
        (MTX + "2 2 1\n3 1 1\n", "line 3: .* outside 1 to 2"),
        (MTX + "2 2 1\n18446744073709551617 1 1\n", "outside 1 to 2"),
        (MTX + "2 2 2\n2 1 1\n", "should have 2"),
        (MTX + "2 2 2\n2 1 .3\n1 2 .4\n", "lines 3 and 4"),
        (MTX + "99999999999 99999999999 0\n", "the limit is"),
        (MTX.replace("real", "integer") + "2 2 1\n2 1 0.9\n", "line 3: .* whole number"),
        (MTX.replace("real", "pattern") + "2 2 1\n2 1\n", "pattern"),
        (MTX.replace("real", "complex") + "2 2 1\n2 1 1 1\n", "complex"),
        (MTX.replace("symm", "skew-symm") + "2 2 1\n2 1 1\n", "skew"),
        (saved(sp.csr_array((2, 3))), "must be square"),
    ],
    ids=lambda value: repr(value[-24:]) if isinstance(value, str) else "bytes",
)
def test_refusals(sparse, content, message):
    with pytest.raises(ValueError, match=rf"table\.csv: .*{message}"):
        sparse(content)


def test_matrix_market_is_read_as_it_is_meant(sparse, read):
    content = MTX.encode() + b'% Z\xfcrich "\r\n\n2 2 4\n1 1 +1.0\n 2\t1 .3\n%\n1 2 3e-1\n2 2 1\n'
    assert sparse(content).matrix.toarray().tolist() == read(content).values.tolist() == [[1, 0.3], [0.3, 1]]
    triangle = sparse(MTX.replace("symmetric", "general") + "2 2 2\n2 1 .3\n2 1 .3\n")
    assert triangle.matrix.toarray().tolist() == [[0, 0], [0.3, 0]]


@pytest.mark.parametrize("form", [np.array, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_the_dense_reader_agrees_with_scipy(read, form, symmetry):
    values = np.tril(np.arange(16.0).reshape(4, 4), -1)
    values += {"general": 2, "symmetric": 1, "skew-symmetric": -1}[symmetry] * values.T
    scipy.io.mmwrite(out := io.BytesIO(), form(values), symmetry=symmetry)
    assert np.array_equal(read(out.getvalue()).values, values)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8])
def test_each_kind_of_npz(sparse, kind, dtype):
    values = np.random.default_rng(0).integers(-1, 2, (6, 6)).astype(dtype)
    matrix = sp.bsr_array(values, blocksize=(2, 3)) if kind == "bsr" else sp.coo_array(values).asformat(kind)
    found = sparse(saved(matrix)).matrix
    assert found.dtype == (np.float32 if dtype == np.float32 else np.float64)
    assert np.array_equal(found.toarray(), values)


@pytest.mark.parametrize(
    "damage",
    [
        {"indices": [0, 2]},
        {"indices": [0, -1]},
        {"indices": [0, 2**32]},
        {"indices": [0, 0.5]},
        {"indptr": [0, 1, 1]},
        {"indptr": [0, 9, 2]},
        {"indptr": [0, 2]},
        {"indptr": [0, 9, 0], "indices": np.empty(0, int), "data": []},
        {"data": [1.0]},
        {"data": [1j, 1j]},
        {"data": np.array([1, None])},
        {"format": "lil"},
        {"format": "bsr"},
        {"format": "bsr", "data": np.ones((2, 1, 1)), "indices": [0, 2]},
        {"format": "coo", "row": [0, 2], "col": [0, 1]},
        {"format": "coo", "row": [0, 2**32], "col": [0, 1]},
        {"format": "dia", "offsets": [0, 0], "data": np.ones((2, 2))},
    ],
    ids=str,
)
def test_a_damaged_npz_is_refused(sparse, damage):
    sound = {"format": "csr", "shape": [2, 2], "data": [1.0, 1.0], "indices": [0, 1], "indptr": [0, 1, 2]}
    assert sparse(saved(**sound)).matrix.nnz == 2
    with pytest.raises(ValueError, match="not a readable npz file"):
        sparse(saved(**sound | damage))


@pytest.mark.parametrize("seed", range(40))
def test_what_is_written_reads_back(sparse, read, seed):
    rng = np.random.default_rng(seed)
    matrix = symmetric(rng, n := int(rng.choice([1, 2, 3, 12])))
    words = ["=1+1", "'=x", "a b", 'say "x"', "a,b", "a;b", "Zürich", "-x", "x|y", "#x", "a" * 70, "a" * 71]
    labels = rng.permutation(words)[:n].tolist() if seed % 3 else None
    dialect = Dialect(
        ".txt",
        encoding=str(rng.choice(["utf-8", "utf-16-le"])),
        preamble="\ufeff",
        delimiter=str(rng.choice(list(",;\t| "))),
        newline=str(rng.choice(["\n", "\r\n"])),
        decimal=str(rng.choice(list(".,"))),
    )
    table = SparseTable(matrix, labels, dialect)
    for suffix in "", ".csv", ".mtx", ".npz":
        content = render_sparse(table, suffix)
        found = sparse(content)
        assert np.array_equal(found.matrix.toarray(), matrix.toarray())
        if suffix in (".mtx", ".npz"):
            other = (scipy.io.mmread if suffix == ".mtx" else sp.load_npz)(io.BytesIO(content))
            assert np.array_equal(other.toarray(), matrix.toarray())
            assert render_sparse(found, "")[:4] == content[:4]
        else:
            assert found.labels == (labels or [str(i + 1) for i in range(n)])
            assert np.array_equal(read(content, absent="zero", columns="1,2,3").values, matrix.toarray())


@pytest.mark.parametrize("suffix", [".xlsx", ".NPY", ".mat", ".parquet"])
def test_dense_formats_are_not_written(suffix):
    with pytest.raises(ValueError, match=f"{suffix} files cannot be written with --sparse"):
        check_sparse_writable(suffix)


@pytest.mark.parametrize("suffix", [".mtx", ".csv"])
def test_a_damaged_value_is_read_exactly_or_refused(sparse, short_stretches, suffix):
    matrix = sp.csr_array([[1, -1.25e-7, 0], [-1.25e-7, 1, 0.5], [0, 0.5, 1]])
    content = render_sparse(SparseTable(matrix, list("abc"), Dialect()), suffix).decode()
    word = re.search(r"-1\.25e-0?7", content, re.I)[0]
    for k, new, length in itertools.product(range(len(word)), ["", *'.,-+e x"\n\0'], (0, 1)):
        damaged = word[:k] + new + word[k + length :]
        try:
            found = sparse(content.replace(word, damaged)).matrix.toarray()
        except ValueError:
            continue
        expected = matrix.toarray()
        expected[0, 1] = expected[1, 0] = float(damaged.replace(",", "."))
        assert np.array_equal(found, expected), damaged


@pytest.mark.parametrize("suffix", [".mtx", ".npz"])
def test_a_file_that_was_cut_short_does_not_pass_in_silence(sparse, suffix):
    content = render_sparse(SparseTable(sp.csr_array([[1, 0.5], [0.5, 0.125]]), None, Dialect()), suffix)
    for length in range(0, len(content), 1 if suffix == ".mtx" else 37):
        try:
            sparse(content[:length], notes=(notes := []))
        except ValueError:
            continue
        assert "cut short" in notes[0]


def test_plain_numbers_are_those_that_python_reads():
    for length in range(1, 5):
        for text in map("".join, itertools.product("1.e-+", repeat=length)):
            found = plain_numbers([text], "\n", ".", (1, 1))
            assert (found is not None) == bool(re.fullmatch(r"-?(1+\.?1*|\.1+)(e[-+]?1+)?", text)), text
            assert found is None or found[0, 0] == float(text)


def test_texts_that_share_a_slot_keep_their_own_numbers():
    rng, numbering, known = np.random.default_rng(0), Numbering(3), {}
    for longest in 3, 80, 9, 66, 64, 80:
        texts = [b"a" * k for k in rng.integers(0, longest + 1, 200)]
        expected = [known.setdefault(text, len(known)) for text in texts]
        assert numbering.of(np.array(texts)).tolist() == expected


def test_a_large_order_takes_no_dense_matrix(sparse):
    matrix = sp.diags_array([0.25, 1, 0.25], offsets=[-1, 0, 1], shape=(40_000, 40_000), format="csr")
    for suffix in ".mtx", ".npz", ".csv":
        assert not (sparse(render_sparse(SparseTable(matrix, None, Dialect()), suffix)).matrix != matrix).nnz


def test_the_dense_reader_names_the_flag(read, monkeypatch):
    scipy.io.savemat(mat := io.BytesIO(), {"C": sp.csc_array((40_000, 40_000))})
    monkeypatch.setattr("lgadmm.runtime.memory.LARGEST_ORDER", 10)
    lists = ["".join(f"{start}{k},{start}{k + 1},0.5\n" for k in range(20)) for start in ("", "v")]
    for content in MTX + "40000 40000 0\n", saved(sp.csr_array((2, 2))), mat.getvalue(), *lists:
        with pytest.raises(ValueError, match=r"^(?!.*(readable|--data)).*--sparse"):
            read(content)
