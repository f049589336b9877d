"""A report's account of the options. Arrays come from the checked problem, and have their own sheets."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..problem.answer import Answer
from ..problem.model import Problem
from .tables import labels_of, matrix_sheet, table, text_of
from .workbook import Sheet, Style

# The sheet that shows each, if it is an array.
_SHEETS = {
    "lower": "Limits",
    "upper": "Limits",
    "fixed": "Limits",
    "diagonal": "Limits",
    "weights": "Weights",
    "tied": "Ties",
    "constraints": "Constraints",
}


def _is_plain(value: Any) -> bool:
    return value is None or isinstance(value, str | numbers.Real | np.bool_)


def listed_options(answer: Answer) -> list[tuple[str, Any]]:
    assert answer.problem.given is not None
    options = dict(vars(answer.problem.given.request))
    if answer.alpha is not None:  # shrink has no others
        options = {name: options[name] for name in ("fixed", "min_eig")}
    elif answer.limits:
        options |= zip(("tol", "max_iter", "time_limit"), answer.limits, strict=True)
    if options.get("covariance"):
        options["diagonal"] = "keep"
    return [(name, _shown(name, value)) for name, value in options.items()]


def _shown(name: str, value: Any) -> Any:
    if value is None:
        return "free" if name == "diagonal" else "none"
    return value if _is_plain(value) else f"see the sheet {_SHEETS[name]}"


def sheets_of_options(problem: Problem, labels: list[str]) -> Iterator[Sheet]:
    assert problem.given is not None
    options, in_whole = vars(problem.given.request), problem.names.in_whole
    wanted = {sheet for name, sheet in _SHEETS.items() if not _is_plain(options[name])}
    if "Limits" in wanted:
        yield table("Limits", ["Row", "Column", "Lower", "Upper"], _limits(problem), 2)
    if problem.weights is not None:
        roots = np.sqrt(problem.weights)
        H = np.outer(roots, roots) if roots.ndim == 1 else problem.weights
        yield matrix_sheet("Weights", labels, in_whole(H), Style())
    if "Ties" in wanted and problem.ties:
        classes = np.where(problem.ties.index > 0, problem.ties.index, np.nan)
        yield matrix_sheet("Ties", labels, in_whole(classes), Style())
    if problem.linear:
        head = ["Constraint", "Row", "Column", "Coefficient", "Lower", "Upper"]
        yield table("Constraints", head, _constraints(problem), 3)


def _limits(problem: Problem) -> Iterator[Sequence[Any]]:
    """Of each entry that has any. They meet where it is fixed."""
    lower, upper = (np.where(np.isfinite(bound), bound, np.nan) for bound in problem.box())
    labels = labels_of(problem.names, problem.n)
    for i, j in np.argwhere(np.triu(~(np.isnan(lower) & np.isnan(upper)))):
        yield labels[i], labels[j], lower[i, j], upper[i, j]


def _constraints(problem: Problem) -> Iterator[Sequence[Any]]:
    """Each one's limits; and then, pair by pair, the coefficients of the sum that they limit."""
    linear, labels = problem.linear, labels_of(problem.names, problem.n)
    assert linear is not None
    for k, name in enumerate(map(text_of, linear.names)):
        limits = linear.units[k] * np.array([linear.lower[k], linear.upper[k]])
        yield name, None, None, None, *np.where(np.isfinite(limits), limits, np.nan)
        A = linear.combination(linear.units * (np.arange(len(linear.names)) == k))
        for i, j in np.argwhere(np.triu(A)):
            yield name, labels[i], labels[j], A[i, j] * (1 if i == j else 2)
