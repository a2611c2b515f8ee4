"""CST far-field sources (.ffs).

Version 3 has, in this order: the version; the data type; the number of frequencies; the position
in metres, z axis and x axis of the antenna's frame; and three powers and the frequency for each.
Each far field is then its counts, and rows of phi, theta, E_theta and E_phi. The labels between
them are comments, which other programs word in their own ways.
"""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField, FieldScale, TableFrame

_COUNTS = re.compile(r"[\d.,Ee+]+[\s;]+[\d.,Ee+]+")
_COLUMNS = ["phi", "theta", "theta", "theta", "phi", "phi"]
_VERSION_3 = ["version", "count", *["position"] * 3, *["z"] * 3, *["x"] * 3]
_EACH_FREQUENCY = ["power", "power", "power", "frequency"]
_ROLES = {
    "position": r"position|origin",
    "z": r"\bz.?axis",
    "x": r"\bx.?axis",
    "count": r"frequencies|(?:#|number of|no\. of) ?frequency|frequency (?:samples|points|count)",
    "powers and frequency": r"power.*frequency|frequency.*power",
    "frequency": r"frequency",
}


class _SourceLine(NamedTuple):
    """A line of numbers, and the last comment above it in lower case."""

    label: str
    line: Line


def read(source: Source, lines: list[Line]) -> list[Entry]:
    rows = _labelled(source, lines)
    starts = [at for at, row in enumerate(rows) if _is_counts(row)]
    if not starts:
        raise source.error(
            "no line has the counts of phi and theta samples; is the file cut short?",
            lines[-1].number,
        )
    frequencies: list[tuple[float, TableFrame, FieldScale]] = []
    blocks, end = [], 0
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
        # Files that are joined end to end have a header before each one's far fields.
        frequencies += _header(source, rows[end:start])
        block = rows[start + 1 : stop]
        while stop < len(rows) and block and len(common.words(block[-1].line.text)) < 5:
            block.pop()
        end = start + 1 + len(block)
        common.expect(
            source, len(block), _size(source, rows[start]), "directions", rows[end - 1].line.number
        )
        _check_columns(source, block[0])
        blocks.append([row.line for row in block])
    common.expect(source, len(blocks), len(frequencies), "frequencies", lines[-1].number)
    return [
        Entry(frequency, block[0].number, partial(_load, source, block, frame, scale))
        for (frequency, frame, scale), block in zip(frequencies, blocks, strict=True)
    ]


def _labelled(source: Source, lines: list[Line]) -> list[_SourceLine]:
    rows, label = [], ""
    for line in lines:
        if common.is_numeric(line):
            rows.append(_SourceLine(label, line))
        elif (text := line.text.strip().lower()).startswith("//"):
            label = text[:200]
        elif text == "multipoles":
            raise source.error("it holds multipoles; export the source as a far field", line.number)
        elif re.fullmatch(r"near.?field", text):
            raise common.near_field(source, "by its data type", line.number)
    return rows


def _is_counts(row: _SourceLine) -> bool:
    text = row.line.text.strip(" \t,;")
    if "phi" in row.label:
        return bool(_COUNTS.fullmatch(text) or re.fullmatch(r"\d+,\d+", text))
    return bool(_COUNTS.fullmatch(text)) and "frequency" not in row.label


def _size(source: Source, row: _SourceLine) -> int:
    at, text = row.line
    words = text.replace(";", " ").split()
    phi, theta = (
        common.count(source, common.number(source, word.strip(","), at), at)
        for word in (words if len(words) == 2 else text.strip(" \t,;").split(","))
    )
    return phi * theta


def _check_columns(source: Source, first: _SourceLine) -> None:
    named = re.findall("theta|phi", first.label)
    if len(named) == 6 and (named != _COLUMNS or re.search("abs|mag|phase", first.label)):
        raise source.error(
            "the columns must be phi, theta, and the real and imaginary parts of E_theta and "
            f"E_phi, but their label is {first.label!r}",
            first.line.number,
        )


def _header(source: Source, rows: list[_SourceLine]) -> list[tuple[float, TableFrame, FieldScale]]:
    """The frequencies that a header states, each with its frame and its powers."""
    values: list[float] = []
    roles: list[str] = []
    run = 0  # values so far under this label
    for index, (label, (at, text)) in enumerate(rows):
        role = next((name for name, sign in _ROLES.items() if re.search(sign, label)), "")
        run = run if index and rows[index - 1].label == label else 0
        if not (role or common.is_only_numbers(rows[index].line)):
            continue
        for word in common.words(text):
            values.append(common.number(source, word, at))
            roles.append(_EACH_FREQUENCY[run % 4] if role == "powers and frequency" else role)
            run += 1
    if not values:
        return []
    if len(values) > 2 and len(values) == len(_VERSION_3) + 4 * values[1]:
        by_place = _VERSION_3 + _EACH_FREQUENCY * int(values[1])
        roles[:11] = [role or usual for role, usual in zip(roles[:11], by_place, strict=False)]
        roles[11:] = by_place[11:]
    elif strays := [row for row in rows if _is_unknown_vector(row)]:
        raise source.error(
            "these three numbers are not labelled as the Position, zAxis or xAxis",
            strays[0].line.number,
        )

    def stated(name: str) -> list[float]:
        return [value for value, role in zip(values, roles, strict=True) if role == name]

    line = rows[-1].line.number
    vectors = []
    for name, usual in (("position", [0, 0, 0]), ("z", [0, 0, 1]), ("x", [1, 0, 0])):
        if len(vector := stated(name) or usual) != 3:
            raise source.error("the Position, zAxis and xAxis above need three numbers each", line)
        vectors.append(np.array(vector, float))
    z, x = common.perpendicular(source, vectors[1], vectors[2], "the zAxis and xAxis above", line)
    frame = TableFrame(vectors[0], np.column_stack([x, np.cross(z, x), z]))
    if not stated("frequency"):
        raise source.error("the header above states no frequency, after its three powers", line)
    frequencies, powers = stated("frequency"), stated("power")
    scales = [FieldScale(doubt=common.CST_WATTS)] * len(frequencies)
    if len(powers) == 3 * len(frequencies):
        scales = list(map(_scale, powers[::3], powers[2::3]))
    return [(frequency, frame, scale) for frequency, scale in zip(frequencies, scales, strict=True)]


def _scale(radiated_w: float, stimulated_w: float) -> FieldScale:
    """A power that is not known is written as -1."""
    wave = max(stimulated_w, 0) ** 0.5 or None
    return FieldScale(wave=wave, radiated_w=max(radiated_w, 0) or None, doubt=common.CST_WATTS)


def _is_unknown_vector(row: _SourceLine) -> bool:
    known = re.search("|".join([*_ROLES.values(), "power"]), row.label)
    return not known and len(common.words(row.line.text)) == 3 and bool(row.label)


def _load(source: Source, rows: list[Line], frame: TableFrame, scale: FieldScale) -> FarField:
    block = common.numbers(source, rows, 6)
    field = common.on_grid(source, rows, block[:, 1], block[:, 0], *common.pairs(block[:, 2:]))
    return field._replace(frame=frame, scale=scale)
