"""The far-field files of electromagnetic solvers, one module a solver."""

from __future__ import annotations

import re
from collections.abc import Callable

from .._source import Line, Source
from . import cst, feko, grasp, hfss, nec
from .common import Entry, FarField

__all__ = ["Entry", "FarField", "entries"]

Reader = Callable[[Source, list[Line]], list[Entry]]

_HEAD_LINES = 200
_NUMBER = r"[-+.\d][-+.,\dEeDd]*"
# Content decides before the suffix, since .txt and .out say nothing and files get renamed.
_SIGNS: tuple[tuple[str, Reader], ...] = (
    (
        r"NUMERICAL ELECTROMAGNETICS CODE|- RADIATION PATTERNS -|- STRUCTURE SPECIFICATION -",
        nec.read,
    ),
    (r"^#+ ?(?:File Type:|No\. of \w+ Samples)", feko.read),
    (r"^// ?(?:CST Farfield Source|>> Total #phi)", cst.read_source),
    (r"^\W*Theta\b.*\bPhi\b.*\bAbs\b", cst.read_text),
    (rf"^(?:{_NUMBER} ){{2}}\d+ {_NUMBER} -?\d \d \d$", grasp.read),
    (rf"^(?:{_NUMBER} {_NUMBER} \d+\n){{2}}(?:Freq|(?:{_NUMBER} ){{3}}\S)", hfss.read),
)
_SUFFIXES: dict[str, Reader] = {
    ".ffd": hfss.read,
    ".ffe": feko.read,
    ".ffs": cst.read_source,
    ".cut": grasp.read,
    ".nout": nec.read,
}


def entries(source: Source, lines: list[Line]) -> list[Entry]:
    """The far fields in a file of any known format."""
    head = "\n".join(" ".join(line.text[:400].split()) for line in lines[:_HEAD_LINES])
    readers = (read for sign, read in _SIGNS if re.search(sign, head, re.I | re.M))
    if read := next(readers, _SUFFIXES.get(source.suffix)):
        if found := read(source, lines):
            return found
        raise source.error("it holds no far field; is it cut short?", lines[-1].number)
    for number, text in lines[:_HEAD_LINES]:
        if re.match(r"(?i)\s*(?:HORIZONTAL|VERTICAL)\s+\d+\s*$", text):
            raise source.error(
                "a Planet (MSI) file has only two cuts, and two cuts do not fix a pattern; "
                "export the whole sphere, or fit a model from ga.elements",
                number,
            )
    raise source.error(
        "not a far field over theta and phi from HFSS (.ffd), CST (.txt, .ffs), FEKO (.ffe), "
        "NEC-2 (output) or GRASP (.cut); pass any other table to ga.elements.tabulated"
    )
