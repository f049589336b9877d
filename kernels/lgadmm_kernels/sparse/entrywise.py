"""The entrywise steps of scheme (6) over cliques, and of the way from an iterate to a valid matrix."""

from ..jit import Array, kernel
from ..packed import ROOT_TWO


@kernel
def add_copies(copies: Array, entry: Array, out: Array) -> None:
    """Each entry of `out` becomes the sum of its copies."""
    for e in range(len(out)):
        out[e] = 0.0
    for p in range(len(copies)):
        out[entry[p]] += copies[p]


@kernel
def reflect(state: Array, entry: Array, data: tuple, rho: float, moves: Array, V: Array) -> None:
    """V = 2W − state, where the copies W minimise ‖x − target‖² + ρ‖W − state‖² for their sums x.

    `data` is (target, counts, is_free), for each entry. With s for the sum of its c copies in `state`, each
    moves by (target − s)/(c + ρ). An entry that is not free must reach its target, so there ρ drops out.
    """
    target, counts, is_free = data
    add_copies(state, entry, moves)
    for e in range(len(moves)):
        moves[e] = 2.0 * (target[e] - moves[e]) / (counts[e] + rho * is_free[e])
    for p in range(len(state)):
        V[p] = state[p] + moves[entry[p]]


@kernel
def drop_fill(rows: Array, columns: Array, is_free: Array, x: Array, squares: Array) -> None:
    """Zero the entries off the diagonal that are not free, and add their squares to both their variables'."""
    for i in range(len(rows) - 1):
        for e in range(rows[i] + 1, rows[i + 1]):
            if not is_free[e]:
                squares[i] += x[e] ** 2
                squares[columns[e]] += x[e] ** 2
                x[e] = 0.0


@kernel
def scale(rows: Array, columns: Array, x: Array, factors: Array, out: Array) -> None:
    """out = diag(factors) X diag(factors) off the diagonal, and 1 on it."""
    for i in range(len(rows) - 1):
        out[rows[i]] = 1 / ROOT_TWO
        for e in range(rows[i] + 1, rows[i + 1]):
            out[e] = x[e] * factors[i] * factors[columns[e]]
