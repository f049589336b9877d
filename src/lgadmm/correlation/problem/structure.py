"""What the constraints imply before any iteration: plain conflicts, and directions that must be null.

Every principal block of X − min_eig·I is semidefinite. So a fixed block with a negative eigenvalue is a
conflict. One with a null vector gives all of X − min_eig·I that null vector, padded with zeros: a step of
facial reduction (Borwein and Wolkowicz, 1981).
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from lgadmm_kernels import graphs
from lgadmm_kernels.jit import Array

from ...linalg.spectrum import eigh
from .faces import Edge, edges
from .model import Problem
from .spectral import rounding_level, zero_level

_THIN = 0.03  # a block with a smaller relative eigenvalue slows L-GADMM down; the others need no care
_SEARCH_STEPS = 20, 500  # of the search for fixed blocks: for each variable, and besides
_INVOLVED = 1e-8  # a variable with a smaller entry in a unit null vector is no part of the conflict


@dataclasses.dataclass(frozen=True)
class Structure:
    """Matrices have a row for each variable."""

    coupled: bool = False  # whether some constraint off the diagonal can be active
    has_inequalities: bool = False  # whether such a constraint is a bound, and not a fixed entry
    fixed: Array | None = None  # marks the fixed entries off the diagonal
    null: Array | None = None  # columns that are null vectors of X − min_eig·I, for every feasible X
    least_eigenvalue: float = 1.0  # relative, of any fixed block, or pair of variables at its bound
    thin_blocks: tuple[Array, ...] = ()  # nearly singular fixed blocks, no two of which share a variable
    edges: tuple[Edge, ...] = ()  # the linear constraints that give the first columns of `null`


def analyse(problem: Problem) -> Structure:
    """Raises InfeasibleError where one entry or one fixed block is impossible by itself."""
    structure = _of_the_box(problem)
    if found := tuple(edges(problem)):
        of_the_box = [] if structure.null is None else [structure.null.T]
        null = np.concatenate([*(edge.null for edge in found), *of_the_box]).T
        structure = dataclasses.replace(structure, null=null, edges=found)
    if cap := problem.spectral.max_cond:
        high, low = int(problem.diagonal_lower.argmax()), int(problem.diagonal_upper.argmin())
        if problem.diagonal_lower[high] > cap * problem.diagonal_upper[low]:
            reason = f"their diagonal entries differ by more than max_cond={cap:g}"
            raise problem.names.conflict([high, low], reason)
        if structure.null is not None and not problem.floor:
            reason = "their constraints force a singular matrix, which max_cond rules out"
            raise problem.names.conflict(np.flatnonzero(np.abs(structure.null[:, 0]) > _INVOLVED), reason)
    return structure if problem.is_separable else dataclasses.replace(structure, coupled=True)


def _of_the_box(problem: Problem) -> Structure:
    # Blocks of order 1.
    n, sizes = problem.n, problem.sizes
    above = (problem.diagonal_upper - problem.floor) / sizes
    if above.min() < 0:
        i = int(above.argmin())
        reason = f"its diagonal entry, at most {problem.diagonal_upper[i]:g}, is below {problem.floor:g}"
        raise problem.names.conflict([i], reason)
    null = [_padded(n, [int(i)], 1.0) for i in np.flatnonzero(above <= zero_level(n))]
    if not problem.bounded:
        return Structure(null=np.transpose(null) if null else None)

    # Blocks of order 2, which are singular if their entry is at its reach.
    lower, upper = problem.box()
    reach = problem.reach(problem.floor)
    roots = np.sqrt(sizes)
    nearest = np.clip(0.0, lower, upper)  # the value that each entry's bounds allow closest to zero
    excess = (np.abs(nearest) - reach) / roots / roots[:, None]
    if excess.max() > rounding_level(n):
        i, j = divmod(int(excess.argmax()), n)
        reason = f"entry {problem.names.entry(i, j)} must reach {nearest[i, j]}, but the diagonal "
        raise problem.names.conflict([i, j], reason + f"and min_eig allow at most ±{reach[i, j]}")
    for i, j in np.argwhere(np.triu(excess >= -zero_level(n), 1) & (nearest != 0)):
        null.append(_padded(n, [i, j], [nearest[i, j] / sizes[i], -above[i]]))
    least = -float(np.max(excess, where=nearest != 0, initial=-1.0))

    # Larger blocks.
    can_be_active = (lower > -reach) | (upper < reach)
    np.fill_diagonal(can_be_active, False)
    fixed = (lower == upper) & can_be_active
    is_stated = problem.diagonal_lower == problem.diagonal_upper
    relative = np.divide(nearest, reach, out=np.zeros((n, n)), where=reach > 0)
    thin = []
    for block in _doubtful_blocks(fixed & is_stated & is_stated[:, None], relative):
        vectors, own_least = _null_vectors(problem, lower, roots, block)
        null, least = null + vectors, min(least, own_least)
        if own_least < _THIN:
            thin.append(block)
    coupled, has_inequalities = bool(can_be_active.any()), bool((can_be_active & ~fixed).any())
    columns = np.transpose(null) if null else None
    return Structure(coupled, has_inequalities, fixed, columns, max(least, 0.0), _disjoint(thin, n))


def _disjoint(blocks: list[Array], n: int) -> tuple[Array, ...]:
    """The largest first, each without the variables of those before it."""
    is_free, parts = np.ones(n, bool), []
    for block in sorted(blocks, key=len, reverse=True):
        if len(part := block[is_free[block]]) > 1:
            is_free[part] = False
            parts.append(part)
    return tuple(parts)


def _padded(n: int, indices: Array | list[int], entries: Array | list[float] | float) -> Array:
    vector = np.zeros(n)
    vector[indices] = entries
    return vector / np.linalg.norm(vector)


def _doubtful_blocks(edges: Array, relative: Array) -> Iterator[Array]:
    """Fully fixed principal blocks of order 3 or more, but for those that Gershgorin's circles clear.

    There can be exponentially many, so the search takes a bounded number of steps. It is only a shortcut:
    the iteration finds any conflict that it misses.
    """
    n, uncovered = len(edges), edges & (relative != 0)
    if not uncovered.any():
        return
    dominance = np.where(edges, np.abs(relative), 0.0) / (1 - _THIN)
    cursor = np.array([0, _SEARCH_STEPS[0] * n + _SEARCH_STEPS[1]])
    candidates, block = np.empty(n, bool), np.empty(n, np.int64)
    while size := graphs.next_doubtful_block(edges, uncovered, dominance, cursor, candidates, block):
        yield block[:size].copy()


def _null_vectors(problem: Problem, values: Array, roots: Array, block: Array) -> tuple[list[Array], float]:
    """With the block's least relative eigenvalue."""
    n, scale = problem.n, roots[block]
    fixed = values[np.ix_(block, block)]
    shifted = (fixed - problem.floor * np.eye(len(block))) / scale / scale[:, None]
    eigenvalues, vectors = eigh(shifted)
    if eigenvalues[0] < -rounding_level(n):
        order = np.argsort(-np.abs(vectors[:, 0]), kind="stable")
        relaxed = shifted[np.ix_(order, order)] + rounding_level(n) * np.eye(len(block))
        culprits = order[: scipy.linalg.lapack.dpotrf(relaxed)[1] or len(block)]  # up to the failing pivot
        least = scipy.linalg.eigvalsh(fixed[np.ix_(culprits, culprits)])[0]
        reason = f"their fixed block has an eigenvalue of {least:.6g}, below {problem.floor:g}"
        raise problem.names.conflict(block[culprits], reason)
    null = vectors.T[eigenvalues <= zero_level(n)]
    return [_padded(n, block, vector / scale) for vector in null], float(eigenvalues[0])
