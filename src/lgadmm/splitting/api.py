"""`Solver`, and `solve`, which is one use of it."""

import contextlib
import dataclasses
import numbers
import sys
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..functions.base import Function
from ..iteration.driver import (
    Callback,
    Controls,
    Iteration,
    Stall,
    Status,
    check_choice,
    check_positive,
    ended,
    iterate,
)
from ..runtime.compiling import clock
from ..runtime.workers import Workers
from .model.block import Block
from .model.problem import Point
from .model.statement import Blocks, Statement
from .prepare.prepared import Prepared
from .prepare.probes import Probes
from .remote.cluster import ClusterTimeoutError
from .remote.lockstep import Lockstep
from .remote.stand_ins import RemoteBlocks
from .run import Run
from .schemes.base import Scheme
from .schemes.baselines import AdmmG, Tadmm
from .schemes.lgadmm import LinearizedGadmm
from .schemes.penalties import Penalties
from .schemes.stepper import StepSettings
from .solution import Solution

if TYPE_CHECKING:
    from distributed import Future

_METHODS: dict[str, type[Scheme]] = {"lgadmm": LinearizedGadmm, "admm-g": AdmmG, "tadmm": Tadmm}
# After these the iterates have run away, so the next solve starts where this one did.
_RUNAWAY = Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL_FAILURE


@dataclasses.dataclass(frozen=True)
class _State:
    """All that one solve hands to the next. It is replaced whole, so an error leaves the last in force."""

    statement: Statement
    prepared: Prepared
    probes: Probes
    start: Point
    penalties: Penalties | None

    def updated(self, b: Any, functions: Any) -> "_State":
        statement = self.statement.updated(b, functions)
        problem, prepared, probes, start = statement.problem, self.prepared, self.probes, self.start
        penalties = self.penalties and self.penalties.for_another_problem()
        if problem.objective is not probes.objective:
            penalties = penalties and penalties.for_other_functions()
            if not prepared.serves(problem):  # then the slack variables may be others, too
                prepared = Prepared(problem, statement.literal)
                start = statement.start(self.statement.present(start))
            probes = Probes(problem.objective, prepared.scaling)
        return _State(statement, prepared, probes, start, penalties)


class Solver:
    """A problem that is checked, scaled and factorised once, to be solved with many b or many functions.

    It takes the arguments of `solve`, and keeps copies of the matrices. The limits hold for each solve.
    """

    _copies = True

    def __init__(
        self,
        blocks: Sequence["Block | Future"],
        b: ArrayLike | Mapping[Any, Any],
        *,
        method: Literal["lgadmm", "admm-g", "tadmm"] = "lgadmm",
        rho: float | None = None,
        gamma: float | None = None,
        accelerate: bool = True,
        tol: float = 1e-6,
        stop: Literal["residuals", "paper"] = "residuals",
        max_iter: int = 20_000,
        time_limit: float | None = None,
        warm_start: Solution | tuple[Sequence[ArrayLike], Any] | None = None,
        threads: int | None = None,
        record: bool = False,
        callback: Callback | None = None,
        progress: bool = False,
    ) -> None:
        self._controls = Controls(tol, max_iter, time_limit, callback, progress)
        check_choice("method", method, tuple(_METHODS))
        check_choice("stop", stop, ("residuals", "paper"))
        for name, value in ("rho", rho), ("gamma", gamma):
            if value is not None:
                check_positive(name, value)
        if threads is not None and not (isinstance(threads, numbers.Integral) and threads >= 1):
            raise ValueError(f"threads must be None or a positive whole number, not {threads!r}")
        located, penalties = self._locate(list(blocks), threads), None
        self._workers, self._busy = located.workers, threading.Lock()
        if isinstance(warm_start, Solution):
            penalties = warm_start._penalties and warm_start._penalties.for_other_functions()
            warm_start = warm_start.x, warm_start.y

        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._workers.close)
            statement = Statement(located, b, literal=rho is not None or method != "lgadmm")
            problem, start = statement.problem, statement.start(warm_start)
            prepared = Prepared(problem, statement.literal)
            probes = Probes(problem.objective, prepared.scaling)
            self._state = _State(statement, prepared, probes, start, penalties)
            if not self._copies:  # `solve` goes straight on
                cleanup.pop_all()
        # A P or τ of the user's meets the proof's conditions only for some ρ, so then ρ stays put.
        is_adapted = rho is None and all(term.follows_rho for term in problem.terms)
        rho = None if is_adapted else float(rho or 1.0)
        self._settings = StepSettings(
            _METHODS[method], rho, gamma, bool(accelerate), record, stop, float(tol), max_iter
        )

    def _locate(self, blocks: Sequence[Any], threads: int | None) -> Blocks:
        kind = getattr(sys.modules.get("distributed"), "Future", ())
        if futures := {i: block for i, block in enumerate(blocks) if isinstance(block, kind)}:
            return RemoteBlocks(blocks, Lockstep(threads, futures, self._out_of_time), self._copies)
        return Blocks(blocks, Workers(threads), self._copies)

    def _out_of_time(self) -> bool:
        return self._controls.out_of_time()

    def solve(
        self,
        *,
        b: ArrayLike | Mapping[Any, Any] | None = None,
        functions: Mapping[int, Function] | None = None,
    ) -> Solution:
        """Solve from the last solution. What is given here stays for later solves, unless this one raises.

        Args:
            b: A new right-hand side of the same shape. With named constraints, new values or sets for some.
            functions: New functions for some blocks, by their positions.
        """
        if self._busy.locked():
            raise RuntimeError("this Solver is already solving; give each thread its own")
        with self._busy:  # unlike `acquire` and then `try`, this leaves no gap for an interrupt
            self._controls = dataclasses.replace(self._controls, started=clock())
            self._workers.reopen()
            return self._solve(b, functions)

    def _solve(self, b: Any, functions: Any) -> Solution:
        with contextlib.closing(self._workers):
            state = self._state if b is None and functions is None else self._state.updated(b, functions)
            solution, best = _iterate(state, self._settings, self._controls)
        if solution.status not in _RUNAWAY:
            state = _State(state.statement, state.prepared, state.probes, best, solution._penalties)
        self._state = state
        if not solution.converged:
            message = f"solve did not converge in {solution.iterations} iterations: {solution.message}"
            warnings.warn(message, stacklevel=3)
        return solution

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Solver cannot be copied or pickled; make one in each process from the blocks")


class _Once(Solver):
    """The caller's matrices cannot change within one call, so they are used in place."""

    _copies = False


def solve(
    blocks: Sequence["Block | Future"],
    b: ArrayLike | Mapping[Any, Any],
    *,
    method: Literal["lgadmm", "admm-g", "tadmm"] = "lgadmm",
    rho: float | None = None,
    gamma: float | None = None,
    accelerate: bool = True,
    tol: float = 1e-6,
    stop: Literal["residuals", "paper"] = "residuals",
    max_iter: int = 20_000,
    time_limit: float | None = None,
    warm_start: Solution | tuple[Sequence[ArrayLike], Any] | None = None,
    threads: int | None = None,
    record: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise Σ f_i(x_i) subject to Σ A_i x_i = b. Warns, and says why in `status`, if it does not converge.

    Args:
        blocks: All but the last are updated independently. A Dask future of a block stays on its worker.
        b: An array, which also sets the variables' shapes. A number will do if some A is a matrix.
            Or a dict of named constraints: for each a value to equal, or a set to lie in.
        method: The paper's Algorithm 1, or one of its two baselines.
        rho: The penalty. By default it is chosen and adapted; a given one is kept, and nothing is rescaled.
        gamma: The relaxation, in (0, 2). For the baselines it is their α.
        accelerate: Use safeguarded Anderson acceleration.
        tol: The bound on the stopping rule's relative measure.
        stop: Primal and dual residuals, or the paper's ratio of each step to the first.
        max_iter, time_limit: Limits, the second in seconds.
        warm_start: An earlier `Solution`, or a pair (list of x, y or None). The default start is zero.
        threads: For the independent blocks. By default threads are used if they measure faster.
        record: Keep the objective and the H-norm step in `history`, and the ergodic average.
        callback: Called with each `Iteration`, which then holds x and y. A true return value stops the solve.
        progress: Show a progress bar.
    """
    return _Once(**locals())._solve(None, None)


def _iterate(state: _State, settings: StepSettings, controls: Controls) -> tuple[Solution, Point]:
    statement, history, problem = state.statement, list[Iteration](), state.statement.problem
    prepared, probes = state.prepared, state.probes

    def run_from(start: Point, penalties: Penalties | None) -> Run:
        return Run(problem, prepared, probes, start, penalties, settings, statement.present)

    try:
        run = run_from(state.start, state.penalties)
        for condition in run.stepper.scheme.broken_conditions():
            warnings.warn(f"convergence is proven only if {condition}", stacklevel=4)
        if (verdict := iterate(run, controls, history)) is Stall.STALLED:
            run = run_from(statement.start(None), None)
            verdict = iterate(run, controls, history)
        status = ended(verdict)
        if status == Status.UNBOUNDED and len(history) >= controls.max_iter:
            status = Status.ITERATION_LIMIT
        elif status == Status.UNBOUNDED:  # a ray of descent proves that only together with a feasible point
            problem, settings = problem.feasibility(), dataclasses.replace(settings, stop="residuals")
            prepared = Prepared(problem, statement.literal)
            probes = Probes(problem.objective, prepared.scaling)
            run = run_from(statement.start(None), None)
            status = ended(iterate(run, controls, history))
            status = Status.UNBOUNDED if status == Status.CONVERGED else status
        objective = np.nan if run.failure else statement.objective(run.stepper.best.x)
        cause = run.failure
    except ClusterTimeoutError as error:
        if not history:
            raise  # there is no point of the domains to return
        status, objective, cause = Status.TIME_LIMIT, np.nan, str(error)

    x, y = statement.present(best := run.stepper.best)
    return Solution(
        x=x,
        y=y,
        objective=objective,
        status=status,
        message=status.replace("_", " ") + (f": {cause}" if cause else ""),
        history=tuple(history),
        ergodic=statement.present(run.theory.average()) if run.theory else None,
        _penalties=run.penalties(status == Status.CONVERGED),
    ), best
