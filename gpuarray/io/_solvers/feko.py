"""FEKO far fields (.ffe).

``##`` starts a line about the file, ``**`` a comment, and ``#`` a line about the block below,
the last of which holds the columns' quoted titles. Each row names its own angles.
"""

from __future__ import annotations

import re
from functools import partial

from .._source import Line, Source, listed
from . import common
from .common import Entry, FarField

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")


def read(source: Source, lines: list[Line]) -> list[Entry]:
    lines = [line for line in lines if not line.text.lstrip().startswith(("**", "##", "```"))]
    entries = []
    for texts, rows in common.sections(lines):
        facts: dict[str, Line] = {}
        titles: list[str] = []
        for at, text in texts:
            key, colon, value = text.strip().lower().partition(":")
            if colon:
                facts[key.lstrip("# ")] = Line(at, value.strip())
            elif not titles:
                titles = [title.strip("'") for title in re.findall(r'"([^"]*)"', key)]
        start, end = (texts or rows)[0].number, (rows or texts)[-1].number
        if not rows or not titles:
            raise source.error("expected a header and then rows; is the file cut short?", end)
        if not set(_COLUMNS) <= set(titles):
            raise source.error(
                f"expected Theta, Phi and the complex Etheta and Ephi, found {listed(titles)}; "
                "export the far field in spherical coordinates",
                start,
            )
        stated = 1
        for axis in ("theta", "phi"):
            if not (fact := facts.get(f"no. of {axis} samples")):
                raise source.error(f"the header lacks its number of {axis} samples", start)
            stated *= common.count(
                source, common.number(source, fact.text, fact.number), fact.number
            )
        common.expect(source, len(rows), stated, "directions", end)
        fact = facts.get("frequency")
        frequency = common.number(source, fact.text, fact.number) if fact else None
        entries.append(Entry(frequency, start, partial(_load, source, rows, titles)))
    return entries


def _load(source: Source, rows: list[Line], titles: list[str]) -> FarField:
    used = [titles.index(name) for name in _COLUMNS]
    gains = set(range(len(titles))) - set(used)
    block = common.numbers(source, rows, len(titles), unused=gains)[:, used]
    return common.on_grid(source, rows, block[:, 0], block[:, 1], *common.pairs(block[:, 2:]))
