"""What the stages of a sparse calibration hand to each other."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.sparse import cliques

from ...iteration.driver import Iteration, Status
from ...linalg.clique_tree import Outline
from ..validity.floor import heights

# How far above the floor a repair lies: far above a factorisation's rounding, and too little to affect a gap.
ROOM = 1e-10
# No bound comes relatively near a distance of zero. This share of ‖C‖, the dense accuracy, needs none.
NEGLIGIBLE = 1e-6
# The share by which a matrix that is valid but for rounding shrinks towards the identity, to get its room.
NUDGE = 10 * ROOM


class Goal(NamedTuple):
    """What the caller asks of each group."""

    min_eig: float | None
    tol: float

    @property
    def floor(self) -> float:
        return self.min_eig or 0.0

    def accepted(self, order: int) -> float:
        """A valid matrix, less this multiple of I, has a Cholesky factor in fronts of this order."""
        own = heights(order, self.min_eig, 0.0)
        return max(self.floor + own.kept, own.least)

    def is_met(self, distance: Any, bound: Any, size: Any) -> Any:
        """For one group or for arrays of them. `size` is the norm of C off its diagonal."""
        return (distance - bound <= self.tol * distance) | (distance <= NEGLIGIBLE * size)


@dataclasses.dataclass(frozen=True)
class Batch:
    """Unconnected groups of one `order`, down the diagonal of a CSR `matrix` whose diagonal is 1.

    With an `outline` it is one group, to be solved over those cliques.
    """

    matrix: Any
    order: int
    outline: Outline | None = None
    first: int = 0  # its first variable, among those of all batches
    is_dominant: bool = False  # it has so much of the work that the others could not keep the cores busy

    @property
    def orders(self) -> Array:
        """Of its cliques, as floats."""
        if self.outline:
            return self.outline.orders.astype(float)
        return np.full(self.matrix.shape[0] // self.order, float(self.order))

    def stacked(self) -> tuple[Array, Array]:
        """The groups as dense matrices, and where each stored entry lies among theirs."""
        matrix, n = self.matrix, self.order
        places = n * rows_of(matrix).astype(np.int64) + matrix.indices % n
        stack = np.zeros((matrix.shape[0] // n, n, n))
        stack.ravel()[places] = matrix.data
        return stack, places


class Dual(NamedTuple):
    """Each pair of S once, on some cliques, whose `members` follow one another. Children come first."""

    rows: Array
    columns: Array
    values: Array
    members: Array
    orders: Array

    def renumbered(self, numbers: Array) -> "Dual":
        return self._replace(
            rows=numbers[self.rows], columns=numbers[self.columns], members=numbers[self.members]
        )


@dataclasses.dataclass
class Repair:
    """A valid matrix for a batch, as the `values` of its stored entries. The `duals` prove the `bound`."""

    values: Array
    duals: list[Dual] = dataclasses.field(default_factory=list)
    bound: float = 0.0
    method: str = "direct"
    iterations: int = 0  # the most of any group
    status: Status = Status.CONVERGED
    history: list[Iteration] = dataclasses.field(default_factory=list)

    def include(self, part: "Repair", start: int, variables: Array) -> None:
        """That of groups whose stored entries begin at `start`, and whose variables have these numbers."""
        self.values[start : start + len(part.values)] = part.values
        self.duals += [dual.renumbered(variables) for dual in part.duals]
        self.bound = math.hypot(self.bound, part.bound)
        if part.iterations > self.iterations:
            self.method, self.iterations, self.history = part.method, part.iterations, part.history
        if self.status == Status.CONVERGED:
            self.status = part.status


def exceed(stack: Array, shift: float) -> Array:
    """Which of the matrices, less shift·I, have a Cholesky factor."""
    cliques.exceed(np.ascontiguousarray(stack), shift, out := np.empty(len(stack), bool))
    return out


def rows_of(matrix: Any) -> Array:
    """Of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def dominant(matrix: Any, floor: float) -> Array:
    """The values of a valid matrix that takes no factorisation to find, for a solve that has no time left.

    With d_i no less than row i's sum of |C_ij| off the diagonal, C_ij/√(d_i d_j) has a norm of at most 1.
    """
    rows, columns = rows_of(matrix), matrix.indices
    sums = np.bincount(rows, np.abs(matrix.data) * (rows != columns))
    factors = np.maximum(sums / ((1 - floor) * (1 - NUDGE)), 1.0) ** -0.5
    return np.where(rows == columns, 1.0, matrix.data * (factors[rows] * factors[columns]))
