"""The origin and axes that a solver's file states for its table, and how an array takes them on."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np

from .._backend import device_of
from .._core import advice, bad_type, bad_value, broadcast, option
from ..elements import Element, Tabulated
from ..geometry._geometry import Geometry, as_geometry, frames_of, make_geometry, positions_of
from ._solvers.common import Floats, TableFrame, spoken_vector

_ROUNDING = 1e-9  # in an axis; and in metres, where it is 0.001 degrees of phase at 1 THz


@dataclass(frozen=True, eq=False, repr=False)
class SolverTable(Tabulated):
    """A table from `read_element`, with the frame that its file states."""

    _: KW_ONLY
    origin_m: Floats
    axes: Floats
    #: ``(*batch, 3)``: where its phase is referred to in the model, in wavelengths; or NaN
    _offset: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        for array in (self.origin_m, self.axes, self._offset):
            array.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _extended, (Tabulated(**_state(self)), self.origin_m, self.axes, self._offset)

    def _take(self, rows: Any) -> Element:
        taken = super()._take(rows)
        if not (self.batch_shape and isinstance(taken, SolverTable)):
            return taken
        return replace(taken, _offset=self._offset.reshape(-1, 3).take(rows, axis=0))


def apply_frame(geometry: Geometry, element: Element) -> Geometry:
    """Return the array with each element turned and moved as its file says it was in the model.

    A CST or FEKO file may give its table about an origin and axes of its own. With this geometry,
    each position stands for the origin of the solver's model, and each element's axes for the
    model's. An element with a phase centre is moved to that point. Nothing is resampled.

    Parameters
    ----------
    geometry : Geometry
        The array. Elements that already face a way of their own are turned from there.
    element : Tabulated
        From `read_element`.

    Returns
    -------
    Geometry
        To use with `element`. If the elements move, it takes on the batch of frequencies too.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gpuarray as ga
    >>> header = "3.0\\nFarfield\\n1\\n0 0 0\\n1 0 0\\n0 1 0\\n-1\\n-1\\n-1\\n1e9\\n4 3\\n"
    >>> rows = [f"{p} {t} {t % 180} 0 0 0\\n" for p in (0, 90, 180, 270) for t in (0, 90, 180)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "turned.ffs")
    ...     _ = path.write_text(header + "".join(rows))
    ...     element = ga.io.read_element(path, local_frame=True)
    >>> apply_frame(ga.linear_array(1), element).normals  # its z is the model's x
    array([[1., 0., 0.]])
    """
    geometry = as_geometry(geometry)
    if not isinstance(element, SolverTable):
        raise bad_type(
            f"element must come from read_element, which keeps a file's frame, not {element!r}"
        )
    positions, frames = positions_of(geometry), frames_of(geometry)
    if element._offset.any():
        if np.isnan(element._offset).any():
            raise bad_value(
                "element has an origin in metres, but its file states no frequency; give "
                f"{advice('read_element a ', '')}{option('frequency_hz')}"
            )
        broadcast(geometry=geometry.batch_shape, element=element.batch_shape)
        offset = element._offset[..., None, :]
        positions = positions + (offset if frames is None else (frames @ offset[..., None])[..., 0])
    if _is_turned(element.axes):
        frames = element.axes[None] if frames is None else frames @ element.axes
    return make_geometry(positions, frames, device_of(geometry))


def framed(
    table: Tabulated, frame: TableFrame, wavelength_m: Floats, centre_m: Floats | None
) -> SolverTable:
    """The table with its frame and any phase centre in that. An unknown wavelength is NaN."""
    place_m = frame.origin_m if centre_m is None else frame.origin_m + centre_m @ frame.axes.T
    offset = np.zeros((*table.batch_shape, 3))
    if _is_moved(place_m):
        offset += place_m / wavelength_m[..., None]
    return _extended(table, frame.origin_m + 0.0, frame.axes + 0.0, offset)


def describe(frame: TableFrame) -> str:
    """Whichever of its origin and axes are not the model's, in words."""
    origin = [f"its origin at {spoken_vector(frame.origin_m)} m"] * _is_moved(frame.origin_m)
    x, y, z = map(spoken_vector, frame.axes.T)
    axes = [f"its x, y and z axes along {x}, {y} and {z}"] * _is_turned(frame.axes)
    return " and ".join(origin + axes)


def _is_moved(origin_m: Floats) -> bool:
    return bool(np.abs(origin_m).max(initial=0) > _ROUNDING)


def _is_turned(axes: Floats) -> bool:
    return bool(np.abs(axes - np.eye(3)).max() > _ROUNDING)


def _state(table: Tabulated) -> dict[str, Any]:
    return {each.name: getattr(table, each.name) for each in fields(Tabulated)}


def _extended(table: Tabulated, origin_m: Floats, axes: Floats, offset: Floats) -> SolverTable:
    return SolverTable(**_state(table), origin_m=origin_m, axes=axes, _offset=offset)
