"""One pattern over two angles: u-v and θ-φ maps, and a surface in three dimensions."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._backend import Array
from .._core import bad_value
from ..directions import Directions, angles, uv_grid
from ..geometry import Geometry
from . import _canvas
from ._canvas import Axes, matplotlib
from ._levels import Decibels, interval
from ._subject import Antenna, Samples, require_one, subject

_PER_LOBE, _FEWEST, _MOST = 8, 360, 2048  # samples along each side
_MESH = 90, 180  # faces of a surface along θ and φ; Matplotlib sorts and draws each in Python


def uv_map(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    polarization: Any = None,
    u_limits: Any = None,
    v_limits: Any = None,
    reference: str | None = "peak",
    floor_db: float | None = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw the upper half of a pattern as seen from above, against u and v.

    `u_limits` and `v_limits` are −1 to 1 by default. Given directions must be a grid. `style` is
    for Matplotlib's ``imshow`` or ``pcolormesh``. The other arguments are those of `cut`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> panel = ga.rectangular_array(8, 8)
    >>> ga.plot.uv_map(panel, ga.steer(panel, ga.uv(0.3, 0.2))).get_xlabel()
    'u = sin θ cos φ'
    """
    ranges = {"u_limits": u_limits, "v_limits": v_limits}
    shown = subject(source, values, element, polarization, backend, **ranges)
    require_one(shown.batch, "uv_map")
    if isinstance(shown, Antenna):
        u, v = _sampled_axes(shown, ranges, [(-1, 1)] * 2, 1)
        directions = uv_grid(u, v)
        field = np.where(directions.visible, shown.field(directions), np.nan)
    else:
        x, y, z = np.moveaxis(_grid(shown).vectors, -1, 0)
        if (z < -1e-9).any() and (z > 1e-9).any():
            raise bad_value(
                "directions must be on one side of the x-y plane, or the back would hide the "
                "front; pick θ up to 90, or use theta_phi_map"
            )
        u, v, field = _as_axes(x, y, shown.field)
    levels = Decibels.of(field, reference, shown.rms)
    limits = levels.limits(floor_db)

    ax = _canvas.axes(ax)
    _canvas.image(ax, u, v, levels.db[0], limits, levels.title, style)
    ax.add_patch(matplotlib("patches").Circle((0, 0), 1, fill=False, color="0.3", linewidth=0.8))
    ax.set(xlim=(u.min(), u.max()), ylim=(v.min(), v.max()), aspect="equal")
    ax.set(xlabel="u = sin θ cos φ", ylabel="v = sin θ sin φ")
    ax.locator_params(nbins=5)
    return ax


def theta_phi_map(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    polarization: Any = None,
    theta_limits_deg: Any = None,
    phi_limits_deg: Any = None,
    reference: str | None = "peak",
    floor_db: float | None = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw a pattern with φ across and θ downwards, so that +z is at the top.

    The limits are by default 0 to 180 and −180 to 180. The other arguments are those of `uv_map`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> panel = ga.rectangular_array(8, 4, plane="yz")
    >>> ga.plot.theta_phi_map(panel, element=ga.elements.three_gpp(boresight="x")).get_ylabel()
    'θ (degrees)'
    """
    ranges = {"theta_limits_deg": theta_limits_deg, "phi_limits_deg": phi_limits_deg}
    shown = subject(source, values, element, polarization, backend, **ranges)
    require_one(shown.batch, "theta_phi_map")
    phi, theta, field = _on_angles(shown, ranges)
    levels = Decibels.of(field, reference, shown.rms)
    limits = levels.limits(floor_db)

    ax = _canvas.axes(ax)
    _canvas.image(ax, phi, theta, levels.db[0], limits, levels.title, style)
    ax.set(xlim=(phi.min(), phi.max()), ylim=(theta.max(), theta.min()))
    _canvas.angle_scale(ax.xaxis, "φ", ax.get_xlim())
    _canvas.angle_scale(ax.yaxis, "θ", ax.get_ylim())
    return ax


def surface(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    polarization: Any = None,
    theta_limits_deg: Any = None,
    phi_limits_deg: Any = None,
    reference: str | None = "peak",
    floor_db: float | None = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw a pattern in three dimensions, with the decibels above the floor as the radius.

    Each point of the mesh takes the highest level around it, so a beam narrower than the mesh
    keeps its height. `style` is for Matplotlib's ``plot_surface``. The other arguments are those of
    `theta_phi_map`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.plot.surface(ga.rectangular_array(4, 4), element=ga.elements.cosine(1)).name
    '3d'
    """
    ranges = {"theta_limits_deg": theta_limits_deg, "phi_limits_deg": phi_limits_deg}
    shown = subject(source, values, element, polarization, backend, **ranges)
    require_one(shown.batch, "surface")
    phi, theta, field = _on_angles(shown, ranges)
    levels = Decibels.of(field, reference, shown.rms)
    floor, highest = levels.limits(floor_db)
    db, (across, down) = _pooled(np.fmax(levels.db[0], floor), _MESH[::-1])
    points = angles(theta[down], phi[across, None]).vectors * (db - floor)[..., None]

    ax = _canvas.axes(ax, "3d")
    norm = matplotlib("colors").Normalize(floor, highest)
    scale = matplotlib("cm").ScalarMappable(norm, style.pop("cmap", None))
    faces = np.maximum.reduce([db[:-1, :-1], db[1:, :-1], db[:-1, 1:], db[1:, 1:]])
    look = {"facecolors": scale.to_rgba(faces), "linewidth": 0.1, "rasterized": True}
    ax.plot_surface(*np.moveaxis(points, -1, 0), rstride=1, cstride=1, **look | style)
    # A box that hugs a pencil beam would be a needle itself.
    reach = 0.3 * (highest - floor)
    low, high = np.minimum(points.min((0, 1)), -reach), np.maximum(points.max((0, 1)), reach)
    low[2] = low[2] if points[..., 2].min() < -1e-9 else 0
    ax.set(**{f"{name}lim": ends for name, *ends in zip("xyz", low, high, strict=True)})
    ax.set_box_aspect(high - low)
    for name, axis in zip("xyz", (ax.xaxis, ax.yaxis, ax.zaxis), strict=True):
        axis.set_ticklabels([])
        axis.set_label_text(name)
        axis.labelpad = -10
    _canvas.colour_bar(ax, scale, levels.title, extend="min", shrink=0.75)
    return ax


def _sampled_axes(shown: Antenna, ranges: Any, whole: Any, radians: float) -> Iterator[Array]:
    """Even samples of each named range, or else of the `whole`, in a unit of so many `radians`."""
    narrow = "= and ".join(ranges) + "="
    for (name, ends), default in zip(ranges.items(), whole, strict=True):
        low, high = interval(name, default if ends is None else ends, math.tau / radians + 1e-9)
        count = shown.count((high - low) * radians, _PER_LOBE, _FEWEST, _MOST, narrow)
        yield np.linspace(low, high, count)


def _on_angles(shown: Antenna | Samples, ranges: dict[str, Any]) -> tuple[Array, ...]:
    """The axes φ and θ, and the field ``(1, len(φ), len(θ))``."""
    if isinstance(shown, Samples):
        directions = _grid(shown)
        phi, theta, field = _as_axes(directions.phi_deg, directions.theta_deg, shown.field)
        if phi.ndim != 1:
            raise bad_value(
                "directions must be a grid of θ by φ, such as ga.sphere(); for u and v, use uv_map"
            )
        return np.unwrap(phi, period=360), theta, field
    theta, phi = _sampled_axes(shown, ranges, [(0, 180), (-180, 180)], math.radians(1))
    return phi, theta, shown.field(angles(theta[:, None], phi)).swapaxes(1, 2)


def _grid(samples: Samples) -> Directions:
    shape = samples.directions.shape
    if len(shape) != 2 or min(shape) < 2:
        raise bad_value(
            f"directions must be a grid, such as ga.sphere() or ga.uv_grid(u, v), not shape {shape}"
        )
    return samples.directions


def _as_axes(x: Array, y: Array, field: Array) -> tuple[Array, Array, Array]:
    """A grid's coordinates as two lists if each keeps to one axis, and the field with x first."""
    for a, b, f in ((x, y, field), (x.T, y.T, field.swapaxes(1, 2))):
        if np.ptp(a, axis=1).max() < 1e-9 and np.ptp(b, axis=0).max() < 1e-9:
            return a[:, 0], b[0], f
    return x, y, field


def _pooled(db: Array, faces: tuple[int, int]) -> tuple[Array, list[Array]]:
    """A coarser grid that keeps every peak, and the samples along each axis that it stands on."""
    picks = []
    for axis, most in enumerate(faces):
        size = db.shape[axis]
        picks.append(np.linspace(0, size - 1, min(size, most + 1)).round().astype(int))
        starts = np.r_[0, (picks[-1][:-1] + picks[-1][1:]) // 2 + 1]
        db = np.maximum.reduceat(db, starts, axis=axis)
    return db, picks
