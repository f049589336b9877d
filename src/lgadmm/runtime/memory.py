"""Refusing a problem that would not fit."""

import contextlib
from collections.abc import Iterator

from .machine import FREE_MEMORY_VARIABLE, free_memory

LARGEST_ORDER = 30_000  # LAPACK's 32-bit workspace size runs out at 32,766
_NEGLIGIBLE = 2e8  # bytes that are not worth the look


class OrderTooHigh(ValueError):
    pass


@contextlib.contextmanager
def advising(advice: str) -> Iterator[None]:
    """Add this way on, unless it is empty, to any refusal for size."""
    try:
        yield
    except (MemoryError, OrderTooHigh) as error:
        if not advice or advice in str(error):
            raise
        raise (MemoryError if isinstance(error, MemoryError) else ValueError)(f"{error}. {advice}") from None


def check_memory(n: int, doubles_per_entry: float, count: int = 1) -> None:
    """Refuse an order past the limit, or a step that would allocate more than is free."""
    if n > LARGEST_ORDER:
        raise OrderTooHigh(f"the matrix has order {n}, and the limit is {LARGEST_ORDER}")
    needed = 8 * doubles_per_entry * n * n * count
    if needed > _NEGLIGIBLE and needed > (free := free_memory()):
        subject = "a matrix" if count == 1 else f"a stack of {count} matrices"
        raise MemoryError(
            f"{subject} of order {n} needs about {needed / 2**30:.1f} GiB of memory, "
            f"and {free / 2**30:.1f} GiB is free; to try regardless, set {FREE_MEMORY_VARIABLE}=inf"
        )
