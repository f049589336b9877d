"""A sparse matrix as a file held it."""

import dataclasses
from typing import Any

from ..table import Dialect


@dataclasses.dataclass
class SparseTable:
    """NaN is stored where a value was unknown."""

    matrix: Any  # a square SciPy sparse array
    labels: list[str] | None
    dialect: Dialect
