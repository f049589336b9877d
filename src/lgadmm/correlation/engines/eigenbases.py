"""A change of coordinates for fixed blocks that are nearly singular, on which an engine would crawl.

In a block's eigenbasis its eigenvalues are diagonal entries, which an engine's own scaling can even out.
That keeps the problem's form if all its constraints are equalities, and lie in whole blocks.
"""

import dataclasses

import numpy as np

from ...iteration.driver import Status
from ..problem.model import Problem
from ..problem.structure import Structure
from ..validity.certificates import lower_bound
from ..validity.floor import Floor, impose
from ..validity.proof import relative_gap
from .coordinates import Coordinates
from .engine import Drive, Engine, Reached, Task

_OWN_DOUBLES = 6  # the restated problem, and the way back


def around(inner: Engine) -> Engine:
    def solve(task: Task, drive: Drive) -> Reached | None:
        problem, floor = task.problem, task.floor
        coordinates = Coordinates(problem, task.structure.pinned, floor.solving)
        if not coordinates.nearly_singular:
            return None
        restated = _restated(coordinates)
        own = Task(restated, Structure(coupled=True), Floor(restated), task.tol, None, task.alternative)
        reached = inner.solve(own, drive)
        if reached is None:
            return None
        X = impose(problem, coordinates.leave(reached.X), floor.solving, coupled=True)
        if reached.status == Status.CONVERGED and not floor.admits(X):
            return None
        S = coordinates.leave(reached.S, dual=True)
        if reached.by_proof and relative_gap(problem, X, lower_bound(problem, S)) > task.tol:
            return None  # the restated problem's proof leaves out what the room above the floor costs
        return dataclasses.replace(reached, X=X, S=S, floor=floor)

    return Engine(
        applies=lambda task: task.structure.coupled and not task.structure.obstacle,
        solve=solve,
        doubles=lambda task: inner.doubles(task) + _OWN_DOUBLES,
    )


def _restated(coordinates: Coordinates) -> Problem:
    G = coordinates.G
    fixed = np.pad(coordinates.mask, (0, len(G) - len(coordinates.mask))) > 0
    lower, upper = np.where(fixed, G, -np.inf), np.where(fixed, G, np.inf)
    return Problem(G, G.diagonal(), G.diagonal(), lower, upper, min_eig=0.0)
