"""The warm start of a stack: one for all matrices, or one for each."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..problem.arrays import Labelled, read_aligned
from ..problem.labels import Names
from ..problem.stack import read_matrices
from ..problem.start import in_whole
from ..result import Calibration, answer_of
from .answers import StackAnswers
from .result import Calibrations, answers_of


def read_warm_start(earlier: Any, answers: StackAnswers) -> Callable[[int], Any]:
    """Returns what gives the warm start of each matrix, as a single call takes it.

    An earlier result's X and S also go into `answers`, for the lanes. They have no use for a bare matrix.
    """
    stack = answers.stack
    names, n = Names(stack.matrices.rows), stack.n
    if earlier is None:
        return lambda k: None

    if isinstance(earlier, Calibration):
        for start, given in zip((answers.X, answers.S), in_whole(answer_of(earlier)), strict=True):
            start[:] = read_aligned("warm_start", given, names, n, (2,))
        return lambda k: earlier

    if isinstance(earlier, Calibrations):
        old, positions = answers_of(earlier)
        labels = old.stack.matrices.rows
        for start, values in (answers.X, old.X), (answers.S, old.S):
            solved = np.nan_to_num(values[positions], copy=False)  # one that failed starts cold
            aligned = read_matrices("warm_start", Labelled(solved, labels, labels), names, n)
            start[:] = _for_each(aligned, answers)
        own = np.broadcast_to(positions, stack.shape).ravel().tolist()
        return lambda k: None if np.isnan(old.distance[own[k]]) else old.calibration(own[k])

    return _for_each(read_matrices("warm_start", earlier, names, n), answers).__getitem__


def _for_each(matrices: Any, answers: StackAnswers) -> Any:
    shape = (*answers.stack.shape, answers.stack.n, answers.stack.n)
    with contextlib.suppress(ValueError):
        if matrices.shape[-2:] == shape[-2:]:
            return np.broadcast_to(matrices, shape).reshape(answers.X.shape)
    raise ValueError(f"warm_start has the shape {matrices.shape}, which does not broadcast to {shape}")


def read_each(starts: Sequence[Any], answers: StackAnswers) -> Callable[[int], Any]:
    """The same for a stack without labels, from a warm start for each matrix: of any kind, or None."""
    for k, earlier in enumerate(starts):
        if isinstance(earlier, Calibration) and (answer := answer_of(earlier)).X.shape == answers.X.shape[1:]:
            answers.X[k], answers.S[k] = answer.X, answer.S
    return starts.__getitem__
