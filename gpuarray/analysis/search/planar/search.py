"""The three searches: for the peak, for the figures of the beam, and for every lobe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._backend import Array, Backend
from ...._numerics.ragged import pad_rows, row_argmax
from ....elements import Element
from ....geometry import Geometry
from ..._beam import Beam
from .cuts import beam_widths
from .groups import Batch, Part
from .main_beam import choose, equal_to_peak, with_target
from .maxima import Maxima, find_maxima, highest_other, label_lobes
from .space import SearchSpace


def find_peak(
    be: Backend, geometry: Geometry, weights: Array, element: Element | None
) -> tuple[Array, Array]:
    """The squared field ``(*batch)`` at the highest point of the sphere, and its direction."""
    batch = Batch(be, geometry, weights, element)
    batch.fold_mirrors()
    power, vectors = np.empty(batch.size), np.empty((batch.size, 3))

    def work(part: Part) -> None:
        space = replace(part.space, scatter=0.0)  # the very highest, however narrowly
        maxima = with_target(space, find_maxima(space, 1), part.aim)
        _, peak, height = choose(space, maxima, part.aim)
        power[part.rows] = height * part.scale
        vectors[part.rows] = part.outward(np.arange(len(peak)), peak)

    batch.search(work)
    return be.asarray(power.reshape(batch.shape)), be.asarray(vectors.reshape(*batch.shape, 3))


def measure(
    be: Backend,
    geometry: Geometry,
    weights: Array,
    element: Element | None,
    *,
    near: Array | None = None,
    region: str | None = None,
    cut_phi_deg: float | None = None,
    within_deg: float | None = None,
    progress: bool = False,
) -> Beam:
    """The figures of every beam in a batch."""
    batch = Batch(be, geometry, weights, element, near=near, region=region, within_deg=within_deg)
    cut = np.full(batch.size, np.radians(cut_phi_deg or 0.0))
    return measure_batch(batch, cut, np.full(batch.size, cut_phi_deg is not None), progress)


def measure_batch(batch: Batch, cut_phi: Array, fixed: Array, progress: bool = False) -> Beam:
    """`measure`, given each row's cut in radians, and whether that holds off the axis too."""
    figures, vectors = np.empty((7, batch.size)), np.empty((batch.size, 3))

    def work(part: Part) -> None:
        rows, space, aim = part.rows, part.space, part.aim
        maxima = with_target(space, find_maxima(space, 2), aim)
        lobe = label_lobes(space, maxima)
        main, peak, power = choose(space, maxima, aim)
        equal = _count_equal(space, maxima, lobe)
        with np.errstate(all="ignore"):
            sll_db = np.minimum(10 * np.log10(highest_other(maxima, lobe, main) / power), 0)
        if space.element is not None:
            factor = space.without_element()
            maxima = with_target(factor, find_maxima(factor, 1), aim)
            equal = _count_equal(factor, maxima, label_lobes(factor, maxima))

        phi = cut_phi[rows, None]
        towards = np.cos(phi) * aim.reference + np.sin(phi) * np.cross(aim.axis, aim.reference)
        widths = beam_widths(space, peak, power, aim.axis, towards, fixed[rows])
        figures[:, rows] = power * part.scale, *widths, sll_db, equal - 1
        vectors[rows] = part.outward(np.arange(len(rows)), peak)

    batch.search(work, progress)
    power, *others = (batch.be.asarray(figure.reshape(batch.shape)) for figure in figures)
    return Beam(power, batch.be.asarray(vectors.reshape(*batch.shape, 3)), *others)


def lobes(
    be: Backend,
    geometry: Geometry,
    weights: Array,
    element: Element | None,
    *,
    region: str | None = None,
) -> tuple[Array, Array]:
    """Every lobe's power ``(*batch, K)`` and direction, main beam first and padded with NaN."""
    batch = Batch(be, geometry, weights, element, region=region)
    found = []

    def work(part: Part) -> None:
        space = part.space
        maxima = with_target(space, find_maxima(space, 0), part.aim)
        lobe = label_lobes(space, maxima)
        main, peak, power = choose(space, maxima, part.aim)
        maxima.vectors[main], maxima.power[main] = peak, power
        rank = maxima.power.copy()
        rank[main] = np.inf
        best = row_argmax(rank, lobe, lobe.max() + 1)
        row, vectors, power, *_ = maxima.take(best)
        found.append(
            (part.rows[row], rank[best], power * part.scale[row], part.outward(row, vectors))
        )

    batch.search(work)
    row, rank, power, vectors = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((-rank, row))
    be.require((batch.size, int(np.bincount(row).max()), 4), float, "the list of lobes")
    power, vectors = (pad_rows(part[order], row[order], batch.size) for part in (power, vectors))
    shape = (*batch.shape, power.shape[1])
    return be.asarray(power.reshape(shape)), be.asarray(vectors.reshape(*shape, 3))


def _count_equal(space: SearchSpace, maxima: Maxima, lobe: Array) -> Array:
    """How many lobes of each row are as high as its highest."""
    equal = np.flatnonzero(equal_to_peak(space, maxima))
    distinct = equal[np.unique(lobe[equal], return_index=True)[1]]
    return np.bincount(maxima.row[distinct], minlength=len(space.weights))
