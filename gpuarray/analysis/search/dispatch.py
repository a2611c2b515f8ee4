"""The one choice between the two searches. The arrays are normalised, and not empty."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._backend import Array, Backend, warn
from ..._core import bad_value, option
from ..._model import ArrayModel, ArrayRows
from ..._numerics import join_rows
from ...geometry._fit import fit_of
from . import linear, planar
from .beam import Beam, SearchOptions

Found = tuple[Array, ...]
Search = Callable[[ArrayRows, SearchOptions], Found]

# Nanoseconds on the host for each element of a design, and a GPU's launches and copies.
_COSTS: dict[str, dict[str, tuple[float, float]]] = {
    "line": {"peak": (200, 450), "lobes": (300, 1000), "metrics": (300, 3000)},
    "line with an element": {"peak": (5e3, 4500), "lobes": (1e4, 4500), "metrics": (1e4, 12_000)},
    "other": {"peak": (500, 250), "lobes": (1000, 400), "metrics": (1000, 400)},
}


def find_peak(be: Backend, array: ArrayModel) -> Found:
    """The power ``(*batch)`` at the true peak, and its unit vector ``(*batch, 3)``.

    Among equal peaks it is the nearest to broadside.
    """
    if 0 in array.batch:
        return be.xp.empty(array.batch), be.xp.empty((*array.batch, 3))
    return _by_shape(be, array, SearchOptions(), _either(linear.find_peak, planar.find_peak))


def measure(be: Backend, array: ArrayModel, options: SearchOptions) -> Beam:
    """Every figure of each beam."""
    return Beam(*_by_shape(be, array, options, _either(linear.measure, planar.measure)))


def find_lobes(be: Backend, array: ArrayModel, options: SearchOptions) -> Found:
    """Every lobe's power ``(*batch, K)`` and unit vector, main beam first and padded with NaN."""
    return _by_shape(be, array, options, _either(linear.lobes, planar.lobes))


def find_nulls(be: Backend, array: ArrayModel, depth: float, cut_phi: float) -> Array:
    """`linear.nulls`, for arrays that are straight."""

    def search(rows: ArrayRows, _: SearchOptions) -> Found:
        bend = rows.fit.bend.max()
        lines = linear.as_lines(rows) if rows.fit.is_straight.all() else None
        if lines is None or not (lines.face_one_way() or lines.is_round()):
            off = f", with an element {bend:.3g} wavelengths off the line" if lines is None else ""
            raise bad_value(
                "geometry must be a straight line of elements that face one way, not "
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
        return (linear.nulls(lines, depth, cut_phi),)

    if not (fit := fit_of(array.geometry)).is_straight.all():
        return _by_shape(be, array.without_dead(), SearchOptions(), search)[0]
    return _by_shape(be, array, SearchOptions(design=fit), search)[0]  # even for one live element


def round_lines(rows: ArrayRows) -> linear.Lines | None:
    """The rows as lines, if their patterns depend on the angle from the axis alone."""
    lines = None if rows.fit.bend.any() else linear.as_lines(rows)
    return lines if lines is not None and lines.is_round() else None


def search_cost(array: ArrayModel, rows: int, goal: str) -> dict[str, float]:
    """The `terms` and `launches` for `select` of finding the "peak", "lobes" or "metrics".

    The terms are measured, and leave out what the host does on either backend.
    """
    kind = "line" if array.element_model.is_isotropic else "line with an element"
    each, launches = _COSTS["other" if fit_of(array.geometry).bend.any() else kind][goal]
    return {"terms": each * array.geometry.size * rows, "launches": launches}


def _either(on_lines: Callable[[linear.Lines, SearchOptions], Found], on_others: Search) -> Search:
    def search(rows: ArrayRows, options: SearchOptions) -> Found:
        if options.within_deg is None and (lines := round_lines(rows)) is not None:
            return on_lines(lines, options)  # every cone passes through the front
        return on_others(replace(rows, fit=options.design or rows.fit), options)

    return search


def _by_shape(be: Backend, array: ArrayModel, options: SearchOptions, search: Search) -> Found:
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
    by_result = zip(*found, strict=True)
    joined = found[0] if len(found) == 1 else (join_rows(places, x) for x in by_result)
    return tuple(each.reshape(batch + each.shape[1:]) for each in joined)
