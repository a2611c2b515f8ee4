"""Reading the table in a file, whether it is text or a workbook."""

from dataclasses import replace

from ..._core import bad_value, option
from .._source import Line, Source
from . import delimited, workbook
from .header import Recognise, find_table
from .table import Row, Table


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_table(
    source: Source,
    data: bytes,
    recognise: Recognise,
    *,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Table:
    """The table in a file, under the header that `recognise` knows, or under none."""
    if decimal not in (None, ".", ","):
        raise bad_value(f"decimal must be '.' or ',', not {decimal!r}")
    if is_workbook(data):
        name, lines = workbook.sheet_lines(source, data, sheet, recognise)
        separators, remarks = ["\t"], [Line(0, name)]
    elif sheet is not None:
        raise source.error(f"{option('sheet', sheet)} was given, but this is not an .xlsx workbook")
    else:
        lines, remarks = delimited.records(source, source.lines(source.decode(data, encoding)))
        unquoted = decimal == "," and not any('"' in line.text for line in lines)
        separators = [each for each in delimited.SEPARATORS if not (unquoted and each == ",")]
    table = find_table(source, lines, separators, recognise, decimal)
    return replace(table, asides=[*table.asides, *(Row(n, [text]) for n, text in remarks)])
