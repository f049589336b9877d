"""Nearest valid correlation matrices, and multi-block convex problems, by linearized generalized ADMM."""

import importlib
from typing import TYPE_CHECKING, Any

from .runtime.forks import importing as _importing

if TYPE_CHECKING:
    from . import functions
    from .correlation.api import calibrate, calibrate_covariance, calibrate_data
    from .correlation.errors import ConvergenceError, InfeasibleError
    from .correlation.many.api import calibrate_many
    from .correlation.problem.constraint import Constraint
    from .correlation.ranges.api import entry_ranges
    from .correlation.result import Calibration
    from .correlation.shrink import shrink
    from .correlation.sparse.api import calibrate_sparse
    from .iteration.driver import Iteration, Status
    from .splitting.api import Solver, solve
    from .splitting.model.block import Block
    from .splitting.solution import Solution

__version__ = "0.4.0"
__all__ = [
    "Block",
    "Calibration",
    "Constraint",
    "ConvergenceError",
    "InfeasibleError",
    "Iteration",
    "Solution",
    "Solver",
    "Status",
    "calibrate",
    "calibrate_covariance",
    "calibrate_data",
    "calibrate_many",
    "calibrate_sparse",
    "entry_ranges",
    "functions",
    "shrink",
    "solve",
]

# Names load on first use, so that `lgadmm --help` does not wait for numba.
_HOMES = {
    "Block": "splitting.model.block",
    "Calibration": "correlation.result",
    "Constraint": "correlation.problem.constraint",
    "ConvergenceError": "correlation.errors",
    "InfeasibleError": "correlation.errors",
    "Iteration": "iteration.driver",
    "Solution": "splitting.solution",
    "Solver": "splitting.api",
    "Status": "iteration.driver",
    "calibrate": "correlation.api",
    "calibrate_covariance": "correlation.api",
    "calibrate_data": "correlation.api",
    "calibrate_many": "correlation.many.api",
    "calibrate_sparse": "correlation.sparse.api",
    "entry_ranges": "correlation.ranges.api",
    "functions": "functions",
    "shrink": "correlation.shrink",
    "solve": "splitting.api",
}


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lgadmm' has no attribute {name!r}")
    with _importing:
        importlib.import_module(".runtime.compiling", __name__)  # which makes a fork wait for numba
        module = importlib.import_module(f".{_HOMES[name]}", __name__)
    globals()[name] = module if name == "functions" else getattr(module, name)
    return globals()[name]


if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
