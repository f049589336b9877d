"""A calibration's notes, in the command's terms."""

import contextlib
import dataclasses
import sys
from argparse import Namespace
from collections.abc import Iterator

from ..correlation.notes import (
    COVARIANCES_WITHOUT_VARIANCE,
    Asymmetry,
    Note,
    Semidefinite,
    UnitsFarApart,
    VariancesMoved,
)


def warn(options: Namespace, message: str) -> None:
    if message not in options.warnings:
        options.warnings.append(message)
        print(f"lgadmm: warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def noting(options: Namespace) -> Iterator[list[Note]]:
    """Yield a list for notes, and print each as a warning, even after an error."""
    notes: list[Note] = []
    try:
        yield notes
    finally:
        for note in notes:
            warn(options, _as_warning(note))


def _as_warning(note: Note) -> str:
    """From `calibrate`, which has dealt with the matter."""
    if isinstance(note, UnitsFarApart):
        return str(dataclasses.replace(note, option="--min-eig "))
    if isinstance(note, VariancesMoved):
        return str(dataclasses.replace(note, remedy="--covariance"))
    return str(Semidefinite("--min-eig 0") if isinstance(note, Semidefinite) else note)


def as_fault(note: Note) -> str:
    """From `check`, which changes nothing."""
    if isinstance(note, Asymmetry):
        return f"{note.name} is not symmetric. {note.worst_pair()}"
    if note == COVARIANCES_WITHOUT_VARIANCE:
        return "a variable that has no variance has a covariance"
    return str(note)
