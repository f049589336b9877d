"""How many matrices make a chunk of work, and one warning for all that went wrong."""

import math
from collections.abc import Callable
from typing import Any

from ..notes import Note
from .result import indices_of

CHUNK_SECONDS = 0.01  # of work for a thread: long beside handing it over, and short beside a user's wait
_LISTED = 10  # indices in a warning


def seconds_each(n: int, in_lanes: bool) -> float:
    """For one matrix, roughly. Only the sizes of chunks depend on it."""
    return 1e-6 + 1e-8 * n**3 if in_lanes else 2e-4 + 4e-7 * n**2


def summary(positions: Any, shape: tuple[int, ...], first: Callable[[int], Any], happened: str) -> list[str]:
    """One warning for the matrices at these flat positions, if any, with the message of the first."""
    if not len(positions):
        return []
    indices = indices_of(positions[:_LISTED], shape)
    listed = ", ".join(map(str, indices)) + ", ..." * (len(positions) > _LISTED)
    counted = f"{len(positions)} of {math.prod(shape)} matrices {happened}, at index {listed}"
    return [f"{counted}. The first is matrix {indices[0]}: {first(positions[0])}"]


def summary_of_notes(notes: dict[int, list[Note]], shape: tuple[int, ...]) -> list[str]:
    return summary(sorted(notes), shape, lambda k: "; ".join(map(str, notes[k])), "raised a warning")
