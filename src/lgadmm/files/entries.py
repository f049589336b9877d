"""Entries that a file lists one by one."""

from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array


def repeats(rows: Array, columns: Array, is_weak: Array | bool = False) -> tuple[Array, Array]:
    """The entries whose position is listed before, in order; and for each, the first at that position.

    An entry that is weak counts as coming after those that are not.
    """
    keys = rows.astype(np.int64)
    keys *= int(columns.max(initial=0)) + 1
    keys += columns
    ordered = np.sort(keys)
    is_repeat = np.append(False, ordered[1:] == ordered[:-1])
    if not is_repeat.any():
        return np.empty(0, int), np.empty(0, int)
    order = np.argsort(2 * keys + is_weak, kind="stable")
    firsts = np.empty_like(order)
    firsts[order] = order[~is_repeat][np.cumsum(~is_repeat) - 1]
    later = np.flatnonzero(firsts != np.arange(len(firsts)))
    return later, firsts[later]


def mirrored(rows: Array, columns: Array, values: Array, order: int, sign: int = 1) -> Any:
    """The COO array that has each of these entries on both sides of the diagonal."""
    import scipy.sparse

    off = rows != columns
    positions = np.append(rows, columns[off]), np.append(columns, rows[off])
    return scipy.sparse.coo_array((np.append(values, sign * values[off]), positions), shape=(order, order))
