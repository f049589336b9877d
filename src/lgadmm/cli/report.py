"""`--report`: a result's own report, with what only the command knows."""

import hashlib
import shlex
from argparse import Namespace

from ..correlation.report.contents import sheets_of
from ..correlation.report.workbook import render_report
from ..correlation.result import Calibration, answer_of, findings_of
from ..files.read import locate


def render_audit(options: Namespace, result: Calibration) -> bytes:
    source = [("Command", shlex.join(["lgadmm", *options.words]))]
    if (path := locate(options.input)[0]).is_file():  # a pipe cannot be read again
        with path.open("rb") as file:
            source += [
                ("File", path.name),
                ("SHA-256 of the file", hashlib.file_digest(file, "sha256").hexdigest()),
            ]
    findings = findings_of(result)._replace(source=source, warnings=options.warnings)
    return render_report(sheets_of(answer_of(result), findings))
