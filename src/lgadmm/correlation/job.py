"""A problem on its way through the plan, with the facts that routes share, each found when first wanted."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from lgadmm_kernels.jit import Array

from ..runtime.lazy import lazy
from .completion import Completion
from .engines.engine import LOOSEST, Drive, Reached, Task
from .problem.groups import unconnected_groups
from .problem.model import Problem
from .problem.start import Start
from .problem.structure import analyse
from .validity.floor import Floor
from .validity.room import MOST_ROOM, wanted_room


@dataclasses.dataclass
class Job:
    """`given_room` is for a part of a matrix that is being repaired. Even a valid part must have that."""

    drive: Drive
    stated: Problem
    start: Start | None
    given_room: float | None
    solve: Callable[..., Reached]  # another problem, perhaps with a start and a room

    @property
    def tol(self) -> float:
        return self.drive.controls.tol

    @lazy
    def problem(self) -> Problem:
        return self.stated.evened()

    @lazy
    def nearest(self) -> Array:
        return self.problem.nearest()

    def take_nearest(self) -> Array:
        """For a route that changes it, or needs its memory."""
        X = self.nearest
        del self.nearest
        return X

    @lazy
    def groups(self) -> list[Array]:
        return unconnected_groups(self.nearest) if self.problem.is_separable else [np.arange(self.problem.n)]

    @lazy
    def completion(self) -> Completion | None:
        unknown = self.problem.unknown
        return None if unknown is None else Completion(self.problem, self.tol, self.drive, unknown)

    def completions(self) -> Iterator[Completion]:
        """Those to try on an engine's answer. The first leaves alone what linear constraints involve."""
        problem, linear = self.problem, self.problem.linear
        if linear and problem.unknown is not None:
            is_involved = linear.absolute.combination(np.ones(len(linear.names))) != 0
            if (is_involved & problem.unknown).any():
                yield Completion(problem, self.tol, self.drive, problem.unknown & ~is_involved)
        if self.completion:
            yield self.completion

    @lazy
    def room(self) -> float:
        """That a repair should have."""
        room = self.given_room
        if room is None:
            room = wanted_room(self.problem, self.tol, self.nearest)
        cap = self.problem.spectral.max_cond
        return 0.0 if cap and cap * room < 1 else room  # the cap keeps that much room by itself

    @lazy
    def task(self) -> Task:
        """Raises InfeasibleError if the conflict is plain."""
        structure = analyse(self.problem)
        room = min(self.room, MOST_ROOM * self.tol * structure.least_eigenvalue**0.5)
        floor = Floor(self.problem, structure.null is not None, room)
        return Task(self.problem, structure, floor, min(self.tol, LOOSEST), self.start)
