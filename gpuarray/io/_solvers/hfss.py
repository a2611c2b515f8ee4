"""HFSS far-field data (.ffd).

Two lines give the start, stop and count of theta and of phi. ``Frequencies n`` and a
``Frequency f`` above each block are optional. A row is E_theta and E_phi, and phi runs fastest.
"""

import re
from functools import partial
from itertools import dropwhile

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField

_KEYWORD = re.compile(r"(?i)freq(uency|uencies|s|)\b[\s:=,;]*([^\s;]+?)\s*([kmgt]?hz)?")


def read(source: Source, lines: list[Line]) -> list[Entry]:
    lines = [Line(at, text.replace('"', "")) for at, text in lines]
    lines = list(dropwhile(_is_title, common.without_comments(lines)))
    if len(lines) < 3:
        raise source.error("expected the theta and phi ranges and then fields; is it cut short?")
    ranges = common.numbers(source, lines[:2], 3).tolist()
    axes = [
        (start, stop, common.count(source, size, line.number))
        for (start, stop, size), line in zip(ranges, lines, strict=False)
    ]
    entries, stated = [], 1
    for texts, rows in common.sections(lines[2:]):
        frequency = None
        for at, text in texts:
            if not (match := _keyword(text)):
                raise source.error(
                    f"expected numbers or a frequency, not {text.strip()[:60]!r}", at
                )
            ending, value, unit = (part.lower() for part in match.groups(""))
            # "Freq" stands for both keywords. No far field is solved below 10 kHz.
            if ending.endswith("s") or (not ending and re.fullmatch(r"\d{1,4}", value + unit)):
                stated = common.count(source, common.number(source, value, at), at)
            else:
                frequency = common.number(source, value, at) * common.HERTZ[unit]
        last = (texts + rows[-1:])[-1].number
        common.expect(source, len(rows), axes[0][2] * axes[1][2], "directions", last)
        entries.append(Entry(frequency, rows[0].number, partial(_load, source, rows, axes)))
    common.expect(source, len(entries), stated, "frequencies", lines[-1].number)
    return entries


def _keyword(text: str) -> re.Match[str] | None:
    return _KEYWORD.fullmatch(text.strip(" \t,;")[:200])


def _is_title(line: Line) -> bool:
    return not (common.is_only_numbers(line) or _keyword(line.text))


def _load(source: Source, rows: list[Line], axes: list[tuple[float, float, int]]) -> FarField:
    theta, phi = (np.linspace(*axis) for axis in axes)
    fields = common.pairs(common.numbers(source, rows, 4))
    e_theta, e_phi = fields.reshape(2, theta.size, phi.size)
    return FarField(theta, phi, e_theta, e_phi)
