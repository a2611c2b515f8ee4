"""The cells of an .xlsx workbook (ECMA-376, SpreadsheetML), as tab-separated lines."""

import io
import posixpath
import re
from collections.abc import Iterable, Iterator
from zipfile import ZipFile

from ..._core import option
from .._source import Line, Source, listed
from .._xml import Node, nodes
from .header import Recognise
from .numbers import UNSAVED, USUAL_UNIT

_DATE_FORMATS = {str(number) for number in (*range(14, 23), *range(45, 48))}
_DATE = "a date"
_BYTES_A_CELL = 8
_INCH_MARK = re.compile(r'"\\""|\\"')


def sheet_lines(
    source: Source, data: bytes, sheet: str | None, recognise: Recognise
) -> tuple[str, list[Line]]:
    """The named sheet; else the only one in use, or the only one with the wanted titles."""
    with source.archive(io.BytesIO(data), "an .xlsx workbook") as archive:
        parts = {
            node.attributes["id"]: (
                node.attributes["type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join("/xl", node.attributes["target"]))[1:],
            )
            for node in nodes(source, archive.read("xl/_rels/workbook.xml.rels"))
            if node.tag == "relationship"
        }
        paths = {
            node.attributes["name"]: parts[node.attributes["id"]][1]
            for node in nodes(source, archive.read("xl/workbook.xml"))
            if node.tag == "sheet"
            and (sheet or node.attributes.get("state", "visible") == "visible")
        }
        if sheet is not None and sheet not in paths:
            raise source.error(f"{option('sheet', sheet)} is not among its sheets: {listed(paths)}")
        shared = dict(parts.values())
        strings = list(_strings(_part(source, archive, shared.get("sharedStrings"))))
        shown = _shown_by_style(_part(source, archive, shared.get("styles")))
        # Two sheets that name one part must not make it unpack twice.
        by_path = {path: name for name, path in paths.items() if sheet in (None, name)}
        sheets = {
            name: _lines(source, _cells(_part(source, archive, path), strings, shown))
            for path, name in by_path.items()
        }
    used = [name for name, lines in sheets.items() if lines]
    if not used:
        raise source.error("the sheet is empty")
    known = [n for n in used if any(recognise(line.text.split("\t")) for line in sheets[n][:200])]
    if len(candidates := known or used) > 1:
        raise source.error(
            f"it has the sheets {listed(candidates)}; pick one with {option('sheet')}"
        )
    return candidates[0], sheets[candidates[0]]


def _part(source: Source, archive: ZipFile, path: str | None) -> Iterable[Node]:
    return nodes(source, archive.read(path)) if path else ()


def _strings(part: Iterable[Node]) -> Iterator[str]:
    runs: list[str] = []
    for node in part:
        if node.tag == "t":
            runs.append(node.text)
        elif node.tag == "rph":  # a reading aid for the text before it
            runs.pop()
        elif node.tag == "si":
            yield "".join(runs)
            runs = []


def _shown_by_style(part: Iterable[Node]) -> dict[str, str]:
    """The styles that put a unit after a number, and those that show it as a date.

    A date is what '1.5' becomes when it is typed in some countries.
    """
    formats, styles = dict.fromkeys(_DATE_FORMATS, _DATE), []
    for node in part:
        if node.tag == "numfmt":
            written = _INCH_MARK.sub('"in"', node.attributes["formatcode"][:255])
            code = re.sub(r'"[^"]*"|\[[^\[\]]*\]|\\.', "", written.lower())
            literals = re.findall(r'"([^"]*)"|\\(.)|(°)', written.partition(";")[0])
            unit = "".join(map("".join, literals)).strip()
            if re.search("[dmyhs]", code) and not re.search("[0#]|general", code):
                formats[node.attributes["numfmtid"]] = _DATE
            elif USUAL_UNIT.fullmatch(unit):
                # Each comma after the digits divides by 1000, as in 0.0,"km".
                commas = re.split(r"[0#?]", code.partition(";")[0])[-1].count(",") * ","
                formats[node.attributes["numfmtid"]] = commas + unit
        elif node.tag == "xf":
            styles.append(node.attributes.get("numfmtid", ""))
        elif node.tag == "cellstylexfs":  # cells count only the styles that follow these
            styles.clear()
    return {str(at): formats[style] for at, style in enumerate(styles) if style in formats}


def _cells(
    part: Iterable[Node], strings: list[str], shown: dict[str, str]
) -> Iterator[tuple[int, dict[int, str]]]:
    """Each row's number, and its cells by column. A formula gives its saved value."""
    row: dict[int, str] = {}
    number, column, value, formula = 0, -1, "", ""
    for node in part:
        if node.tag in ("v", "t"):
            value += node.text
        elif node.tag == "f":
            formula = f"={node.text} {UNSAVED}"
        elif node.tag == "c":
            place = re.match("[A-Z]{1,3}", node.attributes.get("r", ""))
            column = _column_number(place[0]) if place else column + 1
            kind = node.attributes.get("t", "n")
            if kind == "s" and value.isdecimal():
                value = strings[int(value)]
            elif kind == "b":
                value = "TRUE" if value == "1" else "FALSE"
            elif kind == "n" and value and (style := shown.get(node.attributes.get("s", ""))):
                value = _as_shown(value, style)
            if text := value or (formula if kind != "str" else ""):
                row[column] = text
            value = formula = ""
        elif node.tag == "row":
            stated = node.attributes.get("r", "")
            number = int(stated) if stated.isdecimal() else number + 1
            if row:
                yield number, row
            row, column = {}, -1


def _as_shown(value: str, style: str) -> str:
    if style == _DATE:
        return _DATE
    if thousands := style.count(","):
        digits, _, exponent = value.lower().partition("e")
        value = f"{digits}e{int(exponent or 0) - 3 * thousands}"
    return f"{value} {style.lstrip(',')}"


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _lines(source: Source, cells: Iterable[tuple[int, dict[int, str]]]) -> list[Line]:
    rows = list(cells)
    width = 1 + max((max(row) for _, row in rows), default=0)
    # Empty cells and shared strings take no room in the file, but they do once it is read.
    size = sum(len(text) for _, row in rows for text in row.values())
    source.check_size(size + _BYTES_A_CELL * width * len(rows), "unpacks to")
    return [
        Line(
            n, "\t".join(" ".join(row.get(at, "").replace('"', "'").split()) for at in range(width))
        )
        for n, row in rows
    ]
