"""The sizes beyond which a file is refused before it is read. Compressed files count as unpacked."""

from ..runtime.memory import check_memory

GIB = 2**30
LARGEST_CELLS = 2 * GIB  # of text, a workbook or a data frame, whose cells take several times that in memory
LARGEST_ARRAYS = 8 * GIB  # of a file of arrays: enough for the largest order that can be solved
_SPREAD, _FREE_CELLS = 100, 10**7  # a sheet's rectangle may be this many times its cells, or this large
_LARGEST_SPARSE_ORDER = 10**8  # each row takes memory even if it is empty, so a damaged size must not pass


class Refusal(ValueError):
    """Of a file that is sound, so that the message must not call it unreadable."""


def check_dense_order(order: int) -> None:
    """For a file that lists its entries, whose matrix is about to be made dense."""
    advice = "; if the entries that it does not list are zero, pass --sparse"
    try:
        check_memory(order, 2)
    except ValueError as error:
        raise Refusal(f"{error}{advice}") from None
    except MemoryError as error:
        raise MemoryError(f"{error}{advice}") from None


def check_sparse_order(order: int) -> None:
    if order > _LARGEST_SPARSE_ORDER:
        raise Refusal(f"the matrix has order {order}, and the limit is {_LARGEST_SPARSE_ORDER}")


def check_size(size: int, of_arrays: bool, advice: str = "") -> None:
    limit = LARGEST_ARRAYS if of_arrays else LARGEST_CELLS
    if size > limit:
        advice = advice if of_arrays else "; save the matrix as npy, or as SciPy's sparse npz for --sparse"
        raise Refusal(f"it holds at least {size / GIB:.3g} GiB, and the limit is {limit // GIB} GiB{advice}")


def check_spread(rectangle: int, filled: int) -> None:
    if rectangle > max(_SPREAD * filled, _FREE_CELLS):
        raise ValueError(f"its {filled} cells are scattered over {rectangle}; save them as a list of pairs")
