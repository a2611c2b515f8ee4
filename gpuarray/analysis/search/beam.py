"""What a search is asked, and what it reports about a beam, whatever the geometry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._backend import Array
from ..._core import bad_value, checks, one_number
from ...directions import Directions, as_directions, require_visible
from ...geometry._fit import Fit

TIE = 1e-9
"""Lobes whose fields differ by less than this fraction are equally high."""


@dataclass(frozen=True)
class SearchOptions:
    """The options of `beam_metrics`. Arrays are on the host, and broadcast into the batch."""

    region: str | None = None
    cut_phi_deg: float | None = None
    within_deg: float | None = None
    progress: bool = False
    near: Array = None  # unit vectors (..., 3), or None
    design: Fit | None = None
    """For the trials of a design: what to take their rows for, whatever they look like."""
    on_axis_deg: Array = None
    """For those rows too: unless `near` is this close to the axis, the cut passes through it."""

    @classmethod
    def checked(
        cls, near: Directions | None, region: Any, cut_phi_deg: Any, within_deg: Any
    ) -> SearchOptions:
        """Without `near`, which a job adds to each of its blocks."""
        if near is not None:
            require_visible(as_directions(near, "near"), "near")
        checks.choice("region", region, (None, "front", "sphere"))
        cut_phi_deg = None if cut_phi_deg is None else one_number("cut_phi_deg", cut_phi_deg)
        if within_deg is not None:
            if not 0 < (within_deg := one_number("within_deg", within_deg)) <= 180:
                raise bad_value(f"within_deg must be above 0 and at most 180, not {within_deg}")
            if near is None:
                raise bad_value(
                    "within_deg is measured from near; pass near=ga.angles(theta, phi) too"
                )
        return cls(region, cut_phi_deg, within_deg)


class Beam(NamedTuple):
    """The figures of a search, as float64 backend arrays with a row for each design."""

    power: Array  # the squared field at the peak
    vectors: Array  # the peak's direction, (rows, 3)
    hpbw_deg: Array
    fnbw_deg: Array
    hpbw_cross_deg: Array
    fnbw_cross_deg: Array
    sll_db: Array
    grating_lobes: Array
