"""The columns of a layout that turn its elements. Conventions differ, so none is applied."""

import re
from collections.abc import Collection, Sequence

from ._tables import Table
from ._tables.table import words

_TURN = re.compile(
    r"\b(?:orient\w*|rot[xyz]?|rotat\w*|normals?|norm [xyz]|q ?[wxyz]|roll|yaw|\w*tilt|slant"
    r"|heading|bearing|boresight|facing|pointing|dir|direction|euler|quat\w*"
    r"|drehung|ausrichtung|neigung)\b"
)
_ANGLE = re.compile(
    r"\b(?:az|azim\w*|theta|phi|psi|alpha|beta|gamma|[θφψαβγ]|angle|\w*winkel|deg\w*|rad|radians)\b"
    r"|°"
)
_OTHER_ANGLE = re.compile(r"\b(?:pha\w*|phs|arg|lat\w*|lon\w*|temp\w*|\w*width|scan|steer\w*)\b")
# The first turns the elements only beside the second: nx may be an index, and pitch a spacing.
_PAIRED = [
    (r"\bn ?[xyz]$", r"\bn ?z$"),
    (r"^[ru] ?[xyz]$", r"^[ru] ?z$"),
    (r"^el\b|\belev", r"\baz"),
    (r"\bpitch", r"\b(?:roll|yaw)"),
]
_ONE_IF_UNTURNED = re.compile(r"(?:\b[nu]|\bnorm\w*|\bdir\w*|boresight) ?z\b|\bq(?:uat\w*)? ?w\b")


def is_angular(titles: Sequence[str]) -> list[bool]:
    """Whether each title is that of an angle, or of a part of a normal or a rotation."""
    said = [" ".join(words(title)) for title in titles]
    paired = [name for name, partner in _PAIRED if _among(said, partner)]
    return [
        bool(_TURN.search(title) or (_ANGLE.search(title) and not _OTHER_ANGLE.search(title)))
        or any(re.search(name, title) for name in paired)
        for title in said
    ]


def orientation_columns(table: Table, chosen: Collection[int]) -> list[str]:
    """The titles of the columns that turn some element away from the array's own axes."""
    said = [" ".join(words(title)) for title in table.titles]
    # An angle may also be the polar form of the position, or of a weight.
    polar = _among(said, r"^(?:r|rho|radius|range)\b") or (
        _among(said, r"\b(?:amp|mag|abs|weight)") and not _among(said, r"\b(?:pha|phs|theta|az)")
    )
    found = []
    for column, (title, angular) in enumerate(zip(said, is_angular(table.titles), strict=True)):
        if re.search(r"\bpol(?:ari[sz]ation)?\b", title):
            turns = len(set(table.texts(column))) > 1
        elif not angular or (polar and re.match(r"(?:angle|az\w*|phi|psi|theta|[θφψ])\b", title)):
            turns = False
        else:
            turns = not table.is_all(column, 1 if _ONE_IF_UNTURNED.search(title) else 0, "z", "+z")
        if turns and column not in chosen:
            found.append(table.titles[column])
    return found


def _among(titles: list[str], pattern: str) -> bool:
    return any(re.search(pattern, title) for title in titles)
