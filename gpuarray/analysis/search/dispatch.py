"""The one choice between the two searches. The arrays are normalised, and not empty."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._backend import Array, Backend, to_numpy, warn
from ..._core import bad_value, option
from ..._model import ArrayModel, ArrayRows
from ..._numerics import join_rows
from ...geometry._fit import Kind, fit_of
from . import linear, planar
from .beam import TIE, SearchOptions
from .poles import highest_on_poles

Search = Callable[[ArrayRows, SearchOptions], Array]

_ON_POLE = 1 - 5e-11  # the cosine of 1e-5 radians

# Nanoseconds on the host for each element of a design, and a GPU's launches and copies.
_COSTS: dict[str, dict[str, tuple[float, float]]] = {
    "line": {"peak": (60, 25), "lobes": (2000, 30), "metrics": (380, 35)},
    "line with an element": {"peak": (300, 30), "lobes": (3000, 35), "metrics": (700, 45)},
    "other": {"peak": (150, 60), "lobes": (1000, 90), "metrics": (300, 100)},
}


def find_peak(be: Backend, array: ArrayModel) -> tuple[Array, Array]:
    """The power ``(*batch)`` at the true peak, and its unit vector ``(*batch, 3)``.

    Among equal peaks it is the nearest to broadside.
    """
    if 0 in array.batch:
        return be.xp.empty(array.batch), be.xp.empty((*array.batch, 3))
    beams = measure(be, array, SearchOptions(goal="peak"))
    reading = array.element_model.reading
    if reading is None or reading.is_smooth:
        return beams[..., 0], beams[..., 1:4]
    power, pole = highest_on_poles(be, array)
    is_on_pole = abs((pole * beams[..., 1:4]).sum(axis=-1)) > _ON_POLE  # where Newton's steps err
    is_higher = is_on_pole | (power > beams[..., 0] * (1 + TIE))
    where = be.xp.where
    return where(is_higher, power, beams[..., 0]), where(
        is_higher[..., None], pole, beams[..., 1:4]
    )


def measure(be: Backend, array: ArrayModel, options: SearchOptions) -> Array:
    """A `Beam` for each design, ``(*batch, 10)``, on the backend."""

    def search(rows: ArrayRows, options: SearchOptions) -> Array:
        lines, is_alone = _straight_lines(rows, options)
        if lines is None:
            return be.asarray(planar.measure(rows, options))
        beams, cones = linear.measure(lines, options, is_envelope=not is_alone)
        if is_alone:
            return beams
        return be.asarray(planar.measure(rows, options, to_numpy(cones), to_numpy(beams)))

    return _by_shape(be, array, options, search)


def find_lobes(be: Backend, array: ArrayModel, options: SearchOptions) -> Array:
    """Each lobe's power and unit vector ``(*batch, K, 4)``: the main beam first, and NaN last."""

    def search(rows: ArrayRows, options: SearchOptions) -> Array:
        lines, is_alone = _straight_lines(rows, options)
        if lines is None:
            return planar.lobes(rows, options)
        lobes = linear.lobes(lines, is_envelope=not is_alone)
        return lobes[..., :4].copy() if is_alone else planar.lobes(rows, options, lobes[..., 4])

    return _by_shape(be, array, options, search)


def find_nulls(be: Backend, array: ArrayModel, depth: float, cut_phi: float) -> Array:
    """`linear.nulls`, for arrays that are straight."""

    def search(rows: ArrayRows, _: SearchOptions) -> Array:
        bend = rows.fit.bend.max()
        lines = linear.as_lines(rows) if rows.fit.is_straight.all() else None
        if lines is None or not (lines.face_one_way() or lines.is_round()):
            off = f", with an element {bend:.3g} wavelengths off the line" if lines is None else ""
            raise bad_value(
                "geometry must be a straight line of like elements that face one way, not "
                f"{array.geometry}{off}: other nulls are curves or points; use lobes or "
                "beam_metrics, or for one cut of a plane, linear_array_at with the positions along "
                "that cut"
            )
        if bend > linear.FILLS_NULLS:
            warn(
                f"an element is {bend:.2g} wavelengths off the line, which fills its nulls; "
                f"these are the nulls of the straight line, and {option('depth_db')} lists more",
                size=bend,
            )
        return linear.nulls(lines, depth, cut_phi)

    if not (fit := fit_of(array.geometry)).is_straight.all():
        return _by_shape(be, array.without_dead(), SearchOptions(), search)
    return _by_shape(be, array, SearchOptions(design=fit), search)  # even for one live element


def is_round(rows: ArrayRows) -> bool:
    """Whether they are lines whose patterns depend on the angle from the axis alone."""
    return _straight_lines(rows, SearchOptions())[1]


def search_cost(array: ArrayModel, rows: int, goal: str) -> dict[str, float]:
    """The `terms` and `launches` for `select` of finding the "peak", "lobes" or "metrics".

    The terms of "metrics" are timed, on lines of 64 and a 32×32 panel. The others are estimates.
    """
    kind = "line" if array.element_model.is_isotropic else "line with an element"
    each, launches = _COSTS["other" if fit_of(array.geometry).bend.any() else kind][goal]
    return {"terms": each * array.geometry.size * rows, "launches": launches}


def _straight_lines(rows: ArrayRows, options: SearchOptions) -> tuple[linear.Lines | None, bool]:
    """The rows as lines, if the line search serves them; and whether it alone does.

    Every cone passes through the front. Under any other common pattern, the line search finds the
    cones that matter, and the planar one their highest points.
    """
    if options.within_deg is not None or rows.fit.bend.any():
        return None, False
    lines, fit = linear.as_lines(rows), options.design or rows.fit
    if lines.is_round():
        return lines, True
    if (reading := rows.element.reading) is not None and not reading.is_smooth:
        return None, False  # a cone through a pole of the basis has a step in its envelope
    is_straight = (fit.kind == Kind.LINE).all() and not fit.scatter.any()
    return lines if is_straight and lines.face_one_way() else None, False


def _by_shape(be: Backend, array: ArrayModel, options: SearchOptions, search: Search) -> Array:
    """Search each part of the batch that has one shape, and put the results together."""
    batch, near = array.batch, options.near
    if near is not None:
        batch = np.broadcast_shapes(batch, near.shape[:-1])
        near = np.broadcast_to(near, (*batch, 3)).reshape(-1, 3)
    rows = array.rows(be, batch)
    # A trial keeps its design's shape, whichever of its elements have failed.
    parts = rows.by_shape() if options.design is None else [(np.arange(len(rows)), rows)]
    places, found = [], []
    for place, part in parts:
        places.append(place)
        found.append(search(part, replace(options, near=None if near is None else near[place])))
    joined = found[0] if len(found) == 1 else join_rows(places, found)
    return joined.reshape(batch + joined.shape[1:])
