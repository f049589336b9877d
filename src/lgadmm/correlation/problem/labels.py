"""How messages refer to variables."""

import dataclasses
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InfeasibleError


@dataclasses.dataclass(frozen=True)
class Names:
    """By label where there are labels, else by position."""

    labels: Sequence[Any] | None = None

    def label(self, i: int) -> Any:
        label = int(i) if self.labels is None else self.labels[i]
        return label.item() if isinstance(label, np.generic) else label

    def labelled(self, values: Any, is_square: bool = True) -> Any:
        """As a DataFrame, if the labels came from one."""
        if not type(axis := self.labels).__module__.startswith("pandas"):
            return values
        return sys.modules["pandas"].DataFrame(values, index=axis, columns=axis if is_square else None)

    def entry(self, i: int, j: int) -> str:
        return f"({self.label(i)!r}, {self.label(j)!r})"

    def listing(self, indices: Iterable[int], most: int = 20) -> str:
        names = [repr(self.label(i)) for i in indices]
        return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")

    def conflict(self, indices: Any, reason: str) -> InfeasibleError:
        indices = sorted({int(i) for i in indices})
        noun = "variable" if len(indices) == 1 else "variables"
        subject = f" on {noun} {self.listing(indices)}" if indices else ""
        message = f"no valid matrix meets the constraints{subject}: {reason}"
        return InfeasibleError(message, [self.label(i) for i in indices])
