"""What `lgadmm calibrate` does with a panel."""

import dataclasses
from argparse import Namespace
from typing import Any

from ..correlation.many.result import summary_of_stack
from ..correlation.many.stacks import calibrate_stack
from ..correlation.pipeline import tolerance
from ..files.table import Table
from ..files.write import render
from ..runtime.compiling import clock
from .inputs import controls_of, labelled, read_beside, request_of
from .outputs import Destination, in_json
from .wording import noting, with_flags

_OF_ONE_MATRIX = "plot", "loadings", "report", "absent"
_FIGURES = "distance", "lower_bound", "min_eig", "definite", "iterations"


def repair_panel(options: Namespace, table: Table, destination: Destination) -> int:
    """All or nothing: a matrix that fails ends the command, since its rows would pass for empty ones."""
    assert table.panel is not None
    for name in (name for name in _OF_ONE_MATRIX if getattr(options, name)):
        raise ValueError(f"--{name} is for one matrix, and this is a panel")
    if options.layout not in (None, "full") or destination.suffix.lower() == ".rds":
        raise ValueError("a panel is written only in its own layout: as text, xlsx, Parquet, npy or mat")
    request, keys = request_of(options, table), [", ".join(key) for key in table.panel.keys]
    warm_start = options.warm_start and read_beside(options, "warm_start", table)
    controls, started = controls_of(options, tolerance(None, request.norm)), clock()
    with noting(options) as notes:
        result = calibrate_stack(labelled(table), request, controls, warm_start, notes, keys)
        if result.errors:
            k, error = next(iter(result.errors.items()))
            error.args = (
                f"{len(result.errors)} of {len(keys)} matrices failed, first at {keys[k]}: {error}",
            )
            notes.clear()
            raise error

    report: dict[str, Any] = {"status": "converged", "size": table.order, "seconds": clock() - started}
    if destination.takes_matrix:
        repaired = dataclasses.replace(table, values=result.matrix)
        destination.write(render(repaired, destination.suffix, options.decimals))
    elif options.json:
        report |= {"labels": table.labels, "matrix": in_json(result.matrix)}
    if options.json:
        report |= {"keys": keys} | {name: in_json(getattr(result, name)) for name in _FIGURES}
    destination.tell(report, lambda: with_flags(summary_of_stack(result, keys)))
    return 0
