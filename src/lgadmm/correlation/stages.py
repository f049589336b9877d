"""The stages of solving a checked problem, from the cheapest: most problems end before any engine."""

import dataclasses

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Stall, Status
from .completion import Completion
from .engines import blocks, choice
from .engines.engine import Drive, Reached, Task
from .engines.loadings import engine as loadings
from .problem.groups import restricted, unconnected_groups
from .problem.model import Problem
from .problem.start import Start
from .problem.structure import analyse
from .validity.floor import Floor, impose
from .validity.room import wanted_room
from .validity.shrinking import made_valid


def solve(problem: Problem, method: str, start: Start | None, drive: Drive) -> Reached:
    def again(other: Problem) -> Reached:
        return solve(other, method, None, drive)

    if problem.rank or problem.factors:
        if method != "auto":
            raise ValueError(f'method="{method}" does not apply to rank or factors; use "auto"')
        return loadings.solve(problem, drive, again)
    if (
        method == "auto"
        and blocks.applies(problem)
        and (reached := blocks.solve(problem, drive.controls.tol, again))
    ):
        return reached
    return _convex(problem.evened(), method, start, drive)


def _convex(
    problem: Problem, method: str, start: Start | None, drive: Drive, room: float | None = None
) -> Reached:
    """`room` is the room above zero that even a valid matrix must have, as a part of one that is repaired."""
    tol, floor = drive.controls.tol, Floor(problem, room=room or 0.0)
    # The nearest point of the box is the answer if it is valid, as it is for valid input.
    X = problem.nearest()
    if problem.unknown is None and floor.admits(X):
        return _direct(X, floor)

    completion = None if problem.unknown is None else Completion(problem, tol, drive)
    groups = [np.arange(problem.n)] if problem.ties or problem.max_cond else unconnected_groups(X)
    if (
        completion
        and (completion.is_direct or len(groups) == 1)
        and (found := completion.of_unmoved(X, floor))
    ):
        return _direct(made_valid(problem, found[0], floor), floor, found[1])
    room = wanted_room(problem, X, tol) if room is None else room
    if problem.max_cond and problem.max_cond * room < 1:  # the cap keeps that much room by itself
        room = 0.0
    if len(groups) > 1:
        return _apart(problem, X, groups, method, start, drive, room)

    structure = analyse(problem)
    floor = Floor(problem, structure.null is not None, min(room, structure.most_room(tol)))
    if _mend_rounding(problem, X, floor):
        return _direct(X, floor)
    if completion and (completed := completion.of_singular(X, floor)) is not None:
        return _direct(completed, floor)
    del X
    reached = choice.solve(Task(problem, structure, floor, tol, start), method, drive)
    if completion and reached.status == Status.CONVERGED:
        X, status = completion.of_valid(reached.X, reached.floor)
        reached = dataclasses.replace(reached, X=X, status=status)
    return reached


def _direct(X: Array, floor: Floor, status: Status | Stall = Status.CONVERGED) -> Reached:
    return Reached(X, np.zeros(X.shape), floor, status, "direct")


def _mend_rounding(problem: Problem, X: Array, floor: Floor) -> bool:
    """Whether X is valid but for rounding, like a sample correlation of few observations. If so, mend it."""
    if not Floor(problem, singular=True).admits(X) or (problem.unknown is not None and not floor.singular):
        return False
    if problem.ties:  # a rescaling would break them
        return floor.singular
    return floor.singular or floor.admits(impose(problem, X, floor.solving - problem.floor, coupled=False))


def _apart(
    problem: Problem,
    X: Array,
    groups: list[Array],
    method: str,
    start: Start | None,
    drive: Drive,
    room: float,
) -> Reached:
    """Solve each group by itself, into X.

    The result is named after the engine of the largest that needed one.
    """
    S, singular, status, name = np.zeros(X.shape), False, Status.CONVERGED, "direct"
    by_proof = False
    for members in sorted(groups, key=len):
        inside, part = np.ix_(members, members), restricted(problem, members)
        if status != Status.CONVERGED:
            X[inside] = made_valid(part, X[inside], Floor(part))
            continue
        own_start = start and Start(start.matrix[inside], start.dual[inside], start.rho)
        reached = _convex(part, method, own_start, drive, room)
        X[inside], S[inside], status = reached.X, reached.S, reached.status  # type: ignore[assignment]
        singular, by_proof = singular or reached.floor.singular, by_proof or reached.by_proof
        name = name if reached.method == "direct" else reached.method
    return Reached(X, S, Floor(problem, singular), status, name, by_proof=by_proof)
