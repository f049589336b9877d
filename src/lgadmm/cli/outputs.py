"""Where a command's matrix goes, and what the command prints."""

import dataclasses
import json
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..correlation.notes import Note
from ..correlation.result import Calibration, dearest, remarks_on
from ..correlation.sensitivity.prices import Binding
from ..correlation.validity.diagnosis import Diagnosis
from ..runtime.output import descriptor_of, write_atomically
from .arguments import INVALID
from .inputs import protect_inputs
from .wording import as_fault

_STANDARD_OUTPUT = 1
_MOST_BINDING = 100  # in a report


class Destination:
    """A file, standard output, or neither. Raises at once if it is one of the inputs."""

    def __init__(self, options: Namespace) -> None:
        if options.output and descriptor_of(options.output) == _STANDARD_OUTPUT:
            options.output = "-"
        protect_inputs(options)
        is_piped = options.output is None and not (options.json or sys.stdout.isatty())
        self._options, self._is_stdout = options, options.output == "-" or is_piped
        self.takes_matrix = bool(options.output or self._is_stdout)
        self.suffix = Path(options.output).suffix if options.output not in (None, "-") else ""

    def write(self, content: bytes) -> None:
        if self._is_stdout:
            sys.stdout.buffer.write(content)
            sys.stdout.buffer.flush()
        else:
            write_atomically(self._options.output, content)

    def tell(self, report: dict[str, Any], result: Calibration) -> None:
        options = self._options
        text = (
            json.dumps(report | {"warnings": options.warnings})
            if options.json
            else _summary(report, result, options)
        )
        print(text, file=sys.stderr if self._is_stdout else sys.stdout)


def _as_json(binding: Binding) -> dict[str, Any]:
    """JSON has no infinity."""
    name, value, price = binding
    subject = dict(zip(("row", "column"), name, strict=True)) if isinstance(name, tuple) else {"name": name}
    return subject | {"value": value, "price": price if math.isfinite(price) else None}


def report_of(result: Calibration, before: float | None, seconds: float) -> dict[str, Any]:
    """`before` is the input's least eigenvalue."""
    return {
        "status": "converged",
        "size": result.matrix.shape[0],
        "min_eig_before": before,
        "min_eig": result.min_eig,
        "definite": result.definite,
        "distance": result.distance,
        "lower_bound": result.lower_bound,
        "changes": [change._asdict() for change in result.changes(5)],
        "binding": [] if result.alpha is not None else [*map(_as_json, result.binding(_MOST_BINDING))],
        "method": result.method,
        "iterations": result.iterations,
        "seconds": seconds,
    } | ({} if result.alpha is None else {"alpha": result.alpha})


def _summary(report: dict[str, Any], result: Calibration, options: Namespace) -> str:
    caveat, finish = remarks_on(result)
    before = "unknown" if report["min_eig_before"] is None else f"{report['min_eig_before']:.4g}"
    changes = [
        f"{c['row']} / {c['column']}: {c['before']:.6g} -> {c['after']:.6g}" for c in report["changes"]
    ]
    lines = {
        "least eigenvalue": f"{before} before, {report['min_eig']:.4g} after"
        + " (semidefinite)" * (not report["definite"]),
        "distance": f"{report['distance']:.8g} ({caveat})",
        "largest changes": ("\n" + " " * 18).join(changes) or "none",
        "dearest": ("\n" + " " * 18).join(dearest(result, 3)),
        "time": f"{report['seconds']:.3f} s, {report['iterations']} iterations, method {report['method']}"
        + finish,
    }
    if options.output is None and sys.stdout.isatty():
        lines["not saved"] = "pass -o FILE to write the matrix, or -o - to print it"
    return "\n".join(f"{name:<18}{text}" for name, text in lines.items() if text)


def print_diagnosis(found: Diagnosis, notes: list[Note], options: Namespace) -> int:
    """Returns the exit code."""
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
