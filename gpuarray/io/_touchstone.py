"""Reading the ports' scattering matrix from a Touchstone file, through scikit-rf's parser."""

import io
import re
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core import checks
from .._core.extras import require
from ..coupling import Coupling
from ._frequencies import neighbours, spoken_frequency
from ._solvers.common import Fields, Floats
from ._source import ELEMENT_BYTES, AnyPath, Source

_OPTION_LINE = re.compile(r"(?m)^[ \t]*#([^!\n]*)")
_OPTIONS = ("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")  # usual first
_MOST_TURN_DEG = 90  # a larger turn between samples may as well be a path through a match
_MOST_DIP = 0.05  # in the size of an entry of S, half-way between samples


class PortSweep(NamedTuple):
    """A Touchstone file's numbers. `s` and `z0_ohm` have a row for each frequency."""

    source: Source
    frequency_hz: Floats
    s: Fields
    z0_ohm: Fields
    waves: str  #: scikit-rf's name for their definition, which matters if z0 is complex
    names: list[str]  #: of the ports; empty if none has one


def read_touchstone(
    path: AnyPath,
    *,
    frequency_hz: ArrayLike | None = None,
    interpolate_frequency: bool = False,
    max_bytes: int = ELEMENT_BYTES,
) -> Coupling:
    """Read the coupling between an array's ports from a Touchstone file. Needs the extra ``rf``.

    Versions 1 and 2 are read, with S, Y or Z parameters. Each port keeps its own reference
    impedance, which may come from HFSS's "Port Impedance" comments. If that is complex, S is
    renormalised to its real part.

    Parameters
    ----------
    path : str or Path
        The file: .sNp for N ports, or any name for version 2.
    frequency_hz : float or array_like, optional
        One of the file's frequencies, or an array of them for a batch. Needed if it has several.
    interpolate_frequency : bool, optional
        Allow frequencies between the file's, but never beyond them. S is interpolated linearly,
        apart from a turn of phase that the whole matrix shares. Too coarse a sweep gets a warning.
    max_bytes : int, optional
        The largest file that is read: 256 MiB by default.

    Returns
    -------
    Coupling
        With the ports in the file's order, and a batch of the shape of `frequency_hz`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ports = ga.io.read_touchstone("panel.s16p", frequency_hz=3.5e9)  # doctest: +SKIP
    """
    wanted = None if frequency_hz is None else checks.positive("frequency_hz", frequency_hz)
    return coupling_at(read_ports(Source(path, max_bytes)), wanted, interpolate_frequency)


def read_ports(source: Source) -> PortSweep:
    parser = _scikit_rf("io.touchstone").Touchstone
    text = source.decode(source.read())
    source.lines(text)  # which notices a last number that is cut short
    text, kind = _as_scattering(source, text)
    file: Any = io.StringIO(text)
    file.name = source.name
    try:
        with np.errstate(all="ignore"):
            parsed = parser(file)
    except (ValueError, LookupError, TypeError) as fault:
        raise source.error(
            f"scikit-rf cannot read it as Touchstone ({str(fault)[:300].strip()}); is it cut "
            "short, or has it another number of ports than its name or header says?"
        ) from None
    frequencies, s, z0 = parsed.f, parsed.s, np.asarray(parsed.z0, complex)
    _check_numbers(source, parsed)
    if kind != "s":
        if parsed.version.startswith("2"):  # version 1 has them normalised already
            ohms = np.sqrt(z0[:, :, None] * z0[:, None, :])
            s = s / ohms if kind == "z" else s * ohms
        one = np.eye(parsed.rank)
        s = np.linalg.solve(s + one, s - one if kind == "z" else one - s)
    waves = "traveling" if kind != "s" else parsed.s_def or "power"
    names = [name.strip() for name in parsed.port_names or ()]
    return PortSweep(source, frequencies, s, z0, waves, names if any(names) else [])


def coupling_at(ports: PortSweep, wanted: Floats | None, interpolate: bool) -> Coupling:
    batch = () if wanted is None else wanted.shape
    s, z0 = np.empty((*batch, *ports.s.shape[1:]), complex), np.empty((*batch, ports.s.shape[-1]))
    dips = {}
    for at in np.ndindex(batch):
        frequency = None if wanted is None else float(wanted[at])
        lower, upper, share = neighbours(ports.source, ports.frequency_hz, frequency, interpolate)
        s[at] = _to_real_reference(ports, lower)
        z0[at] = (1 - share) * ports.z0_ohm[lower].real + share * ports.z0_ohm[upper].real
        if share:
            s[at], dips[lower, upper] = _between(s[at], _to_real_reference(ports, upper), share)
    if max(dips.values(), default=0) > _MOST_DIP:
        worst = max(dips, key=dips.__getitem__)
        both = " and ".join(spoken_frequency(ports.frequency_hz[row]) for row in worst)
        ports.source.warn(
            f"S changes too much between {both} to interpolate, and an entry may come out "
            f"{dips[worst]:.2f} too small; export more frequencies"
        )
    return Coupling(s, z0_ohm=z0)


def _scikit_rf(module: str) -> Any:
    """One of its modules. As an attribute, ``skrf.io`` is Python's own in some releases."""
    require("skrf", "rf", "reading a Touchstone file")
    return import_module(f"skrf.{module}")


def _as_scattering(source: Source, text: str) -> tuple[str, str]:
    """The text with its options in the usual order and marked as S; and the kind that it holds.

    The standard allows any order. Y and Z are converted here, since scikit-rf multiplies
    version 1's admittances by the reference resistance, where they are to be divided by it.
    """
    if not (match := _OPTION_LINE.search(text)):
        raise source.error("it has no line such as '# GHz S MA R 50'; is it a Touchstone file?")
    line, words = text.count("\n", 0, match.start()) + 1, match[1].lower().split()
    unit, kind, form = (next((w for w in words if w in each), each[0]) for each in _OPTIONS)
    ohms = " ".join(word for word in words if word not in (unit, kind, form, "r")) or "50"
    if not re.fullmatch(r"[-+.\dej() ]+", ohms):
        raise source.error(f"expected options such as '# GHz S MA R 50', not {match[0]!r}", line)
    if kind in "gh":
        raise source.error(f"it holds {kind.upper()} parameters; export S, Y or Z", line)
    text = f"{text[: match.start()]}# {unit} s {form} r {ohms}\n{text[match.end() :]}"
    if re.search(r"(?im)^\s*\[matrix format\]\s*(?:lower|upper)", text):
        # Half a matrix has no order, and scikit-rf would mirror the half that is not given.
        text = re.sub(r"(?i)(\[two-port data order\]\s*)21_12", r"\g<1>12_21", text)
    return text, kind


def _check_numbers(source: Source, parsed: Any) -> None:
    count, size = len(parsed.f), parsed.rank
    if not count or (parsed.s_flat.shape[1] == 1 < size):
        raise source.error(f"it has no whole matrix of {size} ports; is it cut short?")
    if parsed.frequency_nb not in (None, count):
        raise source.error(f"it states {parsed.frequency_nb} frequencies, but has {count}")
    if not (np.isfinite(parsed.s).all() and np.isfinite(parsed.f).all()):
        raise source.error("some of its numbers are not finite")
    if parsed.f[0] < 0 or (np.diff(parsed.f) < 0).any():
        raise source.error(f"its frequencies do not rise; does it really have {size} ports?")
    if np.shape(parsed.z0) != (count, size) or not (np.real(parsed.z0) > 0).all():
        raise source.error(
            "it needs a reference impedance with a positive real part for each port at each "
            "frequency; export it renormalised, as to 50 ohms"
        )


def _to_real_reference(ports: PortSweep, row: int) -> Fields:
    s, z0 = ports.s[row], ports.z0_ohm[row]
    if not z0.imag.any():
        return s
    renormalize = _scikit_rf("network").renormalize_s
    return renormalize(s[None], z0[None], z0.real[None], "power", ports.waves)[0]


def _between(lower: Fields, upper: Fields, share: float) -> tuple[Fields, float]:
    """S part of the way from one to the other, and the most that an entry dips half-way.

    One turn for the whole matrix keeps it passive and reciprocal.
    """
    turn = np.angle(np.vdot(lower, upper))
    turn *= abs(turn) <= np.radians(_MOST_TURN_DEG)
    upper = upper * np.exp(-1j * turn)
    dip = (abs(lower) + abs(upper) - abs(lower + upper)).max() / 2
    return ((1 - share) * lower + share * upper) * np.exp(1j * share * turn), float(dip)
