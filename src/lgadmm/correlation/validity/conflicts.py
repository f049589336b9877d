"""Proving that linear constraints cannot hold, and naming those at fault. See `certificates`."""

from collections.abc import Sequence

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.projection import as_packed
from ..problem.arrays import ROUNDING
from ..problem.faces import Edge
from ..problem.model import Problem
from ..problem.spectral import rounding_level
from .certificates import combined, deficit_of


def refute_linear(problem: Problem, S: Array, multipliers: Array, edges: Sequence[Edge] = ()) -> None:
    """Raise InfeasibleError if S and the multipliers prove it.

    The message leaves out, from the least, each constraint that the proof can do without.
    """
    linear, box, roots = problem.linear, problem.implied_box(), np.sqrt(problem.sizes)
    assert linear is not None
    terms = np.abs(multipliers) * linear.absolute.values(as_packed(np.outer(roots, roots)))
    largest = (np.abs(S) * np.outer(roots, roots)).max()
    rounding = 4 * rounding_level(problem.n) * (largest * problem.n + terms.sum())
    is_open = np.isinf(box[0]) | np.isinf(box[1])

    def proves(S: Array, chosen: Array) -> bool:
        G, least = combined(problem, S, chosen)
        if is_open.any():  # there, coefficients that cancel but for rounding must count as cancelling
            cancelled = np.abs(G) <= ROUNDING * linear.absolute.combination(np.abs(chosen))
            G = np.where(is_open & cancelled, 0.0, G)
        return bool(problem.products(G, problem.floor, box).sum() + rounding < least)

    if not proves(S, multipliers):
        return
    # The proof does not rest on how S was made: any negative eigenvalue counts against it.
    if S.any() and (deficit := deficit_of(S, roots, edges)) > rounding_level(problem.n) * largest:
        S = S + np.diag(deficit / problem.sizes)
        if not proves(S, multipliers):
            return
    for k in np.argsort(terms)[np.count_nonzero(multipliers == 0) :]:
        fewer = np.where(np.arange(len(terms)) == k, 0.0, multipliers)
        multipliers = fewer if proves(S, fewer) else multipliers
    is_named = 1.0 * (multipliers != 0)
    is_named[[edge.k for edge in edges]] = 1.0
    if is_named.any():
        outcome = f"only with an eigenvalue below {problem.floor:g}" if S.any() else "in no matrix"
        reason = f"{linear.listing(is_named)} can hold {outcome}, given the diagonal and any bounds"
        raise problem.names.conflict(
            np.flatnonzero(linear.absolute.combination(is_named).any(axis=0)), reason
        )
