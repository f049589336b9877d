"""Whether a matrix is valid, and if not, why."""

import dataclasses
from typing import Any

import numpy as np

from ...linalg.spectrum import eigh
from ..notes import Note
from ..problem.arrays import rounding_of
from ..problem.checks import Request
from ..problem.covariance import pose
from ..problem.spectral import rounding_level, safe_level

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
    faults: list[str] = []
    problem = pose(matrix, Request(min_eig=min_eig, covariance=covariance), notes)[0]
    C, n, names = problem.target, problem.n, problem.names
    unknown = np.zeros((n, n), bool) if problem.unknown is None else problem.unknown
    rounding = rounding_of(matrix) if rounding_of(matrix) > rounding_of(C) else _DOUBLE_ROUNDING
    off = ~np.eye(n, dtype=bool)
    for bad, what in (
        (~off & ~unknown & (np.abs(C - 1) > rounding), "on the diagonal and not 1"),
        (off & (np.abs(C) > 1 + rounding), "outside [-1, 1] as a correlation"),
        (unknown, "unknown"),
    ):
        if bad.any():
            i, j = divmod(int(np.where(bad, np.abs(C) + 1, 0).argmax()), n)
            value = "" if unknown[i, j] else f" = {C[i, j]:.10g}"
            faults.append(f"entries {what}: {np.triu(bad).sum()}, such as {names.entry(i, j)}{value}")
    if unknown.any():
        return Diagnosis(n, faults)

    values, vectors = eigh(C)
    shortfall = np.where(values < problem.floor - rounding_level(n), problem.floor - values, 0.0)
    definite = bool(values[0] > safe_level(n) and np.all(np.diagonal(matrix.values) > 0))
    least = float(values[0] if np.all(np.diagonal(matrix.values)) or not covariance else min(values[0], 0.0))
    if not shortfall.any():
        return Diagnosis(n, faults, least, definite)
    count = np.count_nonzero(shortfall)
    faults.append(f"eigenvalues below {problem.floor:g}: {count}, the least {values[0]:.6g}")
    shares = np.square(vectors) @ shortfall / shortfall.sum()
    worst = np.argsort(-shares, kind="stable")[:_MOST_BLAMED]
    blame = [(names.label(i), float(shares[i])) for i in worst if shares[i] >= _LEAST_BLAME]
    return Diagnosis(n, faults, least, definite, blame)
