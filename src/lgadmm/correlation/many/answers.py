"""The plain record of a stack's calibrations, which threads fill in side by side."""

import functools
from collections.abc import Iterator

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import BOUND, DEFERRED, DISTANCE

from ...iteration.driver import Controls, Iteration
from ..engines import lanes
from ..errors import ConvergenceError
from ..notes import WIDESPREAD, Note, Widespread
from ..problem.answer import Answer
from ..problem.checks import check
from ..problem.covariance import pose
from ..problem.doubts import doubts_about
from ..problem.labels import Subset
from ..problem.stack import Stack
from ..result import Calibration
from ..validity.units import ROOM_DOMINATES, units_far_apart


class StackAnswers:
    """One row for each matrix, with X and S in the problem's terms and `matrices` in the caller's units.

    `of_lanes` is the kernels' view of the same arrays. The dicts are keyed by position in the flat stack.
    """

    def __init__(self, stack: Stack, controls: Controls) -> None:
        self.stack, self._limits = stack, (controls.tol, controls.max_iter, controls.time_limit)
        self.of_lanes = lanes.new_answers(len(stack), stack.n)
        self.X, self.S, self.iterations = self.of_lanes.X, self.of_lanes.S, self.of_lanes.iterations
        self.distance, self.bound = self.of_lanes.figures[:, DISTANCE], self.of_lanes.figures[:, BOUND]
        self.matrices = np.empty(self.X.shape) if stack.request.covariance else self.X
        columns = stack.request.rank or stack.request.factors
        self.loadings = np.full((len(stack), stack.n, columns), np.nan) if columns else None
        # The general path's method, history, `by_proof` and multipliers.
        self.general: dict[int, tuple[str, tuple[Iteration, ...], bool, Array | None]] = {}
        self.errors: dict[int, Exception] = {}
        self.notes: dict[int, list[Note]] = {}
        self.flags = {kind: np.zeros(len(stack), bool) for kind in WIDESPREAD}  # each stands for a note

    def deferred(self) -> Array:
        """The positions that the lanes have not solved."""
        return np.flatnonzero(self.of_lanes.methods == DEFERRED)

    def record(self, k: int, answer: Answer | Exception, notes: list[Note]) -> None:
        """Keep what the general path gave."""
        if notes:
            self.notes[k] = notes
        for kind, flags in self.flags.items():
            flags[k] = any(isinstance(note, kind) for note in notes)
        if isinstance(answer, Exception):
            self.errors[k] = answer
            return
        result, names = Calibration(answer), answer.problem.names
        for rows, own in (self.X, answer.X), (self.S, answer.S), (self.matrices, answer.matrix):
            rows[k] = names.in_whole(own)
        self.iterations[k] = answer.iterations
        self.distance[k], self.bound[k] = result.distance, result.lower_bound
        if self.loadings is not None and answer.loadings is not None:
            self.loadings[k] = names.in_whole(answer.loadings, is_square=False)
        self.general[k] = answer.method, result.history, answer.by_proof, answer.multipliers

    def finish(self, unreached: str) -> Array:
        """Make the matrices that have no answer NaN, and return their positions.

        Those that have no error either, which can be millions, share one with the message `unreached`.
        """
        self._unreached = ConvergenceError(unreached)
        failed = np.setdiff1d(self.deferred(), list(self.general), assume_unique=True)
        for figures in self.X, self.S, self.distance, self.bound:
            figures[failed] = np.nan
        if self.stack.request.covariance:
            self.matrices[failed] = np.nan
        self.iterations[failed] = 0
        for flags in self.flags.values():
            flags[failed] = False
        return failed

    def flagged(self) -> Iterator[tuple[Array, Note]]:
        """For each kind of widespread note: the positions that have one, and the note of the first."""
        for kind, flags in self.flags.items():
            if len(positions := np.flatnonzero(flags)):
                k = positions.item(0)
                notes = self.notes.get(k) or [
                    *doubts_about(pose(*self.stack.arguments(k), [])[0]),
                    units_far_apart(),
                    ROOM_DOMINATES,
                ]
                yield positions, next(note for note in notes if isinstance(note, kind))

    def other_notes(self) -> dict[int, list[Note]]:
        rare = {
            k: [note for note in own if not isinstance(note, Widespread)] for k, own in self.notes.items()
        }
        return {k: own for k, own in rare.items() if own}

    def error(self, k: int) -> Exception:
        """Of a matrix that failed."""
        return self.errors.get(k, self._unreached)

    def calibration(self, k: int) -> Calibration:
        """Of a matrix that was solved. Its arrays are views of the stack's, unless variables were skipped."""
        matrix, request = self.stack.arguments(k)
        source = functools.partial(check, matrix, request, [])
        method = self.of_lanes.methods.item(k)
        answer = Answer(source, self.X[k], self.S[k], lanes.METHOD_NAMES[method])
        answer.iterations, answer.limits = self.iterations.item(k), self._limits
        answer.distance, answer.bound = self.distance.item(k), self.bound.item(k)
        if k in self.general:
            answer.method, answer.history, answer.by_proof, answer.multipliers = self.general[k]
            answer.notes = self.notes.get(k, ())
        answer.loadings = None if self.loadings is None else self.loadings[k]
        if request.covariance or request.skip_empty or matrix.rows is not None:
            answer.source, given = pose(matrix, request, [])
            in_units = self.matrices[k]
            if isinstance(names := answer.problem.names, Subset):
                answer.X, answer.S, in_units = map(names.taken_from, (answer.X, answer.S, in_units))
                answer.loadings = None if answer.loadings is None else answer.loadings[names.is_present]
            answer.covariances = None if given is None else (given, in_units)
        return Calibration(answer)
