"""A calibration's notes and errors, in the command's terms."""

import contextlib
import re
import sys
from argparse import Namespace
from collections.abc import Iterator

from ..correlation.notes import COVARIANCES_WITHOUT_VARIANCE, Asymmetry, Note

# Python's spellings, and the command's.
_FLAGS = {
    r"use calibrate_covariance|pass covariance=True": "pass --covariance",
    r"calibrate_covariance(?= keeps)": "--covariance",
    r"(?<=pass )diagonal=None": "--diagonal free",
    r"(?:(?<=[Pp]ass )|(?<=such as ))min_eig=": "--min-eig ",
    r"skip_empty=True": "--skip-empty",
    r"^decimals cannot be combined with ": "--decimals cannot be combined with --",
    r"pad with NaN": "leave that triangle empty",
}


def with_flags(text: str) -> str:
    for in_python, in_command in _FLAGS.items():
        text = re.sub(in_python, in_command, text)
    return text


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
            warn(options, with_flags(str(note)))


def as_fault(note: Note) -> str:
    """From `check`, which changes nothing."""
    if isinstance(note, Asymmetry):
        return f"{note.name} is not symmetric. {note.worst_pair()}"
    if note == COVARIANCES_WITHOUT_VARIANCE:
        return "a variable that has no variance has a covariance"
    return str(note)
