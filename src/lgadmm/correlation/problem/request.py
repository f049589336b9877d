"""The arguments that state a calibration, and the checks on them that need no matrix."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np

from ...iteration.driver import check_choice
from .norms import NORMS

MethodName = Literal["auto", "lgadmm", "newton"]
METHODS = get_args(MethodName)
_MOST_DECIMALS = 22  # beyond these, a power of ten is no longer exact in float64


class Default(float):
    """A number that the caller left as it was. One who states the same is not warned of its effect."""


UNIT_DIAGONAL = Default(1.0)


@dataclasses.dataclass(kw_only=True)
class Request:
    """The arguments that state the problem and its method, as the caller gave them."""

    lower: Any = None
    upper: Any = None
    fixed: Any = None
    weights: Any = None
    min_eig: Any = None
    diagonal: Any = UNIT_DIAGONAL
    tied: Any = None
    max_cond: Any = None
    rank: Any = None
    factors: Any = None
    constraints: Any = None
    norm: Any = "frobenius"
    method: Any = "auto"
    decimals: Any = None
    skip_empty: Any = False
    covariance: Any = False  # whether the matrix holds covariances, and the rest apply to their correlations

    @classmethod
    def among(cls, arguments: dict[str, Any], **more: Any) -> "Request":
        """From a public function's `locals()`, so that no option can be left out on the way."""
        given = {name: arguments[name] for name in cls.__dataclass_fields__ if name in arguments}
        return cls(**given, **more)

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        min_eig = self.min_eig
        if min_eig is not None and not (isinstance(min_eig, numbers.Real) and 0 <= float(min_eig) < math.inf):
            raise ValueError(f"min_eig must be None or a number that is not negative, not {min_eig!r}")
        if isinstance(self.diagonal, str) and self.diagonal != "keep":
            raise ValueError(f'diagonal must be a number, a vector, "keep" or None, not {self.diagonal!r}')
        cap = self.max_cond
        if cap is not None and not (isinstance(cap, numbers.Real) and float(cap) >= 1):
            raise ValueError(f"max_cond must be None or a number of at least 1, not {cap!r}")
        if self.rank is not None or self.factors is not None:
            self._check_loadings("factors" if self.rank is None else "rank")
        if self.constraints is not None or self.norm != "frobenius":
            check_choice("norm", self.norm, NORMS)
            self._check_alone()
        if self.decimals is not None:
            self._check_decimals()

    def _check_decimals(self) -> None:
        count = self.decimals
        is_whole = isinstance(count, numbers.Integral) and not isinstance(count, bool)
        if not (is_whole and 0 <= count <= _MOST_DECIMALS):
            raise ValueError(f"decimals must be None or a whole number up to {_MOST_DECIMALS}, not {count!r}")
        if others := [key for key in ("rank", "factors", "constraints") if getattr(self, key)]:
            raise ValueError(f"decimals cannot be combined with {others[0]}, which rounding would break")

    def _check_alone(self) -> None:
        subject = "constraints" if self.norm == "frobenius" else f'norm="{self.norm}"'
        others = [key for key in ("tied", "max_cond", "rank", "factors") if getattr(self, key) is not None]
        if others and (self.constraints or self.norm != "frobenius"):
            raise ValueError(f"{subject} cannot be combined with {' or '.join(others)}")

    def _check_loadings(self, name: str) -> None:
        count = getattr(self, name)
        if isinstance(count, bool) or not (isinstance(count, numbers.Integral) and int(count) >= 1):
            raise ValueError(f"{name} must be None or a positive whole number, not {count!r}")
        refused = ("lower", "upper", "fixed", "tied", "max_cond", "factors")
        others = [key for key in refused if key != name and getattr(self, key) is not None]
        if name == "rank" and self.min_eig:
            others.append("min_eig")
        if self.diagonal is None:
            others.append("a free diagonal")
        if others:
            raise ValueError(f"{name} cannot be combined with {' or '.join(others)}")

    def doubles_per_entry(self) -> int:
        """The memory that reading and checking take, or the leanest engine if that is more."""
        plain = self.lower is self.upper is self.fixed is self.weights is None
        if self.tied is None:
            return 10 if plain else 14
        by_groups = isinstance(self.tied, Mapping) or np.ndim(getattr(self.tied, "values", self.tied)) == 1
        return (10 if by_groups else 20) if plain else 24
