"""How messages refer to variables."""

import dataclasses
import difflib
import sys
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..errors import InfeasibleError

_LEAST_LIKENESS = 0.5  # of a label that is suggested, by difflib's ratio. One slip in two letters leaves this


@dataclasses.dataclass(frozen=True)
class Names:
    """By label where there are labels, else by position."""

    labels: Sequence[Any] | None = None

    def label(self, i: int) -> Any:
        label = int(i) if self.labels is None else self.labels[i]
        return label.item() if isinstance(label, np.generic) else label

    def in_whole(self, values: Array, is_square: bool = True, fill: float = np.nan) -> Array:
        """A matrix, or rows, with `fill` for any variables that were skipped."""
        return values

    def labelled(self, values: Any, is_square: bool = True, fill: float = np.nan) -> Any:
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Subset(Names):
    """The variables that remain once the empty ones are skipped. Arguments and results cover the `whole`."""

    whole: Names
    is_present: Array

    @classmethod
    def of(cls, whole: Names, is_present: Array) -> "Subset":
        labels = list(map(whole.label, np.flatnonzero(is_present).tolist()))
        return cls(labels, whole=whole, is_present=is_present)

    def taken_from(self, values: Array) -> Array:
        """Of a number, a vector or a matrix."""
        return values[np.ix_(*[self.is_present] * values.ndim)] if values.ndim else values

    def in_whole(self, values: Array, is_square: bool = True, fill: float = np.nan) -> Array:
        columns = self.is_present if is_square else np.ones(values.shape[1], bool)
        out = np.full((len(self.is_present), len(columns)), fill)
        out[np.ix_(self.is_present, columns)] = values
        return out

    def labelled(self, values: Any, is_square: bool = True, fill: float = np.nan) -> Any:
        return self.whole.labelled(self.in_whole(values, is_square, fill), is_square)


def whole_of(names: Names, n: int) -> tuple[Names, int]:
    """The names and the order of the caller's matrix."""
    return (names.whole, len(names.is_present)) if isinstance(names, Subset) else (names, n)


class Lookup:
    """From a label to its position. A number also matches its own text, as a CSV's header gives it."""

    def __init__(self, labels: Iterable[Any]) -> None:
        self._positions = {label: i for i, label in enumerate(labels)}
        self._by_number: dict[float, list[Any]] | None = None

    def get(self, label: Any) -> int | None:
        if not isinstance(label, Hashable):
            return None
        if label in self._positions:
            return self._positions[label]
        if self._by_number is None:
            self._by_number = {}
            for known in self._positions:
                self._by_number.setdefault(_number_in(known), []).append(known)
        alike = self._by_number.get(_number_in(label), [])
        is_its_text = len(alike) == 1 and isinstance(alike[0], str) != isinstance(label, str)
        return self._positions[alike[0]] if is_its_text else None

    def find(self, subject: str, label: Any) -> int:
        if (position := self.get(label)) is None:
            raise self.unknown(subject, label)
        return position

    def unknown(self, subject: str, label: Any) -> ValueError:
        return ValueError(f"{subject} names {label!r}, which is no variable of the matrix{self.hint(label)}")

    def hint(self, label: Any) -> str:
        """The end of a message, which suggests the nearest label if any is near."""
        known = Names(list(self._positions))
        texts = {str(known.label(i)).casefold(): known.label(i) for i in range(len(self._positions))}
        nearest = difflib.get_close_matches(str(label).casefold(), texts, 1, _LEAST_LIKENESS)
        return f". Did you mean {texts[nearest[0]]!r}?" if nearest else ""


def _number_in(label: Any) -> float:
    """Or a NaN of its own, which equals no other. A whole number keeps all its digits."""
    try:
        return int(label) if str(label).isdecimal() else float(label)
    except (TypeError, ValueError):
        return float("nan")
