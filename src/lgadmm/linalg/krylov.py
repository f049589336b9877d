"""A positive definite system of equations, solved from its products alone."""

from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import add_multiple, dot

Operator = Callable[[Array], Array]


def conjugate_gradients(
    apply: Operator, precondition: Operator, b: Array, accuracy: float, steps: int
) -> tuple[Array, bool]:
    """Solve A x = b, by the method of Hestenes and Stiefel (1952); and say whether the accuracy was reached.

    That is relative, and in the norm √(rᵀM⁻¹r) of the residual r, for the preconditioner M. SciPy's `cg`
    tests the plain norm, which is blind to A's weak directions. `precondition` must return a new array.
    """
    solution, residual, search = np.zeros(len(b)), b.copy(), precondition(b)
    square = first_square = dot(residual, search)
    for _ in range(steps):
        product = apply(search)
        if not (curvature := dot(search, product)) > 0 or not square:
            break
        add_multiple(square / curvature, search, solution)
        add_multiple(-square / curvature, product, residual)
        previous_search, search = search, precondition(residual)
        previous_square, square = square, dot(residual, search)
        if square <= accuracy**2 * first_square:
            return solution, True
        add_multiple(square / previous_square, previous_search, search)
    return solution, not b.any()
