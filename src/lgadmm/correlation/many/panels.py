"""Calibrating a pandas panel: as a stack, with the panel's labels put back on the results."""

import dataclasses
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...iteration.driver import Controls
from ...runtime.labels import is_pandas
from ...runtime.lazy import lazy
from ..notes import Note
from ..problem.panel import Panel, read_panel
from ..problem.request import Request
from ..problem.stack import OPTIONS
from .result import Calibrations, answers_of, summary_of_stack
from .stacks import calibrate_stack


def calibrate_panel(
    frame: Any, request: Request, controls: Controls, warm_start: Any, notes: list[Note]
) -> "PanelCalibrations":
    panel, matrices = read_panel("S" if request.covariance else "C", frame)
    options = {name: panel.aligned(name, getattr(request, name)) for name in OPTIONS}
    request, warm_start = dataclasses.replace(request, **options), panel.aligned("warm_start", warm_start)
    return PanelCalibrations(
        calibrate_stack(matrices, request, controls, warm_start, notes, panel.keys), panel
    )


def _frame_of(name: str) -> lazy[Any]:
    return lazy(lambda result: result._panel.frame(getattr(result._bare, name)))


def _series_of(name: str) -> lazy[Any]:
    return lazy(lambda result: result._panel.series(getattr(result._bare, name), name))


class PanelCalibrations(Calibrations):
    """A stack's results, with matrices as panels and figures as Series, and `errors` by key.

    `result[key]` is one matrix's `Calibration`. Whole numbers are positions, unless the keys are such.
    """

    def __init__(self, bare: Calibrations, panel: Panel) -> None:
        super().__init__(*answers_of(bare))
        self._bare, self._panel = bare, panel

    matrix = _frame_of("matrix")
    dual = _frame_of("dual")
    distance = _series_of("distance")
    lower_bound = _series_of("lower_bound")
    iterations = _series_of("iterations")
    converged = _series_of("converged")
    min_eig = _series_of("min_eig")
    definite = _series_of("definite")

    @lazy
    def loadings(self) -> Any:
        B = self._bare.loadings
        return None if B is None else self._panel.frame(B, is_square=False)

    @lazy
    def errors(self) -> dict[Any, Exception]:
        return {self._panel.keys[k]: error for k, error in self._bare.errors.items()}

    def vjp(self, G: Any) -> Any:
        """G is one matrix for all, a stack, or a panel."""
        return self._panel.frame(self._bare.vjp(self._panel.aligned("G", G)))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._bare)

    def __getitem__(self, index: Any) -> Any:
        positions = self._panel.series(np.arange(len(self)), "position")
        if isinstance(index, slice) or is_pandas(index):
            chosen = positions[index]
        elif _is_whole(index) and positions.index.get_level_values(0).dtype.kind not in "iuf":
            chosen = positions.iloc[index]
        else:
            chosen = positions.loc[index]
        if not np.ndim(chosen):
            return self._bare[chosen]
        return PanelCalibrations(self._bare[chosen.to_numpy()], self._panel.part(chosen.to_numpy()))

    def __repr__(self) -> str:
        return summary_of_stack(self._bare, self._panel.keys)


def _is_whole(index: Any) -> bool:
    items = index if isinstance(index, list | np.ndarray) else [index]
    return all(isinstance(item, numbers.Integral) for item in items)
