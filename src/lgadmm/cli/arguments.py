"""The command line's grammar. Imports nothing heavy."""

import argparse
import re
from collections.abc import Callable, Sequence

from .. import __version__

INVALID, BAD_INPUT, INFEASIBLE, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 4, 130

_NOT_IN_EVERY_COMMAND = (
    "lower upper fixed weights diagonal tied target loadings decimals sparse constraints skip_empty report"
)
_LAYOUTS = "full", "lower", "upper", "pairs"
_EPILOG = """exit codes: 0 done or valid; 1 check found the matrix invalid; 2 bad input or usage;
3 the constraints are impossible; 4 not converged; 130 interrupted"""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="lgadmm", description="Check and repair correlation matrices.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"lgadmm {__version__}")
    parser.set_defaults(words=argv, warnings=[], json=False, **dict.fromkeys(_NOT_IN_EVERY_COMMAND.split()))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, epilog=_EPILOG, allow_abbrev=False)
        add = sub.add_argument
        add("input", metavar="IN", help="text, a workbook, Parquet, rds and more; - for standard input")
        add("--sheet", metavar="NAME", help="IN's sheet, by name or number, or its variable")
        add("--range", metavar="A8:D11", help="IN's cells; for any file, FILE:RANGE or FILE:SHEET!RANGE")
        add("--read-as", choices=("pairs", "matrix"), help="for three columns that could be either")
        add("--data", action="store_true", help="IN holds observations, one to a row; gaps are allowed")
        add("--columns", metavar="ROW,COLUMN,VALUE", help="of IN, a list of pairs; by name or number")
        add("--absent", choices=("unknown", "zero"), help="a pair that IN's list lacks; default: unknown")
        add("--encoding", metavar="NAME", help="of text files, if the guess is wrong")
        add("--covariance", action="store_true", help="keep the variances; options apply to correlations")
        add("--min-eig", type=float, metavar="X", help="a floor on the eigenvalues")
        add("--json", action="store_true", help="report as JSON")
        return sub

    def writer(name: str, summary: str) -> Callable[..., object]:
        add = command(name, summary).add_argument
        add("-o", "--output", metavar="OUT", help="in its suffix's format; default: redirected output")
        add("--layout", choices=_LAYOUTS, help="of OUT; default: full, or pairs if IN is a list")
        add("--fixed", metavar="FILE", help="a mask: 1 or TRUE where the entry must stay")
        add("--plot", metavar="FILE", help="draw the changes to a PNG, PDF or SVG file")
        return add

    def bounds_and_progress(add: Callable[..., object]) -> None:
        add("--lower", metavar="X|FILE", help="bound the entries off the diagonal from below")
        add("--upper", metavar="X|FILE", help="and from above")
        add("--progress", action=argparse.BooleanOptionalAction, help="a bar; default: on a terminal")

    sparse = "IN is Matrix Market, SciPy's npz or a list of pairs; keep its zeros, and never hold it dense"
    bounds_and_progress(add := writer("calibrate", "find the nearest valid matrix"))
    add("--sparse", action="store_true", help=sparse)
    add("--weights", metavar="FILE", help="a matrix H, or a vector w for H_ij = sqrt(w_i w_j)")
    add("--diagonal", metavar="X|FILE|keep|free", help="default: 1")
    add("--rank", type=int, metavar="R", help="a matrix of at most this rank")
    add("--factors", type=int, metavar="K", help="a matrix with this many factors")
    add("--loadings", metavar="OUT", help="with either of those, write the loadings here")
    add("--tied", metavar="FILE|toeplitz", help="equal entries: the variables' groups, or numbered ties")
    add("--max-cond", type=float, metavar="X", help="a cap on the condition number")
    add("--constraints", metavar="FILE", help="a table of limits on mean correlations and on variances")
    add("--norm", choices=("frobenius", "l1", "max"), default="frobenius", help="default: frobenius")
    add("--method", choices=("auto", "lgadmm", "newton"), default="auto", help="default: auto")
    add(
        "--tol",
        type=float,
        metavar="X",
        help="relative accuracy; default: 1e-6; 1e-4 for l1 and max; 1e-2 with --sparse",
    )
    add("--max-iter", type=int, metavar="N", help="give up after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="or after this long")
    add("--warm-start", metavar="FILE", help="the answer to a similar problem")
    add("--decimals", type=int, choices=range(16), metavar="N", help="round to N decimals, and stay valid")
    add("--skip-empty", action="store_true", help="leave out a variable with no known entry; it stays empty")
    add("--report", metavar="FILE", help="write an xlsx workbook for an auditor")
    add = writer("shrink", "mix the matrix with a target, by the least share that makes it valid")
    add("--target", metavar="FILE", help="default: the identity, or the variances")
    add = command("ranges", "say which values each entry can take, given the others").add_argument
    bounds_and_progress(add)
    add("--entries", metavar="FILE", help="a mask: 1 or TRUE where the range is wanted")
    add = command(
        "check", "say whether a matrix is valid, and which variables are most to blame"
    ).add_argument
    add("--sparse", action="store_true", help=sparse)
    summary = "compile everything ahead, for container images and cluster workers"
    portable = (
        "The code serves only this model of CPU. For a cache that serves others too, set "
        "NUMBA_CPU_NAME=generic both here and wherever lgadmm runs."
    )
    commands.add_parser("compile", help=summary, description=summary, epilog=portable)

    # argparse takes -1e-3 and -10% for options, unless they are attached to their flag.
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-(\.?\d|inf)", word):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return parser.parse_args(joined)
