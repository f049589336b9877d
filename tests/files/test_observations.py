"""`--data`: observations as people save them."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from .test_formats import written


def returns(rows=30, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1))).round(4) / 8
    X[rng.random(X.shape) < 0.3] = np.nan
    return pd.DataFrame(X, pd.date_range("2024", periods=rows, name="date"), list("abcd"))


SAVED = {
    "CSV": lambda X: X.to_csv(),
    "no dates": lambda X: X.to_csv(index=False),
    "pandas' index": lambda X: X.reset_index(drop=True).to_csv(),
    "a count": lambda X: X.set_axis(pd.RangeIndex(1, len(X) + 1, name="subject")).to_csv(),
    "dates as numbers": lambda X: X.to_csv(date_format="%Y%m%d"),
    "European": lambda X: X.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "R's table": lambda X: X.to_csv(sep=" ", na_rep="NA", index_label=False),
    "titles and notes": lambda X: f"Returns\nYear,2024\n\n{X.to_csv()}\nSource: a vendor\n",
    "padded titles": lambda X: f"Returns,,,,\nYear,2024,,,\n{X.to_csv()},,,,\nIn per cent,,,,\n",
    "units": lambda X: X.to_csv().replace("\n", "\n,(%),(m),(kg),(s)\n", 1),
    "two headers": lambda X: "Price,Close,Close,Close,Close\n" + X.to_csv().replace("\n", "\nDate,,,,\n", 1),
    "a total": lambda X: X.to_csv() + "Total,1,2,3,4\nMean,.1,.2,.3,.4\n",
    "much text": lambda X: (
        X.assign(**dict.fromkeys("pqrstu", "word")).iloc[:, [4, 0, 1, 5, 6, 2, 3, 7, 8, 9]].to_csv()
    ),
    "workbook": lambda X: written(X.to_excel),
    "Parquet": lambda X: X.to_parquet(),
    "JSON": lambda X: X.to_json(),
    "JSON records": lambda X: X.reset_index().to_json(orient="records"),
    "Markdown": lambda X: X.to_markdown(floatfmt=".17g"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_each_way_of_saving_gives_the_observations(read, kind):
    for seed in range(8):
        X = returns(seed=seed).dropna(how="all")
        table = read(SAVED[kind](X), data=True, notes=(notes := []))
        assert table.labels == list("abcd"), seed
        assert_allclose(table.values, X, rtol=1e-15)
        assert any("columns of dates" in note for note in notes) == (kind != "no dates")


@pytest.mark.parametrize("labels", [["1", "2", "5", "10"], ["0.25", "0.5", "1", "2"], list("0123")])
def test_numbers_may_head_the_columns(read, labels):
    X = returns().set_axis(labels, axis=1)
    for content in [X.to_csv()] + [X.to_csv(index=False)] * (labels[0] != "0.25"):
        table = read(content, data=True)
        assert table.labels == labels
        assert_array_equal(table.values[0], X.dropna(how="all").iloc[0])


def test_without_a_header_the_first_row_is_an_observation(read):
    for X in returns().dropna(how="all"), returns().fillna(0).abs().cumsum(axis=1), (returns() > 0) * 1:
        for index in True, False:
            table = read(X.to_csv(header=False, index=index), data=True)
            assert table.labels is None
            assert_array_equal(table.values, X)


def test_a_slip_names_its_cell(read):
    lines = returns().fillna(0.5).to_csv().splitlines()
    for k in 1, 5, 30:
        for slip, words in ("x", f"cell E{k + 1}"), (",1", f"row {k + 1} has 6 cells"):
            with pytest.raises(ValueError, match=words):
                read("\n".join([*lines[:k], lines[k] + slip, *lines[k + 1 :]]), data=True)


@pytest.mark.parametrize("covariance", [False, True])
def test_the_command_gives_what_the_function_gives(run, tmp_path, covariance):
    X, flag = returns(12, seed=3), "--covariance" * covariance
    expected = lgadmm.calibrate_data(X, covariance=covariance)
    report = run(f"calibrate in.csv --data -o out.csv {flag}", in_csv=X.to_csv())
    assert report["distance"] == pytest.approx(expected.distance) != 0
    assert_allclose(pd.read_csv(tmp_path / "out.csv", index_col=0).loc[X.columns], expected.matrix)
    assert not run(f"check in.csv --data {flag}", 1)["valid"]
    assert run(f"check out.csv {flag}")["valid"]


def test_prices_draw_a_warning_and_returns_do_not(run):
    changes = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (250, 4)), columns=list("abcd"))
    for X, are_prices in (100 * np.exp(changes.cumsum()), True), (1 + changes.sort_values("a"), False):
        warnings = run("check in.csv --data", in_csv=X.to_csv(index=False))["warnings"]
        assert ["like prices" in warning for warning in warnings] == [True] * are_prices


def test_an_array_of_observations(run):
    np.save(out := io.BytesIO(), X := returns().to_numpy())
    report = run("calibrate in.npy --data", in_npy=out.getvalue())
    assert_array_equal(report["matrix"], lgadmm.calibrate_data(X).matrix)
