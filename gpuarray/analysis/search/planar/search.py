"""The two searches: for the figures of the beam, and for every lobe. Results are on the host.

For straight lines, `cones` from the line search take the place of the coarse scan.
"""

import numpy as np

from ...._backend import Array
from ...._model import ArrayRows
from ...._numerics import dot, length, pad_rows, reference, rotated, row_argmax, take
from ..beam import Beam, SearchOptions, warn_of_failures
from .groups import Groups, Part
from .main_beam import Aim, candidates, choose, equal_to_peak
from .maxima import Maxima, highest_other, label_lobes
from .space import SearchSpace
from .widths import beam_widths

_column = Beam._fields.index
_POWER, _SLL, _GRATING = _column("power"), _column("sll_db"), _column("grating_lobes")
_PEAK, _WIDTHS = slice(_column("x"), _column("z") + 1), slice(_column("hpbw_deg"), _SLL)


def measure(
    designs: ArrayRows, options: SearchOptions, cones: Array = None, of_lines: Array = None
) -> Array:
    """A `Beam` for each row. Those `of_lines` come with the cones, and count the grating lobes."""
    beams, groups = np.zeros((len(designs), len(Beam._fields))), Groups(designs, options, cones)
    cut_phi, fixed = _cuts(groups.axis, options)

    def work(part: Part, scale: Array) -> None:
        rows, space, aim = part.rows, part.space, part.aim
        maxima = candidates(space, 1 if options.goal == "peak" else 2, aim)
        lobe = None if options.goal == "peak" else label_lobes(space, maxima)
        main, peak, power = choose(space, maxima, aim)
        beams[rows, _PEAK] = part.outward(np.arange(len(rows)), peak)
        if lobe is not None:
            with np.errstate(all="ignore"):
                sll_db = np.minimum(10 * np.log10(highest_other(maxima, lobe, main) / power), 0)
            beams[rows, _SLL] = np.where(power > space.floor, sll_db, np.nan)
        if options.goal == "metrics":
            towards = rotated(aim.reference, aim.axis, cut_phi[rows, None])
            beams[rows, _WIDTHS] = beam_widths(space, peak, power, aim.axis, towards, fixed[rows])
            if cones is None:
                beams[rows, _GRATING] = _count_grating_lobes(space, aim, maxima, lobe)
        beams[rows, _POWER] = np.where(space.has_failed, np.nan, power * scale)

    groups.search(work)
    if cones is not None:
        beams[:, _GRATING] = of_lines[:, _GRATING]
        beams[np.isnan(of_lines[:, _POWER]), _POWER] = np.nan
    return beams


def _cuts(axis: Array, options: SearchOptions) -> tuple[Array, Array]:
    """Each row's cut about its axis in radians, and whether that holds off the axis too."""
    given = np.full(len(axis), np.radians(options.cut_phi_deg or 0.0))
    if options.on_axis_deg is None:
        return given, np.full(len(axis), options.cut_phi_deg is not None)
    near, x = options.near, reference(axis)
    fixed = np.degrees(np.arcsin(np.minimum(length(np.cross(near, axis)), 1))) < options.on_axis_deg
    return np.where(fixed, given, np.arctan2(dot(near, np.cross(axis, x)), dot(near, x))), fixed


def lobes(designs: ArrayRows, options: SearchOptions, cones: Array = None) -> Array:
    """Every lobe's power and direction ``(rows, K, 4)``, main beam first and padded with NaN."""
    be, count, failed = designs.be, len(designs), np.zeros(len(designs), bool)
    found = []

    def work(part: Part, scale: Array) -> None:
        space = part.space
        maxima = candidates(space, 0, part.aim)
        lobe = label_lobes(space, maxima)
        main, peak, power = choose(space, maxima, part.aim)
        maxima.vectors[main], maxima.power[main] = peak, power
        rank = maxima.power.copy()
        rank[main] = np.inf
        best = row_argmax(rank, lobe, lobe.max() + 1)
        row, vectors, power, *_ = take(maxima, best)
        table = np.column_stack([power * scale[row], part.outward(row, vectors)])
        table[space.has_failed[row]], failed[part.rows] = np.nan, space.has_failed
        found.append((part.rows[row], rank[best], table))

    Groups(designs, options, cones).search(work)
    warn_of_failures(failed)
    row, rank, table = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((-rank, row))
    be.require((count, int(np.bincount(row).max()), 4), float, "the list of lobes")
    return pad_rows(table[order], row[order], count)


def _count_grating_lobes(space: SearchSpace, aim: Aim, maxima: Maxima, lobe: Array) -> Array:
    """How many other lobes of each row's array factor are as high as its highest."""
    if not space.element.is_isotropic:
        space = space.without_element()
        maxima = candidates(space, 1, aim)
        lobe = label_lobes(space, maxima)
    equal = np.flatnonzero(equal_to_peak(space, maxima))
    distinct = equal[np.unique(lobe[equal], return_index=True)[1]]
    return np.bincount(maxima.row[distinct], minlength=len(space.weights)) - 1
