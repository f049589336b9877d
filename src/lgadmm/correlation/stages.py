"""The stages of solving a checked problem, from the cheapest: most problems end before any engine."""

import dataclasses

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Stall, Status
from .completion import Completion
from .engines import blocks, choice
from .engines.engine import LOOSEST, Drive, Reached, Task
from .engines.loadings import engine as loadings
from .problem.groups import restricted, unconnected_groups
from .problem.model import Problem
from .problem.start import Start
from .problem.structure import analyse
from .validity.floor import Floor, impose
from .validity.room import wanted_room
from .validity.shrinking import made_valid


def solve(problem: Problem, method: str, start: Start | None, drive: Drive) -> Reached:
    def solve_other(other: Problem) -> Reached:
        return solve(other, method, None, drive)

    if problem.rank or problem.factors:
        if method != "auto":
            raise ValueError(f'method="{method}" does not apply to rank or factors; use "auto"')
        return loadings.solve(problem, drive, solve_other)
    by_blocks = method == "auto" and blocks.applies(problem)
    reached = blocks.solve(problem, drive.controls.tol, solve_other) if by_blocks else None
    return reached or _convex(problem.evened(), method, start, drive)


def _convex(
    problem: Problem, method: str, start: Start | None, drive: Drive, room: float | None = None
) -> Reached:
    """`room` is given for a part of a matrix that is being repaired. Even a valid part must have that."""
    # 1. The nearest point of the box is the answer if it is valid, as it is for valid input.
    tol, floor, X = drive.controls.tol, Floor(problem, room=room or 0.0), problem.nearest()
    if problem.unknown is None and floor.admits(X):
        return _direct(X, floor)

    # 2. Its known entries may have a valid completion.
    groups = [np.arange(problem.n)] if problem.ties or problem.max_cond else unconnected_groups(X)
    completion = None if problem.unknown is None else Completion(problem, tol, drive)
    is_whole = completion and (completion.is_chordal or len(groups) == 1)
    if completion and is_whole and (found := completion.of_unmoved(X, floor)):
        return _direct(made_valid(problem, found[0], floor), floor, found[1])

    # 3. It needs repair. Groups of variables that nothing connects are separate problems.
    room = wanted_room(problem, X, tol) if room is None else room
    if problem.max_cond and problem.max_cond * room < 1:  # the cap keeps that much room by itself
        room = 0.0
    if len(groups) > 1:
        return _apart(problem, X, groups, method, start, drive, room)

    # 4. It may be valid but for rounding.
    structure = analyse(problem)
    floor = Floor(problem, structure.null is not None, min(room, structure.most_room(tol)))
    if _mend_rounding(problem, X, floor):
        return _direct(X, floor)
    if completion and (completed := completion.of_singular(X, floor)) is not None:
        return _direct(completed, floor)
    del X

    # 5. The engines, and then the choice of the unknown entries.
    reached = choice.solve(Task(problem, structure, floor, min(tol, LOOSEST), start), method, drive)
    if completion and reached.status == Status.CONVERGED:
        X, status = completion.of_valid(reached.X, reached.floor)
        reached = dataclasses.replace(reached, X=X, status=status)
    return reached


def _direct(X: Array, floor: Floor, status: Status | Stall = Status.CONVERGED) -> Reached:
    return Reached(X, np.zeros(X.shape), floor, status, "direct")


def _mend_rounding(problem: Problem, X: Array, floor: Floor) -> bool:
    """Whether X is valid but for rounding, like a sample correlation of few observations. If so, mend it."""
    if not Floor(problem, singular=True).admits(X):
        return False
    if floor.singular:
        return True
    if problem.unknown is not None or problem.ties:  # a rescaling would break the ties
        return False
    return floor.admits(impose(problem, X, floor.aimed - problem.floor, coupled=False))


def _apart(
    problem: Problem,
    X: Array,
    groups: list[Array],
    method: str,
    start: Start | None,
    drive: Drive,
    room: float,
) -> Reached:
    """Solve each group by itself, into X. The result bears the name of the largest one's engine."""
    S, name, singular, by_proof = np.zeros(X.shape), "direct", False, False
    status: Status | Stall = Status.CONVERGED
    for members in sorted(groups, key=len):
        inside, part = np.ix_(members, members), restricted(problem, members)
        if status != Status.CONVERGED:
            X[inside] = made_valid(part, X[inside], Floor(part))
            continue
        own_start = start and Start(start.matrix[inside], start.dual[inside], start.rho)
        reached = _convex(part, method, own_start, drive, room)
        X[inside], S[inside], status = reached.X, reached.S, reached.status
        singular, by_proof = singular or reached.floor.singular, by_proof or reached.by_proof
        name = name if reached.method == "direct" else reached.method
    return Reached(X, S, Floor(problem, singular), status, name, by_proof=by_proof)
