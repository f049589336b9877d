"""The decisions around an iteration: ρ, the estimate of the error, and how far above the floor to aim."""

from types import SimpleNamespace

import numpy as np
import pytest

from lgadmm.correlation.engines.admm.estimate import ErrorEstimate
from lgadmm.correlation.engines.admm.penalty import Penalty
from lgadmm.correlation.problem.checks import check
from lgadmm.correlation.problem.request import Request
from lgadmm.correlation.validity.aim import NOT_EVEN_ZERO, Aim, affordable_height
from lgadmm.correlation.validity.floor import Floor

ONE = np.ones(1)


def at_rest():
    """A scheme of one entry, and its problem."""
    scheme = SimpleNamespace(state=0 * ONE, image=0 * ONE, V=0 * ONE, Y=0 * ONE, change_rho=lambda *_: None)
    return SimpleNamespace(metric=ONE, box=(ONE, -np.inf * ONE, np.inf * ONE, np.empty(0, np.int64))), scheme


def test_the_ratio_of_error_to_residual_is_measured():
    packed, scheme = at_rest()
    estimate = ErrorEstimate(packed, scheme)
    for scheme.Y[0] in 0.99 ** np.arange(1000):
        estimate.update(scheme.Y[0] / 100, 1.0, 0.0, 0.0)
    assert estimate.ratio == pytest.approx(90, rel=0.01)  # it sees nine tenths of the error


def test_the_estimated_error_grows_with_the_way_travelled_at_a_steady_residual():
    packed, scheme = at_rest()
    estimate = ErrorEstimate(packed, scheme)
    for scheme.Y[0], expected in (0.0, 4e-8), (1e-9, 4e-8), (1e-5, 4e-5):
        assert estimate.update(1e-9, 1.0, 0.0, 1e-6) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("primal", "dual", "rho"), [(1, 1.5, 1), (1, 5, 5), (4, 1, 0.25), (0, 1, 30), (0, 0, 1)]
)
def test_rho_follows_the_ratio_of_the_moves(primal, dual, rho):
    scheme, penalty = at_rest()[1], Penalty(1.0, 1, is_trusted=False)
    penalty.adapt(scheme)
    scheme.Y[0], scheme.V[0] = primal, primal - dual
    assert [penalty.adapt(scheme) for _ in range(2)] == [False, rho != 1]
    assert penalty.rho == rho


def test_rho_changes_at_the_ends_of_growing_windows_and_within_its_range():
    scheme, penalty, changes = at_rest()[1], Penalty(1.0, 1, is_trusted=False), []
    for count in range(1, 1000):
        scheme.V[0] = -count  # only the multiplier moves
        changes += [count] * penalty.adapt(scheme)
    assert changes[:6] == [3, 6, 10, 16, 26, 44]
    assert penalty.rho == 30.0 ** len(changes) < 1e12 < 30 * penalty.rho


def test_the_aim_only_falls_and_ends_at_a_singular_matrix():
    problem = check(np.eye(3), Request(), [])
    aim = Aim(problem, Floor(problem, room=1e-8), 1e-7)
    assert not aim.lower(affordable_height(1e-6, 10.0, 2.0, 4.0))
    assert aim.lower(5e-8)
    assert (aim.floor.room, aim.margin) == pytest.approx((1e-8, 3e-8))  # the margin gives way first
    assert aim.lower(1e-8)
    assert (aim.floor.room, aim.margin) == pytest.approx((4e-9, 4e-9))
    assert not aim.lower(1e-3)
    assert aim.lower(1e-16)
    assert (aim.height, aim.floor.singular) == (0, False)
    assert not aim.lower(0.0)
    assert aim.lower(NOT_EVEN_ZERO)
    assert aim.floor.singular
    assert not aim.shift().any()
    assert not aim.lower(NOT_EVEN_ZERO)
