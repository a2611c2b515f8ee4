"""The three searches: for the peak, for the figures of the beam, and for every lobe."""

from dataclasses import replace

import numpy as np

from ...._backend import Array
from ...._model import ArrayRows
from ...._numerics import dot, length, pad_rows, reference, rotated, row_argmax, take
from ..beam import Beam, SearchOptions
from .cuts import beam_widths
from .groups import Groups, Part
from .main_beam import candidates, choose, equal_to_peak
from .maxima import Maxima, highest_other, label_lobes
from .space import SearchSpace


def find_peak(designs: ArrayRows, options: SearchOptions) -> tuple[Array, Array]:
    """The power at the highest point of the sphere, and its direction."""
    power, vectors = np.empty(len(designs)), np.empty((len(designs), 3))

    def work(part: Part) -> None:
        space = replace(part.space, scatter=0 * part.scale)  # the very highest, however narrowly
        maxima = candidates(space, 1, part.aim)
        _, peak, height = choose(space, maxima, part.aim)
        power[part.rows] = height * part.scale
        vectors[part.rows] = part.outward(np.arange(len(peak)), peak)

    Groups(designs, options, for_peak=True).search(work)
    return designs.be.asarray(power), designs.be.asarray(vectors)


def measure(designs: ArrayRows, options: SearchOptions) -> Beam:
    """The figures of every beam."""
    figures, vectors = np.empty((7, len(designs))), np.empty((len(designs), 3))
    groups = Groups(designs, options)
    cut_phi, fixed = _cuts(groups.axis, options)

    def work(part: Part) -> None:
        rows, space, aim = part.rows, part.space, part.aim
        maxima = candidates(space, 2, aim)
        lobe = label_lobes(space, maxima)
        main, peak, power = choose(space, maxima, aim)
        equal = _count_equal(space, maxima, lobe)
        with np.errstate(all="ignore"):
            sll_db = np.minimum(10 * np.log10(highest_other(maxima, lobe, main) / power), 0)
        if not space.element.is_isotropic:
            factor = space.without_element()
            maxima = candidates(factor, 1, aim)
            equal = _count_equal(factor, maxima, label_lobes(factor, maxima))

        towards = rotated(aim.reference, aim.axis, cut_phi[rows, None])
        widths = beam_widths(space, peak, power, aim.axis, towards, fixed[rows])
        figures[:, rows] = power * part.scale, *widths, sll_db, equal - 1
        vectors[rows] = part.outward(np.arange(len(rows)), peak)

    groups.search(work)
    power, *others = designs.be.asarray(figures)
    return Beam(power, designs.be.asarray(vectors), *others)


def _cuts(axis: Array, options: SearchOptions) -> tuple[Array, Array]:
    """Each row's cut about its axis in radians, and whether that holds off the axis too."""
    given = np.full(len(axis), np.radians(options.cut_phi_deg or 0.0))
    if options.on_axis_deg is None:
        return given, np.full(len(axis), options.cut_phi_deg is not None)
    near, x = options.near, reference(axis)
    fixed = np.degrees(np.arcsin(np.minimum(length(np.cross(near, axis)), 1))) < options.on_axis_deg
    return np.where(fixed, given, np.arctan2(dot(near, np.cross(axis, x)), dot(near, x))), fixed


def lobes(designs: ArrayRows, options: SearchOptions) -> tuple[Array, Array]:
    """Every lobe's power ``(rows, K)`` and direction, main beam first and padded with NaN."""
    be, count = designs.be, len(designs)
    found = []

    def work(part: Part) -> None:
        space = part.space
        maxima = candidates(space, 0, part.aim)
        lobe = label_lobes(space, maxima)
        main, peak, power = choose(space, maxima, part.aim)
        maxima.vectors[main], maxima.power[main] = peak, power
        rank = maxima.power.copy()
        rank[main] = np.inf
        best = row_argmax(rank, lobe, lobe.max() + 1)
        row, vectors, power, *_ = take(maxima, best)
        found.append(
            (part.rows[row], rank[best], power * part.scale[row], part.outward(row, vectors))
        )

    Groups(designs, options).search(work)
    row, rank, power, vectors = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((-rank, row))
    be.require((count, int(np.bincount(row).max()), 4), float, "the list of lobes")
    power, vectors = (pad_rows(part[order], row[order], count) for part in (power, vectors))
    return be.asarray(power), be.asarray(vectors)


def _count_equal(space: SearchSpace, maxima: Maxima, lobe: Array) -> Array:
    """How many lobes of each row are as high as its highest."""
    equal = np.flatnonzero(equal_to_peak(space, maxima))
    distinct = equal[np.unique(lobe[equal], return_index=True)[1]]
    return np.bincount(maxima.row[distinct], minlength=len(space.weights))
