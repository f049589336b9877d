"""What `lgadmm ranges` does and prints."""

import json
from argparse import Namespace

import numpy as np

from ..correlation.problem.request import Request
from ..correlation.ranges.api import find_ranges
from .inputs import constraints, labelled, read_beside, read_input
from .wording import noting


def ranges(options: Namespace) -> int:
    table = read_input(options)
    request = Request(**constraints(options, table), min_eig=options.min_eig)
    entries = options.entries and read_beside(options, "entries", table)
    with noting(options) as notes:
        found = find_ranges(labelled(table), request, entries, options.progress, notes)
    rows = [
        {
            "row": found.names.label(i),
            "column": found.names.label(j),
            "value": None if np.isnan(found.given[i, j]) else found.given[i, j],
            "low": found.low[i, j],
            "high": found.high[i, j],
        }
        for i, j in np.argwhere(np.triu(found.asked))
    ]
    if options.json:
        report = {"status": "converged", "size": len(table.values), "ranges": rows}
        print(json.dumps(report | {"warnings": options.warnings}))
        return 0
    names = [f"{row['row']} / {row['column']}" for row in rows]
    width = max(map(len, ["entry", *names]))
    print(f"{'entry':<{width}}{'value':>13}{'low':>13}{'high':>13}")
    for name, row in zip(names, rows, strict=True):
        value = "unknown" if row["value"] is None else f"{row['value']:.6g}"
        print(f"{name:<{width}}{value:>13}{row['low']:>13.6g}{row['high']:>13.6g}")
    return 0
