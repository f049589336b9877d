"""Variables of which nothing is known. The twin of `skip_empty` is the call on what remains."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from ..helpers import broken_matrix, random_request, symmetric


def without(C, is_present):
    return np.where(is_present[..., None] & is_present[..., None, :], C, np.nan)


def part_of(value, is_present):
    return value[np.ix_(*[is_present] * value.ndim)] if np.ndim(value) else value


def assert_is_the_rest(result, rest, is_present):
    inside = np.ix_(is_present, is_present)
    assert_array_equal(np.isnan(result.matrix), ~np.outer(is_present, is_present))
    assert_array_equal(result.matrix[inside], rest.matrix)
    assert_array_equal(result.dual[inside], rest.dual)
    assert (result.distance, result.lower_bound, result.definite) == (rest.distance, rest.lower_bound, True)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_the_call_on_the_rest(seed, both_paths):
    C, options = random_request(seed, n=8)
    is_present = np.random.default_rng(seed).permutation(8) > seed % 4
    rest = lgadmm.calibrate(part_of(C, is_present), **{k: part_of(v, is_present) for k, v in options.items()})
    result = lgadmm.calibrate(without(C, is_present), skip_empty=True, **options)
    assert_is_the_rest(result, rest, is_present)
    places = np.flatnonzero(is_present)
    assert [each[:2] for each in result.changes()] == [tuple(places[[*each[:2]]]) for each in rest.changes()]


@pytest.mark.parametrize("covariance", [False, True])
@pytest.mark.parametrize("kind", ["plain", "shared", "own", "float32"])
def test_a_stack_stays_in_the_lanes_with_the_single_call_s_answers(kind, covariance, lanes_only):
    rng, function = np.random.default_rng(1), lgadmm.calibrate_covariance if covariance else lgadmm.calibrate
    is_present = rng.random((60, 6)) < 0.7
    is_present[:3] = [[False], [True], [False]]
    is_present[2, 4] = True
    stack = without(
        np.array([broken_matrix(6, seed) for seed in range(60)]) * (1 + 3 * covariance), is_present
    )
    stack = stack.astype(np.float32 if kind == "float32" else float)
    options = {
        "shared": {"upper": 0.6, "weights": np.arange(1.0, 7.0), "fixed": {(0, 1): 0.25}},
        "own": {"lower": -np.abs(stack) / 2 - 0.1, "weights": np.abs(stack) + 1, "fixed": np.eye(6)},
    }.get(kind, {})
    results = function(stack, skip_empty=True, **options)
    assert results.converged.all()
    for k, C in enumerate(stack):
        own = {name: value[k] if np.ndim(value) == 3 else value for name, value in options.items()}
        alone = function(C, skip_empty=True, **own)
        for each in results.matrix[k], results[k].matrix:
            assert_array_equal(each, alone.matrix)
        assert results.distance[k] == pytest.approx(alone.distance, abs=1e-12)
        assert_allclose(results.min_eig[k], alone.min_eig, atol=1e-12)
        assert results.definite[k] == alone.definite == is_present[k].any()


@pytest.mark.parametrize(
    "options", [{"rank": 2}, {"max_cond": 20}, {"norm": "l1"}, {"decimals": 2}, {"diagonal": None}], ids=str
)
def test_the_general_path_skips_too(options):
    C, is_present = broken_matrix(6), np.array([1, 0, 1, 1, 0, 1], bool)
    results = lgadmm.calibrate([without(C, is_present), C * np.nan, C], skip_empty=True, **options)
    rest = lgadmm.calibrate(part_of(C, is_present), **options)
    assert_array_equal(part_of(results.matrix[0], is_present), rest.matrix)
    assert np.isnan(results.matrix[1]).all()
    assert results.distance[:2].tolist() == [rest.distance, 0]
    if rest.loadings is not None:
        for B in results.loadings[0], results[0].loadings:
            assert_array_equal(B[is_present], rest.loadings)
            assert np.isnan(B[~is_present]).all()


def test_ties_and_constraints_keep_their_meaning():
    C = without(broken_matrix(5), np.array([1, 1, 0, 1, 1], bool))
    X = lgadmm.calibrate(C, tied="toeplitz", skip_empty=True).matrix
    assert X[0, 1] == X[3, 4] != X[1, 3]
    X = lgadmm.calibrate(C, tied=[0, 0, 0, 1, 1], skip_empty=True).matrix
    assert X[0, 3] == X[1, 4]
    X = lgadmm.calibrate(
        C, constraints=[lgadmm.Constraint.average([1, 2, 3], lower=0.9)], skip_empty=True
    ).matrix
    assert X[1, 3] == pytest.approx(0.9)
    lgadmm.calibrate(C, constraints=[lgadmm.Constraint([1, 1, 0, 1, 1], upper=1)], skip_empty=True)
    with pytest.raises(ValueError, match="coefficient for 2, whose whole row is NaN"):
        lgadmm.calibrate(C, constraints=[lgadmm.Constraint(np.ones(5), upper=1)], skip_empty=True)


def test_gradients_and_warm_starts_cover_every_variable():
    C, is_present = broken_matrix(40), np.arange(40) % 7 > 0
    G, result = symmetric(C + 1), lgadmm.calibrate(without(C, is_present), skip_empty=True)
    expected = np.zeros((40, 40))
    expected[np.ix_(is_present, is_present)] = lgadmm.calibrate(part_of(C, is_present)).vjp(
        part_of(G, is_present)
    )
    assert_allclose(result.vjp(without(G, is_present)), expected)
    results = lgadmm.calibrate([without(C, is_present), C * np.nan], skip_empty=True)
    assert_allclose(results.vjp(G), [expected, 0 * G], atol=1e-4)
    whole = lgadmm.calibrate(C)
    for start in result, result.matrix, results[1]:
        assert_allclose(lgadmm.calibrate(C, warm_start=start).matrix, whole.matrix, atol=1e-5)
    for start in result, results:
        assert_allclose(lgadmm.calibrate([C, C], warm_start=start).matrix[1], whole.matrix, atol=1e-5)
    again = lgadmm.calibrate(without(C, is_present), skip_empty=True, warm_start=whole)
    assert_allclose(again.matrix, result.matrix, atol=1e-5)


def test_a_matrix_with_nothing_in_it_stays_so():
    C = pd.DataFrame(np.nan, list("ab"), list("ab"))
    for function in lgadmm.calibrate, lgadmm.calibrate_covariance:
        result = function(C, skip_empty=True, lower=0.5)
        pd.testing.assert_frame_equal(result.matrix, C)
        assert (result.distance, result.lower_bound, result.changes(), result.binding()) == (0, 0, [], [])
        assert "every variable is empty" in str(result)


def test_without_it_there_is_one_warning(lanes_only):
    C = pd.DataFrame(without(broken_matrix(3), np.array([1, 0, 1], bool)), list("abc"), list("abc"))
    with pytest.warns(UserWarning, match="nothing is known of 'b'.*skip_empty=True"):
        assert_allclose(lgadmm.calibrate(C).matrix["b"], [0, 1, 0], atol=1e-12)
    for function in lgadmm.calibrate, lgadmm.calibrate_many:
        with pytest.warns(UserWarning, match="200 of 300 matrices.*nothing is known of 1") as caught:
            function(np.array([C, np.eye(3), C * np.nan] * 100))
        assert len(caught) == 1


def test_an_unknown_variance_gets_advice_that_works():
    S = without(4 * broken_matrix(3), np.array([1, 1, 0], bool))
    for function, options in (lgadmm.calibrate_covariance, {}), (lgadmm.calibrate, {"diagonal": "keep"}):
        with pytest.raises(ValueError, match=r"variable 2.*skip_empty=True"):
            function(S, **options)
        assert_array_equal(function(S, skip_empty=True, **options).matrix, S)
    with pytest.raises(ValueError, match=r"an unknown variance cannot be kept$"):
        lgadmm.calibrate_covariance([[4, 1], [1, np.nan]], skip_empty=True)


@pytest.mark.parametrize("covariance", [False, True])
def test_empty_columns_of_observations_are_skipped(covariance):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)), columns=list("abcd")).assign(b=np.nan)
    expected = table.cov() if covariance else table.corr()
    result = lgadmm.calibrate_data(table, covariance=covariance, skip_empty=True)
    pd.testing.assert_frame_equal(result.matrix, expected)
