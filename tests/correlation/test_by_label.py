"""Arguments that name entries by label, each against the array that it stands for; and `decimals`."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from ..helpers import broken_matrix, pinning

LABELS = ["JPM", "BAC", "XOM", "CVX", "AAPL"]
C = pd.DataFrame(broken_matrix(5), LABELS, LABELS)


def spread(default, *entries):
    return pinning(np.full((5, 5), default), *entries)[0]


@pytest.mark.parametrize(
    ("by_label", "by_position"),
    [
        (
            {"lower": {("XOM", "JPM"): 0.2, ("BAC", "CVX"): 0}},
            {"lower": spread(np.nan, (0, 2, 0.2), (1, 3, 0))},
        ),
        ({"upper": {("JPM", "BAC"): -0.8, ("BAC", "JPM"): -0.8}}, {"upper": spread(np.nan, (0, 1, -0.8))}),
        ({"weights": {("JPM", "BAC"): 9}}, {"weights": spread(1.0, (0, 1, 9))}),
        ({"weights": {"XOM": 9}}, {"weights": [1, 1, 9, 1, 1]}),
        ({"fixed": [("JPM", "BAC"), ("CVX", "XOM")]}, {"fixed": spread(0, (0, 1, 1), (2, 3, 1))}),
        ({"fixed": {("JPM", "BAC")}}, {"fixed": spread(0, (0, 1, 1))}),
        ({"fixed": {("JPM", "BAC"): True, ("JPM", "XOM"): False}}, {"fixed": spread(0, (0, 1, 1))}),
        ({"fixed": {("JPM", "BAC"): 0.9}}, dict.fromkeys(["lower", "upper"], spread(np.nan, (0, 1, 0.9)))),
        ({"tied": {"JPM": "banks", "XOM": "oil", "BAC": "banks"}}, {"tied": [0, 0, 1, 2, 3]}),
    ],
)
def test_pairs_are_the_arrays_that_they_stand_for(by_label, by_position):
    expected = lgadmm.calibrate(C, **by_position).matrix
    assert not np.allclose(expected, lgadmm.calibrate(C).matrix, atol=1e-3)
    assert_array_equal(lgadmm.calibrate(C, **by_label).matrix, expected)
    assert_array_equal(lgadmm.calibrate([C, C], **by_label).matrix[1], expected)
    assert_allclose(lgadmm.calibrate_covariance(4 * C, **by_label).matrix, 4 * expected, atol=1e-5)
    assert_allclose(
        lgadmm.calibrate_many([C.iloc[::-1]], **by_label)[0].matrix.loc[LABELS, LABELS], expected, atol=1e-5
    )


def test_a_fixed_value_is_a_change_that_counts_and_may_fill_a_gap():
    result = lgadmm.calibrate(C, fixed={("JPM", "BAC"): 0.9})
    edited, mask = pinning(C.to_numpy(), (0, 1, 0.9))
    assert_allclose(result.matrix, lgadmm.calibrate(edited, fixed=mask).matrix, atol=1e-5)
    assert result.distance == pytest.approx(np.linalg.norm(result.matrix - C))
    assert lgadmm.calibrate([[1, np.nan], [np.nan, 1]], fixed={(0, 1): 0.3}).matrix[1, 0] == 0.3


def test_a_mask_of_order_two_is_still_a_mask_and_labels_may_have_levels():
    with pytest.raises(lgadmm.InfeasibleError):
        lgadmm.calibrate([[1, 2], [2, 1]], fixed=[(0, 1), (1, 0)])
    index = pd.MultiIndex.from_product([["stock", "bond"], ["east", "west"]])
    frame, pair = pd.DataFrame(broken_matrix(4), index, index), (("stock", "east"), ("bond", "west"))
    assert lgadmm.calibrate(frame, fixed={pair: 0.5}).matrix.iloc[0, 3] == 0.5
    assert lgadmm.calibrate(frame, fixed=[pair]).matrix.iloc[0, 3] == frame.iloc[0, 3]
    assert_array_equal(*(lgadmm.calibrate(frame, weights=w).matrix for w in ({pair[1]: 5}, [1, 1, 1, 5])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {("JPN", "BAC"): 0.9}}, "fixed names 'JPN', which is no variable.*Did you mean 'JPM'"),
        ({"lower": {("JPM", "aapl"): 0}}, "Did you mean 'AAPL'"),
        ({"weights": {"XON": 2}}, "Did you mean 'XOM'"),
        ({"tied": {"BAK": "banks"}}, "Did you mean 'BAC'"),
        ({"constraints": [lgadmm.Constraint.average(["JPM", "CVS"], lower=0)]}, "Did you mean 'CVX'"),
        ({"weights": pd.Series(1, ["JPM", "BAC", "XON", "CVX", "AAPL"])}, "'XOM'. Is it misspelt as 'XON'"),
        ({"upper": {(0, 1): 0}}, "names 0, which is no variable of the matrix$"),
        ({"upper": {"JPM": 0}}, "must list pairs"),
        ({"upper": {("JPM", "BAC"): 0, ("BAC", "JPM"): 0.1}}, "both 0.0 and 0.1"),
        ({"lower": {("JPM", "BAC"): "0.5"}}, "not a number"),
        ({"fixed": {("JPM", "BAC"): np.nan}}, "not a number"),
        ({"fixed": {("JPM", "BAC"): 0.9}, "upper": 0.5}, r"\('JPM', 'BAC'\) is fixed at 0.9, outside"),
        ({"fixed": {("JPM", "JPM"): 2}}, "is fixed at 2.0, outside"),
        ({"fixed": {("JPM", "BAC"): 0.9, ("BAC", "JPM"): True}}, "is fixed at 0.9, outside"),
        ({"tied": {"JPM": ["BAC"]}}, "must map each variable to its group"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        lgadmm.calibrate(C, **options)


def test_a_value_outside_its_bounds_fails_in_a_stack_too():
    with pytest.warns(UserWarning, match="1 of 2 matrices failed.*fixed at 0.9"):
        result = lgadmm.calibrate(C, fixed={("JPM", "BAC"): 0.9}, upper=np.array([0.5, 0.95])[:, None, None])
    assert result.matrix[1, 0, 1] == 0.9


@pytest.mark.parametrize("labels", [[10, 2, 7, 30, 5], [0.25, 0.5, 1, 2, 10], [2**60 + k for k in range(5)]])
def test_numbers_match_their_text(labels):
    frame = pd.DataFrame(C.to_numpy(), labels, labels)
    read = pd.read_csv(io.StringIO(frame.iloc[:, ::-1].to_csv()), index_col=0, float_precision="round_trip")
    assert read.columns.dtype != read.index.dtype
    pd.testing.assert_frame_equal(lgadmm.calibrate(read).matrix, lgadmm.calibrate(frame).matrix)
    expected = lgadmm.calibrate(frame, weights=frame.abs() + 1, fixed={(labels[0], labels[1]): 0.5}).matrix
    result = lgadmm.calibrate(read, weights=read.abs() + 1, fixed={(labels[0], read.columns[3]): 0.5})
    pd.testing.assert_frame_equal(result.matrix, expected)


def test_two_texts_of_one_number_are_not_guessed_between():
    with pytest.raises(ValueError, match="has no label 1, 2"):
        lgadmm.calibrate(pd.DataFrame(np.eye(2), [1, 2], ["1", "01"]))


@pytest.mark.parametrize("decimals", [1, 2, 6])
@pytest.mark.parametrize("n", [4, 40])
def test_a_rounded_result_is_valid(n, decimals):
    given = broken_matrix(n).round(decimals)
    result = lgadmm.calibrate(given, lower=-0.5, fixed={(0, 1): 0.3}, decimals=decimals)
    X = result.matrix
    assert_array_equal(X, X.round(decimals))
    np.linalg.cholesky(X)
    assert (X[0, 1], X.min() >= -0.5) == (0.3, True)
    assert result.lower_bound <= result.distance == pytest.approx(np.linalg.norm(X - given))
    assert_array_equal(
        lgadmm.calibrate([given] * 2, lower=-0.5, fixed={(0, 1): 0.3}, decimals=decimals).matrix[1], X
    )
    with pytest.raises(ValueError, match="does not apply to decimals"):
        result.vjp(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimals": -1}, "whole number"),
        ({"decimals": 2.0}, "whole number"),
        ({"decimals": 2, "rank": 2}, "rounding would break"),
        ({"decimals": 1, "fixed": {("JPM", "BAC"): 0.25}}, "too few"),
    ],
)
def test_decimals_that_cannot_be(options, message):
    with pytest.raises(ValueError, match=message):
        lgadmm.calibrate(C, **options)
