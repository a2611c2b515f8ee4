"""Reading the embedded pattern of each of an array's ports."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import elements
from .._backend import warn
from .._core import bad_type, bad_value, broadcast, checks, option
from ..geometry._geometry import Geometry, as_geometry, positions_of
from ._calibration import misfit_in_words, port_power
from ._fields import FarFields, covered_grid
from ._frame import describe
from ._frequencies import SAME_FREQUENCY
from ._solvers import Entry, FarField, entries
from ._solvers.common import FieldScale, Floats
from ._source import ELEMENT_BYTES, AnyPath, Source, path_text
from ._sweep import FieldSweep

_MOST_TURN_DEG = 135  # between frequencies; nearer half a turn, ports may go opposite ways round


class PortField(NamedTuple):
    """A port's far fields, and what an index file says of their scale, if anything."""

    name: str
    sweep: FieldSweep
    restate: Callable[[Entry], FieldScale | None] = lambda _: None


def read_embedded(
    paths: AnyPath | Iterable[AnyPath],
    geometry: Geometry,
    *,
    frequency_hz: ArrayLike | None = None,
    phase_origin: Literal["array", "element"],
    incident_power_w: ArrayLike | None = None,
    interpolate_frequency: bool = False,
    index: int | None = None,
    zero_outside: bool = False,
    local_frame: bool = False,
    max_bytes: int = ELEMENT_BYTES,
) -> elements.Element:
    """Read each port's far field, found with the other ports terminated, as one embedded element.

    The formats are those of `read_element`. The fields must be r·E in peak volts, or realized
    gain. A file of directivity or of gain does not fix the ports' levels, and is refused.

    Parameters
    ----------
    paths : str, Path, or a list of them
        A file for each port, or one file with a far field for each, in the geometry's order.
    geometry : Geometry
        The ports' positions, in wavelengths at `frequency_hz`.
    frequency_hz : float or array_like, optional
        One of the files' frequencies, or an array of them for a batch. Needed if they have several.
    phase_origin : {"array", "element"}
        Whether the phases are referred to the geometry's origin, or each to its own port's place.
    incident_power_w : float or array_like, shape (*batch, N), optional
        The power that was incident on each port, in place of any that the files state. CST's .ffs
        states it, and so does NEC's output if each source has a resistor in series. For other
        files it is 1 W, with a warning if the patterns' own power makes that unlikely.
    interpolate_frequency : bool, optional
        Allow frequencies between the files', as in `read_element`. Each pattern is interpolated
        about its own port's place.
    index : int, optional
        Which far field, from 0, where each port's file has several at one frequency.
    zero_outside, local_frame, max_bytes : optional
        As for `read_element`.

    Returns
    -------
    Element
        Calibrated, as from `elements.embedded`, to use with `geometry`.

    Warns
    -----
    UserWarning
        If a pattern is over 1 dB from the radiated power that its file states.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gpuarray as ga
    >>> pair = ga.linear_array(2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     paths = [pathlib.Path(folder, f"port{n}.ffd") for n in (1, 2)]
    ...     for path in paths:
    ...         _ = path.write_text("0 180 5\\n0 360 9\\n" + "7.743 0 0 0\\n" * 45)
    ...     element = read_embedded(paths, pair, phase_origin="element")
    >>> round(float(ga.realized_gain(pair, [1, 1], ga.angles(90), element=element)), 2)
    2.0
    """
    geometry = as_geometry(geometry)
    checks.choice("phase_origin", phase_origin, ("array", "element"))
    wanted = None if frequency_hz is None else checks.positive("frequency_hz", frequency_hz)
    broadcast(geometry=geometry.batch_shape, frequency_hz=() if wanted is None else wanted.shape)
    if index is not None:
        index = checks.count("index", index, least=0)
    sources = [Source(path, max_bytes) for path in _listed(paths, geometry.size)]
    sweeps: Iterator[FieldSweep]
    if len(sources) == geometry.size:
        sweeps = (FieldSweep(far_fields(s), wanted, index, interpolate_frequency) for s in sources)
    elif index is not None:
        raise bad_value("index picks within each port's own file; leave it out for one file of all")
    else:
        sweeps = _in_one_file(sources[0], geometry.size, wanted, interpolate_frequency)
    ports = (PortField(str(number), sweep) for number, sweep in enumerate(sweeps))
    return embedded_element(
        ports, geometry, phase_origin, incident_power_w, zero_outside, local_frame
    )


def far_fields(source: Source) -> FarFields:
    return FarFields(source, entries(source, source.lines(source.decode(source.read()))))


def embedded_element(
    ports: Iterable[PortField],
    geometry: Geometry,
    phase_origin: Literal["array", "element"],
    incident_power_w: ArrayLike | None,
    zero_outside: bool,
    local_frame: bool,
) -> elements.Element:
    """Join the ports' far fields. They come one at a time, so that one file's text is held."""
    sampled: list[FarField] = []
    # Each is said once, of the first file that it holds for.
    cautions: dict[object, tuple[Source, str]] = {}
    for number, (name, sweep, restate) in enumerate(ports):
        source, line = sweep.fields.source, sweep.used[0].line
        is_given = incident_power_w is not None
        powers = {entry: port_power(sweep, entry, is_given, restate) for entry in sweep.used}
        field = sweep.sampled(
            positions_of(geometry)[..., number, :] if phase_origin == "array" else None,
            factors={entry: power.factor for entry, power in powers.items()},
            most_turn_deg=_MOST_TURN_DEG,
        )
        if not sampled:
            first = _FirstPort(source, field, sweep.frequency_hz)
            coverage = covered_grid(source, field, zero_outside, line).coverage
        first.check(source, field, sweep.frequency_hz, phase_origin, line)
        sampled.append(field)

        if misfit := misfit_in_words(name, powers):
            cautions[number] = source, misfit
        for caution in field.cautions:
            cautions.setdefault(re.sub(r"[\d.]+", "", caution), (source, caution))
        if doubt := next((power.doubt for power in powers.values() if power.doubt), ""):
            guess = f"no incident power is stated, so 1 W is taken, but {doubt}; give "
            cautions.setdefault("power", (source, guess + option("incident_power_w")))

    frame = first.field.frame
    if phase_origin == "element":  # then each table's origin is its port's place
        frame = frame._replace(origin_m=np.zeros(3))
    if not local_frame and (words := describe(frame)):
        first.source.warn(
            f"its table is in a frame of its own, with {words} in the solver's model. The "
            f"geometry must be in that frame too; if it is, pass {option('local_frame', True)}"
        )
    for source, caution in cautions.values():
        source.warn(caution)
    e_theta = np.stack([field.e_theta for field in sampled], axis=-3)
    e_phi = np.stack([field.e_phi for field in sampled], axis=-3)
    sampled.clear()
    return elements.embedded(
        geometry,
        first.field.theta_deg,
        first.field.phi_deg,
        e_theta,
        e_phi,
        phase_origin=phase_origin,
        incident_power_w=1.0 if incident_power_w is None else incident_power_w,
        zero_outside=zero_outside or coverage == "upper half",
    )


class _FirstPort(NamedTuple):
    """What the other ports must agree with."""

    source: Source
    field: FarField
    frequency_hz: Floats

    def check(
        self, source: Source, field: FarField, frequency_hz: Floats, phase_origin: str, line: int
    ) -> None:
        ours, cause = self.field, ""
        if not all(map(_are_close, ours[:2], field[:2])):
            cause = f"its grid of angles, {_grid(field)}, is not that of {{}}, {_grid(ours)}"
        elif (abs(frequency_hz - self.frequency_hz) > 2 * SAME_FREQUENCY * frequency_hz).any():
            cause = "its frequency is not that of {}"
        elif not _are_close(ours.frame.axes, field.frame.axes):
            cause = "its axes are not those of {}"
        elif phase_origin == "array" and not _are_close(ours.frame.origin_m, field.frame.origin_m):
            cause = f"its origin is not that of {{}}, as {option('phase_origin', 'array')} needs"
        if cause:
            other = "the first port" if source == self.source else self.source.name
            raise source.error(f"{cause.format(other)}; export all the ports alike", line)


def _are_close(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=1e-6)


def _grid(field: FarField) -> str:
    return " by ".join(
        f"{axis.size} of {name} from {axis[0]:g} to {axis[-1]:g}"
        for name, axis in (("theta", field.theta_deg), ("phi", field.phi_deg))
    )


def _listed(paths: AnyPath | Iterable[AnyPath], size: int) -> list[AnyPath]:
    if isinstance(paths, str | bytes | os.PathLike):
        return [paths]
    if isinstance(paths, set | frozenset) or not isinstance(paths, Iterable):
        raise bad_type(f"paths must be a path, or a list in the ports' order, not {paths!r:.60}")
    listed = list(paths)
    names = [path_text(path) for path in listed]
    if len(listed) not in (1, size):
        ends = f", from {names[0]} to {names[-1]}" if names else ""
        raise bad_value(
            f"paths has {len(listed)} files{ends}, but the geometry has {size} elements; give a "
            "file for each port, or one file with a far field for each"
        )
    by_number = sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
    if names == sorted(names) != by_number:
        at = next(at for at, name in enumerate(names) if name != by_number[at])
        warn(
            f"the files are sorted as text, so {names[at]} comes before {by_number[at]}; they are "
            "taken in that order, which must be the geometry's"
        )
    return listed


def _in_one_file(
    source: Source, size: int, wanted: Floats | None, interpolate: bool
) -> Iterator[FieldSweep]:
    fields = far_fields(source)
    for frequency in [None] if wanted is None else wanted.ravel().tolist():
        for found in fields.at(frequency, interpolate)[0]:
            if len(found) != size:
                raise source.error(
                    f"it has {len(found)} far field{'s' * (len(found) > 1)} at one frequency, but "
                    f"the geometry has {size} elements; it needs one for each port, or give a "
                    "file for each"
                )
    return (FieldSweep(fields, wanted, port, interpolate) for port in range(size))
