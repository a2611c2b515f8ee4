"""Warnings that point at the caller's line, and come once however many blocks a job takes."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_OURS = (__name__.partition(".")[0], "contextlib")  # the second runs `warning_once`
# By the line that gave it: a warning's size, message and category.
_held: ContextVar[dict[object, tuple[float, str, type[Warning]]]] = ContextVar("held")


def warn(message: str, category: type[Warning] = UserWarning, *, size: float = 0) -> None:
    """Warn, pointing at the line that called into the package.

    Inside `warning_once`, each line's warning is given once: that of greatest `size`, or the first.
    """
    frame: FrameType | None = sys._getframe(1)
    if frame and (held := _held.get(None)) is not None:
        line = frame.f_code, frame.f_lineno
        if line not in held or size > held[line][0]:
            held[line] = size, message, category
        return
    level = 2
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def warning_once() -> Iterator[None]:
    """Hold back what `warn` is given inside the block, and give it when the outermost one ends."""
    if _held.get(None) is not None:
        yield
        return
    held: dict[object, tuple[float, str, type[Warning]]] = {}
    token = _held.set(held)
    try:
        yield
    finally:
        _held.reset(token)
    for _, message, category in held.values():
        warn(message, category)
