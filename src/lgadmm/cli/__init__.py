"""The `lgadmm` command."""

import contextlib
import gc
import json
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from .arguments import BAD_INPUT, INFEASIBLE, INTERRUPTED, NOT_CONVERGED, parse
from .streams import guarded_streams


def console() -> None:
    """The installed command. Python's collector would spend a quarter of a short run on numba's imports."""
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    as_json = False
    with guarded_streams():
        try:
            try:
                options = parse(sys.argv[1:] if argv is None else argv)
                as_json = options.json
                return _run(options)
            finally:
                sys.stdout.flush()
        except KeyboardInterrupt:
            return INTERRUPTED
        except (ValueError, OSError, ImportError, MemoryError, RuntimeError) as error:
            return _fail(error, as_json)


def _run(options: Namespace) -> int:
    """The imports are late, so that --help does not wait for numba."""
    if options.command == "compile":
        from .compile import compile_all

        compile_all()
        return 0
    from . import commands, ranges, wording

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: wording.warn(options, str(message))
        if options.sparse:
            from . import sparse

            return (sparse.check if options.command == "check" else sparse.repair)(options)
        run = {"check": commands.check, "ranges": ranges.ranges}.get(options.command, commands.repair)
        return run(options)


def _fail(error: Exception, as_json: bool) -> int:
    from .. import ConvergenceError, InfeasibleError
    from .wording import with_flags

    status, code, message = "error", BAD_INPUT, with_flags(str(error)) or type(error).__name__
    if isinstance(error, InfeasibleError):
        status, code = "infeasible", INFEASIBLE
    elif isinstance(error, ConvergenceError):
        status, code = "not_converged", NOT_CONVERGED
        message = message.replace(", the error's result,", ", which was not written,")
    elif isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    print(f"lgadmm: error: {message}", file=sys.stderr)
    if as_json:
        variables = getattr(error, "variables", [])
        with contextlib.suppress(OSError):  # the exit code tells of the first failure
            print(json.dumps({"status": status, "message": message, "variables": variables}), flush=True)
    return code
