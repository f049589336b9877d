"""In a list of pairs every variable keeps a label of its own, for the dense reader and the sparse one."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lgadmm.files.sparse.read import read_sparse
from lgadmm.files.table import Dialect, Table
from lgadmm.files.write import render

from .test_forms import M

PLINK = "CHR_A BP_A SNP_A CHR_B BP_B SNP_B R\n"


@pytest.fixture(params=["dense", "sparse"])
def either(request, read, tmp_path):
    """The labels, and the entries above the diagonal."""

    def either(content):
        if request.param == "dense":
            table = read(content, absent="zero")
            return table.labels, table.values[np.triu_indices(len(table.labels), 1)].tolist()
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_sparse(str(tmp_path / "list"), [])
        return table.labels, table.matrix.toarray()[np.triu_indices(len(table.labels), 1)].tolist()

    return either


def test_variants_without_names_go_by_their_sites(either):
    content = PLINK + "1 1 rs1 1 2 . .9\n1 1 rs1 1 3 . .8\n1 2 . 1 3 . .7\n"
    assert either(content) == (["rs1", "1:2", "1:3"], [0.9, 0.8, 0.7])


@pytest.mark.parametrize(
    ("fields", "variants", "labels"),
    [
        ("CHROM POS ID REF ALT", ["1 5 . A C", "1 5 . A G", "1 6 . A C"], ["1:5:A:C", "1:5:A:G", "1:6"]),
        ("CHROM POS ID MAJ", ["1 5 x A", "1 5 x G", "1 6 y A"], ["x@1:5:A", "x@1:5:G", "y"]),
    ],
)
def test_variants_of_one_name_and_site_go_by_their_alleles(either, fields, variants, labels):
    header = "#" + " ".join(f"{field}_{side}" for side in "AB" for field in fields.split())
    content = f"{header} UNPHASED_R\n{variants[0]} {variants[1]} 1\n{variants[1]} {variants[2]} .5\n"
    assert either(content.replace(" ", "\t")) == (labels, [1, 0, 0.5])


@pytest.mark.parametrize(
    "content",
    [
        PLINK + "1 5 x 1 5 x .5\n",
        PLINK + "1 5 x 1 5 x 1\n1 5 x 1 6 y .5\n1 5 x 1 6 y .5\n",
        PLINK + "1 1 a 1 2 b .5\n1 5 . 1 5 . 1\n",
        PLINK + "1 1 a 1 2 b .5\n1 5 x 1 5 x nan\n",
        "#ID_A\tMAJ_A\tID_B\tMAJ_B\tPHASED_R\nx\tA\tx\tA\t.5\n",
    ],
    ids=["apart", "alike", "alike and alone", "unknown", "without sites"],
)
def test_variants_that_nothing_tells_apart_are_refused(either, content):
    with pytest.raises(ValueError, match="pairs two variants of one name"):
        either(content)


def test_a_variant_may_be_paired_with_itself_as_under_ld_snp(either):
    content = PLINK + "1 5 x 1 5 x 1\n1 5 x 1 6 y .5\n1 6 y 1 5 x .5\n1 6 y 1 6 y 1\n"
    assert either(content) == (["x", "y"], [0.5])


@pytest.mark.parametrize("header", [None, ["t1", "t2", "rg"]], ids=["usual", "own"])
@pytest.mark.parametrize("words", ["NA EU APAC", "NA null None", "nan ? ."])
def test_a_written_list_opens_whatever_its_labels(either, read, header, words):
    for n, diagonal in itertools.product((1, 2, 3), (0, 1)):
        C = M[:n, :n] + diagonal * np.eye(n)
        for labels in map(list, itertools.permutations(words.split(), n)):
            table = Table(C, labels, Dialect(layout="pairs", header=header))
            assert either(render(table, ".csv")) == (labels, C[np.triu_indices(n, 1)].tolist())
    assert read(render(table, ".xlsx")).labels == labels


@pytest.mark.parametrize("labels", ["NA,EU,APAC", "NA,null,None", "NA,1,2"])
def test_the_command_opens_its_own_list(run, labels):
    rows = [f"{label},{','.join(map(str, row))}\n" for label, row in zip(labels.split(","), M, strict=True)]
    run("calibrate in.csv --layout pairs -o out.csv", in_csv="".join([f",{labels}\n", *rows]))
    report = run("calibrate out.csv")
    assert (report["labels"], report["distance"], report["warnings"]) == (labels.split(","), 0, [])


def test_a_list_needs_no_header_for_such_labels(read):
    assert read("NA,EU,.9\nNA,US,-.4\nEU,US,.8\n").labels == ["NA", "EU", "US"]


@pytest.mark.parametrize(
    "content",
    [
        "x,a,b\na,NA,.5\nb,NA,NA\n",
        "x,a,NA\na,NA,.5\nNA,NA,NA\n",
        "a b\na NA .5\nb NA NA\n",
        ",a,b\na,NA,.5\nb,NA,NA\n",
    ],
)
def test_a_narrow_matrix_with_unknown_entries_is_no_list(read, content):
    assert_array_equal(read(content, order=2).values, [[np.nan, 0.5], [np.nan, np.nan]])
