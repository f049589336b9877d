"""When a point is the answer: the three tests of SCS and Clarabel, on the user's own problem.

With r = A x − b, and d = g − Aᵀy for a subgradient g of the objective at x:

    primal   r is within `tol` of the terms that it is the sum of
    dual     so is d
    gap      Σ|y·r| + Σ|x·d|, the most that r and d can do to the objective, is within `tol` of the objective

The first two hold in norm, and more loosely for each entry, so that large rows cannot hide small ones. What
rounding could hide counts against the point, and nothing depends on ρ. `sizes.py` finds what they are
relative to. Sizes cost more than residuals, so they are reused for a while, but never for a passing point.
"""

import math
from typing import Any

import numpy as np

from ..jit import Array, inner, kernel, outer, overridable
from ..updates import clear, norm
from .matrices import ADJOINT, VALUES, add_product, multiply
from .objective import subtract
from .scheme import Vectors
from .sizes import EPS, WORST_CASE, Test, find_sizes

_LONGEST_REUSE = 100  # of sizes, in iterations. Early ones change quickly, and are found anew sooner


@inner
def ratio(error: float, size: float) -> float:
    return error / size if size > 0 else (1.0 if error else 0.0)


@kernel
def assess(error: Array, unit: Array, inverse: Array) -> tuple[float, float, float]:
    """The norms of error and of unit·error, and the largest |error|·inverse."""
    plain = weighted = 0.0
    worst: Any = 0  # as an integer, whose order is the same and whose maximum vectorises
    for i in range(len(error)):
        plain += error[i] ** 2
        weighted += (unit[i] * error[i]) ** 2
        worst = max(worst, np.float64(abs(error[i]) * inverse[i]).view(np.int64))
    return math.sqrt(plain), math.sqrt(weighted), np.int64(worst).view(np.float64)


@kernel
def gap(residual: Array, y: Array, dual_residual: Array, x: Array, curvature: Array) -> float:
    """Σ|y·residual| + Σ|x·dual_residual|: what the residuals can do to the objective.

    Where f is curved, removing the dual residual moves x by that over the curvature at most.
    """
    total = 0.0
    for i in range(len(y)):
        total += abs(y[i] * residual[i])
    for i in range(len(x)):
        error = abs(dual_residual[i])
        total += error * (error / curvature[i] if error < curvature[i] * abs(x[i]) else abs(x[i]))
    return total


@kernel
def dual_error(subgradient: Array, x: Array, stiffness: Array, curvature: Array, linear: Array) -> None:
    """linear = |subgradient − linear|, plus what the rounding of x could hide of that."""
    for i in range(len(linear)):
        linear[i] = abs(subgradient[i] - linear[i]) + EPS * (stiffness[i] + curvature[i]) * abs(x[i])


@outer
def primal_errors(r: Array, units: Array, inverses: Array, sizes: np.void) -> tuple[float, float]:
    """Relative to its terms, which is what the penalty should respond to; and relative to the data."""
    plain, balanced, worst = assess(r, units, inverses)
    against_data = ratio(balanced + sizes["rounding_of_r"], sizes["row_cap"])
    return max(ratio(plain, sizes["blocks"]), worst), against_data


@overridable
@outer
def measure(test: Test, vectors: Vectors, stiffness: Array, count: int) -> tuple[float, float, float]:
    """The figure that is compared with `tol`, and the primal and the dual one, at the last result.

    Rounding x changes its subgradient by `stiffness` times as much, besides what its curvature does.
    """
    rows, columns, sizes = test.rows, test.columns, test.sizes
    r, d, g = rows.residual, columns.residual, vectors.subgradient
    x, y = vectors.result[: len(d)], vectors.result[len(g) : len(g) + len(r)]
    multiply(test.A, x, r)
    subtract(test.b, r)
    clear(d)
    add_product(test.A, VALUES, ADJOINT, y, d)
    dual_error(g, x, stiffness, test.curvature, d)

    # Sizes from a much larger point would flatter this one, and it could be kept as the best.
    length = norm(x)
    resize = count >= sizes["next_sizing"] or length < sizes["length_of_x"] / 2
    if resize:
        sizes["next_sizing"], sizes["length_of_x"] = min(3 * count + 1, count + _LONGEST_REUSE), length
    while True:
        if resize:
            find_sizes(test, x, y, g)
        primal, against_data = primal_errors(r, rows.units, rows.inverses, sizes)
        _, balanced, worst = assess(d, columns.units, columns.inverses)
        dual, effect = max(ratio(balanced, sizes["columns"]), worst), 0.0
        if sizes["with_objective"]:
            effect = gap(r, y, d, x, test.entrywise_curvature) + sizes["rounding_of_gap"]
            effect = ratio(effect, WORST_CASE * sizes["objective"])
        if not primal + against_data + dual + effect < math.inf:
            return math.inf, primal, dual
        residual = max(max(primal, against_data), max(dual, effect))
        if residual > sizes["tol"] or (resize and sizes["with_objective"]):
            return residual, primal, dual
        # The objective may be dear, so it waits until a point has passed without it.
        resize = sizes["with_objective"] = True
