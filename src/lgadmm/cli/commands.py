"""What `lgadmm calibrate`, `lgadmm shrink` and `lgadmm check` do and print."""

import dataclasses
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from lgadmm_kernels.jit import Array

from ..correlation.notes import Note
from ..correlation.pipeline import MAX_ITER, TOL, calibrate_one
from ..correlation.problem.answer import Answer
from ..correlation.problem.checks import Request
from ..correlation.result import Calibration, caveat_of, finish_of
from ..correlation.shrink import shrink_one
from ..correlation.validity.diagnosis import diagnose
from ..correlation.validity.floor import least_eigenvalue
from ..correlation.validity.rounding import round_result
from ..files.table import Table
from ..files.write import WITHOUT_LABELS, check_writable, render
from ..iteration.driver import Controls
from ..runtime.compiling import clock
from ..runtime.output import descriptor_of, write_atomically
from .advice import advice_on_diagonal
from .arguments import INVALID
from .inputs import constraints, labelled, protect_inputs, read_beside, read_input
from .wording import as_fault, noting, warn

_STANDARD_OUTPUT = 1


def repair(options: Namespace) -> int:
    """`calibrate` and `shrink`."""
    shrinks = options.command == "shrink"
    if options.output and descriptor_of(options.output) == _STANDARD_OUTPUT:
        options.output = "-"
    protect_inputs(options)
    is_piped = options.output is None and not (options.json or sys.stdout.isatty())
    to_stdout = options.output == "-" or is_piped
    suffix = Path(options.output).suffix if options.output not in (None, "-") else ""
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
    answer = _shrink(options, table) if shrinks else _solve(options, table)
    result = Calibration(answer)
    report = _report(answer, result, clock() - started)
    content = b""
    if options.output or to_stdout:
        content = render(dataclasses.replace(table, values=result.matrix), suffix, options.decimals)
    loadings = options.loadings and _render_loadings(options, table, result.loadings)
    if options.plot:
        result.plot(options.plot)
    if options.loadings:
        write_atomically(options.loadings, loadings)
    if to_stdout:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    elif options.output:
        write_atomically(options.output, content)
    elif options.json:
        report |= {"labels": table.labels, "matrix": result.matrix.tolist()}
        if result.loadings is not None:
            report["loadings"] = result.loadings.tolist()
    report["warnings"] = options.warnings
    text = json.dumps(report) if options.json else _summary(report, result, options)
    print(text, file=sys.stderr if to_stdout else sys.stdout)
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
    names = "min_eig", "max_cond", "rank", "factors", "method", "covariance"
    flags = {name: getattr(options, name) for name in names}
    request = Request(**{"weights": table.weights} | constraints(options, table) | flags)
    if options.loadings and not (request.rank or request.factors):
        raise ValueError("--loadings needs --rank or --factors")
    if options.decimals is not None and (request.rank or request.factors):
        raise ValueError("--decimals cannot be combined with --rank or --factors, which rounding would break")
    warm_start = options.warm_start and read_beside(options, "warm_start", table)
    tol = TOL if options.tol is None else options.tol
    max_iter = MAX_ITER if options.max_iter is None else options.max_iter
    progress = sys.stderr.isatty() if options.progress is None else options.progress

    def solve(min_eig: float | None, max_cond: float | None) -> Answer:
        controls = Controls(tol, max_iter, options.time_limit, progress=progress)
        asked = dataclasses.replace(request, min_eig=min_eig, max_cond=max_cond)
        with noting(options) as notes:
            return calibrate_one(labelled(table), asked, controls, warm_start, notes)

    answer = solve(options.min_eig, options.max_cond)
    if options.decimals is None:
        return answer
    return round_result(answer, options.decimals + 2 * (table.dialect.percent is not None), solve)


def _report(answer: Answer, result: Calibration, seconds: float) -> dict[str, Any]:
    problem = answer.problem
    before = least_eigenvalue(problem.target) if problem.unknown is None else None
    if before and answer.covariances and not answer.covariances[0].diagonal().all():
        before = min(before, 0.0)
    return {
        "status": "converged",
        "size": problem.n,
        "min_eig_before": before,
        "min_eig": result.min_eig,
        "definite": result.definite,
        "distance": result.distance,
        "lower_bound": result.lower_bound,
        "changes": [change._asdict() for change in result.changes(5)],
        "method": result.method,
        "iterations": result.iterations,
        "seconds": seconds,
    } | ({} if answer.alpha is None else {"alpha": answer.alpha})


def _summary(report: dict[str, Any], result: Calibration, options: Namespace) -> str:
    before = "unknown" if report["min_eig_before"] is None else f"{report['min_eig_before']:.4g}"
    changes = [
        f"{c['row']} / {c['column']}: {c['before']:.6g} -> {c['after']:.6g}" for c in report["changes"]
    ]
    lines = {
        "least eigenvalue": f"{before} before, {report['min_eig']:.4g} after"
        + " (semidefinite)" * (not report["definite"]),
        "distance": f"{report['distance']:.8g} ({caveat_of(result)})",
        "largest changes": ("\n" + " " * 18).join(changes) or "none",
        "time": f"{report['seconds']:.3f} s, {report['iterations']} iterations, method {report['method']}"
        + finish_of(result),
    }
    if options.output is None and sys.stdout.isatty():
        lines["not saved"] = "pass -o FILE to write the matrix, or -o - to print it"
    return "\n".join(f"{name:<18}{text}" for name, text in lines.items())


def check(options: Namespace) -> int:
    notes: list[Note] = []
    found = diagnose(labelled(read_input(options)), options.covariance, options.min_eig, notes)
    found = dataclasses.replace(found, faults=[*map(as_fault, notes), *found.faults])
    kind = f"{found.size} x {found.size} {'covariance' if options.covariance else 'correlation'} matrix"
    if options.json:
        blame = [{"variable": label, "share": share} for label, share in found.blame]
        extra = {"valid": not found.faults, "blame": blame, "warnings": options.warnings}
        status = "invalid" if found.faults else "valid"
        print(json.dumps({"status": status} | dataclasses.asdict(found) | extra))
    elif found.faults:
        print("\n  ".join([f"invalid {kind}", *found.faults]))
        if found.blame:
            print("  most to blame: " + ", ".join(f"{label} ({share:.0%})" for label, share in found.blame))
    else:
        caveat = "" if found.definite else "; it is singular, so a Cholesky factorisation may fail"
        print(f"valid {kind}, least eigenvalue {found.min_eig:.6g}{caveat}")
    return INVALID if found.faults else 0
