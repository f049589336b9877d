"""Which engines solve a problem, and in what order. Each runs only if those before it have stalled."""

import dataclasses
import functools
import math

from ...iteration.driver import Stall, Status
from ..problem.memory import check_memory
from ..validity.shrinking import made_valid
from . import subspace, truncation
from .admm.engine import ENGINE as ADMM
from .admm.whitened import ENGINE as WHITENED
from .engine import Drive, Engine, Reached, Task
from .interior.engine import ENGINE as INTERIOR
from .newton.engine import ENGINE as NEWTON
from .newton.engine import WHERE_FAST as NEWTON_WHERE_FAST

# L-GADMM comes again at the end, where it has no alternative to give way to.
METHODS = {
    "auto": (truncation.ENGINE, subspace.ENGINE, NEWTON_WHERE_FAST, ADMM, WHITENED, INTERIOR, ADMM),
    "lgadmm": (ADMM, WHITENED, ADMM),
    "newton": (NEWTON, ADMM, WHITENED, INTERIOR, ADMM),
}


def _least_seconds(engines: tuple[Engine, ...], task: Task) -> float:
    return min((engine.seconds(task) for engine in engines), default=math.inf)


def solve(task: Task, method: str, drive: Drive) -> Reached:
    """The first point that converged; else the best of those that were reached."""
    if method == "newton" and task.structure.beyond_equalities:
        feature = task.structure.beyond_equalities
        raise ValueError(f'method="newton" does not apply to {feature}; use "auto" or "lgadmm"')
    engines, best = METHODS[method], None
    for k, engine in enumerate(engines):
        if not engine.applies(task):
            continue
        check_memory(task.problem.n, engine.doubles(task))
        alternative = functools.cache(functools.partial(_least_seconds, engines[k + 1 :], task))
        reached = engine.solve(dataclasses.replace(task, alternative_seconds=alternative), drive)
        if reached is None:
            continue
        if reached.status == Status.CONVERGED:
            return reached
        best = _better(task, best, reached)
        if reached.status is not Stall.STALLED:
            return best
    raise AssertionError("the last engine applies to every problem, and never stalls")


def _better(task: Task, earlier: Reached | None, latest: Reached) -> Reached:
    """A valid point before an invalid one, and then the nearer; with the latest status."""
    latest = dataclasses.replace(latest, X=made_valid(task.problem, latest.X, latest.floor))
    if earlier is None or not earlier.floor.admits(earlier.X):
        return latest
    if latest.floor.admits(latest.X) and task.problem.distance(latest.X) <= task.problem.distance(earlier.X):
        return latest
    return dataclasses.replace(earlier, status=latest.status)
