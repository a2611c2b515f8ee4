"""The worst active reflection of an array's ports, as its beam is scanned."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._backend import Array, to_numpy
from .._core import bad_value, broadcast, checks
from ..coupling import Coupling
from ..directions import angles
from ..excitation import steer
from ..geometry._fit import Kind
from ..geometry._geometry import Geometry, as_geometry
from ..units import field_db
from ._canvas import Axes, Labels, literal, number
from ._cuts import draw_family
from ._frames import CartesianFrame
from ._levels import Decibels
from ._subject import Antenna, subject
from ._trace import Trace, trace

_PLANES_DEG = 0, 45, 90  # of an array in the x-y plane: both principal planes and a diagonal
_BLOCK = 1 << 20  # weights at a time
_PER_LOBE, _FEWEST, _MOST = 16, 720, 1 << 16  # scan angles along a curve
_DEEPEST_DB = 60  # below the worst: the scale does not follow a perfect match any further


def active_reflection(
    geometry: Geometry,
    coupling: Coupling,
    weights: Any = None,
    *,
    phi_deg: Any = None,
    theta_deg: Any = None,
    limits_deg: Any = None,
    floor_db: float | None = None,
    labels: Any = None,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw the highest active reflection of any port, in decibels, against the scan angle.

    At each angle the incident waves are `weights` times `gpuarray.steer`. The worst point is marked
    with its port. Above 0 dB, a port gets back more power than it is fed.

    Parameters
    ----------
    geometry, coupling, weights
        Their batches broadcast, and make a family of curves. The weights are those before steering,
        and uniform by default. A port whose weight is zero is left out.
    phi_deg, theta_deg
        The angle that is fixed, as for `cut`, or a list of them. By default the scan runs along θ
        through broadside; one array in the x-y plane is scanned at φ = 0°, 45° and 90°.
    names
        The ports' names, drawn as they are written. By default, their numbers from 0.

    The other arguments are those of `cut`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> pair, coupling = ga.linear_array(2), ga.Coupling([[0.1, 0.3], [0.3, 0.2]])
    >>> ga.plot.active_reflection(pair, coupling).get_legend().get_texts()[0].get_text()
    'Worst −6.02 dB at θ = 90.0°, port 1'
    """
    size = as_geometry(geometry).size
    checks.instance("coupling", coupling, Coupling, "make one with ga.Coupling(s)")
    if coupling.size != size:
        raise bad_value(f"coupling has {coupling.size} ports, but the geometry has {size}")
    if names is not None and (isinstance(names, str) or len(names) != size):
        raise bad_value(f"names must be a list of {size}, one for each port")
    weights = to_numpy(checks.weights(np.ones(size) if weights is None else weights, size))
    own = {"geometry": geometry.batch_shape, "coupling": coupling.batch_shape}
    batch = broadcast(**own, weights=weights.shape[:-1])
    if not (count := math.prod(batch)):
        raise ValueError(f"there is nothing to draw: the batch has shape {batch}")
    if not weights.any():
        raise bad_value("weights are all zero, so no port has an active reflection")
    rows = Labels.of(labels, batch)
    scans = _scans(geometry, phi_deg, theta_deg, limits_deg, count == 1, backend)

    angle, along = scans[0].angle_deg, scans[0].along
    fixed = np.array([scan.fixed_deg for scan in scans])
    theta, phi = (angle, fixed[:, None])[:: 1 if along == "θ" else -1]
    found = worst_reflection(geometry, coupling, weights, theta, phi, backend)
    db, ports = (x.reshape(-1, angle.size) for x in found)  # a row for each design and plane
    if np.isneginf(worst := np.nanmax(db)):
        raise ValueError("there is nothing to draw: no port reflects anything")
    if floor_db is None:
        floor_db = 5 * math.floor(max(np.nanmin(db), worst - _DEEPEST_DB) / 5 - 0.5)
    levels = Decibels(np.array([[max(worst, 0)]]), np.ones(1), "Worst active reflection (dB)")
    frame, listed = CartesianFrame(ax, scans[0], levels, floor_db), labels is not None or count > 1
    ax = frame.ax
    if len(scans) > 1:
        planes = [scan.caption.removeprefix("at ") for scan in scans]
        texts = [f"{text}, {plane}" if listed else plane for text in rows.texts for plane in planes]
        rows = Labels(rows.title if listed else None, texts, None)
        ax.set_xlabel(f"{along} (degrees)")
    ax.set_xlabel(f"Scan angle {ax.get_xlabel()}")
    title = draw_family(frame, angle, db, rows, labels is not None, style)

    row, at = np.unravel_index(np.nanargmax(db), db.shape)
    port = ports[row, at] if names is None else literal(names[ports[row, at]])
    label = f"Worst {number(worst, '.2f')} dB at {along} = {number(angle[at], '.1f')}°,"
    label += " \n"[len(str(port)) > 12] + f"port {port}"
    frame.mark(angle[[at]], worst, {"label": label, "marker": "v", "color": "k", "linestyle": ""})
    frame.legend(title, loc="best")
    return ax


def worst_reflection(
    geometry: Geometry,
    coupling: Coupling,
    weights: Array,
    theta_deg: Array,
    phi_deg: Array,
    backend: str | None,
) -> tuple[Array, Array]:
    """`worst_port` with the weights steered to each direction, ``(*batch, directions)``."""
    batch = np.broadcast_shapes(geometry.batch_shape, coupling.batch_shape, weights.shape[:-1])
    theta, phi = (
        x.reshape(-1, *(1,) * len(batch)) for x in np.broadcast_arrays(theta_deg, phi_deg)
    )
    step, found = max(1, _BLOCK // (math.prod(batch) * geometry.size)), []
    for start in range(0, len(theta), step):
        towards = angles(theta[start : start + step], phi[start : start + step])
        waves = weights * to_numpy(steer(geometry, towards, backend=backend))
        found.append(worst_port(coupling, waves, backend))
    db, ports = (np.moveaxis(np.concatenate(each), 0, -1) for each in zip(*found, strict=True))
    return db, ports


def worst_port(coupling: Coupling, weights: Array, backend: str | None) -> tuple[Array, Array]:
    """The highest active reflection in decibels, and its port. It is NaN if no port is fed."""
    sizes = np.abs(to_numpy(coupling.active_reflection(weights, backend=backend)))
    return field_db(np.fmax.reduce(sizes, axis=-1), backend="numpy"), np.nan_to_num(
        sizes, nan=-1
    ).argmax(axis=-1)


def _scans(
    geometry: Geometry, phi_deg: Any, theta_deg: Any, limits: Any, alone: bool, backend: str | None
) -> list[Trace]:
    """The cuts along which the beam is scanned, which share their angles."""
    shown = subject(geometry, None, None, None, backend)
    assert isinstance(shown, Antenna)
    kind, (x, y, z) = shown.shape
    if phi_deg is None and theta_deg is None and alone and kind != Kind.LINE and abs(z) == 1:
        phi_deg = _PLANES_DEG
    given = {"phi_deg": phi_deg, "theta_deg": theta_deg}
    lists = {name: checks.real(name, a, host=True) for name, a in given.items() if a is not None}
    for name, values in lists.items():
        if values.ndim > 1 or not values.size:
            raise bad_value(f"{name} must be one angle or a list of them, not shape {values.shape}")
        given[name] = values.flat[0]
    normal = angles(math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(y, x)))
    first = trace(shown, limits, near=None if kind == Kind.LINE else normal, **given)
    low, high = first.view_deg
    count = shown.count(math.radians(high - low), _PER_LOBE, _FEWEST, _MOST, "limits_deg=")
    first = replace(first, angle_deg=np.linspace(low, high, count))
    planes = next(iter(lists.values()), first.fixed_deg)
    return [replace(first, fixed_deg=float(angle)) for angle in np.ravel(planes)]
