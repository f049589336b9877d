"""A positive definite system of equations, solved from its products alone."""

from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import dot

Operator = Callable[[Array], Array]


def conjugate_gradients(
    apply: Operator, precondition: Operator, b: Array, accuracy: float, steps: int
) -> tuple[Array, bool]:
    """Solve A x = b, by Hestenes and Stiefel's method; and say whether the accuracy was reached.

    That is relative, and in the norm √(rᵀM⁻¹r) of the residual r, for the preconditioner M. SciPy's `cg`
    tests the plain norm, which is blind to A's weak directions.
    """
    solution, residual, search = np.zeros(len(b)), b.copy(), precondition(b)
    energy = first = dot(residual, search)
    for _ in range(steps):
        product = apply(search)
        if not (curvature := dot(search, product)) > 0:
            break
        solution += energy / curvature * search
        residual -= energy / curvature * product
        scaled = precondition(residual)
        energy, previous = dot(residual, scaled), energy
        if energy <= accuracy**2 * first:
            return solution, True
        search = scaled + energy / previous * search
    return solution, False
