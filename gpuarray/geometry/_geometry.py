"""The `Geometry` value."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _backend
from .._backend import Array
from .._core import bad_value, broadcast, checks
from ..directions import host_index
from ..units import SPEED_OF_LIGHT_M_S
from ._rotations import AXES, frames_from_normals, rotation

_MOST_POSITIONS = 5 * 10**8  # in a whole batch, which takes 12 GB


class Geometry(_backend.Resident):
    """The positions of an array's elements, in wavelengths. Immutable.

    Parameters
    ----------
    positions
        ``(*batch, N, 3)``, or ``(*batch, N, 2)`` for the x-y plane. The batch is for sweeps of
        spacing, frequency or position error, and a geometry indexes along it like an array.
    normals
        Which way each element faces, ``(*batch, N, 3)`` or anything that broadcasts to it. An
        element's own +z is turned onto its normal, and its own x and y onto the θ̂ and φ̂ there.

    Examples
    --------
    >>> import gpuarray as ga
    >>> pair = ga.Geometry([[0, 0], [0.5, 0]])
    >>> pair.scaled([1, 2, 3])
    Geometry(2 elements, batch_shape=(3,))
    """

    __slots__ = ("__weakref__", "_frames", "_gpu", "_host", "_resident")

    _host: Array  # the positions, on the host, where plans are made
    _frames: Array | None  # on the host, (*batch, N or 1, 3, 3); columns are the local x, y and z
    _gpu: int | None
    _resident: Array | None  # the positions on that GPU

    def __init__(self, positions: Any, *, normals: Any = None) -> None:
        host = checks.wavelengths("positions", _points("positions", positions))
        frames = None
        if normals is not None:
            facing = checks.real("normals", normals, host=True)
            if facing.shape[-2:] not in ((3,), (1, 3), host.shape[-2:]):
                raise bad_value(
                    f"normals must have shape (..., {host.shape[-2]}, 3) or (3,), not "
                    f"{facing.shape}"
                )
            _require_room(host.shape[-2], positions=host.shape[:-2], normals=facing.shape[:-2])
            frames = frames_from_normals(np.atleast_2d(facing))
        self._set(host, frames, home_of(positions, normals))

    def _set(self, host: Array, frames: Array | None, gpu: int | None) -> Geometry:
        if frames is not None and host.shape[:-2] == frames.shape[:-3]:
            frames = frames.view()
            frames.flags.writeable = False
        elif frames is not None:
            batch = np.broadcast_shapes(host.shape[:-2], frames.shape[:-3])
            host = np.broadcast_to(host, batch + host.shape[-2:])
            frames = np.broadcast_to(frames, batch + frames.shape[-3:])
        self._host, self._frames, self._gpu = np.ascontiguousarray(host), frames, gpu
        self._host.flags.writeable = False
        self._resident = None if gpu is None else _backend.to_device(self._host, device=gpu)
        return self

    @classmethod
    def from_metres(
        cls,
        positions_m: Any,
        frequency_hz: Any,
        *,
        wave_speed_m_s: Any = SPEED_OF_LIGHT_M_S,
        normals: Any = None,
    ) -> Geometry:
        """A geometry from positions in metres. An array of frequencies becomes a batch.

        Examples
        --------
        >>> import gpuarray as ga
        >>> ga.Geometry.from_metres([[0.343, 0]], 2000, wave_speed_m_s=343).positions
        array([[2., 0., 0.]])
        """
        metres = _points("positions_m", positions_m)
        frequency = checks.positive("frequency_hz", frequency_hz)
        speed = checks.positive("wave_speed_m_s", wave_speed_m_s)
        _require_room(
            metres.shape[-2],
            positions_m=metres.shape[:-2],
            frequency_hz=frequency.shape,
            wave_speed_m_s=speed.shape,
        )
        with np.errstate(all="ignore"):
            positions = metres / (speed / frequency)[..., None, None]
        geometry = cls(_within_reach(positions, "frequency_hz", frequency), normals=normals)
        return _backend.moved(geometry, home_of(positions_m, frequency_hz, wave_speed_m_s, normals))

    @property
    def positions(self) -> Array:
        """``(*batch, N, 3)``, in wavelengths."""
        if self._resident is None:
            return self._host
        with self._resident.device:
            return self._resident.copy()  # CuPy has no read-only arrays

    @property
    def normals(self) -> Array | None:
        """The unit vector that each element faces, ``(*batch, N, 3)``; None if none is turned."""
        if self._frames is None:
            return None
        normals = np.broadcast_to(self._frames[..., 2], self._host.shape)
        return normals if self._gpu is None else _backend.to_device(normals, device=self._gpu)

    @property
    def size(self) -> int:
        """The number of elements, N."""
        return self._host.shape[-2]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch; ``()`` for one array."""
        return self._host.shape[:-2]

    def scaled(self, factor: Any) -> Geometry:
        """The same array at `factor` times the frequency. The factor broadcasts into the batch."""
        scale = checks.positive("factor", factor)
        _require_room(self.size, geometry=self.batch_shape, factor=scale.shape)
        with np.errstate(over="ignore"):
            positions = self._host * scale[..., None, None]
        return make_geometry(
            _within_reach(positions, "factor", scale), self._frames, home_of(self, factor)
        )

    def translated(self, offset: Any) -> Geometry:
        """The array moved by `offset`, ``(*batch, 3)``, in wavelengths."""
        shift = checks.wavelengths("offset", checks.real("offset", offset, host=True))
        if shift.shape[-1:] != (3,):
            raise bad_value(f"offset must have shape (..., 3), not {shift.shape}")
        _require_room(self.size, geometry=self.batch_shape, offset=shift.shape[:-1])
        return make_geometry(self._host + shift[..., None, :], self._frames, home_of(self, offset))

    def rotated(self, angle_deg: Any, *, axis: Any = "z") -> Geometry:
        """The array, and its elements with it, turned by the right-hand rule about the origin.

        `axis` is ``"x"``, ``"y"``, ``"z"`` or a vector. The angle broadcasts into the batch.

        Examples
        --------
        >>> import gpuarray as ga
        >>> ga.Geometry([[0, 0, 1]]).rotated(90, axis="y").normals
        array([[1., 0., 0.]])
        """
        angle = checks.real("angle_deg", angle_deg, host=True)
        if isinstance(axis, str):
            axis = AXES[checks.choice("axis", axis, AXES)]
        about = checks.real("axis", axis, host=True)
        if about.shape != (3,) or not about.any():
            raise bad_value(f"axis must be 'x', 'y', 'z' or one non-zero 3-vector, not {axis}")
        _require_room(self.size, geometry=self.batch_shape, angle_deg=angle.shape)
        turn = rotation(about, angle)
        frames = turn[..., None, :, :] @ (np.eye(3) if self._frames is None else self._frames)
        return make_geometry(self._host @ turn.swapaxes(-1, -2), frames, home_of(self, angle_deg))

    def rolled(self, roll_deg: Any) -> Geometry:
        """The array with each element turned about its own z, from x towards y.

        `roll_deg` is one number or ``(*batch, N)``. With repeated positions this makes dual-slant
        panels. It also makes sequential rotation.

        Examples
        --------
        >>> import gpuarray as ga
        >>> crossed = ga.Geometry([[0, 0], [0, 0]]).rolled([45, -45])
        >>> wire = ga.elements.short_dipole("x")
        >>> float(ga.power_pattern(crossed, [1, 1], ga.angles(0), element=wire).round(12))
        2.0
        """
        roll = np.atleast_1d(checks.real("roll_deg", roll_deg, host=True))
        if roll.shape[-1] not in (1, self.size):
            raise bad_value(
                f"roll_deg must be one number or have shape (..., {self.size}), not {roll.shape}; "
                "repeat a cycle with np.tile, or for a batch pass roll_deg[:, None]"
            )
        _require_room(self.size, geometry=self.batch_shape, roll_deg=roll.shape[:-1])
        turn = rotation(np.array(AXES["z"]), roll)
        turn[..., 2, 2] = 1  # exactly, so that the normals stay as they are
        frames = turn if self._frames is None else self._frames @ turn
        return make_geometry(self._host, frames, home_of(self, roll_deg))

    def select(self, elements: Any) -> Geometry:
        """Some of the elements, chosen by a mask of length N, by indices or by a slice.

        Examples
        --------
        >>> import numpy as np, gpuarray as ga
        >>> square = ga.rectangular_array(8, 8)
        >>> square.select(np.linalg.norm(square.positions, axis=-1) <= 2)
        Geometry(52 elements)
        """
        index = elements
        if not isinstance(elements, slice):
            index = _backend.to_numpy(_backend.adopt(elements, "elements"))
        try:
            chosen = np.arange(self.size)[index]
        except IndexError as error:
            raise bad_value(
                f"elements must be a mask of length {self.size}, indices or a slice: {error}"
            ) from None
        if chosen.ndim != 1 or not chosen.size:
            raise bad_value(
                f"elements must choose a list of at least one element, not shape {chosen.shape}"
            )
        frames = self._frames
        if frames is not None and frames.shape[-3] > 1:
            frames = frames[..., chosen, :, :]
        return make_geometry(self._host[..., chosen, :], frames, self._gpu)

    def __getitem__(self, index: Any) -> Geometry:
        index = host_index(index if isinstance(index, tuple) else (index,))
        try:
            np.broadcast_to(0, self.batch_shape)[index]
        except IndexError as error:
            raise IndexError(
                f"a Geometry indexes along its batch, of shape {self.batch_shape} "
                f"(to choose elements, use .select): {error}"
            ) from None
        every = slice(None)
        frames = None if self._frames is None else self._frames[(*index, every, every, every)]
        return make_geometry(self._host[(*index, every, every)], frames, self._gpu)

    def __iter__(self) -> Iterator[Geometry]:
        if not self.batch_shape:
            raise TypeError("this Geometry has no batch to iterate over; see .positions")
        return (self[i] for i in range(self.batch_shape[0]))

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        facing = "" if self._frames is None else ", with normals"
        place = "" if self._gpu is None else f", on GPU {self._gpu}"
        return f"Geometry({self.size} elements{batch}{facing}{place})"

    def __reduce__(self) -> tuple[Any, ...]:
        return make_geometry, (self._host, self._frames, self._gpu)

    def _moved(self, device: int | None) -> Geometry:
        return self if device == self._gpu else make_geometry(self._host, self._frames, device)


def make_geometry(host: Array, frames: Array | None = None, gpu: int | None = None) -> Geometry:
    """A geometry that takes over arrays which are already checked."""
    return object.__new__(Geometry)._set(host, frames, gpu)


def _require_room(size: int, **batches: tuple[int, ...]) -> None:
    """Refuse arrays of `size` elements, in these batches, that are too many to hold."""
    batch = broadcast(**batches)
    checks.storable("the array", size, "elements", checks.MOST_ELEMENTS, 24)
    if batch:
        count = size * math.prod(batch)
        checks.storable(f"a batch {batch} of arrays", count, "positions", _MOST_POSITIONS, 24)
    _backend.Backend().require((*batch, size, 3), float, "the geometry")


def _within_reach(positions: Array, name: str, scale: Array) -> Array:
    """Positions that were scaled by the argument `name`, unless that took them too far."""
    if not checks.have_phases(positions):
        raise bad_value(
            f"{name} of {scale.max():g} puts elements over {checks.LONGEST:g} wavelengths from the "
            "origin, which is the limit"
        )
    return positions


def home_of(*arguments: object) -> int | None:
    """The GPU that any of these arguments is on."""
    if all(_backend.device_of(argument) is None for argument in arguments):
        return None
    return _backend.select("auto", *arguments).device


def _points(name: str, value: Any) -> Array:
    """A new host array ``(..., N, 3)``."""
    array = checks.real(name, value, host=True)
    if array.ndim < 2 or array.shape[-1] not in (2, 3):
        hint = ""
        if array.ndim == 1:
            hint = "; for offsets along a line, use linear_array_at"
        elif array.ndim == 2 and array.shape[0] in (2, 3):
            hint = "; its transpose would do"
        raise bad_value(
            f"{name} must have shape (..., N, 3) or (..., N, 2), not {array.shape}{hint}"
        )
    if array.shape[-2] == 0:
        raise bad_value(f"{name} must hold at least one element, but has shape {array.shape}")
    _backend.Backend().require((*array.shape[:-1], 3), float, "the geometry")
    points = np.zeros((*array.shape[:-1], 3))
    points[..., : array.shape[-1]] = array
    return points


def as_geometry(value: Any, name: str = "geometry") -> Geometry:
    hint = "make one with ga.Geometry(positions) or ga.linear_array(n)"
    return checks.instance(name, value, Geometry, hint)


def positions_of(geometry: Geometry) -> Array:
    """The positions ``(*batch, N, 3)`` on the host, wherever the geometry lives."""
    return geometry._host


def frames_of(geometry: Geometry) -> Array:
    """The elements' own axes as columns, ``(*batch, N or 1, 3, 3)``; None if none is turned."""
    return geometry._frames


def flattened(geometry: Geometry) -> tuple[Array, Array]:
    """Those positions and frames with the batch as one axis."""
    frames = geometry._frames
    positions = geometry._host.reshape(-1, geometry.size, 3)
    return positions, None if frames is None else frames.reshape(-1, *frames.shape[-3:])


_make = make_geometry  # the name in the pickles of version 0.1
