"""What a caller should be told of. A note is text; or a record, if the command words it in its own terms."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import TypeAlias

Note: TypeAlias = "str | Asymmetry | Semidefinite | UnitsFarApart | VariancesMoved"

COVARIANCES_WITHOUT_VARIANCE = "covariances of variables that have no variance were set to zero"


@contextlib.contextmanager
def warning_of() -> Iterator[list[Note]]:
    """Yield a list for notes, and raise each as a warning to the function's caller, even after an error."""
    notes: list[Note] = []
    try:
        yield notes
    finally:
        for note in notes:
            warnings.warn(str(note), stacklevel=4)


@dataclasses.dataclass(frozen=True)
class Asymmetry:
    """`entries` names the worst pair, and `values` holds it."""

    name: str
    entries: tuple[str, str]
    values: tuple[float, float]

    def worst_pair(self) -> str:
        (first, second), (here, there) = self.values, self.entries
        return f"The worst pair is {first:.10g} at {here} against {second:.10g} at {there}"

    def __str__(self) -> str:
        return f"{self.name} is not symmetric, and was averaged with its transpose. {self.worst_pair()}"


@dataclasses.dataclass(frozen=True)
class Semidefinite:
    """`remedy` is how the caller says that this is expected."""

    remedy: str = "min_eig=0"

    def __str__(self) -> str:
        return (
            "the constraints force a zero eigenvalue, so the result is semidefinite and a Cholesky "
            f"factorisation may fail. Pass {self.remedy} if that is expected"
        )


@dataclasses.dataclass(frozen=True)
class UnitsFarApart:
    """`min_eig` is a floor that would do, if a small one would. `option` is how the caller states one."""

    min_eig: float | None = None
    option: str = "min_eig="

    def __str__(self) -> str:
        floor = f"Pass {self.option}{self.min_eig:g}, or give" if self.min_eig else "Give"
        return (
            "the variances are so far apart that scipy.stats.multivariate_normal may take the result for "
            f"singular. {floor} it the result's Cholesky factor, as scipy.stats.Covariance.from_cholesky(L)"
        )


@dataclasses.dataclass(frozen=True)
class VariancesMoved:
    variables: str
    factor: float
    remedy: str = "calibrate_covariance"

    def __str__(self) -> str:
        return (
            f"the repair multiplied the variance of {self.variables} by up to {self.factor:.2g}, since small "
            f"entries count for little in the distance. {self.remedy} keeps the variances, whatever the units"
        )
