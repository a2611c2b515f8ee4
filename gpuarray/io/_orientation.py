"""The columns of a layout that turn its elements. Conventions differ, so none is applied."""

from __future__ import annotations

import re
from collections.abc import Collection

from ._tables import Table
from ._tables.table import words

_TURN = re.compile(
    r"\b(?:orient\w*|rot|rotat\w*|normals?|norm [xyz]|n ?[xyz]|q ?[wxyz]|r[xyz] (?:deg|rad|°)|roll"
    r"|yaw|\w*tilt|slant|heading|bearing|boresight|facing|pointing|dir|direction|euler|quat\w*"
    r"|drehung|ausrichtung|neigung)\b"
)
# These may also be a phase, or the polar form of the position.
_ANGLE = re.compile(
    r"\b(?:az|azim\w*|elev\w*|theta|phi|psi|alpha|beta|gamma|[θφψαβγ]|angle|\w*winkel"
    r"|deg\w*|rad|radians)\b|°|^pitch$"
)
_POLARISATION = re.compile(r"\bpol(?:ari[sz]ation)?\b")
_OTHER_ANGLE = re.compile(
    r"\b(?:pha\w*|phs|arg|lat\w*|lon\w*|temp\w*|\w*width|hpbw|scan|steer\w*)\b"
)
_AMPLITUDE = re.compile(r"\b(?:amp\w*|mag\w*|abs|weights?)\b")
_RADIUS = re.compile(r"^(?:r|rho|radius|range)\b")
_ONE_IF_UNTURNED = re.compile(r"(?:\bn|\bnorm\w*|\bdir\w*|boresight) ?z\b|\bq(?:uat\w*)? ?w\b")


def is_orientation(title: str) -> bool:
    said = " ".join(words(title))
    return bool(_TURN.search(said) or (_ANGLE.search(said) and not _OTHER_ANGLE.search(said)))


def orientation_columns(table: Table, chosen: Collection[int]) -> list[str]:
    """The titles of the columns that turn some element away from the array's own axes."""
    said = {at: " ".join(words(title)) for at, title in enumerate(table.titles) if at not in chosen}

    def some(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.search, said.values()))

    angles = {at for at, title in said.items() if is_orientation(title) and not _TURN.search(title)}
    is_phase = len(angles) == 1 and some(_AMPLITUDE) and not some(re.compile(r"\bph(?:a|s\b)"))
    if some(_RADIUS) or (is_phase and re.search(r"angle|phi|φ|psi|ψ", said[min(angles)])):
        angles = set()
    return [
        table.titles[at]
        for at, title in said.items()
        if (
            (_TURN.search(title) or at in angles)
            and not table.is_all(at, 1 if _ONE_IF_UNTURNED.search(title) else 0)
        )
        or (_POLARISATION.search(title) and len(set(table.texts(at))) > 1)
    ]
