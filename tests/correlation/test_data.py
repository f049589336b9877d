"""`calibrate_data`."""

from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from lgadmm.correlation.problem.observations import pairwise_correlations


def with_gaps(rows=60, n=8, absent=0.5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, n)) + 2 * rng.normal(size=(rows, 1))
    return np.where(rng.random(X.shape) < absent, np.nan, X)


def exact_correlation(x, y):
    pairs = [(Fraction(a), Fraction(b)) for a, b in zip(x, y, strict=True) if a == a and b == b]
    if not pairs:
        return np.nan
    mean_x, mean_y = (sum(side) / len(pairs) for side in zip(*pairs, strict=True))
    centred = [(a - mean_x, b - mean_y) for a, b in pairs]
    xx, yy, xy = (sum(pair[i] * pair[j] for pair in centred) for i, j in ((0, 0), (1, 1), (0, 1)))
    return (1 if xy > 0 else -1) * float(xy * xy / (xx * yy)) ** 0.5 if xx and yy else np.nan


@pytest.mark.parametrize("mean", [0, 1e7])
def test_the_correlations_are_those_of_pandas(mean):
    X = with_gaps(300, 20) + mean
    C, overlap, deviations = pairwise_correlations(X)
    assert_allclose(C, pd.DataFrame(X).corr(), atol=1e-8 if mean else 1e-14)  # the rounding is pandas' own
    assert_allclose(deviations, np.nanstd(X, axis=0, ddof=1), rtol=1e-12)
    assert overlap[2, 5] == len(pd.DataFrame(X[:, [2, 5]]).dropna())


@pytest.mark.parametrize("seed", range(10))
def test_the_correlations_are_exact_whatever_the_units_and_the_levels(seed):
    X = with_gaps(24, 7, 0.4, seed)
    X[:, 0] += 1e7
    X[:, 1] *= 1e-180
    X[:12, 2] += 1e9  # a change of level, of which column 3 sees one side only
    X[:12, 3] = np.nan
    X[:, 4] = np.where(X[:, 4] > 2, 0.3, 0.1)  # constant beside some columns
    X[:, 5] *= 1e90
    expected = np.array([[exact_correlation(x, y) for x in X.T] for y in X.T])
    assert_allclose(pairwise_correlations(X)[0], expected, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"min_overlap": 14}, {"lower": 0.7}, {"weights": np.ones(8)}, {"rank": 2}]
)
@pytest.mark.filterwarnings("ignore:pairs with fewer than 14")
def test_it_is_the_calibration_of_those_correlations_weighted_by_overlap(options):
    frame = pd.DataFrame(X := with_gaps(), columns=list("abcdefgh"))
    result, present = lgadmm.calibrate_data(frame, **options), 1.0 * frame.notna()
    C = frame.corr(min_periods=(rest := dict(options)).pop("min_overlap", 3))
    expected = lgadmm.calibrate(C, **{"weights": np.sqrt(present.T @ present)} | rest)
    pd.testing.assert_frame_equal(result.matrix, expected.matrix, atol=1e-5)
    assert result.distance == pytest.approx(expected.distance, abs=1e-5)
    assert_array_equal(frame, X)


def test_covariances_have_each_column_s_own_variance():
    X = with_gaps() * np.logspace(-1, 1, 8)
    deviations = np.nanstd(X, axis=0, ddof=1)
    expected = lgadmm.calibrate_data(X, min_eig=0.01).matrix * np.outer(deviations, deviations)
    assert_allclose(lgadmm.calibrate_data(X, covariance=True, min_eig=0.01).matrix, expected, rtol=1e-6)
    X = with_gaps(absent=0)
    assert_allclose(lgadmm.calibrate_data(X, covariance=True).matrix, np.cov(X.T), rtol=1e-12)


def test_every_kind_of_table_gives_the_same():
    frame = pd.DataFrame(X := with_gaps(), columns=list("abcdefgh"))
    expected = lgadmm.calibrate_data(X)
    for table in (
        X.tolist(),
        np.ma.masked_invalid(X),
        frame.astype("Float64"),
        frame.astype(object).where(frame.notna(), None),
        frame.to_dict("list"),
        pl.from_pandas(frame),
        pyarrow.table(frame),
        xarray.DataArray(frame),
    ):
        result = lgadmm.calibrate_data(table)
        assert_allclose(result.matrix, expected.matrix, atol=1e-9)
        assert isinstance(result.changes(1)[0].row, int if isinstance(table, list | np.ndarray) else str)


def test_dates_text_and_columns_without_correlations_are_named():
    frame = pd.DataFrame(with_gaps(n=3), columns=list("abc")).assign(day=pd.date_range("2024", periods=60))
    frame = frame.assign(name="x", flat=0.1, none=np.nan)
    for table in frame, pl.from_pandas(frame):
        with pytest.warns(UserWarning) as caught:
            result = lgadmm.calibrate_data(table)
        assert [str(each.message).rpartition(": ")[2] for each in caught] == [
            "'day', 'name'",
            "'none'",
            "'flat'",
        ]
        assert_array_equal(np.asarray(result.matrix)[3:], np.eye(5)[3:])
    with pytest.raises(ValueError, match="fewer in 'none'"):
        lgadmm.calibrate_data(frame[["a", "b", "none"]], covariance=True)
    with pytest.warns(UserWarning, match="constant"):
        assert (
            not lgadmm.calibrate_data(frame[["a", "flat"]], covariance=True, min_eig=0).matrix["flat"].any()
        )


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ([1.0, 2.0], {}, "shape"),
        (np.empty((0, 3)), {}, "not be empty"),
        ([[1, 2], [np.inf, 1], [0, 3]], {}, "column 0 has an infinite"),
        ([[1, 2], [2, 1]], {}, "no two columns"),
        (pd.DataFrame({"a": [1, "n/a", 3], "b": [1, 2, 4]}), {}, "column 'a' has 'n/a'"),
        (pd.DataFrame(np.eye(3), columns=list("aab")), {}, "duplicate label 'a'"),
        ({"a": [1, 2, 3], "b": [1, 2]}, {}, "differ in length"),
        ({"a": ["x", "y"]}, {}, "no column of numbers"),
        (np.eye(3), {"min_overlap": 2.5}, "min_overlap"),
    ],
)
def test_bad_input_names_its_cause(table, options, words):
    with pytest.raises(ValueError, match=words):
        lgadmm.calibrate_data(table, **options)
