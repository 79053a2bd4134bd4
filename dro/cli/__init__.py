"""The `dro` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from dro.cli import arguments, bound
from dro.errors import DroError, EmptySetError, InputError, UnsupportedError

EXIT_CODES = {InputError: 2, EmptySetError: 3, UnsupportedError: 4, DroError: 1}
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a file name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except SystemExit as stop:  # from argparse
        return int(stop.code or 0)
    except DroError as error:
        _tell("error", error)
        return next(code for kind, code in EXIT_CODES.items() if isinstance(error, kind))
    except MemoryError:
        _tell("error", "out of memory.")
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # spares the last flush
        return PIPE_CLOSED
    return 0


def _run(argv: Sequence[str]) -> None:
    given = arguments.parse(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _tell("warning", message)
        if given.command == "demo":
            from dro import demo

            demo.main()
        else:
            bound.run(given, lambda message: _tell("warning", message))


def _tell(kind: str, message: object) -> None:
    print(f"dro: {kind}: {message}", file=sys.stderr)
