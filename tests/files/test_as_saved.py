"""Sound files as other programs save them, which are read exactly, or with a warning that names the doubt."""

import io

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_array_equal

from ..helpers import valid_matrix

C = valid_matrix(4, np.random.default_rng(0))
NOISE = np.random.default_rng(0).normal(size=(24, 5))


@pytest.mark.parametrize("names", [None, ["kind", "place"]])
@pytest.mark.parametrize("outer", [["stock", "bond"], [18, 102]])
def test_parquet_keeps_two_levels(run, names, outer):
    index = pd.MultiIndex.from_product([outer, ["east", "west"]], names=names)
    (frame := pd.DataFrame(C, index, index)).iloc[:, ::-1].to_parquet("in.parquet")
    assert not run("calibrate in.parquet -o out.csv")["warnings"]
    back = pd.read_csv("out.csv", header=[0, 1], index_col=[0, 1], float_precision="round_trip")
    assert_array_equal(back, frame)
    assert list(back.index) == list(index)


@pytest.mark.parametrize("start", [0, 1])
def test_an_index_that_counts_still_orders_parquet_s_columns(read, start):
    index = pd.RangeIndex(start, start + 4)
    assert_array_equal(read(pd.DataFrame(C, index, index).iloc[:, [2, 0, 3, 1]].to_parquet()).values, C)


def test_commas_within_labels_are_no_delimiter(read):
    assert read("name x(1,1) x(2,1)\nx(1,1) 1.0 0.5\nx(2,1) 0.5 1.0\n").labels == ["x(1,1)", "x(2,1)"]


@pytest.mark.parametrize(
    "content", ["100,000%\t-1,500%\n-1,500%\t100,000%\n", "100.000%;-1.500%\n-1.500%;100.000%\n"]
)
def test_per_cent_with_three_decimals_is_not_in_thousands(read, content):
    assert read(content).values.tolist() == [[1, -0.015], [-0.015, 1]]


def test_tenors_head_observations_or_draw_a_warning(read):
    content = pd.DataFrame(NOISE, columns=[0.25, 1, 2, 5, 10]).to_csv(index=False)
    assert read(content, data=True).values.shape == NOISE.shape
    read(
        pd.DataFrame(NOISE, columns=[0.25, 0.5, 1.5, 2.5, 7.5]).to_csv(index=False),
        notes=(notes := []),
        data=True,
    )
    assert "if it is a header" in notes[0]
    curves = np.arange(1, 6) + NOISE / 10
    read(pd.DataFrame(curves).to_csv(index=False, header=False), notes=(notes := []), data=True)
    assert not notes


@pytest.mark.parametrize(
    "keys",
    [
        {"Jahr": np.arange(24) // 12 + 2020, "Monat": np.arange(24) % 12 + 1},
        {"firm": np.arange(24) // 8, "year": np.arange(24) % 8 + 2000},
        {"yyyymm": [202001 + 100 * (k // 12) + k % 12 for k in range(24)]},
    ],
    ids=" ".join,
)
def test_whole_numbers_that_sort_the_rows_are_named(read, keys):
    read(
        pd.DataFrame(keys | {"a": NOISE[:, 0], "b": NOISE[:, 1]}).to_csv(index=False),
        notes=(notes := []),
        data=True,
    )
    assert f"taken for variables: {', '.join(map(repr, keys))};" in notes[0]


def test_a_factor_is_no_variable_whatever_its_levels(run):
    frame = pd.DataFrame({"a": NOISE[:, 0], "group": pd.Categorical(list("123") * 8), "b": NOISE[:, 1]})
    rdata.write_rds("in.rds", frame)
    assert run("calibrate in.rds --data")["labels"] == ["a", "b"]


@pytest.mark.parametrize("names", ["abca", "abc"])
def test_names_that_do_not_fit_an_array_are_not_dropped_in_silence(read, names):
    np.savez(out := io.BytesIO(), C=C, names=list(names))
    assert read(out.getvalue(), notes=(notes := [])).labels is None
    assert "names does not hold 4 distinct names" in notes[0]
