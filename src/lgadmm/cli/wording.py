"""A calibration's notes, in the command's terms."""

from ..correlation.notes import Asymmetry, CovariancesWithoutVariance, Note, Semidefinite


def as_warning(note: Note) -> str:
    """From `calibrate`, which has dealt with the matter."""
    return str(Semidefinite("--min-eig 0") if isinstance(note, Semidefinite) else note)


def as_fault(note: Note) -> str:
    """From `check`, which changes nothing."""
    if isinstance(note, Asymmetry):
        return f"{note.name} is not symmetric. {note.worst_pair()}"
    if isinstance(note, CovariancesWithoutVariance):
        return "a variable that has no variance has a covariance"
    return str(note)
