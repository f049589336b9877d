"""pandas' panels, against a loop over their matrices."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

import lgadmm


def returns():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(50, 5)) + 2 * rng.normal(size=(50, 1))
    values[rng.random(values.shape) < 0.3] = values[:25, 3] = np.nan
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=50, name="date"), list("dbeca"))


RETURNS = returns()
PANEL = RETURNS.rolling(15, min_periods=4).corr()
LEVELLED = RETURNS.set_axis(pd.MultiIndex.from_arrays([list("xxyyy"), list("ababc")]), axis=1)
PANELS = {
    "rolling": PANEL,
    "ewm": RETURNS.ewm(span=12, min_periods=4).cov(),
    "groups": RETURNS.groupby([RETURNS.index.month, RETURNS.index.day > 14]).corr(),
    "two levels": LEVELLED.rolling(15, min_periods=4).corr(),
    "sorted": PANEL.sort_index(),
    "shuffled": PANEL.sample(frac=1, random_state=0),
    "without empty rows": PANEL.dropna(how="all"),
    "nullable": PANEL.astype("Float64"),
    "numbered": RETURNS.set_axis([5, 1, 30, 2, 10], axis=1)
    .rolling(15, min_periods=4)
    .corr()
    .rename(columns=str),
}


@pytest.mark.parametrize("kind", PANELS)
def test_a_panel_comes_back_with_its_index(kind, lanes_only):
    panel, function = PANELS[kind], lgadmm.calibrate_covariance if kind == "ewm" else lgadmm.calibrate
    before, result = panel.copy(), function(panel, skip_empty=True)
    assert_frame_equal(panel, before)
    assert_index_equal(result.matrix.index, panel.index)
    assert_index_equal(result.matrix.columns, panel.columns)
    keys = panel.index.droplevel(list(range(-panel.columns.nlevels, 0))).unique()
    assert result.distance.max() > 0.01
    for name in "distance", "lower_bound", "min_eig", "definite", "converged", "iterations":
        assert_index_equal(getattr(result, name).index, keys)
    for key in keys:
        rows = panel.columns.astype(int) if kind == "numbered" else panel.columns
        alone = function(panel.loc[key].reindex(rows), skip_empty=True)
        assert_array_equal(result.matrix.loc[key].reindex(rows), alone.matrix)
        assert_array_equal(result[key].matrix, alone.matrix)
        assert result.distance[key] == alone.distance


def test_it_is_indexed_as_a_series_is():
    result = lgadmm.calibrate(PANEL, skip_empty=True)
    day = result.distance.idxmax()
    for index in day, str(day.date()), result.distance.argmax():
        assert_frame_equal(result[index].matrix, result.matrix.loc[day])
    assert str(day.date()) in str(result)
    assert_frame_equal(result["2024-02"].matrix, result.matrix.loc["2024-02"])
    assert_frame_equal(result[-3:].matrix, result.matrix.iloc[-15:])
    assert_series_equal(result[result.distance > 0].distance, result.distance[result.distance > 0])
    assert [each.distance for each in result] == result.distance.tolist()
    assert_frame_equal(pickle.loads(pickle.dumps(result)).matrix, result.matrix)


def test_a_repeated_time_stamp_is_two_matrices():
    twice = pd.concat([PANEL.iloc[-5:], PANEL.iloc[-5:] * (2 - np.eye(5))])
    assert len(set(lgadmm.calibrate(twice).distance)) == 2
    with pytest.raises(ValueError, match=r"the row \(2024-02-19, a\) more than once"):
        lgadmm.calibrate(twice.sort_index())


def test_options_and_gradients_may_be_panels():
    panel = PANEL.loc["2024-02-10":]
    weights, stack = (PANEL.abs() + 1).iloc[::-1, ::-1], panel.to_numpy().reshape(-1, 5, 5)
    result = lgadmm.calibrate(panel, weights=weights, lower={("a", "b"): 0.9})
    bare = lgadmm.calibrate(stack, weights=np.abs(stack) + 1, lower={(4, 1): 0.9})
    assert_array_equal(result.matrix, bare.matrix.reshape(-1, 5))
    assert_allclose(result.vjp(panel), bare.vjp(stack).reshape(-1, 5))
    assert lgadmm.calibrate(panel, warm_start=result).converged.all()
    assert_index_equal(lgadmm.calibrate(panel, rank=2).loadings.index, panel.index)
    with pytest.raises(ValueError, match="weights has no matrix for 2024-02-10"):
        lgadmm.calibrate(panel, weights=weights.iloc[:5])


def test_warnings_and_errors_name_the_dates():
    with pytest.warns(UserWarning, match="at 2024-01-01, 2024-01-02.*skip_empty=True") as caught:
        lgadmm.calibrate(PANEL)
    assert len(caught) == 1
    panel = PANEL.copy()
    panel.iloc[-1, 0] = np.inf
    with pytest.warns(UserWarning, match="1 of 50 matrices failed, at 2024-02-19"):
        result = lgadmm.calibrate(panel, skip_empty=True)
    assert list(result.errors) == [pd.Timestamp("2024-02-19")]


def test_what_is_no_panel_is_refused_by_name():
    with pytest.raises(ValueError, match=r"the row 'bb' has no column\. Did you mean 'b'"):
        lgadmm.calibrate(PANEL.rename({"b": "bb"}))
    with pytest.raises(ValueError, match="has no column"):
        lgadmm.calibrate(PANEL.swaplevel())
    with pytest.raises(ValueError, match="A panel goes to calibrate"):
        lgadmm.calibrate_many(PANEL)
