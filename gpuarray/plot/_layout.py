"""The elements' positions, coloured by their weights."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backend import Array, to_numpy
from .._core import bad_value, broadcast, checks
from .._numerics import reference
from ..geometry._fit import Kind
from ..geometry._geometry import Geometry, as_geometry, positions_of
from . import _canvas
from ._canvas import Axes, literal, matplotlib
from ._subject import require_one, shape_of

_TITLES = {"amplitude": "Amplitude", "db": "Relative amplitude (dB)", "phase": "Phase (degrees)"}
_OFF = {"marker": "x", "color": "0.45", "linewidths": 0.8, "label": "Zero weight"}


def layout(
    geometry: Geometry,
    weights: Any = None,
    *,
    show: str = "amplitude",
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw an array's elements: a plane to scale, a line as stems, and a volume in 3-D.

    Parameters
    ----------
    weights
        ``(N,)``, which colours the elements. One whose weight is zero is a cross.
    show
        The part of each weight: its ``"amplitude"``, that in ``"db"`` or its ``"phase"``.
    names
        A label for each element, drawn as it is written.
    ax
        Where to draw. 3-D axes take any array, and flat ones show a volume from above.
    **style
        For Matplotlib's ``scatter``.

    Examples
    --------
    >>> import gpuarray as ga
    >>> panel = ga.rectangular_array(8, 8, plane="yz")
    >>> ga.plot.layout(panel, ga.tapers.planar_chebyshev(8, -25)).get_xlabel()
    'y (wavelengths)'
    """
    size = as_geometry(geometry).size
    title = _TITLES[checks.choice("show", show, _TITLES)]
    given = to_numpy(checks.weights(np.ones(size) if weights is None else weights, size))
    require_one(broadcast(geometry=geometry.batch_shape, weights=given.shape[:-1]), "layout")
    if names is not None and (isinstance(names, str) or len(names) != size):
        raise bad_value(f"names must be a list of {size}, one for each element")
    live, value = given.ravel() != 0, _values(given.ravel().astype(complex), show)

    kind, axis = shape_of(geometry)
    solid = getattr(ax, "name", "") == "3d" or (ax is None and kind == Kind.VOLUME and size > 1)
    ax = _canvas.axes(ax, "3d" if solid else "rectilinear")
    basis = np.eye(3) if solid else _basis(kind, axis)
    points = positions_of(geometry).reshape(size, 3) @ basis.T
    for vector, scale in zip(basis, ("xlabel", "ylabel", "zlabel"), strict=False):
        ax.set(**{scale: f"{_name(vector)} (wavelengths)"})
    area = _marker_area(ax, points)
    if len(basis) == 1:
        base = min(-10, 10 * math.floor(value.min() / 10 - 0.1)) if show == "db" else 0
        points = np.c_[points, np.where(live, value, base) * (weights is not None)]
        ax.vlines(points[:, 0], base, points[:, 1], color="0.7", linewidth=1, zorder=0.9)
        ax.axhline(base, color="0.7", linewidth=1, zorder=0.9)
        ax.set(ylabel=title) if weights is not None else ax.set(yticks=[])
        ax.margins(0.08)
    elif not solid:
        sides = np.ptp(points, axis=0)  # a narrow strip gets room for its ticks and colour bar
        border = np.maximum(0.07 * sides.max(), (0.4 * sides.max() - sides) / 2)
        ax.update_datalim([points.min(axis=0) - border, points.max(axis=0) + border])
        ax.margins(0)
        ax.set_aspect("equal")

    look: dict[str, Any] = {"s": area, "linewidths": 0} | ({"depthshade": False} if solid else {})
    coloured = weights is not None and live.any() and not {"c", "color"} & style.keys()
    if coloured:
        look |= {"c": value[live]} | ({} if "norm" in style else _colours(value[live], show))
    collection = matplotlib("collections").PathCollection
    drawn = ax.scatter(*points[live].T, **_canvas.styled(collection, style, **look))
    if coloured and len(basis) > 1:
        ticks = {"ticks": range(-180, 181, 90)} if show == "phase" else {}
        _canvas.colour_bar(ax, drawn, title, **ticks, pad=0.12 if solid else 0.03)
    if not live.all():
        ax.scatter(*points[~live].T, s=0.6 * area, **_OFF)
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    if solid:
        ax.set_aspect("equal")
        ax.locator_params(nbins=4)
    for point, name in zip(points, () if names is None else names, strict=False):
        aside = matplotlib("transforms").offset_copy(
            ax.transData, ax.figure, y=1 + math.sqrt(area) / 2, units="points"
        )
        ax.text(*point, literal(name), transform=aside, size="x-small", ha="center", va="bottom")
    return ax


def _values(weights: Array, show: str) -> Array:
    if show == "phase":
        return np.angle(weights, deg=True)
    size = np.abs(weights)
    if show == "amplitude":
        return size
    return 20 * np.log10(np.divide(size, size.max(), out=np.ones_like(size), where=size > 0))


def _colours(value: Array, show: str) -> dict[str, Any]:
    """A scale that never stretches rounding errors over the whole colour map."""
    if show == "phase":
        return {
            "cmap": "twilight",
            "vmin": -180,
            "vmax": 180,
            "edgecolor": "0.4",
            "linewidths": 0.3,
        }
    if show == "db":
        return {"vmin": min(value.min(), -1), "vmax": 0}
    return {"vmin": 0, "vmax": value.max()}


def _basis(kind: Kind, axis: Array) -> Array:
    """The directions of the picture's axes: along a line, or across and up a plane."""
    if kind == Kind.LINE:
        return axis[None]
    if abs(axis).max() > 1 - 1e-9:
        return np.delete(np.eye(3), abs(axis).argmax(), axis=0)
    first = reference(axis)
    second = np.cross(axis, first)
    return np.array([first, second] if abs(axis[2]) > 0.7 else [-second, first])


def _name(vector: Array) -> str:
    if vector.max() > 1 - 1e-9:
        return "xyz"[vector.argmax()]
    return f"Along ({', '.join(_canvas.number(part, '.2f') for part in vector)})"


def _marker_area(ax: Axes, points: Array) -> float:
    """In square points: as large as the usual gap between neighbours allows."""
    from scipy.spatial import KDTree

    extent = np.ptp(points, axis=0).max()
    gap = np.median(KDTree(points).query(points, 2)[0][:, 1]) / extent if extent else 1.0
    side = 72 / ax.figure.dpi * min(ax.bbox.width, ax.bbox.height)
    return float(np.clip((0.5 if ax.name == "3d" else 0.75) * gap * side, 2, 12)) ** 2
