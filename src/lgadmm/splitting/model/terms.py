"""One block of the user's, checked and made a Term."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...functions.base import adopt
from ...functions.form import Shape
from ...functions.parameters import dense_or_sparse
from ...iteration.driver import check_positive
from .block import Block, is_named, maps_of
from .maps import Map
from .pieces import Stack, as_piece
from .problem import Term
from .rows import Rows


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def as_term(name: str, constraints: Mapping[Any, Rows], block: Block, copy: bool = True) -> Term:
    """`constraints` has at least those that the block has a part in. Without `copy`, A is used in place."""
    maps, named = maps_of(block), is_named(block)
    pieces: list[tuple[slice, Any]] = []
    for key, A in maps.items():
        rows = constraints[key]
        with _blaming(f"{name}, constraint {key!r}" if named else name):
            pieces.append((rows.span, as_piece(rows.as_matrix(A), rows.shape or (1,), copy)))
    with _blaming(name):
        shapes = [piece.shape for _, piece in pieces]
        shape = max(shapes, key=len) if block.shape is None else tuple(np.atleast_1d(block.shape).tolist())
        for key, implied in zip(maps, map(math.prod, shapes), strict=True):
            if implied != math.prod(shape):
                source = f"constraint {key!r} implies" if named else "A and b imply"
                raise ValueError(f"shape is {shape}, but {source} {implied} entries")
        largest = max(piece.largest() for _, piece in pieces)
        if not 0 < largest * largest < math.inf:
            raise ValueError("A is zero, or its products are not finite")
        return with_form(
            Term(name, adopt(block.f), Map(pieces), shape, None, _proximal(block, shape), block.tau)
        )


def _proximal(block: Block, shape: Shape) -> Any:
    if block.tau is not None:
        check_positive("tau", block.tau)
        if block.P is not None:
            raise ValueError("give P or tau, not both")
    if block.P is None:
        return None
    P, size = dense_or_sparse("P", block.P), math.prod(shape)
    if P.ndim and (P.shape != (size, size) or not abs(P - P.T).max() <= 1e-10 * abs(P).max()):
        raise ValueError(f"P must be a number or a symmetric {size}×{size} matrix")
    return P


def with_form(term: Term) -> Term:
    try:
        term.f._ties(term.shape)
        return dataclasses.replace(term, form=term.f._form(term.shape))
    except ValueError as error:
        raise ValueError(f"its prox failed on a variable of shape {term.shape}: {error}") from error


def slack_term(name: str, f: Any, span: slice, shape: Shape) -> Term:
    """The term f(s), with −s on those rows."""
    shape = shape or (1,)
    with _blaming(name):
        return with_form(Term(name, adopt(f), Map([(span, Stack(-np.ones(1), shape))]), shape))
