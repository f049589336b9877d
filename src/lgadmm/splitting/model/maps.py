"""A block's linear map A_i, and all of them side by side."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels import scheme
from lgadmm_kernels.jit import Array

from .pieces import Entrywise, Piece, Stack


def slices(sizes: Iterable[int]) -> list[slice]:
    """Consecutive parts of a flat array."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


class Map:
    """Pieces, each on its own rows of the whole constraint.

    If some are on a cluster, `together` runs a task for many such blocks at once.
    """

    def __init__(
        self, pieces: list[tuple[slice, Piece]], together: Callable[..., list[Any]] | None = None
    ) -> None:
        self.pieces, self.size, self.together = pieces, math.prod(pieces[0][1].shape), together

    @functools.cached_property
    def selects(self) -> bool:
        return all(piece.selects for _, piece in self.pieces)

    @functools.cached_property
    def squared(self) -> "Map":
        return self.entrywise(np.square)

    def entrywise(self, function: Entrywise) -> "Map":
        return Map([(rows, piece.entrywise(function)) for rows, piece in self.pieces], self.together)

    def apply(self, x: Array, height: int) -> Array:
        out = np.zeros(height)
        for rows, piece in self.pieces:
            piece.add(x, out[rows])
        return out

    def add_adjoint(self, y: Array, out: Array) -> None:
        for rows, piece in self.pieces:
            piece.add_adjoint(y[rows], out)

    def adjoint(self, y: Array) -> Array:
        out = np.zeros(self.size)
        self.add_adjoint(y, out)
        return out

    @functools.cached_property
    def links(self) -> tuple[Array, Array]:
        """Rows and columns of entries that connect all that the map does; of all, if it selects."""
        found = [(rows.start, *piece.links()) for rows, piece in self.pieces]
        return np.concatenate([start + i for start, i, _ in found]), np.concatenate([j for *_, j in found])

    def sparse(self, height: int) -> Any:
        parts = [(rows.start, piece.sparse().tocoo()) for rows, piece in self.pieces]
        values = np.concatenate([part.data for _, part in parts])
        rows = np.concatenate([start + part.row for start, part in parts])
        columns = np.concatenate([part.col for _, part in parts])
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(height, self.size))


class Constraint:
    """The matrix [A_1 … A_m], on the blocks' variables laid end to end.

    All multiples of the identity are applied by one kernel, so that many small blocks cost little.
    """

    def __init__(self, maps: list[Map], height: int) -> None:
        self.maps, self.height = maps, height
        self.parts = slices(each.size for each in maps)
        self.width = self.parts[-1].stop
        self.entries = sum(piece.entries for each in maps for _, piece in each.pieces)
        coefficients, tables = [np.empty(0)], [np.empty((0, 3), np.int64)]
        self._matrices: list[tuple[slice, slice, Piece]] = []
        self._firsts = [(0, 0)]  # how many segments, and how many matrices, come before each block's
        for each, part in zip(maps, self.parts, strict=True):
            count = self._firsts[-1][0]
            for rows, piece in [] if each.together else each.pieces:
                if isinstance(piece, Stack):
                    coefficients.append(piece.coefficients)
                    tables.append(piece.table + np.array([rows.start, part.start, 0]))
                    count += len(piece.table)
                else:
                    self._matrices.append((rows, part, piece))
            self._firsts.append((count, len(self._matrices)))
        self._remote = [i for i, each in enumerate(maps) if each.together]
        self._coefficients, self._table = np.concatenate(coefficients), np.concatenate(tables)

    @functools.cached_property
    def squared(self) -> "Constraint":
        return Constraint([each.squared for each in self.maps], self.height)

    def entrywise(self, function: Entrywise) -> "Constraint":
        return Constraint([each.entrywise(function) for each in self.maps], self.height)

    def apply(self, x: Array, blocks: range | None = None) -> Array:
        """Σ A_i x_i, over some blocks or all."""
        out = np.zeros(self.height)
        first, last = (
            self._firsts[0 if blocks is None else blocks.start],
            self._firsts[-1 if blocks is None else blocks.stop],
        )
        if first[0] < last[0]:
            scheme.add_segments(
                self._coefficients[first[0] : last[0]], self._table[first[0] : last[0]], x, out, False
            )
        for rows, part, piece in self._matrices[first[1] : last[1]]:
            piece.add(x[part], out[rows])
        if self._remote:
            chosen = [i for i in self._remote if blocks is None or i in blocks]
            out += sum(self._together(lambda i: self.maps[i].apply(x[self.parts[i]], self.height), chosen))
        return out

    def _together(self, task: Callable[[int], Any], chosen: list[int]) -> list[Any]:
        together = self.maps[chosen[0]].together if len(chosen) > 1 else None
        return together(task, chosen) if together else list(map(task, chosen))

    def adjoint(self, y: Array) -> Array:
        out = np.zeros(self.width)
        scheme.add_segments(self._coefficients, self._table, y, out, True)
        for rows, part, piece in self._matrices:
            piece.add_adjoint(y[rows], out[part])
        if self._remote:
            self._together(lambda i: self.maps[i].add_adjoint(y, out[self.parts[i]]), self._remote)
        return out
