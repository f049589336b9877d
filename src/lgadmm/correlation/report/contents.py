"""What a report says. Its matrices cover every variable, with empty cells where nothing is known."""

import hashlib
import importlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from ...iteration.driver import Status
from ..problem.answer import Answer
from ..problem.doubts import doubts_about
from ..problem.labels import whole_of
from ..sensitivity.prices import Binding
from ..validity.condition import in_words
from ..validity.units import notes_on_units
from .options import listed_options, sheets_of_options
from .tables import HEADING, Shades, labels_of, matrix_sheet, number_style, table, text_of
from .workbook import Sheet, Style, Styled

_TEXT = Style(wraps=True, align="left")


class Findings(NamedTuple):
    """The figures that a result works out. The command adds its `source`, and has `warnings` of its own."""

    distance: float
    bound: float
    is_definite: bool
    binding: list[Binding]
    source: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] | None = None


def checksum(matrix: Array) -> str:
    """SHA-256 of the entries as little-endian doubles, row by row, with `numpy.nan` for every NaN."""
    return hashlib.sha256(np.where(np.isnan(matrix), np.nan, matrix).astype("<f8").tobytes()).hexdigest()


def sheets_of(answer: Answer, findings: Findings) -> Iterator[Sheet]:
    problem = answer.problem
    assert problem.given is not None
    labels = labels_of(*whole_of(problem.names, problem.n))
    given, after = problem.given.matrix, problem.names.in_whole(answer.matrix)
    before = np.where(np.isnan(given), given.T, given)  # one triangle serves for both
    roots = np.sqrt(after.diagonal()) if answer.covariances else np.ones(len(after))
    shades = Shades(before, after, np.outer(roots, roots))
    spectra = [scipy.linalg.eigvalsh(A) if problem.n else np.empty(0) for A in (problem.target, answer.X)]
    style = number_style(after, problem.given.request.decimals)

    sections: dict[str, list[tuple[Any, Any]]] = {
        "Outcome": _outcome(answer, findings, shades, spectra),
        "Warnings": [*enumerate(_warnings(answer, findings), 1)] or [("none", None)],
        "Input": _input(answer, findings),
        "Options": listed_options(answer),
        "Shading on the sheet Result": shades.legend(),
    }
    yield _summary(sections)
    yield matrix_sheet("Input", labels, given, style)
    yield matrix_sheet("Result", labels, after, style, shades)
    yield table("Changes", ["Row", "Column", "Before", "After", "Change"], shades.changes(labels), 2, style)
    yield table("Binding", ["Constraint, or row", "Column", "Value", "Price"], _binding(answer, findings), 2)
    first = "Input, with unknown entries as 0" if problem.unknown is not None else "Input"
    yield table(
        "Eigenvalues", ["Rank", first, "Result"], zip(range(1, problem.n + 1), *spectra, strict=True), 1
    )
    yield from sheets_of_options(problem, labels)


def _summary(sections: dict[str, list[tuple[Any, Any]]]) -> Sheet:
    rows: list[Sequence[Any]] = []
    for title, lines in sections.items():
        rows += [[], [Styled(title, HEADING), Styled("", HEADING)]]
        rows += [
            [each if isinstance(each, Styled) else Styled(each, _TEXT) for each in line] for line in lines
        ]
    return Sheet("Summary", [Styled("Calibration report", Style(is_bold=True)), None], rows, (28, 80), None)


def _outcome(
    answer: Answer, findings: Findings, shades: Shades, spectra: list[Array]
) -> list[tuple[str, Any]]:
    state = "valid: positive definite" if findings.is_definite else "valid: positive semidefinite, singular"
    if answer.status != Status.CONVERGED:
        state = "NOT CONVERGED: neither validity nor nearness is assured"
    lines: list[tuple[str, Any]] = [
        ("Status", state if answer.problem.n else "every variable is empty, and was skipped"),
        ("Distance", findings.distance),
        ("Proven lower bound", findings.bound)
        if answer.alpha is None
        else ("Share of the target", answer.alpha),
        ("Pairs changed", shades.changed_pairs),
        ("Unknown pairs filled", shades.filled_pairs),
    ]
    if answer.problem.n:
        before, after = spectra
        condition = float(after[-1] / after[0]) if findings.is_definite and after[0] > 0 else math.inf
        lines += [
            ("Least eigenvalue before", before[0] if answer.problem.unknown is None else "unknown"),
            ("Least eigenvalue after", after[0]),
            ("Condition number", in_words(condition, answer)),
        ]
    meaning = "The distance is the norm of the weighted changes to the known entries."
    if answer.alpha is None:
        meaning += " No valid matrix that meets the constraints is nearer than the lower bound."
    if answer.covariances:
        meaning += " The distance, eigenvalues, limits and prices are those of the correlations."
    return [
        *lines,
        ("Meaning", meaning),
        ("Method", f"{answer.method}, {answer.iterations} iterations"),
        ("Version", f"lgadmm {importlib.import_module('lgadmm').__version__}"),
    ]


def _input(answer: Answer, findings: Findings) -> list[tuple[str, Any]]:
    problem = answer.problem
    assert problem.given is not None
    matrix, _, is_single = problem.given
    return [
        *findings.source,
        ("Precision", "float32" if is_single else "float64"),
        ("Variables", len(matrix)),
        *[("Skipped as empty", len(matrix) - problem.n)] * (problem.n < len(matrix)),
        ("SHA-256 of the entries", checksum(matrix)),
        ("", "It covers the sheet Input, as little-endian doubles, row by row, with NaN for empty cells."),
    ]


def _warnings(answer: Answer, findings: Findings) -> Sequence[str]:
    """A matrix of a stack has only flags for the common ones, so those are worked out again."""
    if findings.warnings is not None:
        return findings.warnings
    if answer.notes or answer.alpha is not None or not answer.problem.n:
        return list(map(str, answer.notes))
    return list(map(str, doubts_about(answer.problem) + notes_on_units(answer)))


def _binding(answer: Answer, findings: Findings) -> Iterator[Sequence[Any]]:
    linear = answer.problem.linear
    for name, value, price in findings.binding:
        names = (name, None) if linear and name in linear.names else name
        yield *(each if each is None else text_of(each) for each in names), value, price
