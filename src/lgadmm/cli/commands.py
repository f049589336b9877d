"""What `lgadmm calibrate`, `lgadmm shrink` and `lgadmm check` do and print."""

import dataclasses
from argparse import Namespace
from pathlib import Path

from lgadmm_kernels.jit import Array

from ..correlation.notes import Note
from ..correlation.pipeline import calibrate_one, tolerance
from ..correlation.problem.answer import Answer
from ..correlation.problem.checks import Request
from ..correlation.result import Calibration
from ..correlation.shrink import shrink_one
from ..correlation.validity.diagnosis import diagnose
from ..correlation.validity.floor import least_eigenvalue
from ..correlation.validity.rounding import round_result
from ..files.table import Table
from ..files.write import WITHOUT_LABELS, check_writable, render
from ..runtime.compiling import clock
from ..runtime.memory import advising
from ..runtime.output import write_atomically
from .advice import advice_on_diagonal, advice_on_size
from .inputs import constraints, controls_of, labelled, read_beside, read_input
from .outputs import Destination, print_diagnosis, report_of
from .wording import noting, warn


def repair(options: Namespace) -> int:
    """`calibrate` and `shrink`."""
    shrinks, destination = options.command == "shrink", Destination(options)
    suffix = destination.suffix
    check_writable(suffix, options.layout)
    check_writable(Path(options.loadings or "").suffix, None)
    table = read_input(options)
    table.dialect.layout = options.layout or table.dialect.layout
    if table.labels and suffix.lower() in WITHOUT_LABELS:
        warn(options, f"{suffix} files are written without labels; the order is that of the input's rows")
    keeps_diagonal = shrinks or options.covariance or options.diagonal is not None
    if not keeps_diagonal and (advice := advice_on_diagonal(table.values)):
        warn(options, advice)

    started = clock()
    with advising("" if shrinks else advice_on_size(table)):
        answer = _shrink(options, table) if shrinks else _solve(options, table)
    result, seconds = Calibration(answer), clock() - started
    report = report_of(result, _least_eigenvalue_before(answer), seconds)
    content = b""
    if destination.takes_matrix:
        content = render(dataclasses.replace(table, values=result.matrix), suffix, options.decimals)
    loadings = options.loadings and _render_loadings(options, table, result.loadings)
    if options.plot:
        result.plot(options.plot)
    if options.loadings:
        write_atomically(options.loadings, loadings)
    if destination.takes_matrix:
        destination.write(content)
    elif options.json:
        report |= {"labels": table.labels, "matrix": result.matrix.tolist()}
        if result.loadings is not None:
            report["loadings"] = result.loadings.tolist()
    destination.tell(report, result)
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
    names = "min_eig", "max_cond", "rank", "factors", "norm", "method", "covariance"
    flags = {name: getattr(options, name) for name in names}
    request = Request(**{"weights": table.weights} | constraints(options, table) | flags)
    if options.loadings and not (request.rank or request.factors):
        raise ValueError("--loadings needs --rank or --factors")
    if options.decimals is not None and (request.rank or request.factors):
        raise ValueError("--decimals cannot be combined with --rank or --factors, which rounding would break")
    if options.decimals is not None and request.constraints:
        raise ValueError("--decimals cannot be combined with --constraints, which rounding would break")
    warm_start = options.warm_start and read_beside(options, "warm_start", table)

    def solve(min_eig: float | None, max_cond: float | None) -> Answer:
        asked = dataclasses.replace(request, min_eig=min_eig, max_cond=max_cond)
        with noting(options) as notes:
            return calibrate_one(
                labelled(table), asked, controls_of(options, tolerance(None, request.norm)), warm_start, notes
            )

    answer = solve(options.min_eig, options.max_cond)
    if options.decimals is None:
        return answer
    return round_result(answer, options.decimals + 2 * (table.dialect.percent is not None), solve)


def _least_eigenvalue_before(answer: Answer) -> float | None:
    problem = answer.problem
    before = least_eigenvalue(problem.target) if problem.unknown is None else None
    if before and answer.covariances and not answer.covariances[0].diagonal().all():
        before = min(before, 0.0)
    return before


def check(options: Namespace) -> int:
    notes: list[Note] = []
    table = read_input(options)
    with advising(advice_on_size(table)):
        found = diagnose(labelled(table), options.covariance, options.min_eig, notes)
    return print_diagnosis(found, notes, options)
