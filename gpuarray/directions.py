"""Directions of observation, and the angle conventions that name them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from . import _backend
from ._backend import Array, device_of, namespace
from ._core import bad_value, broadcast, checks
from ._core.grid import Axes, GridPoints
from .units import cos_sin

__all__ = ["Directions", "angles", "az_el", "compass", "sphere", "uv", "uv_grid"]

OFF_POLE = 1e-200  # radians: it carries a φ, but its square is 0, so θ stays on the pole

_ROUNDING = 1e-10  # in u² + v²: np.arange(-1, 1.0001, 1e-4) ends 2e-13 from 1
_MOST = 10**10  # directions in one array: their vectors take 240 GB
_FEW = 1024  # directions, for which calling NumPy takes longer than its arithmetic
_MOST_KEPT = 1 << 20  # directions, of which a second copy takes 24 MiB
_SMALL_GRID = 1024  # directions: so few are sent to a GPU in the time of one launch


class Directions(_backend.Resident):
    """An immutable array of directions, which indexes like any array.

    Make one with `angles`, `az_el`, `compass`, `uv`, `uv_grid` or `sphere`, or from vectors
    ``(..., 3)`` of any length but zero.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.Directions([[0, 0, 2], [0, 1, 0]]).theta_deg
    array([ 0., 90.])
    """

    __slots__ = (
        "_angles",
        "_axes",
        "_built",
        "_given_axes",
        "_hidden",
        "_rulers",
        "_shape",
        "_spans",
    )

    _shape: tuple[int, ...]
    _axes: Axes | None  # of a grid on the host, whose vectors are built when they are needed
    _built: Array | None  # see `_unit`
    _spans: tuple[tuple[int, ...], ...]  # for x, y and z: the shape, with 1 where it is constant
    _angles: tuple[Array, Array] | None  # θ and φ as they were given, not yet broadcast
    _hidden: Array | None  # true outside the unit circle; None if nothing is
    _given_axes: tuple[Directions | None, Array | None] | None  # see `with_given_axes`
    _rulers: dict[tuple[int, ...], Array]  # see `_picked_span`

    def __init__(self, vectors: Any) -> None:
        with _backend.select("auto", vectors) as be:
            array = checks.real("vectors", vectors)
            if array.shape[-1:] != (3,):
                raise bad_value(f"vectors must have shape (..., 3), not {array.shape}")
            x, y, z = (array[..., axis] for axis in range(3))
            length = be.xp.hypot(be.xp.hypot(x, y), z)
            checks.require("the length of vectors", length, length > 0, "positive")
            self._fill(x / length, y / length, z / length)

    def _fill(
        self,
        x: Array,
        y: Array,
        z: Array,
        given: tuple[Array, Array] | None = None,
        hidden: Array | None = None,
    ) -> Directions:
        shape = broadcast(x=x.shape, y=y.shape, z=z.shape)
        xp = namespace(x if x.ndim else y)  # one number may be on the host
        unit = xp.empty((3, *shape))
        for axis, values in enumerate((x, y, z)):
            xp.copyto(unit[axis, ...], values)  # in CuPy, assigning one value compiles a kernel
        given = given and (xp.asarray(given[0]), xp.asarray(given[1]))
        return self._set(unit, _padded(shape, x.shape, y.shape, z.shape), given, hidden)

    def _set(self, vectors: Any, *rest: Any) -> Directions:
        """Take the state that is pickled. `vectors` are `_unit`, or the fields of `_axes`."""
        self._spans, self._angles, self._hidden = rest
        self._rulers, self._given_axes = {}, None
        if isinstance(vectors, tuple):
            self._axes, self._built = Axes(*vectors), None
            self._shape = np.broadcast_shapes(*self._spans)
        else:
            self._axes, self._built, self._shape = None, _frozen(vectors), vectors.shape[1:]
        return self

    @property
    def _unit(self) -> Array:
        """The vectors ``(3, *shape)``. z is 0 at a hidden point."""
        if self._built is None and self._axes is not None:
            self._built = _frozen(self._axes.vectors(np, 0, self.size)).reshape(3, *self.shape)
        return self._built

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of directions."""
        return self._shape

    @property
    def size(self) -> int:
        """The number of directions."""
        return math.prod(self.shape)

    @property
    def vectors(self) -> Array:
        """Unit vectors ``(*shape, 3)``. Where a point is not `visible`, z is NaN."""
        with _backend.select("auto", self) as be:
            vectors = be.xp.moveaxis(self._unit, 0, -1)
            if self._hidden is None and not be.on_gpu:
                return vectors
            vectors = vectors.copy()  # CuPy has no read-only arrays
            if self._hidden is not None:
                vectors[..., 2] = be.xp.where(self._hidden, np.nan, vectors[..., 2])
            return vectors

    @property
    def visible(self) -> Array:
        """False at the points of `uv` and `uv_grid` that lie outside the unit circle."""
        with _backend.select("auto", self) as be:
            return be.xp.ones(self.shape, bool) if self._hidden is None else ~self._hidden

    @property
    def theta_deg(self) -> Array:
        """The angle from +z, as it was given. NaN where a point is not `visible`."""
        with _backend.select("auto", self) as be:
            if self._angles is not None:
                return be.xp.broadcast_to(self._angles[0], self.shape).copy()
            x, y, z = self._unit
            theta = be.xp.degrees(be.xp.arctan2(be.xp.hypot(x, y), z))
            return theta if self._hidden is None else be.xp.where(self._hidden, np.nan, theta)

    @property
    def phi_deg(self) -> Array:
        """The angle from +x towards +y, as it was given, or else from 0 to 360."""
        with _backend.select("auto", self) as be:
            if self._angles is not None:
                return be.xp.broadcast_to(self._angles[1], self.shape).copy()
            return be.xp.degrees(be.xp.arctan2(self._unit[1], self._unit[0])) % 360

    def __getitem__(self, index: Any) -> Directions:
        with _backend.select("auto", self) as be:
            where = host_index(index)
            np.broadcast_to(0, self.shape)[where]  # CuPy would wrap what is out of range

            def part(array: Array) -> Array:
                return be.xp.array(_compact(be.xp.broadcast_to(array, self.shape)[index]))

            if self._built is None and self._axes is not None:
                x, y, z = self._axes.pick(self.shape, where)
            else:
                x, y, z = (be.xp.asarray(each[index]) for each in self._unit)
            given = self._angles and (part(self._angles[0]), part(self._angles[1]))
            hidden = None if self._hidden is None else be.xp.array(self._hidden[index])
            picked = from_components(x, y, z, given, hidden)
            if len(picked.shape) > 1:
                picked._spans = tuple(self._picked_span(s, where, picked) for s in self._spans)
            return picked

    def _picked_span(
        self, span: tuple[int, ...], where: Any, picked: Directions
    ) -> tuple[int, ...]:
        """What is left of a span after indexing. It takes a time in proportion to what is picked.

        A ruler numbers the places along one axis. Picking from those of the axes along which a
        component varies shows along which of the new axes it does.
        """
        shapes = [(1,) * len(picked.shape)]
        for axis, length in enumerate(span):
            if length != 1:
                along = (length,) + (1,) * (len(span) - axis - 1)
                if along not in self._rulers:
                    self._rulers[along] = np.arange(length).reshape(along)
                ruler = np.broadcast_to(self._rulers[along], self.shape)
                shapes.append(_compact(ruler[where]).shape)
        return np.broadcast_shapes(*shapes)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single direction has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Directions]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        place = "" if self._gpu is None else f", on GPU {self._gpu}"
        return f"Directions(shape={self.shape}{place})"

    def __getstate__(self) -> tuple[Any, ...]:
        vectors = self._built if self._axes is None else tuple(self._axes)
        return vectors, self._spans, self._angles, self._hidden

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._set(*state)

    @property
    def _gpu(self) -> int | None:
        return device_of(self._built)

    def _moved(self, device: int | None) -> Directions:
        if device == self._gpu:
            return self

        def move(array: Array) -> Array:
            if device is None:
                return _backend.to_numpy(array)
            return _backend.to_device(array, device=device)

        given = self._angles and tuple(map(move, self._angles))
        hidden = None if self._hidden is None else move(self._hidden)
        if self._axes is None:
            return _new()._set(move(self._unit), self._spans, given, hidden)
        with _backend.Backend(device) as be:
            unit = self._axes.on(be).vectors(be.xp, 0, self.size).reshape(3, *self.shape)
            be.synchronize()  # it may next be used on any stream
        return _new()._set(unit, self._spans, given, hidden)


def angles(theta_deg: Any, phi_deg: Any = 0) -> Directions:
    """Directions from θ, measured from +z, and φ, from +x towards +y. The two broadcast.

    A negative θ means the far side of the same cut.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.angles([-90, 0, 90]).vectors[:, 0]
    array([-1.,  0.,  1.])
    """
    with _backend.select("auto", theta_deg, phi_deg) as be:
        return _from_angles(*_coordinates(be, theta_deg=theta_deg, phi_deg=phi_deg))


def az_el(az_deg: Any, el_deg: Any) -> Directions:
    """Directions from azimuth, from +x towards +y, and elevation above the x-y plane.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.az_el(90, 0).vectors
    array([0., 1., 0.])
    """
    with _backend.select("auto", az_deg, el_deg) as be:
        az, el = _coordinates(be, az_deg=az_deg, el_deg=el_deg)
        return _from_angles(90 - el, az)


def compass(az_deg: Any, el_deg: Any) -> Directions:
    """Directions from a bearing, from north (+y) through east (+x), and elevation.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.compass(90, 0).vectors
    array([1., 0., 0.])
    """
    with _backend.select("auto", az_deg, el_deg) as be:
        az, el = _coordinates(be, az_deg=az_deg, el_deg=el_deg)
        return _from_angles(90 - el, (90 - az) % 360)


def uv(u: Any, v: Any) -> Directions:
    """Directions in the upper half from u = sin θ cos φ and v = sin θ sin φ. The two broadcast.

    Points outside the unit circle are marked in `Directions.visible`. The array factor of an array
    in the x-y plane is evaluated there too; anything else is NaN.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.uv([0.6, 1.2], 0).visible
    array([ True, False])
    """
    with _backend.select("auto", u, v) as be:
        x, y = _coordinates(be, u=u, v=v)
        one_less_u2, v2 = (1 - x) * (1 + x), y * y
        outside = be.xp.asarray(one_less_u2 + _ROUNDING < v2)
        hidden = outside if _backend.any_true(outside) else None
        if _is_grid(x, y):
            axes = _axes((x, 1.0, one_less_u2), (1.0, y, -v2), is_uv=True)
            spans = _padded(outside.shape, x.shape, y.shape, outside.shape)
            return _new()._set(axes, spans, None, hidden)
        z = be.xp.sqrt(be.xp.maximum(one_less_u2 - v2, 0.0))
        return from_components(x, y, z, None, hidden)


def uv_grid(u: Any, v: Any) -> Directions:
    """Every pair of the given `u` and `v`, with shape ``(len(u), len(v))``.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.uv_grid([-0.5, 0, 0.5], [0, 0.5]).shape
    (3, 2)
    """
    u, v = checks.numbers("u", u), checks.numbers("v", v)
    if u.ndim != 1 or v.ndim != 1:
        raise bad_value(
            f"u and v must each have one axis, not shapes {u.shape} and {v.shape}; put one value "
            "in a list, and for arrays that broadcast, use uv"
        )
    return uv(u[:, None], v)


def sphere(step_deg: float = 1.0) -> Directions:
    """A θ×φ grid over the whole sphere, with θ from 0 to 180 and φ from 0 to 360, ends included.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.sphere().shape
    (181, 361)
    """
    step = checks.one_number("step_deg", checks.positive("step_deg", step_deg))
    half_turn = 180 / max(step, 1e-30)  # the count must stay finite
    checks.storable(f"a sphere with step_deg={step}", 2 * half_turn**2, "directions", _MOST, 24)
    steps = max(1, round(180 / step))
    if not math.isclose(steps * step, 180, rel_tol=1e-9):
        raise bad_value(f"step_deg must divide 180, as {180 / steps:.12g} does, not be {step}")
    _backend.Backend().require((steps + 1, 2 * steps + 1, 3), float, "the grid of directions")
    return angles(np.linspace(0, 180, steps + 1)[:, None], np.linspace(0, 360, 2 * steps + 1))


def components_of(directions: Directions) -> Array:
    """The unit vectors as ``(3, *shape)``, where they live. z is 0 at a hidden point."""
    return directions._unit


def hidden_of(directions: Directions) -> Array | None:
    """Which points of `uv` lie outside the unit circle; None if none does."""
    return directions._hidden


def given_angles(directions: Directions) -> tuple[Array, Array] | None:
    """θ and φ in degrees, not yet broadcast, if the directions were made from angles."""
    return directions._angles


def spans_of(directions: Directions) -> tuple[tuple[int, ...], ...]:
    """For each of x, y and z, the shape with 1 along the axes where it is constant."""
    return directions._spans


def points_of(directions: Directions, be: _backend.Backend, *, unbuilt: bool = False) -> Array:
    """The vectors ``(1, 3, size)``. A grid stays `GridPoints` for a GPU to build, or if asked."""
    if (be.on_gpu or unbuilt) and directions._axes is not None:
        return GridPoints(be, directions._axes)
    return directions._unit.reshape(1, 3, -1)


def from_components(x: Array, y: Array, z: Array, *given_and_hidden: Any) -> Directions:
    """Directions from the parts of unit vectors, which broadcast and are already checked."""
    return _new()._fill(x, y, z, *given_and_hidden)


def listed_along(directions: Directions, axes: list[int]) -> Directions:
    """With these axes, counted from the end, flattened into a new last one. Each leaves a 1."""
    shape = list(directions.shape)
    count = math.prod(shape[axis] for axis in axes)
    for axis in axes:
        shape[axis] = 1

    def listed(array: Array) -> Array:
        moved = namespace(array).moveaxis(array, axes, list(range(-len(axes), 0)))
        return moved.reshape(*array.shape[: array.ndim - len(shape)], *shape, count)

    with _backend.select("auto", directions):
        hidden = None if directions._hidden is None else listed(directions._hidden)
        return _new()._set(listed(directions._unit), ((*shape, count),) * 3, None, hidden)


def with_given_axes(directions: Directions) -> tuple[Directions, Array | None]:
    """The same directions, and the signs that turn their θ̂ and φ̂ into those of the given angles.

    One that was given as a pole and a φ is moved a hair along that meridian. The signs are −1 where
    θ was given on the far side of a cut, or None if it never was.
    """
    if directions._angles is None:
        return directions, None
    if (known := directions._given_axes) is None:
        with _backend.select("auto", directions) as be:
            theta, phi = directions._angles
            turned = theta % 360.0
            has_poles, is_far = _backend.any_true(turned % 180.0 == 0.0), turned > 180.0
            signs = be.xp.where(is_far, -1.0, 1.0) if _backend.any_true(is_far) else None
            known = _from_angles(theta, phi, OFF_POLE) if has_poles else None, signs
            be.synchronize()  # they may next be used on any stream
        if directions.size <= _MOST_KEPT:
            directions._given_axes = known
    return directions if known[0] is None else known[0], known[1]


def as_directions(value: Any, name: str = "directions") -> Directions:
    hint = "say what the numbers are with ga.angles(theta_deg, phi_deg), ga.az_el or ga.uv"
    return checks.instance(name, value, Directions, hint)


def require_visible(directions: Directions, name: str = "directions") -> None:
    """Refuse the points of `uv` that are not directions at all."""
    if directions._hidden is not None and _backend.to_numpy(directions._hidden).any():
        raise bad_value(f"{name} has points outside the unit circle; keep {name}[{name}.visible]")


def _new() -> Directions:
    return object.__new__(Directions)


def _from_angles(theta_deg: Array, phi_deg: Array, off_pole: float = 0) -> Directions:
    is_list = namespace(theta_deg) is np and theta_deg.shape == phi_deg.shape
    if is_list and 1 < phi_deg.size <= _FEW and not off_pole:
        cos, sin = cos_sin(both := np.array((theta_deg, phi_deg)))  # half as many calls of NumPy
        unit = np.array((sin[0] * cos[1], sin[0] * sin[1], cos[0]))
        return _new()._set(unit, (phi_deg.shape,) * 3, (both[0], both[1]), None)
    (cos_theta, sin_theta), (cos_phi, sin_phi) = cos_sin(theta_deg), cos_sin(phi_deg)
    sin_theta = sin_theta + off_pole if off_pole else sin_theta
    given = theta_deg.copy(), phi_deg.copy()
    if _is_grid(theta_deg, phi_deg):
        shape = np.broadcast_shapes(theta_deg.shape, phi_deg.shape)
        axes = _axes((sin_theta, sin_theta, cos_theta), (cos_phi, sin_phi, 1.0), is_uv=False)
        return _new()._set(axes, _padded(shape, shape, shape, theta_deg.shape), given, None)
    return from_components(sin_theta * cos_phi, sin_theta * sin_phi, cos_theta, given)


def _is_grid(first: Array, second: Array) -> bool:
    """Whether one of two host coordinates changes only by row, and the other only by column."""
    if namespace(first) is not np or first.size * second.size <= _SMALL_GRID:
        return False
    return any(
        down.size > 1
        and down.shape[-1] == 1
        and across.size > 1
        and across.shape[-1] == across.size
        for down, across in ((first, second), (second, first))
    )


def _axes(first: tuple[Any, ...], second: tuple[Any, ...], *, is_uv: bool) -> Axes:
    """The axes of a grid, from what each of its two coordinates contributes to x, y and z."""
    tables = [np.stack(np.broadcast_arrays(*each)) for each in (first, second)]
    rows, columns = tables if tables[0].shape[-1] == 1 else tables[::-1]
    return Axes(rows.reshape(3, -1), columns.reshape(3, -1), is_uv)


def _padded(shape: tuple[int, ...], *spans: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Each span with as many axes as `shape`."""
    return tuple((1,) * (len(shape) - len(span)) + span for span in spans)


def _frozen(array: Array) -> Array:
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
    return array


def _coordinates(be: _backend.Backend, **named: Any) -> tuple[Array, Array]:
    """Two checked coordinates that broadcast, each cut down where it repeats along an axis.

    One number beside a GPU's array stays on the host, where its arithmetic needs no kernels.
    """
    first, second = map(checks.real, named, named.values())
    if not be.on_gpu and first.shape == second.shape and first.ndim == 1 and first.size <= _FEW:
        return first, second
    shape = broadcast(**dict(zip(named, (first.shape, second.shape), strict=True)))
    first, second = (
        x[()] if be.on_gpu and shape and not x.ndim and namespace(x) is np else be.asarray(x)
        for x in (first, second)
    )
    checks.storable(f"the shape {shape}", math.prod(shape), "directions", _MOST, 24)
    be.require((*shape, 3), float, "the array of directions")
    if len(shape) > 1:
        smaller = _compact(first), _compact(second)
        if np.broadcast_shapes(smaller[0].shape, smaller[1].shape) == shape:
            return smaller
    return first, second


def _compact(array: Array) -> Array:
    """Undo `meshgrid`, so that the engine can see a grid in what it was given."""
    if isinstance(array, np.ndarray) and array.ndim > 1 and array.size:
        for axis in range(array.ndim):
            first = array.take([0], axis)
            if (array.take([-1], axis) == first).all() and (array == first).all():
                array = first
    return array


def host_index(index: Any) -> Any:
    """An index with any device arrays in it brought to the host."""
    if isinstance(index, tuple):
        return tuple(map(host_index, index))
    return index if namespace(index) is np else index.get()
