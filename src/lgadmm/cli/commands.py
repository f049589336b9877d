"""What `lgadmm calibrate` and `lgadmm check` do and print."""

import dataclasses
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..compiling import clock
from ..correlation.api import MAX_ITER, TOL
from ..correlation.notes import Note
from ..correlation.pipeline import calibrate_one
from ..correlation.problem.answer import Answer
from ..correlation.problem.checks import Request
from ..correlation.result import Calibration
from ..correlation.validity.diagnosis import diagnose
from ..correlation.validity.floor import least_eigenvalue
from ..correlation.validity.rounding import round_result
from ..files.table import Table
from ..files.write import render
from ..iteration.driver import Controls
from ..output import descriptor_of, write_atomically
from .arguments import INVALID
from .inputs import constraints, labelled, protect_inputs, read_beside, read_input
from .wording import as_fault, as_warning

_STANDARD_OUTPUT = 1


def warn(options: Namespace, message: str) -> None:
    if message not in options.warnings:
        options.warnings.append(message)
        print(f"lgadmm: warning: {message}", file=sys.stderr)


def calibrate(options: Namespace) -> int:
    if options.output and descriptor_of(options.output) == _STANDARD_OUTPUT:
        options.output = "-"
    protect_inputs(options)
    table = read_input(options)
    to_stdout = options.output == "-" or (
        options.output is None and not (options.json or sys.stdout.isatty())
    )
    suffix = Path(options.output).suffix if options.output not in (None, "-") else ""
    render(Table(np.eye(1), None, table.dialect), suffix)  # finds an unusable format before the work is done
    if table.labels and suffix.lower() in (".npy", ".mat"):
        warn(options, f"{suffix} files hold no labels; the order is that of the input's rows")
    if (
        not options.covariance
        and options.diagonal is None
        and (np.abs(table.values.diagonal() - 1) > 1e-3).any()
    ):
        warn(options, "the diagonal is not 1, and will be set to 1; for covariances pass --covariance")

    started = clock()
    result = _solve(options, table)
    report = _report(result, clock() - started)
    content = b""
    if options.output or to_stdout:
        content = render(dataclasses.replace(table, values=result.matrix), suffix, options.decimals)
    if options.plot:
        Calibration(result).plot(options.plot)
    if to_stdout:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    elif options.output:
        write_atomically(options.output, content)
    elif options.json:
        report |= {"labels": table.labels, "matrix": result.matrix.tolist()}
    text = json.dumps(report | {"warnings": options.warnings}) if options.json else _summary(report, options)
    print(text, file=sys.stderr if to_stdout else sys.stdout)
    return 0


def _solve(options: Namespace, table: Table) -> Answer:
    request = Request(**constraints(options, table))
    warm_start = options.warm_start and read_beside(options, "warm_start", table)
    tol, max_iter = (
        TOL if options.tol is None else options.tol,
        MAX_ITER if options.max_iter is None else options.max_iter,
    )
    progress = sys.stderr.isatty() if options.progress is None else options.progress

    def solve(min_eig: float | None) -> Answer:
        notes: list[Note] = []
        controls = Controls(tol, max_iter, options.time_limit, progress=progress)
        asked = dataclasses.replace(request, min_eig=min_eig)
        try:
            return calibrate_one(
                labelled(table), asked, options.method, controls, warm_start, notes, options.covariance
            )
        finally:
            for note in notes:
                warn(options, as_warning(note))

    answer = solve(options.min_eig)
    if options.decimals is None:
        return answer
    return round_result(answer, options.decimals + 2 * (table.dialect.percent is not None), solve)


def _report(answer: Answer, seconds: float) -> dict[str, Any]:
    problem, result = answer.problem, Calibration(answer)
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
    }


def _summary(report: dict[str, Any], options: Namespace) -> str:
    before = "unknown" if report["min_eig_before"] is None else f"{report['min_eig_before']:.4g}"
    changes = [
        f"{c['row']} / {c['column']}: {c['before']:.6g} -> {c['after']:.6g}" for c in report["changes"]
    ]
    lines = {
        "least eigenvalue": f"{before} before, {report['min_eig']:.4g} after"
        + " (semidefinite)" * (not report["definite"]),
        "distance": f"{report['distance']:.8g} (none can be below {report['lower_bound']:.8g})",
        "largest changes": ("\n" + " " * 18).join(changes) or "none",
        "time": f"{report['seconds']:.3f} s, {report['iterations']} iterations, method {report['method']}",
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
        print(
            json.dumps({"status": "invalid" if found.faults else "valid"} | dataclasses.asdict(found) | extra)
        )
    elif found.faults:
        print("\n  ".join([f"invalid {kind}", *found.faults]))
        if found.blame:
            print("  most to blame: " + ", ".join(f"{label} ({share:.0%})" for label, share in found.blame))
    else:
        caveat = "" if found.definite else "; it is singular, so a Cholesky factorisation may fail"
        print(f"valid {kind}, least eigenvalue {found.min_eig:.6g}{caveat}")
    return INVALID if found.faults else 0
