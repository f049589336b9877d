"""A warm start."""

import dataclasses
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .answer import Answer
from .arrays import Labelled, read_aligned
from .labels import whole_of
from .model import Problem

# A matrix that exceeds the sizes by more is in other units. A dual that exceeds the gradient by more belongs
# to other weights, or certified a singular result.
_DISPROPORTION = 1e4


@dataclasses.dataclass(frozen=True)
class Start:
    """An earlier answer, its dual, and the ρ that L-GADMM ended with, if that was the engine."""

    matrix: Array
    dual: Array
    rho: float | None = None


def in_whole(earlier: Answer) -> list[Labelled]:
    """Its X and S with their labels. The variables that it skipped start from zero."""
    names = earlier.problem.names
    labels = whole_of(names, len(earlier.X))[0].labels
    return [Labelled(names.in_whole(A, fill=0.0), labels, labels) for A in (earlier.X, earlier.S)]


def read_start(earlier: Any, problem: Problem, covariance: bool = False) -> Start | None:
    """From an answer or a bare matrix. None, for a cold start, if it would do more harm than good."""
    if earlier is None:
        return None

    def aligned(matrix: Any) -> Array:
        return read_aligned("warm_start", matrix, problem.names, problem.n, (2,))

    with np.errstate(all="ignore"):
        if isinstance(earlier, Answer):
            X, S = map(aligned, in_whole(earlier))
            rho = next((record.rho for record in reversed(list(earlier.history)) if record.rho), None)
        else:
            X, S, rho = aligned(earlier), None, None
            X = (X + X.T) / (2 * np.sqrt(np.outer(X.diagonal(), X.diagonal())) if covariance else 2)
        gradient = np.square(problem.H()) * (X - problem.target)
        if S is None:
            if problem.bounded:
                return None
            # Off the diagonal the dual is the gradient, and S X = 0 gives the rest.
            S = gradient - np.diag((gradient * X).sum(axis=1) / X.diagonal())
        pairs = (X, problem.sizes), (S, gradient)
        is_in_proportion = all(np.abs(A).max() <= _DISPROPORTION * np.abs(B).max() < np.inf for A, B in pairs)
        return Start(X, S, rho) if is_in_proportion else None
