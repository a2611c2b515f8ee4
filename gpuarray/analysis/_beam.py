"""What a search reports about a beam, whatever the geometry."""

from __future__ import annotations

from typing import NamedTuple

from .._backend import Array

TIE = 1e-9
"""Lobes whose fields differ by less than this fraction are equally high."""


class Beam(NamedTuple):
    """The figures of a search, as float64 backend arrays with the batch's shape."""

    power: Array
    """The squared field at the peak."""
    vectors: Array
    """The peak's direction, ``(*batch, 3)``."""
    hpbw_deg: Array
    fnbw_deg: Array
    hpbw_cross_deg: Array
    fnbw_cross_deg: Array
    sll_db: Array
    grating_lobes: Array
