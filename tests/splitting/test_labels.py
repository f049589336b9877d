"""Labelled arguments are never paired against their labels; and parameters give shapes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lgadmm
from lgadmm import Block, solve
from lgadmm import functions as fn

NAMES = ["a", "b", "c"]
P = pd.DataFrame([[2.0, 0.5, 0], [0.5, 1, 0], [0, 0, 3]], NAMES, NAMES)
q = pd.Series([1.0, 2, 3], NAMES)
signs = pd.Series([1.0, -1, 1], NAMES)
A = pd.DataFrame([[1.0, 1, 1], [1, 0, -1]], ["sum", "tilt"], NAMES)
side = pd.Series([1.0, 0], A.index)
SQUARES = fn.SquaredDistance()

# Each takes `turn`, which leaves a labelled argument as it is or reverses its last axis.
PAIRINGS = {
    "P and q": lambda turn: solve([Block(fn.Quadratic(P, turn(q)), A)], side),
    "P's own axes": lambda turn: solve([Block(fn.Quadratic(turn(P)), A.to_numpy())], [1, 0]),
    "least squares": lambda turn: solve([Block(fn.LeastSquares(A, turn(side))), Block(SQUARES)], np.ones(3)),
    "affine": lambda turn: solve([Block(fn.Affine(A, turn(side))), Block(SQUARES)], np.ones(3)),
    "bounds": lambda turn: solve([Block(fn.Box(-q, turn(q))), Block(SQUARES)], np.ones(3)),
    "center and weight": lambda turn: solve([Block(fn.SquaredDistance(q, turn(q)))], np.ones(3)),
    "logistic": lambda turn: solve([Block(fn.Logistic(signs, turn(q))), Block(SQUARES)], np.ones(3)),
    "hinge": lambda turn: solve([Block(fn.Hinge(signs, turn(q))), Block(SQUARES)], np.ones(3)),
    "quantile": lambda turn: solve([Block(fn.Quantile(q / 4, turn(q))), Block(SQUARES)], np.ones(3)),
    "a sum": lambda turn: solve([Block(2 * fn.Quadratic(P) + fn.Linear(turn(q)), A)], side),
    "f and A": lambda turn: solve([Block(3 * (fn.L1Norm(q) + fn.NonNegative()), turn(A))], side),
    "A and b": lambda turn: solve([Block(SQUARES, A)], turn(side)),
    "f and b": lambda turn: solve([Block(fn.Huber(1, q)), Block(SQUARES)], turn(q)),
    "two blocks": lambda turn: solve([Block(fn.Ball(1, q)), Block(fn.Entropy(turn(q)), -1)], np.zeros(3)),
    "groups": lambda turn: solve([Block(fn.GroupNorm(signs)), Block(fn.L1Ball(1, turn(q)))], np.ones(3)),
    "a row": lambda turn: solve([Block(fn.Quadratic(P), {"mean": turn(q)})], {"mean": 1}),
    "a set": lambda turn: solve([Block(fn.Quadratic(P), {"limits": 1})], {"limits": fn.Box(turn(q))}),
    "Block's P": lambda turn: solve(
        [Block(fn.SquaredDistance(q), P=turn(turn(P).T)), Block(SQUARES)], [1, 1, 1]
    ),
}


@pytest.mark.parametrize("name", PAIRINGS)
def test_one_order_is_solved_and_two_are_refused(name):
    assert PAIRINGS[name](lambda given: given).converged
    with pytest.raises(ValueError, match="paired by position, but their labels differ"):
        PAIRINGS[name](lambda given: given.iloc[::-1] if given.ndim == 1 else given.iloc[:, ::-1])


def test_the_message_names_both_and_other_libraries_count():
    with pytest.raises(ValueError, match=r"the columns of P and q .* 'b' would meet 'z'"):
        fn.Quadratic(P, q.rename({"b": "z"}))
    with pytest.raises(ValueError, match="labels differ"):
        fn.Quadratic(P, xr.DataArray([3, 2, 1], {"asset": NAMES[::-1]}))


def test_labels_that_make_no_claim_are_paired_by_position():
    expected = solve([Block(fn.Quadratic(P.to_numpy(), q.to_numpy()), A.to_numpy())], [1, 0]).x[0]
    for other in q.reset_index(drop=True), q.set_axis(list("xyz")):
        assert_allclose(solve([Block(fn.Quadratic(P, other), A)], side).x[0], expected)
    turned = Block(fn.SquaredDistance(q.iloc[::-1]), A.iloc[:, ::-1])  # a variable in an order of its own
    assert solve([Block(fn.Quadratic(P), A), turned], side).converged


@pytest.mark.parametrize(
    ("f", "limits", "expected"),
    [
        (fn.Quadratic(P.to_numpy()), fn.Box(1, 2), np.ones(3)),
        (2 * fn.Quadratic(P.to_numpy()) + fn.Linear(1), fn.Box(1, 2), np.ones(3)),
        (fn.LeastSquares(np.eye(3), np.full((3, 2), 5)), fn.Box(1, 2), np.full((3, 2), 2)),
        (fn.Affine([[1, 1]], [4]), fn.Box(1, 2), [2, 2]),
        (fn.SquaredDistance([0, 1.5, 9], [2]), fn.Box(1, 2), [1, 1.5, 2]),
        (fn.L1Norm(), fn.Box([1, -5], 2), [1, 0]),
        (fn.Linear([1, -1]), fn.Box(np.ones((3, 2)), 2), [[1, 2]] * 3),
    ],
)
def test_parameters_give_the_shape_that_nothing_else_does(f, limits, expected):
    x = lgadmm.solve([Block(f, {"limits": 1})], {"limits": limits}).x[0]
    assert x.shape == np.shape(expected)
    assert_allclose(x, expected, atol=1e-4)


def test_they_do_so_without_names_too():
    stacked = [Block(fn.SquaredDistance([1, -2]), [1, 1]), Block(fn.NonNegative(), -1)]
    assert_allclose(solve(stacked, 0).x[0], [1, 0], atol=1e-5)
