"""The sizes beyond which a file is refused before it is read. Compressed files count as unpacked."""

GIB = 2**30
LARGEST_CELLS = 2 * GIB  # of text, a workbook or a data frame, whose cells take several times that in memory
LARGEST_ARRAYS = 8 * GIB  # of a file of arrays: enough for the largest order that can be solved
_SPREAD, _FREE_CELLS = 100, 10**7  # a sheet's rectangle may be this many times its cells, or this large


def check_size(size: int, of_arrays: bool) -> None:
    limit = LARGEST_ARRAYS if of_arrays else LARGEST_CELLS
    if size > limit:
        advice = "" if of_arrays else "; save the matrix as npy"
        raise ValueError(
            f"it holds at least {size / GIB:.3g} GiB, and the limit is {limit // GIB} GiB{advice}"
        )


def check_spread(rectangle: int, filled: int) -> None:
    if rectangle > max(_SPREAD * filled, _FREE_CELLS):
        raise ValueError(f"its {filled} cells are scattered over {rectangle}; save them as a list of pairs")
