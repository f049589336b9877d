"""What `lgadmm calibrate --sparse` and `lgadmm check --sparse` do."""

import dataclasses
from argparse import Namespace
from typing import Any

import numpy as np
import scipy.sparse

from ..correlation.notes import Note
from ..correlation.problem.labels import Names
from ..correlation.problem.request import Request
from ..correlation.sparse.api import GAP, calibrate_named
from ..correlation.sparse.diagnosis import diagnose_sparse
from ..correlation.sparse.result import least_eigenvalue_before
from ..files.sparse.read import read_sparse
from ..files.sparse.table import SparseTable
from ..files.sparse.write import WITHOUT_LABELS, check_sparse_writable, render_sparse
from ..runtime.compiling import clock
from .inputs import controls_of, positions_of
from .outputs import Destination, print_diagnosis, report_of, summary_of
from .wording import noting, warn

# The flags that apply to a sparse matrix. Any other is refused, so that a new one is never ignored.
_ALLOWED = (
    "command input sparse columns absent encoding covariance min_eig json output layout progress "
    "tol max_iter time_limit warnings words"
)
_ONLY = {"absent": "zero", "layout": "pairs", "method": "auto", "norm": "frobenius", "read_as": "pairs"}


def _check_flags(options: Namespace) -> None:
    for name, value in vars(options).items():
        is_allowed = value == _ONLY[name] if name in _ONLY else name in _ALLOWED.split()
        if not (is_allowed or value is None or value is False):
            flag = "--" + name.replace("_", "-") + (f" {value}" if name in _ONLY else "")
            raise ValueError(f"{flag} cannot be combined with --sparse")


def _read(options: Namespace) -> tuple[SparseTable, Names]:
    """As without the flag, a list's absent diagonal is 1."""
    notes: list[str] = []
    table = read_sparse(options.input, notes, options.columns, options.encoding)
    for note in notes:
        warn(options, note)
    matrix, n = table.matrix.tocoo(), table.matrix.shape[0]
    if table.dialect.layout == "pairs" and not options.covariance:
        is_absent = np.ones(n)
        is_absent[matrix.row[matrix.row == matrix.col]] = 0.0
        table.matrix = table.matrix + scipy.sparse.diags_array(is_absent)
    return table, Names(table.labels or positions_of(n))


def repair(options: Namespace) -> int:
    _check_flags(options)
    destination = Destination(options)
    check_sparse_writable(destination.suffix)
    if options.layout and destination.suffix.lower() in WITHOUT_LABELS:
        raise ValueError(
            f"{destination.suffix} files hold only the full matrix, not --layout {options.layout}"
        )
    table, names = _read(options)
    if table.labels and destination.suffix.lower() in WITHOUT_LABELS:
        order = "that of their first mention, or ascending if they are numbers"
        warn(options, f"{destination.suffix} files are written without labels; the order is {order}")

    request, started = Request(min_eig=options.min_eig, covariance=options.covariance), clock()
    with noting(options) as notes:
        result = calibrate_named(table.matrix, names, request, controls_of(options, GAP), None, notes)
    seconds = clock() - started
    report: dict[str, Any] = report_of(result, least_eigenvalue_before(result), seconds)
    if destination.takes_matrix:
        suffix = destination.suffix or ".txt" * bool(options.layout)
        destination.write(render_sparse(dataclasses.replace(table, matrix=result.matrix), suffix))
    elif options.json:
        upper = scipy.sparse.triu(result.matrix, format="coo")
        entries = {"row": upper.row.tolist(), "column": upper.col.tolist(), "value": upper.data.tolist()}
        report |= {"labels": table.labels, "entries": entries}
    destination.tell(report, lambda: summary_of(report, result))
    return 0


def check(options: Namespace) -> int:
    _check_flags(options)
    notes: list[Note] = []
    request = Request(min_eig=options.min_eig, covariance=options.covariance)
    table, names = _read(options)
    return print_diagnosis(diagnose_sparse(table.matrix, names, request, notes), notes, options)
