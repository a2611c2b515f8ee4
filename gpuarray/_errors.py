"""How a message names an argument: as a keyword in Python, and as a flag in a command."""

import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

_flags: ContextVar[Mapping[str, str]] = ContextVar("flags")


@contextmanager
def spelled_as(flags: Mapping[str, str]) -> Iterator[None]:
    """Write the messages that arise within for a command, which has these flags, by keyword."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def argument_error(kind: type[Exception], message: str, argument: str = "") -> Exception:
    """An error that keeps, as ``error.argument``, the name with which its message begins."""
    argument = argument or re.split(r"\W", message)[0]
    error: Any = kind(named(argument) + message.removeprefix(argument))
    error.argument = argument
    return error


bad_value, bad_type = partial(argument_error, ValueError), partial(argument_error, TypeError)


def named(argument: str) -> str:
    """An argument in a sentence: ``unit``, or ``--unit``."""
    return _flags.get({}).get(argument, argument)


def option(argument: str, value: Any = None, spec: str = "") -> str:
    """An argument as it is typed: ``unit='mm'``, or ``--unit mm``. The value may be left open.

    `spec` is the format of a number, or of each in a tuple.
    """
    if (flag := _flags.get({}).get(argument)) is None:
        return f"{argument}={'' if value is None else _in_python(value, spec)}"
    if value is None or value is True:
        return flag
    text = _in_shell(value, spec)
    looks_like_flag = text.startswith("-") and text[1:2].isalpha()
    return flag + ("=" if looks_like_flag else " ") + shlex.quote(text)


def advice(python: str, command: str) -> str:
    """One of two wordings, where what a user can do in Python differs from what a command can."""
    return python if _flags.get(None) is None else command


def _in_python(value: Any, spec: str) -> str:
    if not spec:
        return repr(value)
    if isinstance(value, tuple):
        return f"({', '.join(format(each, spec) for each in value)})"
    return format(value, spec)


def _in_shell(value: Any, spec: str) -> str:
    if isinstance(value, dict):
        return ",".join(f"{key}={each}" for key, each in value.items())
    return ",".join(format(each, spec) for each in (value if isinstance(value, tuple) else [value]))
