"""Scaling a port's far field to one incident watt, and holding it to the power that is stated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core import advice, option
from ..elements._grid import SphereGrid, sphere_grid
from ..units import FREE_SPACE_OHM
from ._frequencies import spoken_frequency
from ._solvers import Entry, FarField
from ._solvers.common import FieldScale
from ._sweep import FieldSweep

_MOST_POWER_RATIO = 1.25  # or 1 dB; HFSS's own patterns and powers differ by 6%
_ROUNDING_W = 1e-6  # HFSS prints six decimals
# What one incident watt can radiate. A source of one volt gives at most 0.01 W to 50 ohms.
_LIKELY_W = 0.02, 1.1


class PortPower(NamedTuple):
    """A port's power at one of its file's frequencies."""

    factor: complex  #: that turns the file's fields into volts for one watt
    misfit: float | None = None  #: the pattern's power over the stated one, if they disagree
    doubt: str = ""  #: why one watt, which was taken for want of another, is unlikely


def port_power(
    sweep: FieldSweep, entry: Entry, is_given: bool, restate: Callable[[Entry], FieldScale | None]
) -> PortPower:
    """Calibrate a far field by what its file states, or by what an index file does in its place.

    If the incident power `is_given` by the user, the field is left in volts.
    """
    source, field = sweep.fields.source, sweep.fields.load(entry)
    scale = restate(entry) or field.scale
    if field.scale.unit == "realized gain":
        if is_given:
            cause = f"it holds realized gain, which needs no {option('incident_power_w')}"
            raise source.error(f"{cause}; leave that out", entry.line)
        return PortPower(math.sqrt(2 * FREE_SPACE_OHM / (4 * math.pi)))
    if field.scale.unit != "volts":
        raise source.error(
            f"it holds {field.scale.unit}, and not volts, so the ports' levels are unknown; export "
            "the E-field or realized gain"
            + advice(", or scale the tables yourself for ga.elements.embedded", ""),
            entry.line,
        )
    grid = sphere_grid(field.theta_deg, field.phi_deg, zero_outside=False, may_be_part=True)
    is_whole = grid.coverage != "part"  # if not, the table may leave power out
    watts, misfit, doubt = _radiated_w(field, grid), None, ""
    if stated := scale.radiated_w:
        is_low = is_whole and watts * _MOST_POWER_RATIO < stated - _ROUNDING_W
        if is_low or watts > (stated + _ROUNDING_W) * _MOST_POWER_RATIO:
            misfit = watts / stated
    if is_given:
        return PortPower(1, misfit)
    if scale.wave:
        return PortPower(1 / scale.wave, misfit)
    if watts > _LIKELY_W[1] or (watts < _LIKELY_W[0] and is_whole):
        doubt = f"the pattern radiates {watts:.3g} W"
    return PortPower(1, misfit, scale.doubt or doubt)


def misfit_in_words(port: str, powers: dict[Entry, PortPower]) -> str:
    """Where a port's pattern disagrees with its stated power, if anywhere."""
    ratios = [
        f"{power.misfit:.3g} times as much"
        + (f" at {spoken_frequency(entry.frequency_hz)}" if entry.frequency_hz else "")
        for entry, power in powers.items()
        if power.misfit is not None
    ]
    if not ratios:
        return ""
    return (
        f"the pattern of port {port} disagrees with its stated radiated power: it holds "
        f"{', '.join(ratios[:6] + ['...'] * (len(ratios) > 6))}. Gains from it will be wrong; "
        "export it again, with only that port driven"
    )


def _radiated_w(field: FarField, grid: SphereGrid) -> float:
    """The integral of |E|^2 / (2 eta), with each sample standing for the cell around it."""
    power = grid.arrange(abs(field.e_theta) ** 2 + abs(field.e_phi) ** 2)[0]
    low, high = grid.theta_span_deg
    edges = np.radians([low, *(grid.theta_deg[1:] + grid.theta_deg[:-1]) / 2, high])
    steps = np.radians(np.diff(grid.phi_deg, append=grid.phi_deg[0] + 360)) * ~grid.holes(1)
    widths = (steps + np.roll(steps, 1)) / 2
    return float(-np.diff(np.cos(edges)) @ power @ widths / (2 * FREE_SPACE_OHM))
