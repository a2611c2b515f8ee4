"""The main lobe of a pattern: its half-power points, its first minima and their widths."""

from typing import Any, NamedTuple

import numpy as np

from ...._backend import Array, true_indices
from ...._numerics import enumerate_runs, find_root, row_argmax, row_max
from .extrema import TOLERANCE, Extrema, find_extrema
from .line_cut import LineCut, Probes

_LOOK = 32  # Samples on each side of a peak: enough for the main lobe of a 200 dB taper.


class MainLobe(NamedTuple):
    """Arrays ``(2, rows)`` hold the side of lower u, then that of higher u."""

    cells: Array
    """The ends of the window that was searched."""
    half: Array
    """u at half power; NaN on a side that reaches the axis first."""
    minimum: Array
    """u at the first minimum; NaN on a side that reaches the axis without one."""
    neighbour: Array
    """``(rows,)``: the highest field of any other lobe in the window, else 0."""


def main_lobe(cut: LineCut, peak: Array, top: Array) -> MainLobe:
    """Follow each row's pattern down both sides from the field ``top`` at x = ``peak``."""
    xp = cut.xp
    rows = xp.arange(cut.rows)
    lobe, complete = _descend(cut, rows, _window(cut, peak, top), peak, top)
    again = true_indices(~complete)
    if again.size:
        everything = xp.stack([-cut.last[again], cut.last[again]])
        redone, _ = _descend(cut, again, everything, peak[again], top[again])
        for whole, part in zip(lobe, redone, strict=True):
            whole[..., again] = part
    return lobe


def widths_deg(edges: Array, peak: Array, xp: Any) -> tuple[Array, Array]:
    """The widths between ``edges`` (in u) through the axis, and across at the peak's u."""
    far, near = xp.arccos(edges)
    # A side with no edge runs on through the axis to the mirror image of the other's.
    along = xp.where(xp.isnan(far), 2 * np.pi - near, far) - xp.where(xp.isnan(near), -far, near)
    # At an angle t along the crossing circle u = peak * cos t, so it moves towards broadside.
    with np.errstate(all="ignore"):
        cosine = xp.where(peak > 0, edges[0], edges[1]) / peak
    met = xp.abs(cosine) <= 1 + 1e-12
    across = xp.where(met, 2 * xp.arccos(xp.clip(cosine, -1.0, 1.0)), np.nan)
    return along * (180 / np.pi), across * (180 / np.pi)


def is_null(cut: LineCut, extrema: Extrema) -> Array:
    """Which turning points are zeros of the array factor or of the element."""
    zero = extrema.field <= extrema.noise
    if cut.element is not None:
        strongest = cut.element.strongest
        zero |= cut.element_power(extrema.row, extrema.x) <= 1e-16 * strongest[extrema.row]
    return zero & ~extrema.is_peak


def _window(cut: LineCut, peak: Array, top: Array) -> Array:
    """The cells out to where the samples have both passed half power and begun to rise."""
    xp = cut.xp
    row, last = xp.arange(cut.rows), cut.last
    outward, centre = xp.asarray([[-1], [1]]), xp.rint(peak).astype(np.int64)
    steps = xp.arange(1, _LOOK + 1)[:, None, None]
    cell = xp.minimum(xp.maximum(centre + outward * steps, -last), last)
    field = xp.abs(cut.samples.ravel().take(cut.address(row, cell)))
    if cut.element is not None:
        field *= xp.sqrt(cut.element_power(row, cell.astype(np.float64)))
    whole = cut.samples.shape[1]
    risen = xp.where(field[1:] > field[:-1], steps[1:], whole).min(axis=0)
    halved = xp.where(field < top * np.sqrt(0.5), steps, whole).min(axis=0)
    return xp.minimum(xp.maximum(centre + outward * xp.maximum(risen, halved), -last), last)


def _descend(
    cut: LineCut, rows: Array, cells: Array, peak: Array, top: Array
) -> tuple[MainLobe, Array]:
    """Measure some rows within windows of cells, and say for which the window was enough."""
    xp, count = cut.xp, rows.size
    owner, step = enumerate_runs(cells[1] - cells[0] + 1)
    extrema = find_extrema(cut, rows[owner], cells[0][owner] + step)
    owner, index = xp.searchsorted(rows, extrema.row), xp.arange(extrema.x.size)
    scale = cut.scale[rows]
    away = xp.where(extrema.is_peak, xp.abs(extrema.x - peak[owner]), np.inf)
    main = row_argmax(-away, owner, count)
    offset = index - main[owner]
    lobes = extrema.is_peak & (offset != 0) & (extrema.field > extrema.noise)
    neighbour = row_max(xp.where(lobes, extrema.field, 0.0), owner, count)

    # The window's own ends are turning points only if they are the axis.
    on_axis = xp.abs(extrema.x) == scale[owner]
    outward = xp.asarray([[-1], [1]])
    real = xp.ones(index.size, bool)
    real[1:] = owner[1:] == owner[:-1]
    real[:-1] &= owner[1:] == owner[:-1]
    real[-1:], real[:1] = False, False
    is_minimum = real | (on_axis & is_null(cut, extrema))
    found, at = _first(is_minimum & (xp.abs(offset) == 1), offset, owner, main, xp)
    facing = xp.stack([extrema.high[at[0]], extrema.low[at[1]]])
    minimum = xp.where(found, facing / scale, np.nan)
    complete = found | (cells * outward == cut.last[rows])

    level = top * np.sqrt(0.5)
    found, at = _first(extrema.field - extrema.noise <= level[owner], offset, owner, main, xp)
    found &= top > extrema.noise[main]
    half = xp.where(found, extrema.x[at], np.nan)
    complete &= found | (cells * outward == cut.last[rows])
    # A minimum that only touches half power is itself the half-power point.
    i = true_indices(found & (extrema.field[at] + extrema.noise[at] < level))
    below, above = at.ravel()[i], (at - outward).ravel()[i]
    half.ravel()[i] = _crossing(cut, extrema, below, above, level[i % count])
    return MainLobe(cells, half / scale, minimum, neighbour), complete[0] & complete[1]


def _first(marked: Array, offset: Array, owner: Array, main: Array, xp: Any) -> tuple[Array, Array]:
    """Whether each side of each main peak has a marked turning point, and the nearest's index."""
    sides = [
        row_max(xp.where(marked & (step < 0), step, -np.inf), owner, main.size)
        for step in (offset, -offset)
    ]
    steps = xp.stack([sides[0], -sides[1]])
    found = xp.isfinite(steps)
    return found, main + xp.where(found, steps, 0.0).astype(np.int64)


def _crossing(cut: LineCut, extrema: Extrema, below: Array, above: Array, level: Array) -> Array:
    """The x at which the field passes ``level`` between neighbouring turning points."""
    xp, low, high = cut.xp, extrema.x[below], extrema.x[above]
    start = high + 0.4 * (low - high)
    probes = Probes(cut, extrema.row[below], start)

    def excess(x: Array, index: Array) -> tuple[Array, Array]:
        reading = probes.read(x, index)
        field = xp.sqrt(reading.power)
        with np.errstate(all="ignore"):
            return field - level[index], reading.slope / field

    return find_root(excess, low, high, tolerance=TOLERANCE, start=start)
