"""The ``gpuarray`` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from functools import partial
from typing import Any, NoReturn

from . import __version__
from ._backend import BackendError
from ._cli import analyze, bench, check, design, info

__all__ = ["main"]

_COMMANDS = (design, analyze, info, check, bench)
_MISTAKES = (ValueError, TypeError, OSError, MemoryError, ImportError, BackendError)
_MISTAKE, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _say(f"{self.prog}: error: {message}; see `{self.prog} --help`")
        self.exit(_MISTAKE)

    def _print_message(self, message: str, file: Any = None) -> None:
        # The help and the version. Argparse would hide a failure to print them.
        _require_stdout()
        print(message, end="", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpuarray", description="Antenna-array patterns on CuPy or NumPy.")
    parser.add_argument("--version", action="version", version=f"gpuarray {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 1 for a failed check, and 2 for a mistake."""
    arguments = argparse.Namespace(traceback=False)
    try:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.closed:
            sys.stdout.reconfigure(errors="backslashreplace")  # as standard error has it
        # NumPy 2.0 fails to import some modules if standard error is closed.
        with warnings.catch_warnings(), redirect_stderr(sys.stderr or io.StringIO()):
            warnings.showwarning = partial(_show_warning, set())
            if not sys.warnoptions:  # a calling program's filters must not stop a command
                warnings.simplefilter("default", UserWarning)
                warnings.simplefilter("default", RuntimeWarning)
            _parser().parse_args(argv, arguments)
            _require_stdout()
            status = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("gpuarray: interrupted")
        return _INTERRUPTED
    except Exception as error:
        if isinstance(error, BrokenPipeError) and error.filename is None:
            return _BROKEN_PIPE  # the reader has gone, as `head` does
        if arguments.traceback:
            raise
        _say(f"gpuarray: error: {_in_words(error)}")
        return _MISTAKE
    finally:
        _drop_unwritten()
    return status or 0


def _require_stdout() -> None:
    if sys.stdout is None:  # `print` would then do nothing
        raise OSError(f"standard output is closed; to discard it, send it to {os.devnull}")


def _in_words(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, OSError) and error.strerror and _is_stuck(sys.stdout):
        return f"standard output: {error.strerror}"
    if isinstance(error, _MISTAKES):
        return str(error) or type(error).__name__
    return f"{type(error).__name__}: {error}; `gpuarray --traceback ...` shows where it arose"


def _say(message: str) -> None:
    """One line on standard error. If that is closed or full, the exit status has to do."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            print(*message.split(), file=sys.stderr)


def _show_warning(shown: set[str], message: object, *_: object, **__: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        _say(f"gpuarray: warning: {message}")


def _drop_unwritten() -> None:
    """Discard what cannot be printed. Python would try again at exit, and change the status."""
    for stream in filter(_is_stuck, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _is_stuck(stream: Any) -> bool:
    """Whether a stream holds text that it cannot write."""
    try:
        if stream is not None and not stream.closed:
            stream.flush()
    except OSError:
        return True
    return False
