"""The library's errors and warnings, with flags in place of Python's keywords."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from .._core import spelled_as


@contextmanager
def naming(flags: Mapping[str, str], held: list[str] | None = None) -> Iterator[None]:
    """Let the messages that arise within name these flags, given by keyword.

    Warnings wait for the end, so that an error stands alone. With `held`, they go there.
    """
    with spelled_as(flags), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if held is None:
            warnings.warn(str(warning.message), warning.category, stacklevel=1)
        else:
            held.append(str(warning.message))
