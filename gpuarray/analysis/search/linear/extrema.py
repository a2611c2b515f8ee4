"""Every maximum and minimum in some cells of a pattern, however closely they crowd."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...._backend import Array, namespace, to_numpy, true_indices
from ...._core import tuning
from ...._numerics import find_edge, find_root, row_starts
from .isolate import isolate
from .line_cut import LineCut, Probes

TOLERANCE = 1e-9
"""In samples. The last Newton step leaves about its square."""

_BLURRED = 3e-6  # A turning point that noise hides over more samples than this is a stretch.


class Extrema(NamedTuple):
    """Turning points in ascending order of row and x. Maxima and minima alternate in a run."""

    row: Array
    x: Array
    is_peak: Array
    field: Array
    """The magnitude of the pattern."""
    noise: Array
    """The rounding error in ``field``."""
    low: Array
    high: Array
    """The ends of a stretch where the pattern is exactly level. Otherwise both are ``x``."""


def find_extrema(cut: LineCut, row: Array, cell: Array, *, peaks_only: bool = False) -> Extrema:
    """The turning points of the pattern restricted to each run of neighbouring cells.

    The cells come in ascending order. Both ends of a run count, as the axis does for the
    whole pattern. A level run has its maximum at the point nearest broadside.
    """
    cuts = [0, row.size]
    inside: set[int] = set()
    most = max(1, cut.workspace // 2048)
    if row.size > most:
        between = row_starts(row, cut.rows)[row[::most]].tolist()
        if cut.samples.shape[1] > most:
            gaps, inside = _cuts_in_rows(
                cut, row, cell, max(most // 4, tuning.FEWEST_LINE_CELLS // 4)
            )
            between += [*gaps, *inside]
        cuts = sorted({*between, row.size})
    parts = [
        _extrema(cut, row[a:b], cell[a:b], peaks_only, (a in inside, b in inside))
        for a, b in pairwise(cuts)
    ]
    if len(parts) == 1:
        return parts[0]
    return Extrema(*(cut.xp.concatenate(column) for column in zip(*parts, strict=True)))


def _cuts_in_rows(cut: LineCut, row: Array, cell: Array, step: int) -> tuple[set[int], set[int]]:
    """Where rows too long for the workspace may be cut, about every `step` cells.

    The first cuts are between runs. The second are inside runs, where the slope is well clear of
    the noise, so that no turning point lies on them.
    """
    at = cut.xp.arange(step, row.size, step)
    if not at.size:
        return set(), set()
    is_gap = cut.address(row[at], cell[at]) != cut.address(row[at - 1], cell[at - 1]) + 1
    x = cell[at] - 0.5
    reading = Probes(cut, row[at], x).read(x)
    is_clear = ~is_gap & (cut.xp.abs(reading.slope) > 100 * reading.noise)
    return set(at[is_gap].tolist()), set(at[is_clear].tolist())


def _extrema(
    cut: LineCut, row: Array, cell: Array, peaks_only: bool, inside: tuple[bool, bool]
) -> Extrema:
    """`inside` says whether the first run began before these cells, and the last goes on after."""
    xp = cut.xp
    if row.size == 0:
        none = xp.zeros(0)
        return Extrema(row, none, none > 0, none, none, none, none)
    opens, closes = _boundaries(cut.address(row, cell) - xp.arange(row.size), xp)
    first, last = true_indices(opens), true_indices(closes)
    run_row = row[first]
    run_low = xp.maximum(cell[first] - 0.5, -cut.scale[run_row])
    run_high = xp.minimum(cell[last] + 0.5, cut.scale[run_row])
    owner, x, slope = isolate(cut, row, cell)
    run = (xp.cumsum(opens.astype(np.int64)) - 1)[owner]
    if cut.element is not None:
        for below, above in cut.element.steps:
            ends = xp.stack([below[run_row], above[run_row]]) * cut.scale[run_row]
            holds = true_indices((ends[1] > run_low) & (ends[0] < run_high))
            if holds.size:
                run, x, slope = _with_step(
                    cut, run, x, slope, holds, run_row[holds], ends[:, holds]
                )

    # Only slopes above the noise count. A run with none is said to fall from its start.
    starts = row_starts(run, first.size)
    level = xp.ones(first.size, bool)
    level[run[true_indices(slope)]] = False
    slope[starts[true_indices(level)]] = -1.0
    clear = true_indices(slope)
    run, x, slope = run[clear], x[clear], slope[clear]

    # A node has a turning point behind it if it opens a run, and one ahead of it if it closes
    # the run or the next node slopes the other way.
    behind, final = _boundaries(run, xp)
    rising = slope > 0
    ahead = final.copy()
    ahead[:-1] |= rising[:-1] != rising[1:]
    if inside[0]:
        behind[:1] = False
    if inside[1]:
        ahead[-1:] = False
    if peaks_only:
        behind, ahead = behind & ~rising, ahead & rising
    slot = true_indices(xp.stack([behind, ahead], axis=1))
    node, is_ahead = slot // 2, slot % 2 == 1
    is_peak, run = rising[node] == is_ahead, run[node]
    row, at_end = run_row[run], is_ahead & final[node]
    inner = is_ahead & ~at_end

    # Each turning point lies between `low` and `high`, which are clear of the noise.
    following = xp.minimum(node + 1, x.size - 1)
    low = xp.where(is_ahead, x[node], run_low[run])
    high = xp.where(inner, x[following], xp.where(at_end, run_high[run], x[node]))
    place = xp.where(at_end, high, low)
    i = true_indices(inner)
    before, after = slope[node[i]], slope[following[i]]
    place[i] += (high[i] - low[i]) * (before / (before - after))
    probes = Probes(cut, row, place)
    i = i[true_indices(high[i] > low[i])]  # a turning point at a step is already exact
    place[i] = _refine(probes, i, place[i], low[i], high[i], is_peak[i])

    if cut.element is None:
        low = high = place
    else:
        place = xp.minimum(xp.maximum(place, low), high)  # however slightly, never across a step
        low, high = _shadows(cut, row, place, low, high)
    flat = level[run] & is_peak
    low, high = xp.where(flat, run_low[run], low), xp.where(flat, run_high[run], high)
    place = xp.where(flat, xp.minimum(xp.maximum(low, 0.0), high), place)
    gain = xp.sqrt(cut.element_power(row, place))
    field = gain * xp.abs(probes.array_factor(place, None, 0)[0])
    return Extrema(row, place, is_peak, field, gain * cut.floor[row], low, high)


def _with_step(
    cut: LineCut, run: Array, x: Array, slope: Array, holds: Array, row: Array, ends: Array
) -> tuple[Array, Array, Array]:
    """Add to the nodes of the runs ``holds`` a step of the element, between ``ends (2, runs)``.

    Each end gets two nodes: one with the slope on its own side, and one with that of the jump.
    """
    xp = cut.xp
    reading = Probes(cut, xp.concatenate([row, row]), ends.ravel()).read(ends.ravel())
    beside = xp.where(xp.abs(reading.slope) > reading.noise, reading.slope, 0.0).reshape(2, -1)
    below, above = reading.power.reshape(2, -1)
    jump = xp.where(xp.maximum(below, above) > cut.floor[row] ** 2, above - below, 0.0)

    gap = xp.full((2, int(run[-1]) + 1), np.nan)
    gap[:, holds] = ends
    kept = true_indices(~((x >= gap[0][run]) & (x <= gap[1][run])))
    run = xp.concatenate([run[kept], holds, holds, holds, holds])
    x = xp.concatenate([x[kept], ends[0], ends[0], ends[1], ends[1]])
    slope = xp.concatenate([slope[kept], beside[0], jump, jump, beside[1]])
    order = xp.asarray(np.lexsort((to_numpy(x), to_numpy(run))))
    return run[order], x[order], slope[order]


def _boundaries(label: Array, xp: Any) -> tuple[Array, Array]:
    """Mark the first and the last item of each run of equal labels."""
    changes = xp.ones(label.size + 1, bool)
    changes[1:-1] = label[1:] != label[:-1]
    return changes[:-1], changes[1:]


def _refine(
    probes: Probes, which: Array, start: Array, low: Array, high: Array, is_peak: Array
) -> Array:
    """The zero of the slope in each bracket, or the centre of the stretch that hides it."""
    xp = namespace(start)
    blurred = xp.zeros(start.size, bool)

    def slope(x: Array, index: Array) -> tuple[Array, Array]:
        reading = probes.read(x, which[index])
        blurred[index] = xp.abs(reading.bend) * _BLURRED <= reading.noise
        lost = blurred[index] & (xp.abs(reading.slope) <= reading.noise)
        return xp.where(lost, 0.0, reading.slope), reading.bend

    falling, rising = xp.where(is_peak, high, low), xp.where(is_peak, low, high)
    x = find_root(slope, falling, rising, tolerance=TOLERANCE, start=start)
    i = true_indices(blurred)
    if i.size:
        twice = xp.concatenate([i, i])
        both = Probes(probes.cut, probes.row[which[twice]], x[twice])

        def hidden(x: Array) -> Array:
            reading = both.read(x)
            return xp.abs(reading.slope) <= reading.noise

        edges = find_edge(hidden, x[twice], xp.concatenate([low[i], high[i]]), tolerance=1e-8)
        x[i] = 0.5 * (edges[: i.size] + edges[i.size :])
    return x


def _shadows(cut: LineCut, row: Array, x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The ends of the stretch around each point in which the element does not radiate."""
    xp = cut.xp
    step = 1e-6 * cut.scale[row]
    around = cut.element_power(row, xp.stack([x - step, x + step]))
    i = true_indices(around[0] + around[1] == 0)
    ends = xp.stack([x, x])
    if i.size:
        ends[:, i] = find_edge(
            lambda x: cut.element_power(row[i], x) == 0,
            ends[:, i],
            xp.stack([low[i], high[i]]),
            tolerance=1e-3 * TOLERANCE,
        )
    return ends[0], ends[1]
