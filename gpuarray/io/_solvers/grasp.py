"""TICRA GRASP spherical cuts (.cut).

Each cut is a line of free text, then ``V_INI V_INC V_NUM C ICOMP ICUT NCOMP``, then V_NUM rows
of NCOMP complex components. C is phi in a polar cut (ICUT 1), and theta in a conical one (2).
The cuts of further frequencies follow, and nothing but the free text says which they are.
"""

from __future__ import annotations

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField, Floats

_PARAMETERS = re.compile(r"\s*(?:[-+.\d]\S*\s+){2}\d+\s+[-+.\d]\S*\s+-?\d+\s+\d+\s+\d+\s*")
_FREQUENCY = re.compile(r"(?i)(?<![\w.,])(\d+\.?\d*(?:e[-+]?\d+)?)\s*([kmgt]?)hz\b")
_SPHERICAL, _CIRCULAR, _LUDWIG3 = 1, 2, 3


class _Cut(NamedTuple):
    frequency_hz: float | None
    line: int
    constant: float
    swept: Floats
    basis: int
    polar: bool
    components: int
    rows: list[Line]


def read(source: Source, lines: list[Line]) -> list[Entry]:
    starts = [at for at, line in enumerate(lines) if _PARAMETERS.fullmatch(line.text)]
    if not starts:
        raise source.error("no line of seven cut parameters was found; is it a GRASP cut file?")
    if stray := [line for line in lines[: max(0, starts[0] - 1)] if common.is_numeric(line)]:
        raise source.error("these numbers belong to no cut", stray[0].number)
    sets: list[list[_Cut]] = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        cut = _cut(source, lines, start, stop)
        # Another set begins where its first cut comes again, unless that only closes the turn.
        if (
            sets
            and cut.frequency_hz == sets[-1][0].frequency_hz
            and cut.constant != sets[-1][0].constant
        ):
            sets[-1].append(cut)
        else:
            sets.append([cut])
    if len(sets) == 2 and len(sets[1]) == 1 < len(sets[0]):
        sets = [sets[0] + sets[1]]
    for cuts in sets:
        if len(cuts) < len(sets[0]):
            common.expect(source, len(cuts), len(sets[0]), "cuts in its first set", cuts[-1].line)
    return [
        Entry(cuts[0].frequency_hz, cuts[0].line, partial(_load, source, cuts)) for cuts in sets
    ]


def _cut(source: Source, lines: list[Line], start: int, stop: int) -> _Cut:
    at = lines[start].number
    first, step, size, constant, basis, kind, components = common.numbers(
        source, [lines[start]], 7
    )[0]
    if (
        basis not in (_SPHERICAL, _CIRCULAR, _LUDWIG3)
        or kind not in (1, 2)
        or components not in (2, 3)
    ):
        raise source.error(
            f"ICOMP {basis:g}, ICUT {kind:g}, NCOMP {components:g} is not read; export spherical "
            "cuts with theta-phi, circular or Ludwig 3 components (ICOMP 1, 2 or 3)",
            at,
        )
    size = common.count(source, size, at)
    rows = lines[start + 1 : stop]
    if stop < len(lines) and len(rows) > size:
        rows.pop()  # the next cut's text, which may look like anything
    while rows and not common.is_numeric(rows[-1]):
        rows.pop()
    common.expect(source, len(rows), size, "samples in this cut", at)
    frequency = None
    if start and (match := _FREQUENCY.search(lines[start - 1].text[:400])):
        frequency = float(match[1]) * 1e3 ** " kmgt".index(match[2].lower() or " ")
    swept = first + step * np.arange(size)
    return _Cut(frequency, at, constant, swept, int(basis), kind == 1, int(components), rows)


def _load(source: Source, cuts: list[_Cut]) -> FarField:
    parts = []
    for cut in cuts:
        fixed = np.full_like(cut.swept, cut.constant)
        theta, phi = (cut.swept, fixed) if cut.polar else (fixed, cut.swept)
        # A third component is radial, and no part of the far field.
        first, second = common.pairs(common.numbers(source, cut.rows, 2 * cut.components))[:2]
        if cut.basis == _CIRCULAR:
            first, second = common.from_circular(first, second)
        if cut.basis != _SPHERICAL:
            first, second = common.from_ludwig3(first, second, phi)
        parts.append((theta, phi, first, second))
    rows = [row for cut in cuts for row in cut.rows]
    return common.on_grid(source, rows, *map(np.concatenate, zip(*parts, strict=True)))
