"""The ``gpuarray`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from . import __version__
from ._backend import BackendError
from ._commands import analyze, bench, check, design, info

__all__ = ["main"]

_COMMANDS = (design, analyze, info, check, bench)
_MISTAKES = (ValueError, TypeError, OSError, MemoryError, ImportError, BackendError)
_MISTAKE, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_MISTAKE, f"{self.prog}: error: {message}; see `{self.prog} --help`\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpuarray", description="Antenna-array patterns on CuPy or NumPy.")
    parser.add_argument("--version", action="version", version=f"gpuarray {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(subparsers)
    return parser


def _say(kind: str, message: object) -> None:
    print(f"gpuarray: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: object, *_: object, **__: object) -> None:
    _say("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 1 for a failed check, and 2 for a mistake."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("gpuarray: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except _MISTAKES as error:
        if arguments.traceback:
            raise
        if isinstance(error, OSError) and error.filename:
            _say("error", f"{error.filename}: {error.strerror}")
        else:
            _say("error", str(error) or type(error).__name__)
        return _MISTAKE
    return status or 0
