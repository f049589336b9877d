"""Where a command's matrix goes, and what the command prints."""

import dataclasses
import json
import re
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..correlation.notes import Note
from ..correlation.result import Calibration, condition_number_of, condition_of, dearest, remarks_on
from ..correlation.sensitivity.prices import Binding
from ..correlation.validity.diagnosis import Diagnosis
from ..files.formats.registry import NOT_TEXT
from ..runtime.output import descriptor_of, write_atomically
from .arguments import INVALID
from .inputs import protect_inputs
from .wording import as_fault, with_flags

_STANDARD_OUTPUT = 1
_MOST_BINDING = 100  # in a report


class Destination:
    """A file, standard output, or neither. Raises at once if it is one of the inputs."""

    def __init__(self, options: Namespace) -> None:
        if options.output and descriptor_of(options.output) == _STANDARD_OUTPUT:
            options.output = "-"
        for name in filter(None, (options.output, options.loadings, options.report)):
            _refuse_part(name)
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

    def tell(self, report: dict[str, Any], summary: Callable[[], str]) -> None:
        options = self._options
        text = json.dumps(report | {"warnings": options.warnings}) if options.json else summary()
        if options.output is None and sys.stdout.isatty() and not options.json:
            text += "\nnot saved         pass -o FILE to write the matrix, or -o - to print it"
        print(text, file=sys.stderr if self._is_stdout else sys.stdout)


def _refuse_part(name: str) -> None:
    """The spelling that chooses an input's sheet or range would here name a file of its own."""
    file = Path(re.split("[:!]", Path(name).name)[0])
    if file.name != Path(name).name and file.suffix.lower() in {".csv", ".tsv", ".txt", *NOT_TEXT}:
        raise ValueError(
            f"{name}: a sheet or range cannot be written into {file}, whose other contents might be lost; "
            "name a file of its own"
        )


def in_json(values: Any) -> Any:
    """A number or an array, with None for NaN and infinity, which JSON lacks."""
    entries = np.array(values, object)
    entries[~np.isfinite(values)] = None
    return entries.tolist()


def _as_json(binding: Binding) -> dict[str, Any]:
    name, value, price = binding
    subject = dict(zip(("row", "column"), name, strict=True)) if isinstance(name, tuple) else {"name": name}
    return subject | {"value": value, "price": in_json(price)}


def report_of(result: Calibration, before: float | None, seconds: float) -> dict[str, Any]:
    """`before` is the input's least eigenvalue."""
    return {
        "status": "converged",
        "size": result.matrix.shape[0],
        "min_eig_before": before,
        "min_eig": in_json(result.min_eig),
        "condition_number": in_json(condition_number_of(result)),
        "definite": result.definite,
        "distance": result.distance,
        "lower_bound": result.lower_bound,
        "changes": [change._asdict() for change in result.changes(5)],
        "binding": [] if result.alpha is not None else [*map(_as_json, result.binding(_MOST_BINDING))],
        "method": result.method,
        "iterations": result.iterations,
        "seconds": seconds,
    } | ({} if result.alpha is None else {"alpha": result.alpha})


def summary_of(report: dict[str, Any], result: Calibration) -> str:
    caveat, finish = remarks_on(result)
    before = "unknown" if report["min_eig_before"] is None else f"{report['min_eig_before']:.4g}"
    changes = [
        f"{c['row']} / {c['column']}: {c['before']:.6g} -> {c['after']:.6g}" for c in report["changes"]
    ]
    lines = {
        "least eigenvalue": f"{before} before, {result.min_eig:.4g} after"
        + " (semidefinite)" * (not report["definite"]),
        "condition number": with_flags(condition_of(result, report["condition_number"])),
        "distance": f"{report['distance']:.8g} ({caveat})",
        "largest changes": ("\n" + " " * 18).join(changes) or "none",
        "dearest": ("\n" + " " * 18).join(dearest(result, 3)),
        "time": f"{report['seconds']:.3f} s, {report['iterations']} iterations, method {report['method']}"
        + finish,
    }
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
