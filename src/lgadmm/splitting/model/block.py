"""One term of a problem, as the user states it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import scipy.sparse

from ...functions.base import Function
from ...runtime.machine import bytes_held

UNNAMED = ""  # the key of the only constraint, where none has a name


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """The term f(x) of the objective, and the term A x of the constraint.

    Attributes:
        f: Any object with `f(x)` and `f.prox(v, step)`.
        A: A number, for that multiple of the identity; a sequence of k numbers, for those multiples stacked
            along b's first axis; or a dense matrix, a sparse matrix or a `LinearOperator`. With named
            constraints, a dict of those, which leaves out the constraints that the block has no part in.
        shape: The shape of x, where it differs from what A and b imply. Its entries are taken in C order.
        P: The proximal matrix: a number for that multiple of the identity, or a matrix. 0 makes the
            subproblem exact. If ρAᵀA + P is not a multiple of the identity, an inner iteration solves it.
        tau: Sets P = τI − ρAᵀA, which makes the subproblem one prox. By default τ is chosen for you.
    """

    f: Function
    A: Any = 1.0
    _: dataclasses.KW_ONLY
    shape: tuple[int, ...] | None = None
    P: Any = None
    tau: float | None = None

    def __sizeof__(self) -> int:
        """With its data, so that Dask can weigh it."""
        return bytes_held(vars(self))


def is_named(block: Block) -> bool:
    return isinstance(block.A, Mapping) and not scipy.sparse.issparse(block.A)


def maps_of(block: Block) -> Mapping[Any, Any]:
    return block.A if is_named(block) else {UNNAMED: block.A}
