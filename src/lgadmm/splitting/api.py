"""`solve` and its result."""

import contextlib
import dataclasses
import numbers
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ..iteration.driver import (
    Callback,
    Controls,
    Iteration,
    Status,
    check_choice,
    check_positive,
    ended,
    iterate,
)
from ..runtime.workers import Workers
from .model.block import Block
from .model.statement import Blocks, Statement
from .prepare.prepared import Prepared
from .remote.cluster import ClusterTimeoutError
from .remote.lockstep import Lockstep
from .remote.stand_ins import RemoteBlocks
from .run import Run
from .schemes.base import Scheme
from .schemes.baselines import AdmmG, Tadmm
from .schemes.lgadmm import LinearizedGadmm
from .schemes.stepper import Settings

if TYPE_CHECKING:
    from distributed import Future

_METHODS: dict[str, type[Scheme]] = {"lgadmm": LinearizedGadmm, "admm-g": AdmmG, "tadmm": Tadmm}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """What `solve` reached.

    Attributes:
        x: One array for each block, each in its function's domain. Short of convergence, the best point seen.
        y: The multiplier, shaped or named like b, with A_iᵀy ∈ ∂f_i(x_i) at a solution.
        message: The status in words, with the block to blame for a numerical failure.
        ergodic: With `record=True` and L-GADMM, the average (x, y) of the paper's Theorem 4.1.
    """

    x: list[Array]
    y: Any
    objective: float
    status: Status
    message: str
    history: tuple[Iteration, ...]
    ergodic: tuple[list[Array], Any] | None

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history)

    def __repr__(self) -> str:
        return f"Solution: {self.message}; objective {self.objective:.8g} after {self.iterations} iterations"


def _located(blocks: Sequence[Any], threads: int | None, controls: Controls) -> Blocks:
    kind = getattr(sys.modules.get("distributed"), "Future", ())
    futures = {i: block for i, block in enumerate(blocks) if isinstance(block, kind)}
    if futures:
        return RemoteBlocks(blocks, Lockstep(threads, futures, controls.out_of_time))
    return Blocks(blocks, Workers(threads))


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
    controls = Controls(tol, max_iter, time_limit, callback, progress)
    check_choice("method", method, tuple(_METHODS))
    check_choice("stop", stop, ("residuals", "paper"))
    for name, value in ("rho", rho), ("gamma", gamma):
        if value is not None:
            check_positive(name, value)
    if threads is not None and not (isinstance(threads, numbers.Integral) and threads >= 1):
        raise ValueError(f"threads must be None or a positive whole number, not {threads!r}")
    located = _located(list(blocks), threads, controls)
    with contextlib.closing(located.workers):
        statement = Statement(located, b, literal=rho is not None or method != "lgadmm")
        # A P or τ of the user's meets the proof's conditions only for some ρ, so then ρ stays put.
        adaptive = rho is None and all(term.follows_rho for term in statement.problem.terms)
        rho = None if adaptive else float(rho or 1.0)
        settings = Settings(_METHODS[method], rho, adaptive, gamma, accelerate, record, stop, tol)
        solution = _solve(statement, settings, controls, warm_start)
    if not solution.converged:
        warnings.warn(
            f"solve did not converge in {solution.iterations} iterations: {solution.message}", stacklevel=2
        )
    return solution


def _solve(statement: Statement, settings: Settings, controls: Controls, warm_start: Any) -> Solution:
    first_settings, history = settings, list[Iteration]()
    if isinstance(warm_start, Solution):
        first_settings = dataclasses.replace(settings, rho=settings.rho or warm_start.history[-1].rho)
        warm_start = warm_start.x, warm_start.y
    start = statement.start(warm_start)
    try:
        run = Run(Prepared(statement.problem, statement.literal), start, first_settings, statement.present)
        for condition in run.stepper.scheme.broken_conditions():
            warnings.warn(f"convergence is proven only if {condition}", stacklevel=3)
        status = ended(iterate(run, controls, history))
        if status == Status.UNBOUNDED and len(history) >= controls.max_iter:
            status = Status.ITERATION_LIMIT
        elif status == Status.UNBOUNDED:  # a ray of descent proves that only together with a feasible point
            prepared = Prepared(statement.problem.feasibility(), statement.literal)
            settings = dataclasses.replace(settings, stop="residuals")
            run = Run(prepared, statement.start(None), settings, statement.present)
            status = ended(iterate(run, controls, history))
            status = Status.UNBOUNDED if status == Status.CONVERGED else status
        objective = np.nan if run.failure else statement.objective(run.best.x)
        cause = run.failure
    except ClusterTimeoutError as error:
        if not history:
            raise  # there is no point of the domains to return
        status, objective, cause = Status.TIME_LIMIT, np.nan, str(error)

    (x, y), average = statement.present(run.best), run.stepper.average()
    return Solution(
        x=x,
        y=y,
        objective=objective,
        status=status,
        message=status.replace("_", " ") + (f": {cause}" if cause else ""),
        history=tuple(history),
        ergodic=statement.present(average) if average else None,
    )
