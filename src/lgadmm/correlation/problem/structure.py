"""What the constraints imply before any iteration: plain conflicts, and directions that must be null."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lgadmm_kernels import graphs
from lgadmm_kernels.jit import Array

from ...linalg.spectrum import eigh
from .model import CUSHION, EPS, SLACK, Problem

BOUNDS = "bounds"  # the obstacle that is named only if there is no other
_SOUND = 0.1  # a block whose eigenvalues are proven to exceed this need not be decomposed
_THIN = 0.03  # a block with a smaller relative eigenvalue slows L-GADMM down
_OF_TOL, _OF_MARGIN = 0.3, 1e-3  # the shares of each that room may take


@dataclasses.dataclass(frozen=True)
class Structure:
    """`coupled`: some constraint off the diagonal can bind.

    `pinned` marks the fixed entries off the diagonal. The columns of `null`, each supported on one fixed
    block, are null vectors of X − min_eig·I for every feasible X. `obstacle` names what keeps the problem
    from being a projection under equalities, with a weight for each variable at most.
    """

    coupled: bool = False
    obstacle: str | None = None
    pinned: Array | None = None
    null: Array | None = None
    margin: float = 1.0  # the least relative eigenvalue that a pair of variables or a fixed block is held to
    thin_blocks: tuple[Array, ...] = ()  # nearly singular fixed blocks, no two of which share a variable

    def most_room(self, tol: float) -> float:
        """Above the floor. Beside a small eigenvalue λ, room moves entries by itself over √λ."""
        return min(_OF_TOL * tol * self.margin**0.5, _OF_MARGIN * self.margin)


def analyse(problem: Problem) -> Structure:
    """Raises InfeasibleError where one entry or one fixed block is impossible by itself."""
    structure = _of_the_box(problem)
    if cap := problem.max_cond:
        high, low = int(problem.diagonal_lower.argmax()), int(problem.diagonal_upper.argmin())
        if problem.diagonal_lower[high] > cap * problem.diagonal_upper[low]:
            raise problem.names.conflict(
                [high, low], f"their diagonal entries differ by more than max_cond={cap:g}"
            )
        if structure.null is not None and not problem.floor:
            reason = "their constraints force a singular matrix, which max_cond rules out"
            raise problem.names.conflict(np.flatnonzero(np.abs(structure.null[:, 0]) > 1e-8), reason)
    return dataclasses.replace(structure, coupled=True) if problem.ties or problem.max_cond else structure


def _of_the_box(problem: Problem) -> Structure:
    n, sizes = problem.n, problem.sizes()
    room = (problem.diagonal_upper - problem.floor) / sizes
    if room.min() < 0:
        i = int(room.argmin())
        reason = f"its diagonal entry, at most {problem.diagonal_upper[i]:g}, is below {problem.floor:g}"
        raise problem.names.conflict([i], reason)
    null = [_padded(n, [int(i)], 1.0) for i in np.flatnonzero(room <= 4 * CUSHION * n * EPS)]
    if not problem.bounded:
        return Structure(False, _obstacle(problem, False, null), None, np.transpose(null) if null else None)

    lower, upper = problem.box()
    reach = problem.reach(problem.floor)
    coupling = (lower > -reach) | (upper < reach)
    np.fill_diagonal(coupling, False)
    nearest = np.clip(0.0, lower, upper)  # the value that each entry's bounds allow closest to zero
    roots = np.sqrt(sizes)
    excess = (np.abs(nearest) - reach) / roots / roots[:, None]
    if excess.max() > SLACK * n * EPS:
        i, j = divmod(int(excess.argmax()), n)
        reason = f"entry {problem.names.entry(i, j)} must reach {nearest[i, j]}, but the diagonal "
        raise problem.names.conflict([i, j], reason + f"and min_eig allow at most ±{reach[i, j]}")
    # An entry at its reach makes its 2×2 block singular.
    for i, j in np.argwhere(np.triu(excess >= -4 * CUSHION * n * EPS, 1) & (nearest != 0)):
        null.append(_padded(n, [i, j], [nearest[i, j] / sizes[i], -room[i]]))

    pinned = (lower == upper) & coupling
    steady = problem.diagonal_lower == problem.diagonal_upper
    margin = -float(np.max(excess, where=nearest != 0, initial=-1.0))
    relative = np.divide(nearest, reach, out=np.zeros((n, n)), where=reach > 0)
    thin = []
    for block in _doubtful_blocks(pinned & steady & steady[:, None], relative):
        vectors, least = _null_vectors(problem, lower, roots, block)
        null, margin = null + vectors, min(margin, least)
        thin += [block] * (least < _THIN)
    obstacle = _obstacle(problem, bool((coupling & ~pinned).any()), null)
    null_vectors = np.transpose(null) if null else None
    return Structure(
        bool(coupling.any()), obstacle, pinned, null_vectors, max(margin, 0.0), _disjoint(thin, n)
    )


def _disjoint(blocks: list[Array], n: int) -> tuple[Array, ...]:
    """The largest first, each without the variables of those before it."""
    is_free, parts = np.ones(n, bool), []
    for block in sorted(blocks, key=len, reverse=True):
        if len(part := block[is_free[block]]) > 1:
            is_free[part] = False
            parts.append(part)
    return tuple(parts)


def _obstacle(problem: Problem, inequalities: bool, null: list[Array]) -> str | None:
    weights = problem.weights
    obstacles = {
        "tied": problem.ties,
        "max_cond": problem.max_cond,
        "a free diagonal": (problem.diagonal_lower < problem.diagonal_upper).any(),
        "unknown entries": problem.unknown is not None,
        "a matrix of weights": weights is not None and weights.ndim == 2,
        "zero weights": weights is not None and not weights.all(),
        "constraints that force a singular result": null,
        BOUNDS: inequalities,
    }
    return next((name for name, present in obstacles.items() if present), None)


def _padded(n: int, indices: Array | list[int], entries: Array | list[float] | float) -> Array:
    vector = np.zeros(n)
    vector[indices] = entries
    return vector / np.linalg.norm(vector)


def _doubtful_blocks(edges: Array, relative: Array) -> Iterator[Array]:
    """Fully fixed principal blocks of order 3 or more, but for those that Gershgorin's circles prove sound.

    There can be exponentially many, so the search takes a bounded number of steps. It is only a shortcut:
    the iteration finds any conflict that it misses.
    """
    n, uncovered = len(edges), edges & (relative != 0)
    if not uncovered.any():
        return
    dominance = np.where(edges, np.abs(relative), 0.0) / (1 - _SOUND)
    marks, candidates, block = np.array([0, 20 * n + 500]), np.empty(n, bool), np.empty(n, np.int64)
    while size := graphs.next_doubtful_block(edges, uncovered, dominance, marks, candidates, block):
        yield block[:size].copy()


def _null_vectors(problem: Problem, values: Array, roots: Array, block: Array) -> tuple[list[Array], float]:
    """With the block's least relative eigenvalue."""
    n, scale = problem.n, roots[block]
    fixed = values[np.ix_(block, block)]
    shifted = (fixed - problem.floor * np.eye(len(block))) / scale / scale[:, None]
    eigenvalues, vectors = eigh(shifted)
    if eigenvalues[0] < -SLACK * n * EPS:
        order = np.argsort(-np.abs(vectors[:, 0]), kind="stable")
        relaxed = shifted[np.ix_(order, order)] + SLACK * n * EPS * np.eye(len(block))
        culprits = order[: scipy.linalg.lapack.dpotrf(relaxed)[1] or len(block)]  # up to the failing pivot
        least = scipy.linalg.eigvalsh(fixed[np.ix_(culprits, culprits)])[0]
        reason = f"their fixed block has an eigenvalue of {least:.6g}, below {problem.floor:g}"
        raise problem.names.conflict(block[culprits], reason)
    return [_padded(n, block, v / scale) for v in vectors.T[eigenvalues <= 4 * CUSHION * n * EPS]], float(
        eigenvalues[0]
    )
