import contextlib
import importlib
import json
import os
import subprocess
import sys

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite import everyday, programs
from lgadmm.cli import main

from ..helpers import ROOT, assert_valid, broken_matrix, load_case, needs_cases, pinning


def load(path):
    return pd.read_csv(path, index_col=0, dtype=object).astype(float)


PORTFOLIO = load(ROOT / "examples" / "portfolio.csv")


def test_the_answer_keeps_its_labels_and_every_bit(run):
    summary = run("calibrate in.csv -o out.csv").out
    pd.testing.assert_frame_equal(load("out.csv"), lgadmm.calibrate(PORTFOLIO).matrix, check_exact=True)
    for words in "-0.2018 before", "distance", "Credit / Rates: 0.45 -> 0.3596", "time":
        assert words in summary
    assert run("check out.csv").out.startswith("valid 8 x 8")


@needs_cases
def test_the_geological_matrix_reaches_its_published_distance(run):
    case, _ = load_case("higham_usgs13")
    pd.DataFrame(case["C"]).to_csv("usgs.csv")
    run("calibrate usgs.csv -o out.csv")
    assert np.linalg.norm(load("out.csv").to_numpy() - case["C"]) == pytest.approx(
        case["published_distance"], abs=1e-7
    )


def test_every_option_reaches_the_solver(run):
    labels = PORTFOLIO.index
    fixed = pd.DataFrame(np.eye(8, k=7, dtype=bool), labels, labels)
    upper = pd.DataFrame(0.8 - 0.1 * np.eye(8, k=1), labels, labels)
    weights = pd.Series(np.arange(1.0, 9), labels, name="weight")
    for name, table in ("fixed", fixed), ("upper", upper), ("weights", weights):
        table.iloc[::-1].to_csv(f"{name}.csv")
    done = run(
        "calibrate in.csv --lower -3e-1 --upper upper.csv --fixed fixed.csv --weights weights.csv "
        "--min-eig 0.05 --diagonal keep --method lgadmm --tol 1e-9 --max-iter 999 --time-limit 99 "
        "--warm-start in.csv --progress --json"
    )
    expected = lgadmm.calibrate(
        PORTFOLIO, lower=-0.3, upper=upper, fixed=fixed, weights=weights, min_eig=0.05, tol=1e-9
    )
    report = json.loads(done.out)
    assert_allclose(report["matrix"], expected.matrix, atol=1e-12)
    assert (report["status"], report["labels"], report["method"]) == ("converged", list(labels), "lgadmm")
    assert "lgadmm" in done.err


def test_standard_input_and_output_keep_the_dialect():
    given = "\ufeffTitle\r\nZone;Zürich;NA\r\nZürich;100%;120%\r\nNA;120%;100%\r\n".encode("utf-16-le")
    command = [sys.executable, "-m", "lgadmm", "calibrate", "-", "--min-eig", "0.1", "--decimals", "1"]
    done = subprocess.run(command, input=given, capture_output=True, check=True)
    assert (
        done.stdout.decode("utf-16-le")
        == "\ufeffZone;Zürich;NA\r\nZürich;100,0%;90,0%\r\nNA;90,0%;100,0%\r\n"
    )
    assert b"distance" in done.stderr


def test_help_does_not_load_the_solver():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lgadmm", "calibrate", "--help"],
        capture_output=True,
        text=True,
    )
    assert "exit codes" in done.stdout
    assert "numpy" not in done.stderr


@pytest.mark.parametrize("decimals", [1, 2, 4, 9, 15])
@pytest.mark.parametrize("n", [5, 40])
def test_rounding_keeps_the_matrix_valid(run, n, decimals):
    C, fixed = pinning(broken_matrix(n), (0, 1, 0.3))
    np.save("C.npy", C)
    np.save("fixed.npy", fixed)
    flags = f"--fixed fixed.npy --upper 0.456 --min-eig 0.01 --decimals {decimals}"
    report = json.loads(run(f"calibrate C.npy -o out.csv {flags} --json").out)
    X = np.loadtxt("out.csv", delimiter=",")
    assert_array_equal(X, X.round(decimals))
    assert_valid(type("Rounded", (), {"matrix": X}), C, fixed=fixed, upper=0.456, min_eig=0.01)
    assert report["distance"] == pytest.approx(np.linalg.norm(X - C))
    assert report["distance"] - report["lower_bound"] < 2 * n * 10.0**-decimals + 1e-5


def test_covariances(run):
    S = (PORTFOLIO * np.outer(np.arange(1, 9), np.arange(1, 9))).round(2)
    S.to_csv("S.csv")
    assert "--covariance" in run("calibrate S.csv -o out.csv").err
    run("check S.csv --covariance", 1)
    run("calibrate S.csv --covariance --decimals 3 -o out.csv")
    assert_array_equal(np.diag(load("out.csv")), np.diag(S))
    run("check out.csv --covariance")


def test_a_triangle_padded_with_zeros_and_per_cent_without_the_sign(run):
    np.savetxt("C.txt", np.tril(100 * PORTFOLIO.to_numpy()).round())
    done = run("calibrate C.txt -o out.txt")
    assert "triangle" in done.err
    assert "per cent" in done.err
    assert_allclose(np.loadtxt("out.txt") / 100, lgadmm.calibrate(PORTFOLIO).matrix, atol=1e-15)


def test_check_blames_the_variables_in_conflict(run):
    C = pinning(np.eye(6), (1, 3, 0.9), (3, 4, 0.9), (1, 4, -0.9))[0]
    pd.DataFrame(C, list("abcdef"), list("abcdef")).to_csv("C.csv")
    assert "most to blame" in run("check C.csv", 1).out
    report = json.loads(run("check C.csv --json", 1).out)
    assert {each["variable"] for each in report["blame"]} == set("bde")
    assert report["min_eig"] == pytest.approx(-0.8)


@pytest.mark.parametrize(
    ("C", "code", "words"),
    [
        ([[1, 1], [1, 1]], 0, "singular"),
        ([[2, 0], [0, 1]], 1, "not 1: 1, such as (1, 1)"),
        ([[1, 0.2], [0.3, 1]], 1, "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], 1, "unknown"),
    ],
)
def test_check_names_each_fault(run, C, code, words):
    np.savetxt("C.txt", C)
    assert words in run("check C.txt", code).out


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--upper -0.5", 3, "no valid matrix"),
        ("--max-iter 1", 4, "max_iter=1"),
        ("--tol -1", 2, "tol must be"),
        ("--lower missing.csv", 2, "missing.csv: No such file"),
        ("--fixed in.csv", 2, "mask"),
        ("--sheet 2", 2, "no sheet or variable"),
        ("--encoding klingon", 2, "encoding"),
        ("--covariance --diagonal 2", 2, "--diagonal"),
        ("--plot out.nothing", 2, "nothing"),
        ("--lower 0.121 --upper 0.129 --decimals 2", 2, "too few: entry ('Equity US', 'Equity EU') must lie"),
        ("--upper -0.14 --decimals 1", 2, "too few: rounding"),
        ("-o in.csv", 2, "is an input"),
        ("-o nowhere/out.csv", 2, "nowhere"),
        ("-o out.xls", 2, ".xls files"),
        ("-o .", 2, ".: Is a directory"),
    ],
)
def test_a_failure_says_why_and_touches_no_file(run, tmp_path, flags, code, words):
    (tmp_path / "out.csv").write_text("before")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run(f"calibrate in.csv -o out.csv --json {flags}", code)
    assert words in done.err
    assert words in json.loads(done.out)["message"]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [("openpyxl", "-o out.xlsx", "xlsx"), ("matplotlib.figure", "--plot a.png", "plot")],
)
def test_a_missing_extra_is_named(run, monkeypatch, module, flags, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"[{extra}]" in run(f"calibrate in.csv {flags}", 2).err


def test_plots(run, tmp_path):
    run("calibrate in.csv -o out.csv --plot plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    frame = pd.DataFrame([[1, np.nan], [np.nan, 1]], ["$a^$", "b"], ["$a^$", "b"])
    titles = [axes.get_title() for axes in lgadmm.calibrate(frame).plot(tmp_path / "plot.svg").axes]
    assert [title.split()[0] for title in titles[:4]] == ["Input", "Changes:", "Eigenvalues", "Convergence:"]


@pytest.mark.parametrize("scale", [1, 100])
def test_a_float32_file_is_valid_to_its_own_precision(run, scale):
    C = np.array([[1, 0.3], [0.30000004, 0.9999999 if scale == 1 else 1]], np.float32)
    np.save("C.npy", scale * C)
    run("check C.npy")
    assert "symmetric" not in run("calibrate C.npy -o out.csv").err


def test_one_variable(run):
    np.savetxt("C.txt", [[1.0]])
    assert run("check C.txt").out.startswith("valid 1 x 1")


def test_notes_name_the_commands_flags(run):
    np.savetxt("C.txt", np.ones((2, 2)))
    assert "Pass --min-eig 0" in run("calibrate C.txt --fixed C.txt -o out.csv").err


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/fd and /proc")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/stderr", "/dev/fd/1", "/proc/self/fd/2"])
def test_output_to_an_open_file_appends_to_it(tmp_path, name):
    (tmp_path / "log").write_text("earlier\n")
    with (tmp_path / "log").open("a") as log:
        command = [
            sys.executable,
            "-m",
            "lgadmm",
            "calibrate",
            ROOT / "examples" / "portfolio.csv",
            "-o",
            name,
        ]
        subprocess.run(command, stdout=log, stderr=log, check=True)
    lines = (tmp_path / "log").read_text().splitlines()
    assert lines[0] == "earlier"
    assert lines[2].startswith("Equity US,1.0,")


def test_check_minds_the_range_and_the_floor(run):
    np.savetxt("C.txt", [[1, 1.2], [1.2, 1]])
    assert "outside [-1, 1]" in run("check C.txt", 1).out
    np.savetxt("C.txt", [[1, 0.8], [0.8, 1]])
    assert "eigenvalues below 0.3: 1" in run("check C.txt --min-eig 0.3", 1).out


def test_what_is_lost_or_guessed_is_said(run):
    assert "the same file" in run("calibrate in.csv -o out.png --plot out.png", 2).err
    assert "without labels" in run("calibrate in.csv -o out.npy").err
    assert "matched by position" in run("calibrate out.npy --warm-start in.csv -o out.csv").err


def test_check_and_calibrate_agree_on_a_variable_with_no_variance(run):
    np.savetxt("S.txt", [[4, 1, 0], [1, 2, 0], [0, 0, 0]])
    report = json.loads(run("calibrate S.txt --covariance --min-eig 0.01 --json").out)
    assert "no variance in 3" in report["warnings"][0]
    assert (
        report["min_eig"]
        == report["min_eig_before"]
        == json.loads(run("check S.txt --covariance --json").out)["min_eig"]
        == 0
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs a terminal")
def test_compiling_is_announced_once_on_a_terminal(tmp_path):
    ours, theirs = os.openpty()
    np.savetxt(tmp_path / "C.txt", np.eye(40))
    command = [sys.executable, "-m", "lgadmm", "calibrate", tmp_path / "C.txt", "--json", "--no-progress"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=environment, check=True)
    assert os.read(ours, 1000).count(b"compiling") == 1
    os.close(ours), os.close(theirs)


def test_after_the_compile_command_nothing_is_left_to_compile(run):
    run("compile")
    with numba.core.event.install_recorder("numba:compile") as compiled:
        for name in everyday.KINDS:
            C, options = everyday.make(name, 64)
            lgadmm.calibrate(C, **options)
        lgadmm.calibrate_many([broken_matrix(9)] * 2, weights=np.arange(1, 10))
        for name in "robust_pca", "total_variation", "portfolio":
            example = importlib.import_module(f"examples.{name}")
            example.fit(*example.make_data())
        for name in "transport, 6 × 6", "support vectors, 2,000", "factor model, 2,000":
            lgadmm.solve(*programs.PROGRAMS[name](np.random.default_rng(0)).model())
    assert [started.data["dispatcher"].py_func.__name__ for _, started in compiled.buffer] == []


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "npy"])
def test_loadings_are_written_with_their_labels(run, suffix):
    run(f"calibrate in.csv --rank 3 --loadings b.{suffix} -o out.csv")
    read = {"csv": load, "xlsx": lambda path: pd.read_excel(path, index_col=0), "npy": np.load}[suffix]
    B = read(f"b.{suffix}")
    assert_allclose(B @ B.T, load("out.csv"), atol=1e-12)
    assert suffix == "npy" or list(B.index) == list(PORTFOLIO.index)


def test_factors_in_json(run):
    report = json.loads(run("calibrate in.csv --factors 2 --json").out)
    assert_array_equal(report["loadings"], lgadmm.calibrate(PORTFOLIO, factors=2).loadings)


@pytest.mark.parametrize("shape", ["labelled", "bare", "row", "numbers", "matrix"])
def test_ties_from_a_file(run, shape):
    numbers = np.arange(8) // 3
    groups = pd.Series(np.array(["bank", "oil", "tech"])[numbers], PORTFOLIO.index, name="sector")
    matrix = pd.DataFrame(np.add.outer(3**numbers, 3**numbers), groups.index, groups.index)
    {
        "labelled": lambda: groups[::-1].to_csv("t.csv"),
        "bare": lambda: groups.to_csv("t.csv", index=False, header=False),
        "row": lambda: groups.to_frame().T.to_csv("t.csv", index=False),
        "numbers": lambda: np.savetxt("t.csv", numbers, "%d"),
        "matrix": lambda: matrix.to_csv("t.csv"),
    }[shape]()
    run("calibrate in.csv --tied t.csv -o out.csv")
    assert_allclose(load("out.csv"), lgadmm.calibrate(PORTFOLIO, tied=groups).matrix, atol=1e-6)


def test_rounding_keeps_the_ties_and_the_cap(run):
    run("calibrate in.csv --tied toeplitz --max-cond 2.5 --decimals 2 -o out.csv")
    X = load("out.csv").to_numpy()
    assert_array_equal(X[1:, 1:], X[:-1, :-1])
    assert 2 < np.linalg.cond(X) <= 2.5


def test_shrink(run):
    report = json.loads(run("shrink in.csv -o out.csv --json").out)
    assert report["alpha"] == pytest.approx(0.2018 / 1.2018, abs=1e-4)
    assert_array_equal(load("out.csv"), lgadmm.shrink(PORTFOLIO).matrix)
    assert "is an input" in run("shrink in.csv --target out.csv -o out.csv", 2).err


def test_ranges(run, tmp_path):
    (tmp_path / "c.csv").write_text(",a,b,c\na,1,0.6,0.8\nb,0.6,1,\nc,0.8,,1\n")
    *words, low, high = run("ranges c.csv").out.splitlines()[1].split()
    assert (words, float(low), high) == (["b", "/", "c", "unknown"], pytest.approx(0), "0.96")
    assert json.loads(run("ranges c.csv --lower 0.5 --json").out)["ranges"][0]["low"] == 0.5
    assert "Credit" in run("ranges in.csv", 3).err


@pytest.mark.parametrize(
    ("flags", "words"), [("--loadings b.csv", "needs --rank"), ("--rank 2 --decimals 3", "--decimals cannot")]
)
def test_flags_that_do_not_combine(run, flags, words):
    assert words in run(f"calibrate in.csv -o out.csv {flags}", 2).err


def test_the_compile_command_says_how_to_make_its_cache_portable(capsys):
    with contextlib.suppress(SystemExit):
        main(["compile", "--help"])
    assert "NUMBA_CPU_NAME=generic" in capsys.readouterr().out


@pytest.mark.parametrize("sign", ["", "%"])
def test_per_cent_entries_meet_the_same_bounds_as_fractions(run, sign):
    np.savetxt("fixed.txt", [[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    for tenths in np.random.default_rng(0).integers(1, 999, 20):
        rows = [[100, tenths / 10, 0], [tenths / 10, 100, 0], [0, 0, 100]]
        np.savetxt("C.txt", [[f"{x:.1f}{sign}" for x in row] for row in rows], fmt="%s")
        for bound in "lower", "upper":
            report = run(f"calibrate C.txt --fixed fixed.txt --{bound} {tenths / 1000} --json").out
            assert json.loads(report)["matrix"][0][1] == tenths / 1000


def test_advice_about_units_names_the_command_s_flags(run):
    deviations = np.geomspace(1e-3, 1, len(PORTFOLIO))
    (PORTFOLIO * np.outer(deviations, deviations)).to_csv("cov.csv")
    assert "--min-eig " in run("calibrate cov.csv --covariance -o out.csv").err
    np.savetxt("tiny.txt", [[1e-6, 0.5], [0.5, 1]])
    assert "--covariance keeps" in run("calibrate tiny.txt --diagonal free -o out.txt").err


def test_a_covariance_without_a_variance_is_a_fault(run):
    np.savetxt("cov.txt", [[0, 0.5], [0.5, 1]])
    assert "no variance has a covariance" in run("check cov.txt --covariance", code=1).out
