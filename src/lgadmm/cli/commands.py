"""What `lgadmm calibrate`, `lgadmm shrink` and `lgadmm check` do and print."""

import dataclasses
from argparse import Namespace
from pathlib import Path

from lgadmm_kernels.jit import Array

from ..correlation.notes import Note
from ..correlation.pipeline import calibrate_one, tolerance
from ..correlation.problem.answer import Answer
from ..correlation.report.workbook import check_report_path
from ..correlation.result import Calibration
from ..correlation.shrink import shrink_one
from ..correlation.validity.diagnosis import diagnose
from ..correlation.validity.floor import least_eigenvalue
from ..files.table import Table
from ..files.write import WITHOUT_LABELS, check_writable, render
from ..runtime.compiling import clock
from ..runtime.memory import advising
from ..runtime.output import write_atomically
from .inputs import controls_of, labelled, read_beside, read_input, request_of
from .outputs import Destination, in_json, print_diagnosis, report_of, summary_of
from .panels import repair_panel
from .report import render_audit
from .wording import noting, warn


def repair(options: Namespace) -> int:
    """`calibrate` and `shrink`."""
    shrinks, destination = options.command == "shrink", Destination(options)
    suffix = destination.suffix
    check_writable(suffix, options.layout)
    check_writable(Path(options.loadings or "").suffix, None)
    if options.report:
        check_report_path(options.report)
    table = read_input(options)
    table.dialect.layout = options.layout or table.dialect.layout
    if table.labels and suffix.lower() in WITHOUT_LABELS:
        axis = "columns" if table.panel else "rows"
        warn(options, f"{suffix} files are written without labels; the order is that of the input's {axis}")
    if table.panel:
        return repair_panel(options, table, destination)

    started = clock()
    with advising("" if shrinks else _advice_on_size(table)):
        answer = _shrink(options, table) if shrinks else _solve(options, table)
    result, seconds = Calibration(answer), clock() - started
    report = report_of(result, _least_eigenvalue_before(answer), seconds)
    content = b""
    if destination.takes_matrix:
        content = render(dataclasses.replace(table, values=result.matrix), suffix, options.decimals)
    loadings = options.loadings and _render_loadings(options, table, result.loadings)
    audit = options.report and render_audit(options, result)
    if options.plot:
        result.plot(options.plot)
    if options.loadings:
        write_atomically(options.loadings, loadings)
    if options.report:
        write_atomically(options.report, audit)
    if destination.takes_matrix:
        destination.write(content)
    elif options.json:
        report |= {"labels": table.labels, "matrix": in_json(result.matrix)}
        if result.loadings is not None:
            report["loadings"] = in_json(result.loadings)
    destination.tell(report, lambda: summary_of(report, result))
    return 0


def _render_loadings(options: Namespace, table: Table, B: Array) -> bytes:
    columns = [f"factor {k + 1}" for k in range(B.shape[1])]
    dialect = dataclasses.replace(table.dialect, percent=None, left=True, layout="full", sheet="loadings")
    return render(Table(B, table.labels, dialect, columns=columns), Path(options.loadings).suffix)


def _shrink(options: Namespace, table: Table) -> Answer:
    target = options.target and read_beside(options, "target", table)
    fixed = options.fixed and read_beside(options, "fixed", table)
    with noting(options) as notes:
        return shrink_one(labelled(table), target, fixed, options.min_eig, notes)


def _solve(options: Namespace, table: Table) -> Answer:
    request = request_of(options, table)
    warm_start = options.warm_start and read_beside(options, "warm_start", table)
    controls = controls_of(options, tolerance(None, request.norm))
    with noting(options) as notes:
        return calibrate_one(labelled(table), request, controls, warm_start, notes)


def _advice_on_size(table: Table) -> str:
    """For a matrix that may prove too large."""
    may_be_sparse = table.dialect.layout == "pairs" or table.dialect.suffix == ".mtx"
    return "If the matrix is mostly zeros that should stay so, pass --sparse" * may_be_sparse


def _least_eigenvalue_before(answer: Answer) -> float | None:
    problem = answer.problem
    before = least_eigenvalue(problem.target) if problem.n and problem.unknown is None else None
    if before and answer.covariances and not answer.covariances[0].diagonal().all():
        before = min(before, 0.0)
    return before


def check(options: Namespace) -> int:
    notes: list[Note] = []
    table = read_input(options)
    with advising(_advice_on_size(table)):
        found = diagnose(labelled(table), options.covariance, options.min_eig, notes)
    return print_diagnosis(found, notes, options)
