"""The shapes of constraints that a number or a set leaves open, by way of the variables' shapes."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ...functions.form import Shape
from ...functions.layout import Layout
from .outline import Outline


def infer_shapes(
    shapes: dict[Any, Shape], outlines: Sequence[Outline], layouts: dict[Any, Layout], named: bool
) -> None:
    """Add to the constraints' `shapes`. An A links a variable and a constraint: one shape gives the other."""
    if len(shapes) == len(layouts):
        return
    variables = {i: outline.shape for i, outline in enumerate(outlines) if outline.shape is not None}
    # What a multiple of the identity implies is certain, so it goes before what a matrix suggests.
    links = [(i, key, form) for i, outline in enumerate(outlines) for key, form in outline.maps.items()]
    links.sort(key=lambda link: len(link[2]))
    of_variable, of_constraint = defaultdict[Any, list[int]](list), defaultdict[Any, list[int]](list)
    for k, (i, key, _) in enumerate(links):
        of_variable[i].append(k)
        of_constraint[key].append(k)
    # The parameters of functions and sets may broadcast, so they come last, and those with most axes first.
    hints: list[tuple[dict[Any, Shape], Any, Shape]] = [
        (shapes, key, each.shape) for key, each in layouts.items()
    ]
    hints += [(variables, i, outline.variable.shape) for i, outline in enumerate(outlines)]
    hints = sorted((hint for hint in hints if hint[2]), key=lambda hint: (len(hint[2]), hint[2]))
    pending = list(range(len(links)))  # a heap of the links that may have something to tell

    def learn(known: dict[Any, Shape], key: Any, shape: Shape) -> None:
        if key not in known:
            known[key] = shape
            for k in (of_constraint if known is shapes else of_variable)[key]:
                heapq.heappush(pending, k)

    while len(shapes) < len(layouts) and (pending or hints):
        if not pending:
            learn(*hints.pop())
            continue
        i, key, form = links[heapq.heappop(pending)]
        if key in shapes:
            learn(variables, i, _variable_shape(form, shapes[key]))
        elif i in variables or (form and named):
            learn(shapes, key, _constraint_shape(form, variables.get(i, ()), named))


def _variable_shape(form: Shape, constraint: Shape) -> Shape:
    if len(form) == 2:
        return (form[1], *(constraint[1:] if constraint[:1] == form[:1] else ()))
    if not form or constraint in ((), (1,)):
        return form or constraint or (1,)
    stacked = constraint[0] == form[0] and len(constraint) > 1
    return constraint[1:] if stacked else (constraint[0] // max(form[0], 1), *constraint[1:])


def _constraint_shape(form: Shape, variable: Shape, named: bool) -> Shape:
    if len(form) == 2:
        return (form[0], *(variable[1:] if variable[:1] == form[1:] else ()))
    return () if form and named else form + variable
