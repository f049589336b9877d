import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from lgadmm import ConvergenceError, InfeasibleError, entry_ranges
from lgadmm.correlation.ranges import api

from ..helpers import CASES, conic_constraints, needs_cases, pinning, statement, symmetric, valid_matrix


def by_conic_solver(C, i, j, **options):
    held = ~np.isnan(C)
    held[i, j] = held[j, i] = False
    L, U, _, floor = statement(C, fixed=held, **options)
    X = cp.Variable(C.shape, symmetric=True)
    constraints = conic_constraints(X, L, U, floor)
    return [cp.Problem(goal(X[i, j]), constraints).solve("CLARABEL") for goal in (cp.Minimize, cp.Maximize)]


@pytest.mark.parametrize("seed", range(24))
def test_random_patterns_agree_with_a_conic_solver(seed):
    rng = np.random.default_rng(seed)
    n, options = int(rng.integers(3, 10)), {}
    C = valid_matrix(n, rng)
    if rng.random() < 0.4:
        options["min_eig"] = 0.7 * np.linalg.eigvalsh(C)[0]
    if rng.random() < 0.4:
        options |= {"lower": C - symmetric(rng.random((n, n))), "upper": C + symmetric(rng.random((n, n)))}
    unknown = (symmetric(rng.random((n, n))) < [0, 0.2, 0.6][seed % 3]) & ~np.eye(n, dtype=bool)
    C[unknown] = np.nan
    low, high = entry_ranges(C, **options)
    moves = unknown if unknown.any() else ~np.eye(n, dtype=bool)
    assert (low == C)[~moves].all()
    assert (high == C)[~moves].all()
    assert (low == low.T).all()
    for i, j in rng.permutation(np.argwhere(moves))[:3]:
        assert [low[i, j], high[i, j]] == pytest.approx(by_conic_solver(C, i, j, **options), abs=1e-6)


@needs_cases
def test_published_ranges():

    for case in json.loads((CASES / "structure" / "entry_ranges.json").read_text()):
        lower, upper = np.full((2, 3, 3), np.nan)
        for i, j, *ends in case["bounds"]:
            lower[i, j], upper[i, j] = lower[j, i], upper[j, i] = ends
        found = entry_ranges(np.where(np.eye(3), 1, np.nan), lower, upper)
        assert [end[tuple(case["entry"])] for end in found] == pytest.approx(
            case["published_range"], abs=1e-7
        )


def test_a_cycle_adds_up_its_angles():
    C, known = pinning(np.eye(4), *((i, (i + 1) % 4, np.cos(0.1 * (i + 2))) for i in range(4)))
    low, high = entry_ranges(np.where(known | np.eye(4, dtype=bool), C, np.nan))
    assert [low[0, 2], high[0, 2]] == pytest.approx(np.cos([0.5, 0.1]), abs=1e-7)


def test_a_singular_matrix_pins_what_its_null_vector_touches():
    C = pinning(np.eye(4), (0, 1, 1.0), (0, 2, 0.6), (1, 2, 0.6))[0]
    low, high = entry_ranges(C)
    assert [low[0, 2], high[0, 2]] == pytest.approx([0.6, 0.6], abs=1e-6)
    assert [low[2, 3], high[2, 3]] == pytest.approx([-0.8, 0.8], abs=1e-6)
    assert [low[0, 1], high[0, 1]] == pytest.approx([-0.28, 1], abs=1e-6)


def test_chosen_entries_of_labelled_covariances():
    deviations = np.array([1e-3, 10, 4])
    C = pinning(np.eye(3), (0, 1, 0.6), (0, 2, 0.8), (1, 2, -0.9))[0]  # invalid, but for that last entry
    S = pd.DataFrame(C * np.outer(deviations, deviations), list("abc"), list("abc"))
    low, high = entry_ranges(S, entries=[("c", "b")])
    assert [low.loc["b", "c"], high.loc["b", "c"]] == pytest.approx([0, 0.96 * 40], abs=1e-9)
    assert low.notna().sum().sum() == 2
    with pytest.raises(ValueError, match="'z'"):
        entry_ranges(S, entries=[("a", "z")])


MASK = np.array([[0, 0, 0], [0, 0, 1], [0, 0, 0]])


@pytest.mark.parametrize(
    "entries",
    [MASK, MASK.T > 0, MASK.tolist(), pd.DataFrame(MASK), np.array([[1, 2]]), [[2, 1]], (1, 2)],
    ids=str,
)
def test_each_way_to_choose_an_entry(entries):
    low, high = entry_ranges([[1, 0.6, 0.8], [0.6, 1, 0.5], [0.8, 0.5, 1]], entries=entries)
    assert [low[1, 2], high[2, 1]] == pytest.approx([0, 0.96], abs=1e-9)
    assert np.isfinite(low).sum() == 2


@pytest.mark.parametrize("other", [0.0, np.nan])
def test_a_conflict_is_named(other):
    C = pinning(np.eye(5), (1, 2, 0.9), (2, 3, 0.9), (1, 3, -0.9), (0, 4, other))[0]
    with pytest.raises(InfeasibleError) as caught:
        entry_ranges(C)
    assert sorted(caught.value.variables) == [1, 2, 3]


@pytest.mark.parametrize("given", [-1.2, 0.2, 0.9])
def test_an_entry_that_a_copy_pins_can_mend_the_matrix(given):
    C = [[1, given, 1], [given, 1, 0.5], [1, 0.5, 1]]
    assert np.allclose([end[0, 1] for end in entry_ranges(C, entries=[(0, 1)])], 0.5)
    with pytest.raises(InfeasibleError):
        entry_ranges(C, upper=[[1, 0.4, 1], [0.4, 1, 1], [1, 1, 1]], entries=[(0, 1)])


def test_no_range_is_given_unless_the_known_entries_are_shown_to_have_a_completion(monkeypatch):
    ring = np.array(
        [[1, 0.9, np.nan, -0.9], [0.9, 1, 0.9, np.nan], [np.nan, 0.9, 1, 0.9], [-0.9, np.nan, 0.9, 1]]
    )
    with pytest.raises(InfeasibleError):
        entry_ranges(ring)
    monkeypatch.setattr(api, "MAX_ITER", 1)
    with pytest.raises(ConvergenceError, match="none was ruled out"):
        entry_ranges(ring)
