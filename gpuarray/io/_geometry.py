"""Reading the positions of an array's elements."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import advice, bad_value, option
from ..geometry import Geometry
from . import _coordinates
from ._coordinates import METRES_IN, WAVELENGTH, length_unit
from ._earth import east_north_up, is_near, on_earth, site_of
from ._lengths import UNIT_NAMES, lengths
from ._orientation import orientation_columns
from ._source import TABLE_BYTES, AnyPath, Source, is_npy, listed
from ._tables import Table, is_workbook, read_table
from ._tables.table import Column, Row, Where, titled
from ._xml import nodes

_FASTEST_SOUND_M_S = 1e5
_MAP_OFFSET_M = 1e5
_ACOUSTIC = re.compile(r"(?i)(?<![a-z])(?:mics?|(?:micro|hydro)phones?|mikrofone?)(?![a-z])")
_EARTH_AXES = re.compile(r"(?i)ecef|itrf|(?<![a-z])etrs|geocentric|earth.cent")
_PYUVDATA = {"name", "number", "x", "y", "z"}
_LEVEL = 0.1  # the most that ground rises, as a share of an array's length
_SMALLEST_STATION_M = 5.0


class _Layout(NamedTuple):
    """Positions `(..., N, 3)` in metres, or in wavelengths if `electrical`."""

    points: NDArray[np.float64]
    electrical: bool
    solid: bool  # whether the file gave all three coordinates
    frame: Literal["earth", "local", "map", "unknown"] = "unknown"
    acoustic: bool = False
    offsets: bool = False  # whether they seem to lie along Earth-centred axes
    turned: Sequence[str] = ()  # the titles of columns that turn the elements


def read_geometry(
    path: AnyPath,
    *,
    frequency_hz: ArrayLike | None = None,
    wave_speed_m_s: float | None = None,
    unit: str | None = None,
    site_deg: tuple[float, float] | None = None,
    where: Where | None = None,
    columns: Sequence[Column] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_bytes: int = TABLE_BYTES,
) -> Geometry:
    """Read element positions from delimited text, .xlsx, .npy, CASA .cfg or Acoular XML.

    The rows keep their order. Earth-centred coordinates are centred on their mean and turned
    to east, north and up.

    Parameters
    ----------
    path : str or Path
        The file. Its content decides how it is read.
    frequency_hz : float or array_like, optional
        Turns lengths into wavelengths; an array gives a batch. Needed unless the positions
        are in wavelengths already.
    wave_speed_m_s : float, optional
        The speed of light by default. A file of microphones needs it.
    unit : str, optional
        The unit of a file that states none: "m" (the default), "mm", "in", "wavelength", ...
    site_deg : (float, float), optional
        The array's geodetic latitude and its longitude, north and east being positive. The
        coordinates are then offsets along Earth-centred axes, as pyuvdata keeps them, and are
        turned to east, north and up there.
    where : dict, optional
        Keeps the rows that hold a value, or one of a list, such as ``{"STATION": "CS001"}``.
    columns : sequence of str or int, optional
        The x, y and perhaps z columns, by title or by number from 0.
    sheet : str, optional
        The sheet of a workbook that has several tables.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it in doubt.
    encoding : str, optional
        For text that is neither Unicode nor Windows-1252.
    max_bytes : int, optional
        The largest file, packed or unpacked, that is read: 64 MiB by default.

    Returns
    -------
    Geometry

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or cut short. The message gives the line and the fix.

    Warns
    -----
    UserWarning
        If something that bears on the result is left out, such as the elements' orientation.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.csv")
    ...     _ = path.write_text("Name;X [mm];Y [mm]\\nleft;-42,5;0\\nright;42,5;0\\n")
    ...     pair = read_geometry(path, frequency_hz=2000, wave_speed_m_s=340)
    >>> pair.positions[:, 0].round(6).tolist()
    [-0.25, 0.25]
    """
    if unit is not None:
        if not (symbol := length_unit(str(unit))):
            raise bad_value(f"unit must be one of {UNIT_NAMES}, not {unit!r}")
        unit = symbol
    if columns is not None and (isinstance(columns, str | dict) or len(columns) not in (2, 3)):
        raise bad_value(f"columns must be two or three titles or numbers, not {columns!r}")
    site = None if site_deg is None else _as_site(site_deg)
    source = Source(path, max_bytes)
    data = source.read()
    if is_npy(data):
        if where or sheet:
            raise source.error(
                f"{option('where')} and {option('sheet')} are for tables, and this is a .npy array"
            )
        layout = _from_npy(source, data, columns, unit or "m")
    elif not is_workbook(data) and source.decode(data, encoding).lstrip().startswith("<"):
        table = _acoular_table(source, source.decode(data, encoding), decimal).select(where)
        layout = _from_table(table, columns, unit)._replace(acoustic=True)
        if wave_speed_m_s is not None and np.max(wave_speed_m_s) > _FASTEST_SOUND_M_S:
            wave_speed_m_s = None  # as good as not given
    else:
        recognise = partial(_recognise, columns or ())
        table = read_table(source, data, recognise, sheet=sheet, decimal=decimal, encoding=encoding)
        layout = _from_table(table.select(where), columns, unit)
    layout = layout._replace(points=_in_local_axes(source, layout, site))
    geometry = _in_wavelengths(source, layout, frequency_hz, wave_speed_m_s)
    if layout.turned:
        how = advice(
            "to turn them, make a Geometry from these positions with normals=",
            "they can be turned only from Python",
        )
        source.warn(
            f"the elements' orientation in {listed(layout.turned)} was not read, so they all "
            f"face +z; {how}"
        )
    return geometry


def _as_site(site_deg: ArrayLike) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        site = np.asarray(site_deg, np.float64)
        if site.shape == (2,) and np.all(np.abs(site) <= (90, 360)):
            return float(site[0]), float(site[1])
    raise bad_value(
        f"site_deg must be a latitude within ±90 and a longitude within ±360, not {site_deg!r}"
    )


def _in_local_axes(
    source: Source, layout: _Layout, site: tuple[float, float] | None
) -> NDArray[np.float64]:
    """Earth-centred points or offsets as east, north and up, and map coordinates centred."""
    points, frame = layout.points, layout.frame
    if site and (frame in ("local", "map") or not layout.solid):
        kind = "east, north and up already" if layout.solid else "only two"
        raise source.error(
            f"its coordinates are {kind}, so they are not along Earth-centred axes; leave "
            f"{option('site_deg')} out"
        )
    if layout.electrical or (points.ndim > 2 and not site):
        return points @ east_north_up(site) if site else points
    every = points.reshape(-1, 3)
    if frame in ("earth", "unknown") and on_earth(every):
        centre = every.mean(axis=0)
        own = site_of(centre)
        if site and not is_near(site, every):
            raise source.error(
                f"its Earth-centred coordinates lie at latitude {own[0]:.2f} and longitude "
                f"{own[1]:.2f}, far from {site}; correct {option('site_deg')}, or leave it out"
            )
        return (points - centre) @ east_north_up(site or own)
    if site:
        return points @ east_north_up(site)
    if frame == "earth":
        raise source.error(
            "coordsys=XYZ means Earth-centred, but these points are not on the Earth; give "
            f"{option('site_deg')} if they are offsets along those axes, or else change it to LOC, "
            f"or name the {option('columns')} to take them as they are"
        )
    if frame == "map" or np.abs(points).max(axis=1).min() > _MAP_OFFSET_M:
        return points - every.mean(axis=0)
    if layout.offsets and frame == "unknown":
        source.warn(
            "the positions are far from level, and may be offsets along Earth-centred axes; if so, "
            f"give {option('site_deg')} to turn them to east, north and up, and if not, name the "
            f"{option('columns')}"
        )
    return points


def _in_wavelengths(
    source: Source, layout: _Layout, frequency_hz: ArrayLike | None, wave_speed_m_s: float | None
) -> Geometry:
    points = layout.points
    if layout.electrical:
        if np.ndim(frequency_hz):  # type: ignore[arg-type]
            cause = f"it is in wavelengths, so {option('frequency_hz')} cannot sweep it"
            raise source.error(cause + advice("; use .scaled()", ""))
        return Geometry(points)
    if layout.acoustic and wave_speed_m_s is None:
        also = f" and {option('frequency_hz')}" if frequency_hz is None else ""
        raise source.error(
            f"these are microphones: give the speed of sound as {option('wave_speed_m_s')} (343 in "
            f"air){also}"
        )
    if frequency_hz is None:
        raise source.error(
            f"give {option('frequency_hz')} to turn its lengths into wavelengths, or "
            f"{option('unit', 'wavelength')} if it states no unit and is in wavelengths already"
        )
    if wave_speed_m_s is None:
        return Geometry.from_metres(points, frequency_hz)
    return Geometry.from_metres(points, frequency_hz, wave_speed_m_s=wave_speed_m_s)


def _recognise(columns: Sequence[Column], titles: list[str]) -> int:
    names = [column for column in columns if isinstance(column, str)]
    if names and all(titled(titles, name) for name in names):
        return 4  # above any that are found unaided
    return _coordinates.recognise(titles)


def _from_npy(source: Source, data: bytes, columns: Sequence[Column] | None, unit: str) -> _Layout:
    values = source.numbers_in_npy(data, "iuf").astype(np.float64)
    if columns is not None:
        if not all(column in range(values.shape[-1]) for column in columns):
            raise source.error(
                f"{option('columns')} must be numbers from 0 to {values.shape[-1] - 1}"
            )
        values = values[..., [int(column) for column in columns]]
    if values.ndim < 2 or values.shape[-1] not in (2, 3):
        turned = values.ndim == 2 and len(values) in (2, 3)
        fix = "save its transpose" if turned else f"pick two or three with {option('columns')}"
        raise source.error(f"expected the shape (N, 2) or (N, 3), not {values.shape}; {fix}")
    points = np.zeros((*values.shape[:-1], 3))
    points[..., : values.shape[-1]] = values * METRES_IN.get(unit, 1.0)
    return _Layout(points, unit == WAVELENGTH, values.shape[-1] == 3)


def _acoular_table(source: Source, text: str, decimal: str | None) -> Table:
    """The <pos Name= x= y= z=> elements of an Acoular microphone file."""
    titles = ["name", "x", "y", "z"]
    found, notes = [], []
    for node in nodes(source, text.lstrip()):
        if node.tag == "pos":
            found.append(node)
        said = {node.tag: node.text, **node.attributes}
        notes += [
            Row(node.line, [f"unit: {said[key]}"]) for key in ("unit", "units") if key in said
        ]
    if not any("x" in node.attributes for node in found):
        raise source.error("this XML is no Acoular layout: it has no <pos x= y= z=> elements")
    if not any("z" in node.attributes for node in found):
        titles.pop()
    rows = [Row(node.line, [node.attributes.get(t, "").strip() for t in titles]) for node in found]
    return Table(source, titles, None, rows, notes, "", decimal)


def _from_table(table: Table, columns: Sequence[Column] | None, unit: str | None) -> _Layout:
    notes = "\n".join(" ".join(note.cells) for note in table.notes)
    system = re.search(r"(?im)^\s*coordsys\s*=\s*(\w+)", notes)
    frame: Literal["earth", "local", "map", "unknown"] = "unknown"
    if columns is not None:
        chosen = dict(enumerate(table.index(column, "columns") for column in columns))
        if len(set(chosen.values())) < len(chosen):
            raise bad_value(f"columns must all differ, not {columns!r}")
    elif system or (table.source.suffix == ".cfg" and not table.titles and table.width > 3):
        chosen = {0: 0, 1: 1, 2: 2}  # CASA: x y z diameter name, whatever the comments call them
        name = system[1].upper() if system else None
        if name not in (None, "XYZ", "ITRF", "UTM", "LOC", "LOCAL", "ENU") or table.width < 3:
            raise table.error(f"coordsys={name} is not read here: give x y z in XYZ, LOC or UTM")
        if name:
            frame = "earth" if name in ("XYZ", "ITRF") else "map" if name == "UTM" else "local"
    elif table.titles:
        chosen = _coordinates.titled_columns(table)
    else:
        chosen = _coordinates.untitled_columns(table)
    if table.titles and (first := _coordinates.parse_title(table.titles[min(chosen.values())])):
        frame = "local" if first.frame == "enu" and frame == "unknown" else frame

    points, electrical = lengths(table, chosen, unit)
    labels = " ".join(
        [os.path.basename(table.source.name), notes, *table.titles, *table.rows[0].cells]
    )
    acoustic = bool(_ACOUSTIC.search(labels))
    offsets = columns is None and not acoustic and _seem_earth_centred(table, notes, points)
    layout = _Layout(points, electrical, len(chosen) == 3, frame, acoustic)
    return layout._replace(offsets=offsets, turned=orientation_columns(table, chosen.values()))


def _seem_earth_centred(table: Table, notes: str, points: NDArray[np.float64]) -> bool:
    """Whether points are far from level, in a table that names such axes or has pyuvdata's form."""
    named = _EARTH_AXES.search(" ".join([notes, *table.titles]))
    if not named and not _PYUVDATA.issubset(map(str.lower, table.titles)):
        return False
    extent = np.ptp(points, axis=0)
    if extent[2] <= _LEVEL * extent.max():
        return False
    # Ground is flat. A volume, an upright panel and a small array are what they seem.
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    flat = len(points) > 3 and spread[2] < _LEVEL * spread[1]
    return bool(named or (flat and extent.min() > 0 and extent.max() > _SMALLEST_STATION_M))
