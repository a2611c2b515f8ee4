"""FEKO far fields (.ffe).

``##`` starts a line about the file, ``**`` a comment, and ``#`` a line about the block below,
the last of which holds the columns' quoted titles. Each row names its own angles.
"""

import re
from functools import partial
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from .._coordinates import METRES_IN, length_unit
from .._source import Line, Source, listed
from . import common
from .common import Entry, FarField, TableFrame

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_FILE_TYPE = re.compile(r"(?i)\s*##\s*file type\s*:(.*)")
_FRAME = {"origin": "0 0 0", "u-vector": "1 0 0", "v-vector": "0 1 0"}  # where none is stated
_NAMES = ("configuration name", "request name")


class _FieldBlock(NamedTuple):
    line: int
    facts: dict[str, Line]
    titles: list[str]
    rows: list[Line]


def read(source: Source, lines: list[Line]) -> list[Entry]:
    for at, text in lines:
        if (match := _FILE_TYPE.match(text)) and "far" not in match[1].lower():
            kind = f"its type is {match[1].strip()[:60]!r}"
            if "near" in match[1].lower():
                raise common.near_field(source, kind, at)
            raise source.error(f"{kind}; export the far field (.ffe)", at)
    body = dropwhile(lambda line: "#" not in line.text and not common.is_only_numbers(line), lines)
    lines = [line for line in body if not line.text.lstrip().startswith(("**", "##", "```"))]
    entries = []
    for texts, rows in common.sections(lines):
        facts: dict[str, Line] = {}
        titles: list[str] = []
        for at, text in texts:
            key, colon, value = text.strip().partition(":")
            key = key.lower()
            if colon:
                name = re.sub(r"^([uv]) ?vector", r"\1-vector", key.lstrip("# "))
                facts[name] = Line(at, value.strip())
            elif not titles:
                titles = [title.strip("'") for title in re.findall(r'"([^"]*)"', key)]
        start, end = (texts or rows)[0].number, (rows or texts)[-1].number
        if not rows or not titles:
            raise source.error("expected a header and then rows; is the file cut short?", end)
        frequency = None
        if fact := facts.get("frequency"):
            frequency = common.number(source, fact.text, fact.number)
        block = _FieldBlock(start, facts, titles, rows)
        if not _is_scattered(block):
            _check_layout(source, block)
        names = [facts[key].text for key in _NAMES if key in facts]
        entries.append(Entry(frequency, start, partial(_load, source, block), " ".join(names)))
    return entries


def _is_scattered(block: _FieldBlock) -> bool:
    result = block.facts.get("result type", Line(0, "")).text.lower()
    lit = "incident wave direction" in block.facts
    return lit or any(text.startswith("rcs") for text in (result, *block.titles))


def _check_layout(source: Source, block: _FieldBlock) -> None:
    if not set(_COLUMNS) <= set(block.titles):
        raise source.error(
            f"expected Theta, Phi and the complex Etheta and Ephi, found {listed(block.titles)}; "
            "export the far field in spherical coordinates",
            block.line,
        )
    stated = 1
    for axis in ("theta", "phi"):
        if not (fact := block.facts.get(f"no. of {axis} samples")):
            raise source.error(f"the header lacks its number of {axis} samples", block.line)
        stated *= common.count(source, common.number(source, fact.text, fact.number), fact.number)
    common.expect(source, len(block.rows), stated, "directions", block.rows[-1].number)


def _load(source: Source, block: _FieldBlock) -> FarField:
    if _is_scattered(block):
        raise common.scattered_field(source, "the response to an incident wave", block.line)
    used = [block.titles.index(name) for name in _COLUMNS]
    gains = set(range(len(block.titles))) - set(used)
    table = common.numbers(source, block.rows, len(block.titles), unused=gains)[:, used]
    field = common.on_grid(
        source, block.rows, table[:, 0], table[:, 1], *common.pairs(table[:, 2:])
    )
    return field._replace(frame=_frame(source, block))


def _frame(source: Source, block: _FieldBlock) -> TableFrame:
    """The origin is in the model's axes. U and V are points on the table's x and y, from there."""
    facts = [block.facts.get(key, Line(block.line, plain)) for key, plain in _FRAME.items()]
    bare = [Line(at, text.strip("()")) for at, text in facts]
    origin, u, v = common.numbers(source, bare, 3)
    unit = block.facts.get("spatial units", Line(0, "m"))
    if origin.any():
        if (metres := METRES_IN.get(length_unit(unit.text) or "")) is None:
            raise source.error(f"the origin is in {unit.text[:20]!r}; give it in m", unit.number)
        origin = origin * metres
    x, y = common.perpendicular(source, u, v, "U-Vector and V-Vector", facts[1].number)
    return TableFrame(origin, np.column_stack([x, y, np.cross(x, y)]))
