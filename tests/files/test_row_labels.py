"""What labels the rows of observations is no variable, and a data frame's labels may be of any type."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .test_forms import M
from .test_observations import returns

X = returns(24).fillna(0.25)
MONTHS = pd.date_range("2022-07", periods=24, freq="MS")
INDEXES = {
    "year and month": {"year": MONTHS.year, "month": MONTHS.month},
    "day first": {"Day": MONTHS.day, "Month": MONTHS.month, "Year": MONTHS.year},
    "one year": {"year": [2024] * 24, "week": range(3, 51, 2)},
    "newest first": {"year": MONTHS.year[::-1], "month": MONTHS.month[::-1]},
    "a date and its parts": {"date": MONTHS, "year": MONTHS.year, "month": MONTHS.month},
    "months by name": {"year": MONTHS.year, "month": MONTHS.month_name()},
    "a panel": {"firm_id": np.repeat([70, 31, 55], 8), "fiscal year": [*range(2010, 2018)] * 3},
    "a panel by name": {"country": ["UK", "US", "JP"] * 8, "year": np.repeat(range(2010, 2018), 3)},
}


def indexed(levels):
    return X.set_axis(pd.MultiIndex.from_frame(pd.DataFrame(levels)))


@pytest.mark.parametrize("kind", INDEXES)
def test_several_columns_may_label_the_rows(read, kind):
    frame = indexed(INDEXES[kind])
    unnamed = frame.rename_axis([None] * frame.index.nlevels)
    for content in frame.to_csv(), frame.reset_index().to_csv(), unnamed.to_csv():
        table = read(content, data=True, notes=(notes := []))
        assert (table.labels, table.values.tolist()) == (list("abcd"), X.to_numpy().tolist())
        assert len(notes) == 1


@pytest.mark.parametrize("names", [["depth", "site"], [None, None], ["depth", None]], ids=str)
def test_an_index_that_the_file_marks_needs_no_guess(read, names):
    frame = indexed({"depth": np.sin(range(24)), "site": [5, 3, 9] * 8}).rename_axis(names)
    for some in frame, frame[["a", "b"]], frame.droplevel(1):
        for content in some.to_parquet(), some.to_json(orient="table"):
            table = read(content, data=True)
            assert table.labels == list(some)
            assert_allclose(table.values, some)


@pytest.mark.parametrize(
    "first", [{}, {"id": range(24)}, {"sex": list("fm") * 12}], ids=["none", "id", "sex"]
)
def test_a_variable_that_is_named_like_an_index_stays_with_a_warning(read, first):
    time = np.random.default_rng(0).permutation(24)
    table = read(
        indexed(first | {"time": time}).assign(month=MONTHS.month).to_csv(), data=True, notes=(notes := [])
    )
    assert table.labels == ["time", *"abcd", "month"]
    assert "taken for variables: 'time', 'month'" in notes[-1]


def test_a_data_frame_s_headings_are_never_an_observation(read):
    frame = X.set_axis([0.25, -0.5, 0.1, 2.5], axis=1)
    for rows in frame.reset_index(drop=True), frame.set_axis([chr(65 + k) * 2 for k in range(24)]):
        table = read(rows.to_parquet(), data=True)
        assert (table.labels, table.values.tolist()) == (
            ["0.25", "-0.5", "0.1", "2.5"],
            X.to_numpy().tolist(),
        )


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m", "%Y-%m-%dT%H:%M:%S", "%d/%m/%Y", "%b %Y", "%Y%m%d", None]
)
@pytest.mark.parametrize("height", [3, 24])
def test_json_may_be_keyed_by_date(read, form, height):
    keys = MONTHS.strftime(form) if form else MONTHS.as_unit("ms").astype("int64")
    frame = X.set_axis(keys)[:height]
    for orient in "index", "columns":
        table = read(frame.to_json(orient=orient), data=True, notes=(notes := []))
        assert table.labels == list("abcd")
        assert_allclose(table.values, frame)
        assert len(notes) == 1


def test_json_whose_keys_leave_a_doubt_says_how_it_was_read(read):
    by_number = X.reset_index(drop=True).to_json(orient="index")
    lists = json.dumps(dict(zip(MONTHS.strftime("%Y-%m"), X.to_numpy().tolist(), strict=True)))
    by_name = X.set_axis([f"s{k}" for k in range(24)]).to_json()
    for content, taken in (by_number, "observations"), (lists, "observations"), (by_name, "variables"):
        assert_allclose(read(content, data=True, notes=(notes := [])).values, X)
        assert f"for {taken};" in notes[0]


LABELS = {
    "fractions": (pd.Index([0.5, 1, 2]), "0.5"),
    "whole floats": (pd.Index([2.0, 5.0, 10.0]), "2.0"),
    "single precision": (pd.Index([0.1, 0.3, 1], dtype="float32"), "0.1"),
    "months": (pd.period_range("2024-01", periods=3, freq="M"), "2024-01"),
    "quarters": (pd.period_range("2024Q1", periods=3, freq="Q", name="expiry"), "2024Q1"),
    "intervals": (pd.interval_range(0, 3), "(0, 1]"),
    "durations": (pd.to_timedelta([1, 7, 30], unit="D"), "1 days"),
    "dates": (MONTHS[:3], "2022-07-01"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_parquet_s_labels_may_be_of_any_type(read, kind):
    labels, spelled = LABELS[kind]
    table = read(pd.DataFrame(M, labels, labels).iloc[::-1].to_parquet())
    assert_array_equal(table.values, M[::-1, ::-1])
    first = table.labels[-1]
    assert first == spelled or float(first) == np.float32(spelled)


def test_parquet_s_rows_may_count_backwards(read):
    assert_array_equal(read(pd.DataFrame(M).iloc[::-1].to_parquet()).values, M[::-1, ::-1])


def test_periods_label_pairs_and_are_no_variable(read):
    months = LABELS["months"][0]
    assert read(pd.DataFrame(M, months, months).stack().to_frame("r").to_parquet()).labels == list(
        map(str, months)
    )
    assert read(X.assign(due=MONTHS.to_period("M")).to_parquet(), data=True).labels == list("abcd")
