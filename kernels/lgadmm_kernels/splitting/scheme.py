"""Scheme (6) of He, Zhang and Li, their Algorithm 1.

    1. x_j⁺ = argmin f_j(x) + ρ/2 ‖A_j x + Σ_{i≠j} A_i x_i − b − y/ρ‖² + ½‖x − x_j‖²_{P_j},   for each j < m
    2. h    = γ Σ_{i<m} A_i x_i⁺ + (1 − γ)(b − A_m x_m)
    3. x_m⁺ = argmin f_m(x) + ρ/2 ‖h + A_m x − b − y/ρ‖² + ½‖x − x_m‖²_{P_m}
    4. y⁺   = y − ρ(h + A_m x_m⁺ − b)

Each row has its own ρ. Expanding the square about the old x_j turns each subproblem into

    minimise f_j(x) − ⟨A_jᵀp, x⟩ + ½‖x − x_j‖²_M,   with M = A_jᵀρA_j + P_j,

against a predicted multiplier p = y − ρ·(the constraint's residual so far). Where M is diagonal, that is one
prox. Where f_j is quadratic and P_j = 0, it is one linear system.
"""

from typing import Any, NamedTuple

from ..jit import Array, kernel, outer, overridable
from ..updates import clear
from .factors import Factor, solve
from .matrices import ADJOINT, VALUES, add_product, multiply
from .objective import ObjectiveArrays, add_coupled_gradient
from .proxes import prox

DIVERGED = 1e300  # a squared norm
NO_BLOCK = -1


class Vectors(NamedTuple):
    """A step goes from `point` to `result`, and the next one from `following`; each is x and then y.

    In scheme (6) the last two are one array. `lead` is Σ_{i<m} A_i x_i and `last` is A_m x_m, for the result.
    """

    point: Array
    result: Array
    following: Array
    subgradient: Array  # of Σ f_i, at the result
    lead: Array
    last: Array
    earlier_last: Array


class Exact(NamedTuple):
    """A quadratic leading block, on those `columns` of x. ∇f = curvature·x − linear + the coupled part."""

    columns: Array
    curvature: Array
    linear: Array
    coupled: ObjectiveArrays
    factor: Factor  # of ∇²f + AᵀρA
    gradient: Array  # at the last result


class SchemeArrays(NamedTuple):
    """`leading` and `trailing` are the tiles of the blocks before the last, and of the last.

    `first` and `second` are their functions, unless the leading block is `exact`. `metric` is M's diagonal.
    """

    leading: Any
    trailing: Any
    first: Any
    second: Any
    exact: Exact
    b: Array
    penalty: Array
    metric: Array
    steps: Array  # 1/metric
    gamma: float


@kernel
def predict(lead: Array, last: Array, b: Array, y: Array, penalty: Array, gamma: float, out: Array) -> None:
    """out = y − γρ(lead + last − b)."""
    for i in range(len(out)):
        out[i] = y[i] - gamma * penalty[i] * (lead[i] + last[i] - b[i])


@kernel
def update_multiplier(earlier_last: Array, last: Array, penalty: Array, relaxed: Array) -> None:
    for i in range(len(relaxed)):
        relaxed[i] -= penalty[i] * (last[i] - earlier_last[i])


@kernel
def descend(x: Array, linear: Array, steps: Array, out: Array) -> bool:
    """out = x + steps·linear, the argument of the prox. False if that has diverged."""
    total = 0.0
    for i in range(len(out)):
        out[i] = x[i] + steps[i] * linear[i]
        total += out[i] * out[i]
    return total < DIVERGED


@kernel
def to_subgradient(x: Array, new: Array, metric: Array, linear: Array) -> None:
    """linear −= metric·(new − x), by the subproblem's optimality condition."""
    for i in range(len(linear)):
        linear[i] -= metric[i] * (new[i] - x[i])


@overridable
@kernel
def update_blocks(functions: Array, x: Array, metric: Array, steps: Array, linear: Array, new: Array) -> int:
    """One prox for each. Their part of `linear`, Aᵀp, becomes a subgradient. Returns a diverging block."""
    for k in range(len(functions)):
        start = functions[k]["start"]
        stop = start + functions[k]["size"]
        if not descend(x[start:], linear[start:], steps[start:], new[start:stop]):
            return functions[k]["block"]
        prox(functions[k : k + 1], steps, new)
        to_subgradient(x[start:], new[start:], metric[start:], linear[start:stop])
    return NO_BLOCK


@kernel
def find_gradient(exact: Exact, x: Array, out: Array) -> None:
    """Into `exact.gradient`, and into its columns of `out`."""
    columns = exact.columns
    for k in range(len(columns)):
        out[columns[k]] = exact.curvature[k] * x[columns[k]] - exact.linear[k]
    add_coupled_gradient(exact.coupled, x, out)
    for k in range(len(columns)):
        exact.gradient[k] = out[columns[k]]


@kernel
def newton_step(exact: Exact, x: Array, linear: Array, new: Array) -> bool:
    """new = x + (∇²f + M)⁻¹(linear − ∇f(x)). False if that has diverged.

    Solving for x's change lets later iterations correct the rounding.
    """
    columns, change, total = exact.columns, exact.gradient, 0.0
    for k in range(len(columns)):
        change[k] = linear[columns[k]] - change[k]
    solve(exact.factor, change)
    for k in range(len(columns)):
        new[columns[k]] = x[columns[k]] + change[k]
        total += new[columns[k]] ** 2
    return total < DIVERGED


@overridable
@outer
def take_step(scheme: SchemeArrays, vectors: Vectors, extrapolated: bool) -> int:
    """Returns any block that diverged. `extrapolated` says that the point is not the last result."""
    lead, last, earlier_last, linear = vectors.lead, vectors.last, vectors.earlier_last, vectors.subgradient
    width, is_exact = len(linear), len(scheme.exact.columns) > 0
    x, y = vectors.point[:width], vectors.point[width:]
    new, p = vectors.result[:width], vectors.result[width:]
    if extrapolated and not is_exact:  # an exact block follows from the rest, and is never extrapolated
        multiply(scheme.leading, x, lead)
    multiply(scheme.trailing, x, earlier_last)
    clear(linear)

    # Step 1: the leading blocks, all from the old iterate, against p = y − ρ(lead + last − b).
    predict(lead, earlier_last, scheme.b, y, scheme.penalty, 1.0, p)
    add_product(scheme.leading, VALUES, ADJOINT, p, linear)
    if is_exact:
        diverged = NO_BLOCK if newton_step(scheme.exact, x, linear, new) else scheme.leading[0]["block"]
        find_gradient(scheme.exact, new, linear)
    else:
        diverged = update_blocks(scheme.first, x, scheme.metric, scheme.steps, linear, new)
    if diverged != NO_BLOCK:
        return diverged
    multiply(scheme.leading, new, lead)

    # Step 2: h + last − b = γ(lead⁺ + last − b), so the relaxation gives p = y − γρ(lead⁺ + last − b).
    predict(lead, earlier_last, scheme.b, y, scheme.penalty, scheme.gamma, p)

    # Step 3: the last block, against that.
    add_product(scheme.trailing, VALUES, ADJOINT, p, linear)
    diverged = update_blocks(scheme.second, x, scheme.metric, scheme.steps, linear, new)
    multiply(scheme.trailing, new, last)

    # Step 4: y⁺ = p − ρ(last⁺ − last), in p's place.
    update_multiplier(earlier_last, last, scheme.penalty, p)
    return diverged
