"""A stack of matrices with its options: copied, aligned by label, and flattened to one leading axis."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.memory import check_memory
from ..notes import Note
from .arrays import Labelled, align, rounding_of, split, to_float
from .checks import build, read_bound, read_weights
from .fixed import is_list_of_pairs, read_fixed
from .intake import Given, Intake
from .labels import Names
from .request import Default, Request

OPTIONS = "lower", "upper", "fixed", "weights"  # those that may differ from matrix to matrix
_DOUBLES = 4  # for each entry: the copy, the answer, its dual, and the answer as covariances


@dataclasses.dataclass(frozen=True)
class Stack:
    """`request` holds the options that all matrices share, checked. `own` has a stack for each other.

    The values in the stacks are not checked yet, since a fault in one matrix must not stop the others.
    """

    shape: tuple[int, ...]
    matrices: Labelled
    request: Request
    own: dict[str, Labelled]
    features: set[str]  # but for those of the four options that may be stacks

    def __len__(self) -> int:
        return len(self.matrices.values)

    @property
    def n(self) -> int:
        return self.matrices.values.shape[-1]

    def arguments(self, k: int) -> tuple[Labelled, Request]:
        """Those of a single call for the k-th matrix."""
        own = {name: _part(option, k) for name, option in self.own.items()}
        return _part(self.matrices, k), dataclasses.replace(self.request, **own) if own else self.request


def _part(stack: Labelled, k: int) -> Labelled:
    return Labelled(stack.values[k], stack.rows, stack.columns, stack.rounding)


def shape_of(value: Any) -> tuple[int, ...]:
    """Without converting it. Of nested lists, only the first items are looked at."""
    if isinstance(value, (list, tuple)):
        return (len(value), *shape_of(value[0])) if value else (0,)
    return tuple(getattr(value, "shape", ()))


def stacked_options(request: Request) -> list[str]:
    given = vars(request)
    deep = [name for name in OPTIONS if given[name] is not None and len(shape_of(given[name])) > 2]
    return deep and [name for name in deep if not (name == "fixed" and is_list_of_pairs(given[name]))]


def read_stack(value: Any, request: Request, notes: list[Note]) -> Stack:
    """Raises for a mistake in the call: in the shapes, or in an option that all matrices share."""
    name, shape = "S" if request.covariance else "C", shape_of(value)
    if len(shape) < 2 or shape[-1] != shape[-2] or not shape[-1]:
        raise ValueError(f"{name} must be a square matrix or a stack of them, but its shape is {shape}")
    n, stacked = shape[-1], stacked_options(request)
    for option in stacked:
        shape = _broadcast(shape, option, getattr(request, option))
    check_memory(n, _DOUBLES + len(stacked), math.prod(shape[:-2]))
    names = Names(split(name, _first_matrix(value)).rows)

    def flattened(name: str, value: Any) -> Labelled:
        values = np.broadcast_to(read_matrices(name, value, names, n), shape).reshape(-1, n, n)
        return Labelled(values, rounding=rounding_of(_first_matrix(value)))

    matrices = dataclasses.replace(flattened(name, value), rows=names.labels, columns=names.labels)
    own = {option: flattened(option, getattr(request, option)) for option in stacked}
    shared, features = _read_shared(dataclasses.replace(request, **dict.fromkeys(stacked)), names, n, notes)
    return Stack(shape[:-2], matrices, shared, own, features)


def _broadcast(shape: tuple[int, ...], name: str, value: Any) -> tuple[int, ...]:
    try:
        joint = np.broadcast_shapes(shape, shape_of(value))
    except ValueError:
        joint = ()
    if joint[-2:] != shape[-2:]:
        raise ValueError(f"{name} has the shape {shape_of(value)}, which does not broadcast against {shape}")
    return joint


def _is_list_of_matrices(value: Any) -> bool:
    return isinstance(value, (list, tuple)) and len(shape_of(value)) > 2


def _first_matrix(value: Any) -> Any:
    return _first_matrix(value[0]) if _is_list_of_matrices(value) else value


def read_matrices(name: str, value: Any, names: Names, n: int) -> Array:
    """A float copy. The matrices of a list are read one by one, since each may have labels or a mask."""
    if not _is_list_of_matrices(value):
        given = split(name, value)
        return align(name, given, to_float(name, given), names, n)
    shape = shape_of(value[0])
    for k, item in enumerate(value):
        if shape_of(item) != shape:
            raise ValueError(
                f"{name}[{k}] has the shape {shape_of(item)}, and {name}[0] has {shape}; "
                "for matrices of several orders, use calibrate_many"
            )
    return np.array([read_matrices(f"{name}[{k}]", item, names, n) for k, item in enumerate(value)])


def _read_shared(request: Request, names: Names, n: int, notes: list[Note]) -> tuple[Request, set[str]]:
    """The same options, as private arrays in the order of `names`."""
    unconstrained = dataclasses.replace(request, **dict.fromkeys(OPTIONS))
    identity = np.eye(n)
    template = build(identity, Intake(identity, False, names, Given(identity, unconstrained)), notes)
    is_stated = not (request.diagonal is None or isinstance(request.diagonal, str | Default))
    shared = dataclasses.replace(
        request,
        lower=None if request.lower is None else read_bound("lower", request.lower, -1, names, n),
        upper=None if request.upper is None else read_bound("upper", request.upper, 1, names, n),
        fixed=None if request.fixed is None else read_fixed(request.fixed, names, n),
        weights=read_weights(request.weights, names, n, notes),
        diagonal=template.diagonal_upper if is_stated else request.diagonal,
        tied=copy.deepcopy(request.tied),
        constraints=copy.deepcopy(request.constraints),
    )
    return shared, template.features
