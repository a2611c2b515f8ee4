"""Telling which solver wrote a file."""

import re
from collections.abc import Callable

from ..._core import advice, option
from .._source import Line, Source
from . import common, cst, cst_source, feko, grasp, grasp_grid, hfss, hfss_table, nec, planet
from .common import Entry

Reader = Callable[[Source, list[Line]], list[Entry]]

_NUMBER = r"[-+.\d][-+.,\dEeDd]*"
# Content decides before the suffix, since .txt and .out say nothing and files get renamed.
_SIGNS: tuple[tuple[str, Reader], ...] = (
    (
        r"NUMERICAL ELECTROMAGNETICS CODE|- RADIATION PATTERNS -|- STRUCTURE SPECIFICATION -",
        nec.read,
    ),
    (r"^#+ ?(?:File Type:|No\. of \w+ Samples)", feko.read),
    (r"^// ?(?:CST Farfield Source|>> Total #phi)", cst_source.read),
    (r"^\+{4}\W*\n1\W*\n(?:-?\d+ ){3}\d", grasp_grid.read),
    (rf"^(?!.*{hfss_table.FIELD})\W*Theta\b.*\bPhi\b.*\bAbs\b", cst.read),
    (rf"^(?:{_NUMBER} ){{2}}\d+ {_NUMBER} -?\d \d \d$", grasp.read),
    (rf"^(?:{_NUMBER} {_NUMBER} \d+\n){{2}}(?:Freq|(?:{_NUMBER} ){{3}}\S)", hfss.read),
    (r"^Farfield\n(?://.*\n)*\d+$", cst_source.read),
    (hfss_table.HEADER, hfss_table.read),
)
_SUFFIXES: dict[str, Reader] = {
    ".ffd": hfss.read,
    ".ffe": feko.read,
    ".ffs": cst_source.read,
    ".cut": grasp.read,
    ".grd": grasp_grid.read,
    ".nout": nec.read,
}
# Titles of x, y and z, and then of a field: CST's and HFSS's exports over a plane or a box.
_OVER_SPACE = re.compile(r"(?i)\bx\b.{0,20}\by\b.{0,20}\bz\b.*\b(?:near)?[eh]_?x")


def entries(source: Source, lines: list[Line]) -> list[Entry]:
    """The far fields in a file of any known format."""
    # A spreadsheet saves an empty row as its separators.
    lines = [line for line in lines if line.text.strip(',;" \t')] or lines
    head = "\n".join(map(_spaced, lines[: common.HEAD_LINES]))
    readers = (read for sign, read in _SIGNS if re.search(sign, head, re.I | re.M))
    if read := next(readers, _SUFFIXES.get(source.suffix)):
        if found := read(source, lines):
            return found
        raise source.error("it holds no far field; is it cut short?", lines[-1].number)
    for number, text in lines[: common.HEAD_LINES]:
        if planet.CUT.fullmatch(text):
            raise source.error(
                "a Planet (MSI) file has only two cuts, and two cuts do not fix a pattern; "
                "export the whole sphere or, to sum them in decibels, pass "
                + option("assume", "two_cuts"),
                number,
            )
        if _OVER_SPACE.search(text[:400]):
            raise common.near_field(source, "it is sampled over x, y and z", number)
    raise source.error(
        "not a far field over theta and phi from HFSS (.ffd, .csv), CST (.txt, .ffs), FEKO (.ffe), "
        "NEC-2 (output) or GRASP (.cut, .grd); pass any other table to ga.elements.tabulated"
        + advice("", " in Python")
    )


def _spaced(line: Line) -> str:
    """The start of a line, with one space between its words or its numbers."""
    text = line.text[:400]
    return " ".join(common.words(text) if common.is_numeric(line) else text.split())
