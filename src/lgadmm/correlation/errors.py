"""The two ways in which a well-formed request can fail."""

from collections.abc import Sequence
from typing import Any


class InfeasibleError(ValueError):
    """No valid matrix meets the constraints. `variables` holds the labels or positions in conflict."""

    def __init__(self, message: str, variables: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.variables = tuple(variables)


class ConvergenceError(RuntimeError):
    """The solve ended early. `result` is the `Calibration` that it reached."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result
