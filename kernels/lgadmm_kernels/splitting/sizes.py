"""What the residuals are relative to: the terms that they are sums of, in the balanced units of the scaling.

Terms grow with the iterates, even while their sum does not, and that must not make a test easier. So each
kind is capped at `MAX_GROWTH` times a size that such growth cannot inflate:

    A_kj x_j, in r     the data: b, the functions' minimisers, and the bounds near x.
                       If those are all zero, the objective's value per unit of y
    A_kj y_k, in d     the objective's value per unit of x
    P_jk x_k, in d     the gradient that they sum to, and the gradient at the origin
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..jit import Array, kernel, outer
from ..updates import clear, norm
from .matrices import ADJOINT, FORWARD, SQUARES, add_product, largest_share
from .objective import evaluate, probe

EPS = float(np.finfo(float).eps)
# How far a worst case may exceed `tol`: the largest of many entries, or a sum with no cancellation.
WORST_CASE = 10.0
# A size can cancel, or vanish, while those around it stay large. It is never less than this share of theirs.
MIN_SCALE_SHARE = 0.1
# Terms this many times the data are ordinary. Beyond that, they count as no larger.
MAX_GROWTH = 10.0

_TINY = 1e-150  # keeps a size of zero out of a denominator
_GOLDEN = (math.sqrt(5) - 1) / 2

SIZES = np.dtype(
    [
        ("tol", np.float64),
        ("zero", np.float64),  # what tends to zero must reach this multiple of `tol`, of the whole problem
        ("at_origin", np.float64),  # ‖r‖ at the point of the domains that is nearest to the origin
        ("data", np.float64),  # their size, in the rows
        ("row_cap", np.float64),
        ("typical_row", np.float64),
        ("blocks", np.float64),  # what ‖r‖ is relative to
        ("columns", np.float64),  # what ‖d‖ is
        ("objective", np.float64),  # what the gap is
        ("with_objective", np.int64),
        ("rounding_of_r", np.float64),
        ("rounding_of_gap", np.float64),
        ("next_sizing", np.int64),  # an iteration
        ("length_of_x", np.float64),  # at the last sizing
    ]
)


class Side(NamedTuple):
    """The rows, or the columns. `groups` numbers the independent problems, and is empty if there is one."""

    units: Array
    groups: Array
    residual: Array
    inverses: Array  # of what each entry of the residual is relative to
    terms: Array


class Test(NamedTuple):
    A: Any
    b: Array
    objective: Any
    curvature: Array  # the Hessian's diagonal where f is quadratic, and zero elsewhere
    entrywise_curvature: Array  # the part of that which couples no entries
    slopes: Array  # the sizes of the gradient at the origin there
    minimiser: Array  # of each function by itself; failing that, its domain's point nearest the origin
    units: Array  # of x, equal where entries must share a step
    vanishing_steps: Array  # with which a prox is the projection on the domain
    rows: Side
    columns: Side
    scratch: Array
    sums: Array  # four rows, with an entry for each group
    sizes: np.void


@kernel
def square(x: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = x[i] * x[i]


@kernel
def take_roots(terms: Array, units: Array, partner: Array) -> tuple[float, float]:
    """terms = √terms. Returns ‖units·terms‖ and Σ|partner|·terms."""
    squared = total = 0.0
    for i in range(len(terms)):
        terms[i] = math.sqrt(terms[i])
        squared += (units[i] * terms[i]) ** 2
        total += abs(partner[i]) * terms[i]
    return math.sqrt(squared), total


@kernel
def add_gradient_terms(x: Array, g: Array, curvature: Array, slopes: Array, terms: Array) -> float:
    """terms = √terms + those of a quadratic's gradient. Returns the terms of the objective, Σ|x·g|."""
    total = 0.0
    for j in range(len(terms)):
        own = slopes[j] + min(curvature[j] * abs(x[j]), MAX_GROWTH * (abs(g[j]) + slopes[j]))
        terms[j] = math.sqrt(terms[j]) + own
        total += abs(x[j]) * (own + abs(g[j]))
    return total


@kernel
def find_inverses(
    side: Side, partner: Array, cap: float, zero_share: float, sums: Array
) -> tuple[float, float]:
    """Each entry is relative to its own terms, plus a share of what is typical of those connected to it.

    In the typical size, entries count by their `partner` in the gap, so that a huge idle bound does not.
    That size can vanish, so `zero_share` times their plain mean is added. Returns the capped norm of the
    terms, and their typical size.
    """
    units, groups, sizes, count = side.units, side.groups, side.terms, len(side.terms)
    total = squared = weighted = weights = 0.0
    for i in range(count):
        sizes[i] = cap if sizes[i] * units[i] > cap else sizes[i] * units[i]
        influence = abs(partner[i]) / units[i]
        total, squared = total + sizes[i], squared + sizes[i] ** 2
        weighted, weights = weighted + influence * sizes[i], weights + influence
    mean = total / count
    typical = min(mean, weighted / max(weights, _TINY))

    floors = sums[0]
    for k in range(4):
        clear(sums[k])
    for i in range(len(groups)):
        influence = abs(partner[i]) / units[i]
        sums[0, groups[i]] += sizes[i]
        sums[1, groups[i]] += 1.0
        sums[2, groups[i]] += influence * sizes[i]
        sums[3, groups[i]] += influence
    # Independent problems may differ by any factor, so the mean of all counts by that share squared.
    for g in range(len(floors)):
        own_mean = sums[0, g] / max(sums[1, g], 1.0)
        own_typical = min(own_mean, sums[2, g] / max(sums[3, g], _TINY))
        floors[g] = own_typical + zero_share * own_mean + zero_share**2 * mean

    # The worst of N entries is about √N/2 times their mean; allow that, within WORST_CASE and its square.
    allowance = min(max(math.sqrt(count) / 2, WORST_CASE), WORST_CASE**2)
    for i in range(count):
        floor = floors[groups[i]] if len(groups) else typical + zero_share * mean
        side.inverses[i] = units[i] / max(allowance * (sizes[i] + MIN_SCALE_SHARE * floor), _TINY)
    return min(math.sqrt(squared), cap), typical


@kernel
def double(x: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = 2 * x[j]


@kernel
def square_data(x: Array, minimiser: Array, bounds: Array) -> None:
    """`bounds` is the projection of 2x. Only a bound that stops that well short counts; no idle one does."""
    for j in range(len(bounds)):
        bounds[j] = minimiser[j] ** 2 + (bounds[j] ** 2 if abs(bounds[j]) < 1.5 * abs(x[j]) else 0.0)


@kernel
def scatter(size: float, units: Array, out: Array) -> None:
    """An arbitrary point, evenly spread within ±size·units: Weyl's sequence of the multiples of squares."""
    for j in range(len(out)):
        out[j] = size * units[j] * (2 * ((j + 1.0) ** 2 * _GOLDEN % 1) - 1)


@kernel
def per_unit_of(y: Array, units: Array, objective: float) -> float:
    """objective/‖y/units‖, or inf if y is zero."""
    squared = 0.0
    for i in range(len(y)):
        squared += (y[i] / units[i]) ** 2
    return objective / math.sqrt(squared) if squared > 0 else math.inf


@outer
def find_row_sizes(test: Test, x: Array, y: Array, without_data: float) -> None:
    """The terms of row k are b_k and each A_kj x_j. If the data are zero, `without_data` stands for them."""
    rows, sizes, scratch, spare = test.rows, test.sizes, test.scratch, test.columns.terms
    square(test.b, rows.terms)
    square(x, scratch)
    add_product(test.A, SQUARES, FORWARD, scratch, rows.terms)
    size, effect = take_roots(rows.terms, rows.units, y)
    sizes["rounding_of_r"], sizes["rounding_of_gap"] = EPS * size, EPS * effect
    least = max(norm(test.b), MIN_SCALE_SHARE * norm(rows.terms))
    sizes["blocks"] = max(largest_share(test.A, x, rows.inverses), least)
    data = sizes["at_origin"]
    if size > MAX_GROWTH * data:  # only then is the dearer estimate needed
        double(x, spare)
        probe(test.objective, spare, test.vanishing_steps, scratch)
        square_data(x, test.minimiser, scratch)
        clear(rows.inverses)
        add_product(test.A, SQUARES, FORWARD, scratch, rows.inverses)
        data = max(data, take_roots(rows.inverses, rows.units, y)[0])
    sizes["data"], sizes["row_cap"] = data, MAX_GROWTH * (data if data else without_data)
    sizes["typical_row"] = find_inverses(rows, y, sizes["row_cap"], sizes["zero"], test.sums)[1]


@outer
def find_sizes(test: Test, x: Array, y: Array, g: Array) -> None:
    """The terms of column j are each A_kj y_k, and those of a quadratic's gradient."""
    columns, sizes, scratch = test.columns, test.sizes, test.scratch
    objective = without_data = cap = math.inf
    if sizes["with_objective"]:
        objective = abs(evaluate(test.objective, x, scratch))
        without_data = per_unit_of(y, test.rows.units, objective)
    find_row_sizes(test, x, y, without_data)
    square(y, test.rows.terms)
    clear(columns.terms)
    add_product(test.A, SQUARES, ADJOINT, test.rows.terms, columns.terms)
    terms = add_gradient_terms(x, g, test.curvature, test.slopes, columns.terms)

    if sizes["with_objective"]:
        # Its size is |f(x)|, unless that is zero beside both its terms and its value at the data's size.
        negligible = sizes["zero"] * sizes["tol"]
        if sizes["data"] and objective <= negligible * terms:
            scatter(sizes["typical_row"], test.units, scratch)
            probe(test.objective, scratch, test.vanishing_steps, columns.inverses)
            elsewhere = abs(evaluate(test.objective, columns.inverses, scratch))
            if objective <= negligible * elsewhere < math.inf:
                objective = sizes["zero"] * min(terms, elsewhere) / WORST_CASE
        sizes["objective"] = objective if objective < math.inf else 0.0
        if sizes["typical_row"]:
            cap = MAX_GROWTH * sizes["objective"] / sizes["typical_row"]
    sizes["columns"] = find_inverses(columns, x, cap, sizes["zero"], test.sums)[0]
