"""Which engines solve a problem, and in what order. Each runs only if those before it have stalled."""

from ..problem.memory import check_memory
from . import eigenbases, newton, subspace
from .admm import engine as admm
from .engine import Drive, Reached, Task

METHODS = {
    "auto": (subspace.ENGINE, newton.ENGINE, eigenbases.around(admm.ENGINE), admm.ENGINE),
    "lgadmm": (eigenbases.around(admm.ENGINE), admm.ENGINE),
    "newton": (newton.ENGINE, eigenbases.around(admm.ENGINE), admm.ENGINE),
}


def solve(task: Task, method: str, drive: Drive) -> Reached:
    if method == "newton" and task.structure.obstacle:
        raise ValueError(
            f'method="newton" does not apply to {task.structure.obstacle}; use "auto" or "lgadmm"'
        )
    for engine in METHODS[method]:
        if engine.applies(task):
            check_memory(task.problem.n, engine.doubles(task))
            if reached := engine.solve(task, drive):
                return reached
    raise AssertionError("the last engine applies to every problem, and never stalls")
