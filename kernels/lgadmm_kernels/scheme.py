"""The entrywise steps of scheme (6) for any blocks, on flat arrays.

A penalty or a metric is one number, or an array with one for each entry.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from .jit import Array, kernel


def _at(values: Any, i: int) -> float:
    return values[i] if np.ndim(values) else values


@overload(_at, strict=False)
def _compiled_at(values: Any, i: Any) -> Any:
    return (lambda values, i: values[i]) if isinstance(values, types.Array) else (lambda values, i: values)


@kernel
def add_segments(coefficients: Array, table: Array, x: Array, out: Array, transposed: bool) -> None:
    """out += A x, or Aᵀx, for an A made of multiples of identities.

    A row of `table` holds one's first row, first column and order.
    """
    for k in range(len(table)):
        row, column, order = table[k]
        source, target = (x[row:], out[column:]) if transposed else (x[column:], out[row:])
        coefficient = coefficients[k]
        for i in range(order):
            target[i] += coefficient * source[i]


@kernel
def add_sparse(values: Array, columns: Array, starts: Array, x: Array, out: Array) -> None:
    """out += A x, for A in compressed rows. Unsigned indices spare the check for negative ones."""
    for i in range(len(out)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += values[k] * x[columns[k]]
        out[i] += total


@kernel
def add_sparse_adjoint(values: Array, columns: Array, starts: Array, y: Array, out: Array) -> None:
    """out += Aᵀy, for the same A."""
    for i in range(len(y)):
        factor = y[i]
        for k in range(starts[i], starts[i + 1]):
            out[columns[k]] += values[k] * factor


@kernel
def predict(lead: Array, last: Array, b: Array, y: Array, penalty: Any, gamma: float, out: Array) -> None:
    """out = y − γρ(lead + last − b): the multiplier that blocks respond to."""
    for i in range(len(out)):
        out[i] = y[i] - gamma * _at(penalty, i) * (lead[i] + last[i] - b[i])


@kernel
def linearize(x: Array, pull: Array, step: Any, out: Array) -> float:
    """out = x + step·pull, the argument of a linearized update's prox. Returns its squared norm."""
    total = 0.0
    for i in range(len(out)):
        out[i] = x[i] + _at(step, i) * pull[i]
        total += out[i] * out[i]
    return total


@kernel
def subgradient(x: Array, new: Array, metric: Any, pull: Array) -> None:
    """pull −= metric·(new − x), which turns Aᵀp into the subgradient that a linearized update found."""
    for i in range(len(pull)):
        pull[i] -= _at(metric, i) * (new[i] - x[i])


@kernel
def update_multiplier(
    lead: Array, last: Array, new_last: Array, b: Array, penalty: Any, relaxed: Array
) -> None:
    """Turn relaxed = y − γρ(lead + last − b) into y⁺, and `last` into the residual lead + new_last − b."""
    for i in range(len(relaxed)):
        relaxed[i] -= _at(penalty, i) * (new_last[i] - last[i])
        last[i] = lead[i] + new_last[i] - b[i]


@kernel
def assess(error: Array, unit: Array, inverse: Array) -> tuple[float, float, float]:
    """The norms of error and of unit·error, and the largest |error|·inverse."""
    plain = weighted = 0.0
    worst: Any = 0  # as an integer, whose order is the same and whose maximum vectorises
    for i in range(len(error)):
        plain += error[i] ** 2
        weighted += (unit[i] * error[i]) ** 2
        worst = max(worst, np.float64(abs(error[i]) * inverse[i]).view(np.int64))
    return plain**0.5, weighted**0.5, np.int64(worst).view(np.float64)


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
def dual_error(subgradient: Array, x: Array, stiffness: Array, rounding: float, pull: Array) -> None:
    """pull = |subgradient − pull|, plus what the rounding of x could hide of that."""
    for i in range(len(pull)):
        pull[i] = abs(subgradient[i] - pull[i]) + rounding * stiffness[i] * abs(x[i])


@kernel
def join(x: Array, y: Array, scales: Array, out: Array) -> None:
    """out = scales ∘ (x, y)."""
    for i in range(len(x)):
        out[i] = scales[i] * x[i]
    rest, factors = out[len(x) :], scales[len(x) :]
    for i in range(len(y)):
        rest[i] = factors[i] * y[i]


@kernel
def shrink_groups(v: Array, groups: Array, step: Any, weight: Any, norms: Array, out: Array) -> None:
    """The prox of Σ weight_g ‖v_g‖. `norms` has a zero for each group."""
    for i in range(len(v)):
        norms[groups[i]] += v[i] * v[i]
    for g in range(len(norms)):
        norms[g] = _at(weight, g) / norms[g] ** 0.5 if norms[g] > 0 else 0.0
    for i in range(len(v)):
        out[i] = v[i] * max(1.0 - _at(step, i) * norms[groups[i]], 0.0)
