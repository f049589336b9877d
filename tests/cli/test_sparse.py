"""`--sparse`, from a file to a file."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lgadmm
from benchmarks.suite import patterns
from lgadmm.cli import main

C = patterns.make("series", 120)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("in.mtx", C, symmetry="symmetric")
    sp.save_npz("in.npz", sp.triu(C))
    upper = sp.triu(C, 1, format="coo")
    lines = [
        f"{i + 1},{j + 1},{value!r}"
        for i, j, value in zip(upper.row, upper.col, upper.data.tolist(), strict=True)
    ]
    Path("in.csv").write_text("\n".join(["i,j,r", *lines, ""]))

    def run(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("source", ["in.mtx", "in.npz", "in.csv"])
def test_every_format_gives_the_library_s_answer(source, run):
    expected = lgadmm.calibrate_sparse(C)
    for output in "out.mtx", "out.npz", "out.tsv":
        report = json.loads(run(f"calibrate {source} --sparse -o {output} --json").out)
        assert (report["distance"], report["lower_bound"]) == (expected.distance, expected.lower_bound)
        assert report["min_eig_before"] == pytest.approx(np.linalg.eigvalsh(C.toarray())[0])
        assert run(f"check {output} --sparse").out.startswith("valid 120 x 120")
    assert (
        (scipy.io.mmread("out.mtx") != expected.matrix).nnz
        == (sp.load_npz("out.npz") != expected.matrix).nnz
        == 0
    )
    entries = json.loads(run(f"calibrate {source} --sparse --json").out)["entries"]
    assert (
        sp.csr_array((entries["value"], (entries["row"], entries["column"]))) != sp.triu(expected.matrix)
    ).nnz == 0


@pytest.mark.parametrize("flags", ["", "--min-eig 0.2", "--covariance"])
def test_check_agrees_with_the_dense_check_on_small_groups(flags, run):
    scipy.io.mmwrite("A.mtx", sp.block_diag([[[1, 1.2], [1.2, 1.1]], patterns.make("families", 90)]))
    sparse, dense = (
        json.loads(run(f"check A.mtx --json {flags} {more}", 1).out) for more in ("--sparse", "")
    )
    assert sparse["faults"][:-1] == dense["faults"][:-1] and sparse["min_eig"] == pytest.approx(
        dense["min_eig"]
    )
    assert [each["share"] for each in sparse["blame"]] == pytest.approx(
        [each["share"] for each in dense["blame"]]
    )


def test_check_blames_the_one_bad_place_in_a_band(run):
    A = sp.diags_array([0.4, 1, 0.4], offsets=[-1, 0, 1], shape=(500, 500), format="lil")
    A[200, 201] = A[201, 200] = 0.99
    scipy.io.mmwrite("A.mtx", A)
    found = json.loads(run("check A.mtx --sparse --json", 1).out)
    assert {each["variable"] for each in found["blame"][:2]} == {200, 201}


@pytest.mark.parametrize(
    "flags", ["--lower 0", "--data", "--absent unknown", "--layout full", "--decimals 0", "--method newton"]
)
def test_flags_that_do_not_apply_are_refused(flags, run):
    assert f"{flags.split()[0]}" in run(f"calibrate in.mtx --sparse {flags}", 2).err


def test_limits_and_refusals(run, monkeypatch):
    run("calibrate in.mtx --sparse --max-iter 2 -o out.mtx", 4)
    assert "is an input" in run("calibrate in.mtx --sparse -o in.mtx", 2).err
    assert ".xlsx" in run("calibrate in.mtx --sparse -o out.xlsx", 2).err and not list(Path().glob("out*"))
    monkeypatch.setenv("LGADMM_FREE_MEMORY", "1e8")
    for n in 2000, 5000, 40_000:
        scipy.io.mmwrite("large.mtx", sp.eye_array(n))
        for command in "calibrate", "check":
            assert run(f"{command} large.mtx", 2).err.count("--sparse") == 1
