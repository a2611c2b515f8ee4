"""Reading a solver's export of a whole array: its layout, embedded patterns and coupling."""

import math
import os
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._core import advice, checks, option
from ..coupling import Coupling
from ..elements import Element
from ..geometry import Geometry
from ._embedded import PortField, embedded_element, far_fields
from ._frequencies import SAME_FREQUENCY, spoken_frequency
from ._solvers import Entry, hfss_index
from ._solvers.common import FieldScale, Floats
from ._solvers.hfss_index import IndexedPort, Powers
from ._source import ELEMENT_BYTES, AnyPath, Source, listed
from ._sweep import FieldSweep
from ._touchstone import PortSweep, coupling_at, read_ports


@dataclass(frozen=True, eq=False)
class SolvedArray:
    """An array from `read_array`. The ports are in the index file's order throughout.

    Attributes
    ----------
    geometry : Geometry
        The ports' places in the solver's model, in wavelengths.
    element : Element
        Their embedded patterns, calibrated for weights that are incident waves.
    coupling : Coupling or None
        Their scattering matrix, if the export has one.
    ports : tuple of str
        Their names.
    frequency_hz : float or ndarray
        As it was asked for. An array is the batch of the geometry, the element and the coupling.
    """

    geometry: Geometry
    element: Element
    coupling: Coupling | None
    ports: tuple[str, ...]
    frequency_hz: float | Floats


def read_array(
    path: AnyPath,
    *,
    frequency_hz: ArrayLike,
    interpolate_frequency: bool = False,
    incident_power_w: ArrayLike | None = None,
    touchstone: AnyPath | bool = True,
    zero_outside: bool = False,
    max_bytes: int = ELEMENT_BYTES,
) -> SolvedArray:
    """Read HFSS's export of an array: a pattern for each port, and their S-parameters.

    Parameters
    ----------
    path : str or Path
        The index file, beside the files that it names: HFSS's .xml or .txt, or PyAEDT's .json.
    frequency_hz : float or array_like
        One of the export's frequencies, or an array of them for a batch.
    interpolate_frequency : bool, optional
        Allow frequencies between the export's, as in `read_element` and `read_touchstone`.
    incident_power_w : float or array_like, shape (*batch, N), optional
        As for `read_embedded`, in place of the power that the index states. A .txt states none.
    touchstone : bool, str or Path, optional
        False leaves the S-parameters out, and a path reads them from there. Ports are matched by
        name. The index's own file is left out, with a warning, if the extra ``rf`` is missing.
    zero_outside, max_bytes : optional
        As for `read_element`. The size limit holds for each file.

    Returns
    -------
    SolvedArray
        With `geometry`, `element`, `coupling`, `ports` and `frequency_hz`.

    Raises
    ------
    ValueError
        Naming the file, if one is missing, or its ports or its grid are not those of the rest.

    Warns
    -----
    UserWarning
        If a port's pattern is over 1 dB from the radiated power that the index states.

    Examples
    --------
    >>> import gpuarray as ga
    >>> panel = ga.io.read_array("export/metadata.xml", frequency_hz=21e9)  # doctest: +SKIP
    >>> gain = ga.realized_gain(panel.geometry, element=panel.element)  # doctest: +SKIP
    """
    wanted = checks.positive("frequency_hz", frequency_hz)
    source = Source(path, max_bytes)
    index = hfss_index.read(source)
    names = tuple(port.name for port in index.ports)
    files = [_beside(source, port.file, f"the pattern of {port.name!r}") for port in index.ports]
    if repeated := [name for name, count in Counter(x.name for x in files).items() if count > 1]:
        source.warn(f"it gives several ports the same pattern file, {listed(repeated)}")
    geometry = Geometry.from_metres([port.place_m for port in index.ports], wanted)

    matrices = None
    if not isinstance(touchstone, bool):
        matrices = read_ports(Source(touchstone, max_bytes))
    elif touchstone and index.touchstone:
        without = f"; to do without it, pass {option('touchstone', False)}"
        hint = advice(without, "; to do without it, add --no-touchstone")
        file = _beside(source, index.touchstone, "the Touchstone file", hint)
        try:
            matrices = read_ports(file)
        except ImportError as missing:
            file.warn(f"the coupling is left out, since {missing}")
    if matrices is not None:
        matrices = _in_order(matrices, names, source)

    def port_field(port: IndexedPort, file: Source) -> PortField:
        sweep = FieldSweep(far_fields(file), wanted, None, interpolate_frequency)
        return PortField(repr(port.name), sweep, partial(_scale, source, port, incident_power_w))

    ports = map(port_field, index.ports, files)
    element = embedded_element(ports, geometry, "element", incident_power_w, zero_outside, False)
    coupling = None if matrices is None else coupling_at(matrices, wanted, interpolate_frequency)
    frequency = wanted.copy() if wanted.ndim else float(wanted)
    return SolvedArray(geometry, element, coupling, names, frequency)


def _beside(index: Source, name: str, what: str, hint: str = "") -> Source:
    """A file that the index names."""
    for path in hfss_index.paths_of(index.name, name):
        if os.path.isfile(path):
            return Source(path, index.max_bytes)
    raise index.error(f"{name}, which is {what}, is missing; keep it beside this file{hint}")


def _scale(
    index: Source, port: IndexedPort, given_w: ArrayLike | None, entry: Entry
) -> FieldScale | None:
    """What the index states for one of a port's far fields."""
    if not (port.incident_w or port.radiated_w):
        return None
    incident, radiated = (_at(each, entry) for each in (port.incident_w, port.radiated_w))
    if port.incident_w and incident <= 0 and given_w is None:
        where = f" at {spoken_frequency(entry.frequency_hz)}" if entry.frequency_hz else ""
        raise index.error(
            f"it states no incident power for the pattern of {port.name!r}{where}; give "
            f"{option('incident_power_w')}"
        )
    return FieldScale(wave=math.sqrt(max(incident, 0)) or None, radiated_w=max(radiated, 0) or None)


def _at(powers: Powers, entry: Entry) -> float:
    """The power at a far field's frequency, or 0. One that has none takes the only value."""
    if entry.frequency_hz is None:
        return max(powers.values()) if len(set(powers.values())) == 1 else 0.0
    nearest = min(powers, key=lambda hertz: abs(hertz - (entry.frequency_hz or 0)), default=0.0)
    return (
        powers[nearest] if math.isclose(nearest, entry.frequency_hz, rel_tol=SAME_FREQUENCY) else 0
    )


def _in_order(ports: PortSweep, names: tuple[str, ...], index: Source) -> PortSweep:
    """The matrices with their ports in the order of `names`."""
    source, size = ports.source, ports.s.shape[-1]
    # A modal design's source is a port and its mode, and the first mode's number may be left out.
    ours, theirs = ([name.removesuffix(":1") for name in each] for each in (names, ports.names))
    missing = [name for name, key in zip(names, ours, strict=True) if theirs and key not in theirs]
    lacks = f"no port named {listed(missing)}"
    if size != len(names):
        cause = f"it has {size} ports, but {index.name} lists {len(names)}"
        raise source.error(cause + f"; it has {lacks}" * bool(missing))
    if missing:
        raise source.error(f"it has {lacks}, which {index.name} lists, but {listed(ports.names)}")
    if not theirs:
        if size > 1:
            source.warn(
                f"it does not name its ports, so they are taken in the order of {index.name}; "
                "to name them, add lines such as '! Port[1] = name'"
            )
        return ports
    order = np.array([theirs.index(key) for key in ours])
    return ports._replace(s=ports.s[:, order[:, None], order], z0_ohm=ports.z0_ohm[:, order])
