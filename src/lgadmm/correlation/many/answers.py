"""The plain record of a stack's calibrations, which threads fill in side by side."""

import functools

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import BOUND, DEFERRED, DISTANCE

from ...iteration.driver import Iteration
from ..engines import lanes
from ..errors import ConvergenceError
from ..notes import Note
from ..problem.answer import Answer
from ..problem.checks import check
from ..problem.covariance import pose
from ..problem.stack import Stack
from ..result import Calibration


class StackAnswers:
    """One row for each matrix, with X and S in the problem's terms and `matrices` in the caller's units.

    `of_lanes` is the kernels' view of the same arrays. The dicts are keyed by position in the flat stack.
    """

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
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
        self.far_apart = np.zeros(len(stack), bool)  # stands for a note that millions may share

    def deferred(self) -> Array:
        """The positions that the lanes have not solved."""
        return np.flatnonzero(self.of_lanes.methods == DEFERRED)

    def record(self, k: int, answer: Answer | Exception, notes: list[Note]) -> None:
        """Keep what the general path gave."""
        if notes:
            self.notes[k] = notes
        if isinstance(answer, Exception):
            self.errors[k] = answer
            return
        result = Calibration(answer)
        self.X[k], self.S[k], self.matrices[k] = answer.X, answer.S, answer.matrix
        self.iterations[k] = answer.iterations
        self.distance[k], self.bound[k] = result.distance, result.lower_bound
        if self.loadings is not None:
            self.loadings[k] = answer.loadings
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
        return failed

    def error(self, k: int) -> Exception:
        """Of a matrix that failed."""
        return self.errors.get(k, self._unreached)

    def calibration(self, k: int) -> Calibration:
        """Of a matrix that was solved. Its arrays are views of the stack's."""
        matrix, request = self.stack.arguments(k)
        source = functools.partial(check, matrix, request, [])
        method = self.of_lanes.methods.item(k)
        answer = Answer(source, self.X[k], self.S[k], lanes.METHOD_NAMES[method])
        answer.iterations = self.iterations.item(k)
        answer.distance, answer.bound = self.distance.item(k), self.bound.item(k)
        if k in self.general:
            answer.method, answer.history, answer.by_proof, answer.multipliers = self.general[k]
        answer.loadings = None if self.loadings is None else self.loadings[k]
        if self.stack.request.covariance or matrix.rows is not None:
            answer.source, given = pose(matrix, request, [])
            answer.covariances = None if given is None else (given, self.matrices[k])
        return Calibration(answer)
