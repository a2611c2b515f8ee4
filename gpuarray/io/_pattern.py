"""A pattern with its directions and geometry, as a .npz archive."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Backend, moved, to_numpy
from .._core import bad_value, broadcast, checks
from ..directions import (
    Directions,
    as_directions,
    components_of,
    from_components,
    given_angles,
    hidden_of,
    spans_of,
)
from ..geometry._geometry import Geometry, as_geometry, frames_of, make_geometry, positions_of
from ._atomic import Output
from ._source import PATTERN_BYTES, AnyPath, Source

_FORMAT = "gpuarray pattern"
_VERSION = 1
_KINDS = {
    "field": "biufc",
    "weights": "biufc",
    "visible": "b",
    **dict.fromkeys(("positions", "frames", "u", "v", "w", "theta_deg", "phi_deg"), "f"),
}


@dataclass(frozen=True, eq=False)
class SavedPattern:
    """What `read_pattern` returns, all on the host.

    Attributes
    ----------
    field : ndarray, shape (*batch, *directions.shape)
    directions : Directions
    geometry : Geometry
    weights : ndarray or None
    """

    field: NDArray[Any]
    directions: Directions
    geometry: Geometry
    weights: NDArray[Any] | None


def write_pattern(
    path: AnyPath, field: Any, directions: Directions, geometry: Geometry, *, weights: Any = None
) -> None:
    """Save a pattern with its directions and geometry as .npz, for `read_pattern` or `np.load`.

    Parameters
    ----------
    path : str or Path
        Used as it is. An existing file is replaced only once the new one is whole. A pipe, or
        a path such as /dev/stdout, is written through.
    field : array_like, shape (*batch, *directions.shape)
        On the host or on a GPU. Its type is kept, so it may also be power or decibels.
    directions : Directions
    geometry : Geometry
    weights : array_like, shape (*batch, N), optional

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gpuarray as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.npz")
    ...     write_pattern(path, [0.0, 2.0], ga.angles([0, 90]), ga.linear_array(2))
    ...     read_pattern(path).directions.theta_deg.tolist()
    [0.0, 90.0]
    """
    directions = moved(as_directions(directions), None)
    geometry = as_geometry(geometry)
    arrays = {
        "field": to_numpy(checks.numbers("field", field)),
        "positions": positions_of(geometry),
    }
    if weights is not None:
        arrays["weights"] = to_numpy(checks.numbers("weights", weights))
    _check_shapes(arrays, directions)
    # A component that is constant along an axis is stored once, so a grid stays a grid.
    for name, component, span in zip(
        "uvw", components_of(directions), spans_of(directions), strict=True
    ):
        arrays[name] = component[tuple(map(slice, span))]
    if (given := given_angles(directions)) is not None:
        arrays["theta_deg"], arrays["phi_deg"] = given
    if (hidden := hidden_of(directions)) is not None:
        arrays["visible"] = ~hidden
    if frames_of(geometry) is not None:
        arrays["frames"] = frames_of(geometry)
    Output(path).write(
        lambda file: np.savez(file, format=_FORMAT, format_version=_VERSION, **arrays)
    )


def read_pattern(path: AnyPath, *, max_bytes: int = PATTERN_BYTES) -> SavedPattern:
    """Read what `write_pattern` saved, in this or any earlier release, bit for bit.

    Parameters
    ----------
    path : str or Path
    max_bytes : int, optional
        The largest archive, packed or unpacked, that is read: 4 GiB by default.

    Returns
    -------
    SavedPattern
        With `field`, `directions`, `geometry` and `weights`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gpuarray as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.npz")
    ...     write_pattern(path, [0.0, 2.0], ga.angles([0, 90]), ga.linear_array(2))
    ...     saved = read_pattern(path)
    >>> saved.field.tolist(), saved.geometry.size
    ([0.0, 2.0], 2)
    """
    source = Source(path, max_bytes)
    with open(path, "rb") as file:
        source.check_size(os.fstat(file.fileno()).st_size)
        with source.archive(file, "a .npz archive") as archive:
            members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}

            def load(name: str) -> NDArray[Any]:
                with archive.open(members[name]) as member:
                    return source.array(member, members[name].file_size)

            if "format" not in members or load("format").tolist() != _FORMAT:
                raise source.error("not a pattern that write_pattern saved; open it with np.load")
            version = load("format_version").tolist() if "format_version" in members else 0
            if type(version) not in (int, float) or version < _VERSION:
                raise source.error("the archive is damaged: it has no valid format_version")
            if version != _VERSION:
                raise source.error(
                    f"it has format version {version!r}, and this release reads {_VERSION}; "
                    "upgrade gpuarray"
                )
            arrays = {name: load(name) for name in _KINDS if name in members}
    try:
        return _assemble(arrays)
    except KeyError as fault:
        raise source.error(f"the archive is damaged: {fault} is missing") from None
    except ValueError as fault:
        raise source.error(f"the archive is damaged: {fault}") from None


def _assemble(arrays: dict[str, NDArray[Any]]) -> SavedPattern:
    for name, array in arrays.items():
        if array.dtype.kind not in _KINDS[name]:
            raise bad_value(f"{name} has the type {array.dtype}")
        if name not in ("field", "weights"):
            checks.finite(name, array)
    given = (arrays["theta_deg"], arrays["phi_deg"]) if "theta_deg" in arrays else None
    hidden = np.asarray(~arrays["visible"]) if "visible" in arrays else None
    shape = broadcast(**{name: arrays[name].shape for name in "uvw"})
    Backend().require((*shape, 3), float, "the saved directions")
    for array in (*(given or ()), *(() if hidden is None else (hidden,))):
        np.broadcast_to(array, shape)
    directions = from_components(arrays["u"], arrays["v"], arrays["w"], given, hidden)
    positions, frames = positions_of(Geometry(arrays["positions"])), arrays.get("frames")
    if frames is not None and frames.shape[-3:] not in ((1, 3, 3), (positions.shape[-2], 3, 3)):
        raise ValueError(f"frames has the shape {frames.shape}")
    _check_shapes(arrays, directions)
    return SavedPattern(
        arrays["field"], directions, make_geometry(positions, frames), arrays.get("weights")
    )


def _check_shapes(arrays: dict[str, NDArray[Any]], directions: Directions) -> None:
    shape = arrays["field"].shape
    try:  # broadcasting, because the directions of a paired pattern are part of its batch
        np.broadcast_to(np.broadcast_to(0, directions.shape), shape)
    except ValueError:
        raise bad_value(
            f"field has shape {shape}, which does not end in the directions' {directions.shape}"
        ) from None
    if "weights" in arrays:
        checks.weights(arrays["weights"], arrays["positions"].shape[-2], check_finite=False)
