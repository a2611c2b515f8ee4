"""HFSS far-field data (.ffd).

Two lines give the start, stop and count of theta and of phi. ``Frequencies n`` and a
``Frequency f`` above each block are optional. A row is E_theta and E_phi, and phi runs fastest.
"""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField

_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_KEYWORD = re.compile(r"(?i)\s*frequenc(y|ies)\s+(\S+?)\s*([kmgt]?hz)?\s*")


def read(source: Source, lines: list[Line]) -> list[Entry]:
    lines = common.without_comments(lines)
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
            if not (match := _KEYWORD.fullmatch(text)):
                raise source.error(
                    f"expected numbers or a frequency, not {text.strip()[:60]!r}", at
                )
            value = common.number(source, match[2], at)
            if match[1].lower() == "y":
                frequency = value * _HERTZ[(match[3] or "").lower()]
            else:
                stated = common.count(source, value, at)
        last = (texts + rows[-1:])[-1].number
        common.expect(source, len(rows), axes[0][2] * axes[1][2], "directions", last)
        entries.append(Entry(frequency, rows[0].number, partial(_load, source, rows, axes)))
    common.expect(source, len(entries), stated, "frequencies", lines[-1].number)
    return entries


def _load(source: Source, rows: list[Line], axes: list[tuple[float, float, int]]) -> FarField:
    theta, phi = (np.linspace(*axis) for axis in axes)
    fields = common.pairs(common.numbers(source, rows, 4))
    return FarField(theta, phi, *fields.reshape(2, theta.size, phi.size))
