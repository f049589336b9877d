"""The caller's matrix on its way in: read, made symmetric, and rid of the variables that are skipped."""

from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ..notes import Note
from .arrays import is_single, read_matrix
from .labels import Names, Subset
from .request import Request
from .symmetry import symmetrise


class Given(NamedTuple):
    """What the caller passed, for warnings and reports. `matrix` is a private copy, of the whole order.

    Of the `request` only numbers and words may be read later, since its arrays are still the caller's.
    """

    matrix: Array
    request: Request
    is_single: bool = False  # whether it came in float32


class Intake(NamedTuple):
    symmetric: Array
    has_nan: bool
    names: Names
    given: Given


def empty_rows(matrices: Array) -> Array:
    """Which variables of a symmetric matrix, or of each of a stack, have no known entry."""
    return np.asarray(np.isnan(matrices).all(axis=-1))


def take_in(name: str, value: Any, request: Request, notes: list[Note], more_doubles: int = 0) -> Intake:
    matrix, names = read_matrix(name, value, request.doubles_per_entry() + more_doubles)
    symmetric, has_nan = symmetrise(name, matrix, names, value, notes, request.fixed)
    if has_nan and request.skip_empty and (is_empty := empty_rows(symmetric)).any():
        names = Subset.of(names, ~is_empty)
        symmetric = names.taken_from(symmetric)
        has_nan = bool(np.isnan(symmetric).any())
    return Intake(symmetric, has_nan, names, Given(matrix, request, is_single(value)))
