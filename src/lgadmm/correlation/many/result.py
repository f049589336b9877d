"""What the calibration of a stack returns, and warns of."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.lazy import lazy
from ..notes import Note
from ..problem.model import set_diagonals
from ..problem.panel import key_at
from ..result import condition_of
from ..sensitivity.plain import of_stack, read_gradients
from ..validity.floor import is_definite
from .answers import StackAnswers

_LISTED = 10  # indices in a warning


def _rows_of(name: str) -> lazy[Array]:
    return lazy(lambda result: result._shaped(getattr(result._answers, name)))


class Calibrations:
    """The figures of `Calibration`, as arrays with the stack's leading axes. A matrix that failed is NaN.

    `result[k]` is one matrix's own `Calibration`, or raises its error. Any other index gives a smaller stack.
    Results come from `calibrate`; the constructor is not public.
    """

    def __init__(self, answers: StackAnswers, positions: Array | None = None) -> None:
        self._answers, self._is_whole = answers, positions is None
        if positions is None:
            positions = np.arange(len(answers.stack)).reshape(answers.stack.shape)
        self._positions = positions

    matrix = _rows_of("matrices")
    dual = _rows_of("S")
    distance = _rows_of("distance")
    lower_bound = _rows_of("bound")
    iterations = _rows_of("iterations")

    def _shaped(self, rows: Array) -> Array:
        shape = self._positions.shape + rows.shape[1:]
        return rows.reshape(shape) if self._is_whole else rows[self._positions]

    @lazy
    def converged(self) -> Array:
        return ~np.isnan(self.distance)

    @lazy
    def min_eig(self) -> Array:
        least = np.full(self._positions.shape, np.nan)
        is_known = ~np.isnan(self._answers.X.diagonal(0, 1, 2)[self._positions]).all(axis=-1)
        least[is_known] = np.linalg.eigvalsh(_filled_in(self._answers.X[self._positions[is_known]]))[:, 0]
        if self._answers.stack.request.covariance:  # a variable with no variance has a row of zeros
            least[(self.matrix.diagonal(0, -2, -1) == 0).any(axis=-1)] = 0.0
        return least

    @lazy
    def definite(self) -> Array:
        matrices = self._answers.matrices
        matrices = _filled_in(matrices) if self._answers.stack.request.skip_empty else matrices
        each = (is_definite(matrices[k]) for k in self._positions.flat)
        if self._answers.stack.request.constraints:  # those can force a zero eigenvalue that rounding hides
            solved = self.converged.flat
            each = (
                is_solved and self._answers.calibration(int(k)).definite
                for k, is_solved in zip(self._positions.flat, solved, strict=True)
            )
        return np.fromiter(each, bool, self._positions.size).reshape(self._positions.shape)

    @lazy
    def loadings(self) -> Array | None:
        if self._answers.loadings is None:
            return None
        B = self._shaped(self._answers.loadings)
        if self._answers.stack.request.covariance:
            return B * np.sqrt(self.matrix.diagonal(0, -2, -1))[..., None]
        return B

    @lazy
    def errors(self) -> dict[Any, Exception]:
        """The exception of each matrix that failed, by its index: a tuple, for several leading axes."""
        failed = ~self.converged
        errors = map(self._answers.error, self._positions[failed].tolist())
        return dict(zip(indices_of(np.flatnonzero(failed), failed.shape), errors, strict=True))

    def vjp(self, G: Any) -> Array:
        """Each matrix's `Calibration.vjp`, or NaN if it failed. G broadcasts to the shape of `matrix`."""
        answers, shape, positions = self._answers, self._positions.shape, self._positions.ravel()
        G = read_gradients(answers.stack, G, shape)
        rows = slice(None) if self._is_whole else positions
        out, is_done = of_stack(answers.stack, rows, answers.X[rows], answers.S[rows], G)
        is_solved = self.converged.ravel()
        out[~is_solved] = np.nan
        for k in np.flatnonzero(is_solved & ~is_done).tolist():
            try:
                out[k] = answers.calibration(positions.item(k)).vjp(G[k])
            except ValueError as error:
                raise ValueError(f"matrix {indices_of([k], shape)[0]}: {error}") from None
        return out.reshape(shape + out.shape[1:])

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        chosen = self._positions[index]
        if chosen.ndim:
            return Calibrations(self._answers, chosen)
        if np.isnan(self._answers.distance[chosen]):
            raise self._answers.error(int(chosen)).with_traceback(None)
        return self._answers.calibration(int(chosen))

    def __repr__(self) -> str:
        return summary_of_stack(self, None)


def summary_of_stack(result: Calibrations, keys: Any) -> str:
    """Only one matrix's condition is given, since all would take longer than the solve."""
    answers, positions = answers_of(result)
    distances = result.distance[result.converged]
    text = (
        f"Calibrations of {'×'.join(map(str, positions.shape))} matrices of order {answers.stack.n}: "
        f"{len(distances)} solved, {positions.size - len(distances)} failed\n"
        f"  moved             {np.count_nonzero(distances)}\n"
        f"  largest distance  {distances.max(initial=0.0):.8g}"
    )
    if not distances.any():
        return text
    index = indices_of([np.nanargmax(result.distance)], positions.shape)[0]
    place = f"index {index}" if keys is None else key_at(keys, index)
    return f"{text}, at {place}\n  its condition     {condition_of(result[index])}"


def indices_of(positions: Any, shape: tuple[int, ...]) -> list[Any]:
    """What the caller would index these flat positions by."""
    axes = [axis.tolist() for axis in np.unravel_index(np.asarray(positions, np.intp), shape)]
    return axes[0] if len(shape) == 1 else list(zip(*axes, strict=True))


def summary(positions: Any, shape: tuple[int, ...], first: Note, happened: str, keys: Any = None) -> str:
    """One warning for the matrices at these flat positions, with the message of the `first`."""
    indices = indices_of(positions[:_LISTED], shape)
    names = [str(index) if keys is None else key_at(keys, index) for index in indices]
    listed = "index " * (keys is None) + ", ".join(names) + ", ..." * (len(positions) > _LISTED)
    counted = f"{len(positions)} of {math.prod(shape)} matrices {happened}, at {listed}"
    return f"{counted}. The first is matrix {names[0]}: {first}"


def summary_of_notes(notes: dict[int, list[Note]], shape: tuple[int, ...], keys: Any = None) -> list[str]:
    if not (positions := sorted(notes)):
        return []
    return [summary(positions, shape, "; ".join(map(str, notes[positions[0]])), "raised a warning", keys)]


def _filled_in(stack: Array) -> Array:
    """Skipped variables as uncorrelated ones of the largest variance, which leaves the least eigenvalue."""
    diagonal = stack.diagonal(0, -2, -1)
    if not (is_skipped := np.isnan(diagonal)).any():
        return stack
    filled = np.ascontiguousarray(np.nan_to_num(stack))
    set_diagonals(filled, np.where(is_skipped, filled.max(axis=(-2, -1))[..., None], diagonal))
    return filled


def answers_of(result: Calibrations) -> tuple[StackAnswers, Array]:
    """The record, and the positions in it that the result covers."""
    return result._answers, result._positions
