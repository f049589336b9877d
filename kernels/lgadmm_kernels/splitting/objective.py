"""The whole objective: Σ functions + ½ xᵀ matrix x + ½‖root x − target‖²."""

from typing import NamedTuple

from ..jit import Array, kernel, outer, overridable
from ..updates import clear, copy, dot
from .matrices import ADJOINT, FORWARD, VALUES, add_product, multiply
from .proxes import prox, value


class ObjectiveArrays(NamedTuple):
    """`functions` is a table for `proxes`, and `matrix` and `root` are tiles. `misfit` is workspace."""

    functions: Array
    matrix: Array
    root: Array
    target: Array
    misfit: Array


@kernel
def subtract(other: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] -= other[i]


@outer
def add_coupled_gradient(f: ObjectiveArrays, x: Array, out: Array) -> None:
    """out += matrix x + rootᵀ(root x − target)."""
    add_product(f.matrix, VALUES, FORWARD, x, out)
    multiply(f.root, x, f.misfit)
    subtract(f.target, f.misfit)
    add_product(f.root, VALUES, ADJOINT, f.misfit, out)


@overridable
@outer
def evaluate(f: ObjectiveArrays, x: Array, scratch: Array) -> float:
    """At a point of the domains."""
    clear(scratch)
    add_product(f.matrix, VALUES, FORWARD, x, scratch)
    multiply(f.root, x, f.misfit)
    subtract(f.target, f.misfit)
    return value(f.functions, x) + (dot(x, scratch) + dot(f.misfit, f.misfit)) / 2


@overridable
@outer
def probe(f: ObjectiveArrays, x: Array, steps: Array, out: Array) -> None:
    """out = the prox at x, for steps that may be extreme. That of a coupled quadratic is left out."""
    copy(x, out)
    prox(f.functions, steps, out)
