"""What a search is asked, and what it reports about a beam, whatever the geometry."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._backend import Array, warn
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
    goal: Literal["peak", "side lobe", "metrics"] = "metrics"
    shortfall: float = 0.0  # the part of its field that a lobe may be off by, for the sake of speed
    near: Array = None  # unit vectors (..., 3), or None
    design: Fit | None = None
    """For the trials of a design: what to take their rows for, whatever they look like."""
    centre: Array = None
    """For those rows: the centre ``(R, 3)`` of the region, in place of `near`."""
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
    """The figures of one design. Those that the goal does not need mean nothing."""

    power: float  # the squared field at the peak; NaN if the search ran out of steps
    x: float
    y: float
    z: float
    hpbw_deg: float
    fnbw_deg: float
    hpbw_cross_deg: float
    fnbw_cross_deg: float
    sll_db: float  # NaN if the whole pattern is rounding noise
    grating_lobes: float


def warn_of_failures(failed: Array) -> None:
    """Say how many of the searches ran out of steps, if any of these host flags is set."""
    if count := np.count_nonzero(failed):
        warn(
            f"the search did not settle within its limit of steps in {count} rows, whose results "
            "are NaN; an element whose pattern is rough or noisy can cause this",
            RuntimeWarning,
            size=float(count),
        )
