"""What holds an answer back, and what each such thing costs.

The derivative of the least ½ distance² by a limit is that limit's multiplier (Boyd and Vandenberghe, 2004). A
linear constraint has its own, λ_k. An entry's is what the dual G = S + Σ λ_k A_k leaves of the objective's
gradient there. An entry stands for itself and its mirror image, so that counts twice. Dividing by the
distance gives the derivative of the distance itself.
"""

from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.projection import as_packed
from ..problem.answer import Answer
from ..problem.faces import edges
from ..problem.model import Problem
from ..validity.certificates import bound_in_norm

_AT_ITS_BOUND = 1e-4  # relative to the variables' sizes. An engine leaves an active entry about `tol` inside
_NOISE = 1e-5  # of a multiplier, relative to the largest entry of the dual or of the gradient


class Binding(NamedTuple):
    """`name` is a constraint's, or (row, column). `price` is the distance's derivative by the limit."""

    name: Any
    value: float
    price: float


def nearness(problem: Problem) -> Array:
    """An entry that is this near to a bound counts as on it."""
    return _AT_ITS_BOUND * np.sqrt(np.outer(problem.sizes, problem.sizes))


def _unit(answer: Answer, distance: float) -> float:
    """What makes the duals those of ½ distance². A bound in the other norms leaves their scale open."""
    if answer.problem.norm_name == "frobenius":
        return 1.0
    return distance * bound_in_norm(answer.problem, answer.S, answer.multipliers).scale


def prices_of_entries(answer: Answer, distance: float) -> Array:
    """A matrix, which is zero on the diagonal and wherever no bound or fixed value binds."""
    problem, X = answer.problem.evened(), answer.X
    if not (problem.bounded and distance):
        return np.zeros(X.shape)
    G = problem.ties.mean(answer.S) if problem.ties else answer.S
    if problem.linear and answer.multipliers is not None:
        G = G + problem.linear.combination(answer.multipliers)
    G = G * _unit(answer, distance)
    lower, upper = problem.binding_box()
    near = nearness(problem)
    is_low, is_high = lower + near >= X, upper - near <= X
    gradient = _gradient(problem, X, G, is_low | is_high, distance)
    multipliers = (gradient - G).clip(np.where(is_high, -np.inf, 0.0), np.where(is_low, np.inf, 0.0))
    np.fill_diagonal(multipliers, 0.0)
    # The dual's diagonal is left out, and so are its fixed entries, since a singular block makes those huge.
    largest = max(np.abs(gradient).max(), np.abs(G).max(where=lower < upper, initial=0.0))
    return np.where(np.abs(multipliers) > _NOISE * largest, 2 * multipliers / distance, 0.0)


def _gradient(problem: Problem, X: Array, G: Array, is_held: Array, distance: float) -> Array:
    """Of ½ distance², at the entries that are held. At a kink, the subgradient that is nearest to G."""
    H, C = np.broadcast_to(problem.H(), X.shape), problem.target
    if problem.norm_name == "frobenius":
        # From the dual alone, so that an entry which would stay inside by itself gets exactly zero.
        free = C + np.divide(G, np.square(H), out=np.zeros(X.shape), where=H > 0)
        return np.square(H) * (free.clip(*problem.box()) - C)
    is_kept = False if problem.kept is None else problem.kept  # its target moves with it
    if problem.norm_name == "l1":
        return np.where(
            is_kept, 0.0, np.where(X == C, G.clip(-distance * H, distance * H), distance * H * np.sign(X - C))
        )
    # The entries at the largest change share the norm's slope. The free ones take what the dual says.
    is_largest = (H * np.abs(X - C) >= (1 - _AT_ITS_BOUND) * distance) & (H > 0)
    shares = np.divide(G * np.sign(X - C), H, out=np.zeros(X.shape), where=is_largest).clip(0.0)
    is_forced = is_largest & is_held & (H * np.abs(problem.nearest() - C) >= (1 - _AT_ITS_BOUND) * distance)
    if is_forced.any():
        shares[is_forced] += max(distance - shares.sum(), 0.0) / np.count_nonzero(is_forced)
    return np.where(is_held & ~is_forced, 0.0, shares * H * np.sign(X - C))


def binding(answer: Answer, distance: float, count: int | None) -> list[Binding]:
    """Dearest first."""
    if answer.alpha is not None:
        raise ValueError("shrink solves no problem with multipliers, so its result has no prices")
    if count is not None and count < 0:
        raise ValueError(f"count cannot be negative, but is {count}")
    problem, X, found = answer.problem, answer.X, []
    if (linear := problem.linear) and answer.multipliers is not None and distance:
        values = linear.values(as_packed(X)) * linear.units
        prices = _unit(answer, distance) * answer.multipliers / linear.units / distance
        for edge in edges(problem):  # the distance falls as the root of any slack that it is given
            prices[edge.k] = -edge.sign * np.inf
        found = [Binding(linear.names[k], float(values[k]), float(prices[k])) for k in np.flatnonzero(prices)]
    if problem.bounded:
        prices, label = prices_of_entries(answer, distance), problem.names.label
        rows, columns = np.nonzero(np.triu(prices))
        for k in np.argsort(-np.abs(prices[rows, columns]), kind="stable")[:count]:
            i, j = rows[k], columns[k]
            found.append(Binding((label(i), label(j)), float(X[i, j]), float(prices[i, j])))
    return sorted(found, key=lambda each: -abs(each.price))[:count]
