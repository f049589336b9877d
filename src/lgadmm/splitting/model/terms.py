"""One block of the user's, checked and made a Term."""

import contextlib
import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from ...functions.base import adopt
from ...functions.form import Shape
from ...functions.parameters import dense_or_sparse
from ...iteration.driver import check_positive
from .block import Block
from .maps import Map
from .pieces import Piece, Stack, as_piece
from .problem import Term
from .rows import Rows

UNNAMED = ""  # the key of the only constraint, where none has a name


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def is_named(block: Block) -> bool:
    return isinstance(block.A, Mapping) and not scipy.sparse.issparse(block.A)


def maps_of(block: Block) -> Mapping[Any, Any]:
    return block.A if is_named(block) else {UNNAMED: block.A}


def as_term(name: str, constraints: Mapping[Any, Rows], block: Block) -> Term:
    """`constraints` has at least those that the block has a part in."""
    maps, named = maps_of(block), is_named(block)
    pieces: list[tuple[slice, Piece]] = []
    for key, A in maps.items():
        rows = constraints[key]
        with _blaming(f"{name}, constraint {key!r}" if named else name):
            pieces.append((rows.span, as_piece(rows.as_matrix(A), rows.shape or (1,))))
    with _blaming(name):
        shapes = [piece.shape for _, piece in pieces]
        shape = max(shapes, key=len) if block.shape is None else tuple(np.atleast_1d(block.shape).tolist())
        for key, implied in zip(maps, map(math.prod, shapes), strict=True):
            if implied != math.prod(shape):
                source = f"constraint {key!r} implies" if named else "A and b imply"
                raise ValueError(f"shape is {shape}, but {source} {implied} entries")
        linear_map, f = Map(pieces), adopt(block.f)
        with np.errstate(over="ignore"):
            largest = linear_map.squared.adjoint(np.ones(max(rows.stop for rows, _ in pieces))).max(initial=0)
        if not 0 < largest < math.inf:
            raise ValueError("A is zero, or its products are not finite")
        return with_form(Term(name, f, linear_map, shape, None, _proximal(block, shape), block.tau))


def check_block(name: str, block: Any, keys: Collection[Any] | None) -> None:
    """`keys` are b's, if it is a dict."""
    if not isinstance(block, Block):
        raise TypeError(f"{name} must be a Block, not {type(block).__name__}")
    if not (callable(block.f) and callable(getattr(block.f, "prox", None))):
        raise TypeError(f"{name}: f must have f(x) and f.prox(v, step), but is {block.f!r}")
    named = is_named(block)
    if named != (keys is not None):
        raise ValueError(f"{name}: A and b must both be dicts of named constraints, or neither")
    if named and not block.A:
        raise ValueError(f"{name} has a part in no constraint")
    for key in [key for key in block.A if key not in keys] if named and keys is not None else []:
        raise ValueError(f"{name}: there is no constraint {key!r}; b has {keys}")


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
