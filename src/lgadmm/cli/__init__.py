"""The `lgadmm` command."""

import gc
import json
import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import BAD_INPUT, INFEASIBLE, INTERRUPTED, NOT_CONVERGED, parse


def console() -> None:
    """The installed command. Python's collector would spend a quarter of a short run on numba's imports."""
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    options = parse(sys.argv[1:] if argv is None else argv)
    for stream in sys.stdout, sys.stderr:  # a console that lacks a label's characters must not stop a run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        if options.command == "compile":
            from .compile import compile_all

            compile_all()
            return 0
        from . import commands, ranges, wording  # late, so that --help does not wait for numba

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: wording.warn(options, str(message))
            run = {"check": commands.check, "ranges": ranges.ranges}.get(options.command, commands.repair)
            return run(options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader has what it wanted; keep Python from complaining at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
        return _fail(error, options.json)


def _fail(error: Exception, as_json: bool) -> int:
    from .. import ConvergenceError, InfeasibleError

    status, code, message = "error", BAD_INPUT, str(error) or type(error).__name__
    if isinstance(error, InfeasibleError):
        status, code = "infeasible", INFEASIBLE
    elif isinstance(error, ConvergenceError):
        status, code = "not_converged", NOT_CONVERGED
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    print(f"lgadmm: error: {message}", file=sys.stderr)
    if as_json:
        variables = getattr(error, "variables", [])
        print(json.dumps({"status": status, "message": message, "variables": variables}))
    return code
