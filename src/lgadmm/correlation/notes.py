"""What a caller should be told of. A note is text; or a record, where its kind matters to other code.

Notes name Python's arguments. `cli/wording.py` puts the command's flags in their place.
"""

import dataclasses
import warnings
from typing import TypeAlias

Note: TypeAlias = "str | Asymmetry"

COVARIANCES_WITHOUT_VARIANCE = "covariances of variables that have no variance were set to zero"
SEMIDEFINITE = (
    "the constraints force a zero eigenvalue, so the result is semidefinite and a Cholesky "
    "factorisation may fail. Pass min_eig=0 if that is expected"
)


class warning_of:
    """Gives a list for notes, and raises each as a warning to the function's caller, even after an error.

    It is a class, since `contextlib.contextmanager` would show in the time of a small call.
    """

    def __enter__(self) -> list[Note]:
        self._notes: list[Note] = []
        return self._notes

    def __exit__(self, *_: object) -> None:
        for note in self._notes:
            warnings.warn(str(note), stacklevel=3)


@dataclasses.dataclass(frozen=True)
class Asymmetry:
    """`entries` names the worst pair, and `values` holds it. `consequence` is what the averaging led to."""

    name: str
    entries: tuple[str, str]
    values: tuple[float, float]
    consequence: str = ""

    def worst_pair(self) -> str:
        (first, second), (here, there) = self.values, self.entries
        return f"The worst pair is {first:.10g} at {here} against {second:.10g} at {there}"

    def __str__(self) -> str:
        sentences = f"{self.name} is not symmetric, and was averaged with its transpose", self.consequence
        return ". ".join(filter(None, [*sentences, self.worst_pair()]))


class Widespread(str):
    """A note that millions of a stack's matrices may share. It takes none of them out of the lanes."""


class DiagonalReset(Widespread):
    """A diagonal that was far from 1 has been set to 1."""


class EmptyVariables(Widespread):
    """Some variables have no known entry."""


class UnitsFarApart(Widespread):
    """SciPy's sampler may refuse the result."""


class RoomDominates(Widespread):
    """The room above zero, and not the repair, makes most of the change."""


WIDESPREAD = DiagonalReset, EmptyVariables, UnitsFarApart, RoomDominates
