"""The library's errors and warnings, with flags in place of Python's keywords."""

import re
import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

_ONLY_PYTHON = "they can be turned only from Python"
# Advice that is only for Python, and what a command says instead.
_PHRASES = {
    r"an array of them for a batch": "several with commas",
    r"; use \.scaled\(\)": "",
    r"with this n\b": "with this SIZE",
    r"use ga\.io\.apply_frame\(.*": "add --element-frame model; to keep it, --element-frame local",
    r"to turn them, make a Geometry .*": _ONLY_PYTHON,
    r"turn the elements with Geometry.*": _ONLY_PYTHON,
    r"make the element with boresight=\[.*": _ONLY_PYTHON,
    r"make the element with (?=boresight=)": "give ",
    r"give read_element a ": "give ",
    r"fit a model from ga\.elements": "name a model as the --element",
    r"to ga\.elements\.tabulated": "to ga.elements.tabulated in Python",
}
_QUOTED = "|".join(f"{mark}[^{mark}]*{mark}" for mark in "'\"")
_VALUE = rf"{_QUOTED}|\([^()]*\)|\{{[^{{}}]*\}}|True|[-+]?\d(?:[\d.]*\d)?(?:e[-+]?\d+)?"


@contextmanager
def naming(
    path: str | None = None, held: list[str] | None = None, /, **names: str
) -> Iterator[None]:
    """Reword the errors and warnings that arise within. With `held`, the warnings go there."""
    kinds = (ValueError, TypeError, MemoryError)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except kinds as error:
        kind = next(each for each in kinds if isinstance(error, each))
        raise kind(reworded(str(error), names, path)) from error
    for warning in caught:
        message = reworded(str(warning.message), names, path)
        if held is None:
            warnings.warn(message, warning.category, stacklevel=1)
        else:
            held.append(message)


def reworded(message: str, names: Mapping[str, str], path: str | None = None) -> str:
    """A message of the library's, with each keyword in `names` as its flag. `path` is kept."""
    if path and message.startswith(path):
        return path + reworded(message[len(path) :], names)
    for phrase, ours in _PHRASES.items():
        message = re.sub(phrase, ours, message)
    keywords = "|".join(sorted(map(re.escape, names), key=len, reverse=True))
    message = re.sub(rf"(?<=, but )(?:{keywords})\[[\d, ]*\]", "one", message)

    def flag(found: re.Match[str]) -> str:
        keyword, equals, value = found.groups()
        if not (equals or "_" in keyword or found.start() == 0):  # it may be a plain word
            return keyword
        return names[keyword] if value in (None, "True") else names[keyword] + _typed(value)

    return re.sub(rf"(?<![\w'/.-])({keywords})\b(?:(=)({_VALUE})?)?", flag, message)


def _typed(value: str) -> str:
    """A Python value as it follows a flag in a shell."""
    parts = re.findall(rf"{_QUOTED}|[^(){{}} ]", value)
    text = "".join(part[1:-1] if len(part) > 1 else part.replace(":", "=") for part in parts)
    text = text.removesuffix(",") if value[0] == "(" else text
    return ("=" if re.match("-[a-z]", text) else " ") + shlex.quote(text)
