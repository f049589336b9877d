"""Patterns of entries as trees of cliques.

If the cliques of a chordal pattern are semidefinite, the entries outside it can be chosen so that the whole
matrix is. And a matrix that is zero outside it is semidefinite just if it is a sum of semidefinite cliques.
See Vandenberghe and Andersen (2015), chapters 9 and 10.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dposv

from lgadmm_kernels import graphs, packed
from lgadmm_kernels.jit import Array


class Clique(NamedTuple):
    """Its first `shared` members, the separator, are all that it has in common with earlier cliques."""

    members: Array
    shared: int
    parent: int


@dataclasses.dataclass(frozen=True)
class Elimination:
    """An order of the variables, and each one's `earlier` neighbours once the pattern is made chordal."""

    order: Array
    earlier: Array
    chordal: bool

    @classmethod
    def of(cls, pattern: Array) -> "Elimination":
        order, earlier = np.empty(len(pattern), np.int64), np.zeros(pattern.shape, bool)
        added = graphs.eliminate(pattern, order, earlier, np.zeros(len(pattern), np.int64))
        return cls(order, earlier, not added)

    def cliques(self, merged: int = 0) -> list[Clique]:
        """Parents first. Neighbouring cliques are joined while that leaves at most `merged` members."""
        members: list[list[int]] = []
        links: list[tuple[int, int]] = []
        home: list[int] = []  # the clique that each variable joined
        for v, row in enumerate(self.earlier):
            neighbours = row.nonzero()[0].tolist()
            parent = home[neighbours[-1]] if neighbours else -1
            if neighbours and (len(members[parent]) == len(neighbours) or len(members[parent]) < merged):
                members[parent].append(v)
                home.append(parent)
            else:
                home.append(len(members))
                members.append([*neighbours, v])
                links.append((len(neighbours), parent))
        return [Clique(self.order[each], *link) for each, link in zip(members, links, strict=True)]


def complete(X: Array, cliques: list[Clique], shift: Array) -> Array | None:
    """X on the cliques, and elsewhere what maximises det(X − diag(shift)).

    For each clique, with v its new variables, s its separator and u all others so far, X_uv = X_us X_ss⁻¹
    X_sv. So v depends on u only through s. None if a separator is not definite.
    """
    order = np.concatenate([clique.members[clique.shared :] for clique in cliques])
    position = np.argsort(order)
    given, out = X.take(order, 0).take(order, 1), np.zeros(X.shape)
    given[np.diag_indices(len(X))] -= shift[order]
    stop = 0
    for clique in cliques:
        shared = position[clique.members[: clique.shared]]
        start, stop = stop, stop + len(clique.members) - clique.shared
        if clique.shared:
            rows = given[shared]
            _, slopes, failed = dposv(rows[:, shared], rows[:, start:stop])
            if failed:
                return None
            out[:start, start:stop] = dgemm(1.0, out[shared, :start].T, slopes)
            out[shared, start:stop] = rows[:, start:stop]
            out[start:stop, :start] = out[:start, start:stop].T
        out[start:stop, start:stop] = given[start:stop, start:stop]
    out = out.take(position, 0).take(position, 1)
    np.fill_diagonal(out, X.diagonal())
    packed.mirror(out)
    return out
