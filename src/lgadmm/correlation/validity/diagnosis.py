"""Whether a matrix is valid, and if not, why."""

import dataclasses
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.spectrum import eigh
from ..notes import Note
from ..problem.arrays import ROUNDING, rounding_of
from ..problem.covariance import pose
from ..problem.labels import Names
from ..problem.request import Request
from ..problem.spectral import rounding_level, safe_level
from .single import is_definite_in_single, wants_single_room

_DOUBLE_ROUNDING = 1e-12  # how far a correlation computed in float64 may lie from 1, or beyond it
_MOST_BLAMED, _LEAST_BLAME = 5, 0.001  # variables that a report names, and the least share that it shows


@dataclasses.dataclass(frozen=True)
class Diagnosis:
    """`blame` lists variables with their shares of the eigenvalues' shortfall, largest first."""

    size: int
    faults: list[str]
    min_eig: float | None = None
    definite: bool = False
    blame: list[tuple[Any, float]] = dataclasses.field(default_factory=list)


def diagnose(matrix: Any, covariance: bool, min_eig: float | None, notes: list[Note]) -> Diagnosis:
    """`notes` receives what a calibration would have mended on reading. Those are faults too."""
    problem = pose(matrix, Request(min_eig=min_eig, covariance=covariance), notes)[0]
    C, n, names = problem.target, problem.n, problem.names
    entries = C if problem.unknown is None else np.where(problem.unknown, np.nan, C)
    faults = faults_of_entries(
        np.arange(n)[:, None], np.arange(n), entries, rounding_of_entries(matrix), names
    )
    if problem.unknown is not None:
        return Diagnosis(n, faults)

    values, vectors = eigh(C)
    shortfall = np.where(values < problem.floor - rounding_level(n), problem.floor - values, 0.0)
    definite = bool(values[0] > safe_level(n) and np.all(np.diagonal(matrix.values) > 0))
    if definite and wants_single_room(problem):
        definite = is_definite_in_single(C)
    least = float(values[0] if np.all(np.diagonal(matrix.values)) or not covariance else min(values[0], 0.0))
    if not shortfall.any():
        return Diagnosis(n, faults, least, definite)
    count = np.count_nonzero(shortfall)
    faults.append(f"eigenvalues below {problem.floor:g}: {count}, the least {values[0]:.6g}")
    return Diagnosis(n, faults, least, definite, blamed(np.square(vectors) @ shortfall, names))


def rounding_of_entries(matrix: Any) -> float:
    return rounding_of(matrix) if rounding_of(matrix) > ROUNDING else _DOUBLE_ROUNDING


def faults_of_entries(rows: Array, columns: Array, values: Array, rounding: float, names: Names) -> list[str]:
    """Of a symmetric matrix's entries, in arrays that broadcast together. NaN is unknown."""
    faults = []
    rows, columns, values = np.broadcast_arrays(rows, columns, values)
    for bad, what in (
        ((rows == columns) & (np.abs(values - 1) > rounding), "on the diagonal and not 1"),
        ((rows < columns) & (np.abs(values) > 1 + rounding), "outside [-1, 1] as a correlation"),
        ((rows <= columns) & np.isnan(values), "unknown"),
    ):
        if bad.any():
            worst = np.nan_to_num(np.abs(values[bad])).argmax()
            entry, value = names.entry(rows[bad][worst], columns[bad][worst]), values[bad][worst]
            faults.append(
                f"entries {what}: {bad.sum()}, such as {entry}" + f" = {value:.10g}" * (what != "unknown")
            )
    return faults


def blamed(shortfalls: Array, names: Names) -> list[tuple[Any, float]]:
    """From the diagonal of the matrix's negative part."""
    shares = shortfalls / shortfalls.sum()
    worst = np.argsort(-shares, kind="stable")[:_MOST_BLAMED]
    return [(names.label(i), float(shares[i])) for i in worst if shares[i] >= _LEAST_BLAME]
