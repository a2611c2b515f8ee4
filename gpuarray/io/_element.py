"""Reading an element's pattern from a solver's far-field file."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .._core import advice, bad_value, broadcast, checks, named, option
from ..elements._grid import sphere_grid
from ..elements._table import make_table
from ..units import SPEED_OF_LIGHT_M_S
from ._frame import SolverTable, describe, framed
from ._solvers import Entry, FarField, entries
from ._solvers.common import Floats
from ._source import ELEMENT_BYTES, AnyPath, Source, listed

_SAME_FREQUENCY = 1e-4  # NEC prints five digits
_FEWEST_CUTS = 4
_MOST_NAMED = 12


def read_element(
    path: AnyPath,
    *,
    frequency_hz: ArrayLike | None = None,
    index: int | None = None,
    zero_outside: bool = False,
    phase_centre_m: ArrayLike | None = None,
    local_frame: bool = False,
    max_bytes: int = ELEMENT_BYTES,
) -> SolverTable:
    """Read an antenna's far field from HFSS, CST, FEKO, NEC-2 or GRASP.

    The formats are .ffd and .csv; .txt and .ffs; .ffe; NEC's output; and .cut and .grd.
    Both components are kept, as E_theta and E_phi in the file's own axes and at its own scale.
    The element's pattern is their total, sqrt(|E_theta|^2 + |E_phi|^2). A file that covers
    just the upper half is an antenna over ground, with no field below.

    Parameters
    ----------
    path : str or Path
        The file. Its content decides how it is read.
    frequency_hz : float or array_like, optional
        One of the file's frequencies, or an array of them for a batch. Needed if it has
        several. Nothing is interpolated between them.
    index : int, optional
        Which far field, from 0, where the file has several at one frequency or at none stated.
    zero_outside : bool, optional
        Accept holes, or any other part of the sphere, and take the field to be zero elsewhere.
    phase_centre_m : array_like, shape (*batch, 3), optional
        Where the antenna stood, in metres from the table's origin and along the table's own axes.
        The phase is referred to that point before it is interpolated. It needs a frequency, from
        the file or from `frequency_hz`, whose batch it broadcasts with.
    local_frame : bool, optional
        Accept, with no warning, a table whose stated origin or axes are not those of the solver's
        model. It stays in its own frame; `apply_frame` places it as it was in the model.
    max_bytes : int, optional
        The largest file that is read: 256 MiB by default.

    Returns
    -------
    Tabulated
        An element, whose batch has the shape of `frequency_hz`. It also has `origin_m`, ``(3,)``,
        and `axes`, ``(3, 3)``: the table's origin in the model, and its x, y and z as columns.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or cut short, holds a near or a scattered field, or has
        too few cuts to fix a pattern.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gpuarray as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "flat.ffd")
    ...     _ = path.write_text("0 180 5\\n0 360 9\\n" + "3 0 0 4\\n" * 45)
    ...     element = read_element(path)
    >>> element(ga.angles([30, 60])).round(6).tolist()
    [5.0, 5.0]
    """
    wanted = None if frequency_hz is None else checks.positive("frequency_hz", frequency_hz)
    if index is not None:
        index = checks.count("index", index, least=0)
    batch = () if wanted is None else wanted.shape
    centre_m = None if phase_centre_m is None else _centre(phase_centre_m, batch)
    source = Source(path, max_bytes)
    fields = _Fields(source, entries(source, source.lines(source.decode(source.read()))))

    if wanted is None:
        chosen = [fields.pick(None, index)]
    else:  # an empty batch still needs a grid
        chosen = [fields.pick(frequency, index) for frequency in wanted.flat] or fields.found[:1]
    first = fields.load(chosen[0])
    for entry in dict.fromkeys(chosen):
        _check_alike(source, entry, fields.load(entry), first)
    grid = sphere_grid(first.theta_deg, first.phi_deg, zero_outside=zero_outside, may_be_part=True)
    if grid.coverage == "part" and not zero_outside:
        raise source.error(
            f"it covers only part of the sphere, {grid.described}; is it cut short? If the field "
            f"is zero elsewhere, pass {option('zero_outside', True)}",
            chosen[0].line,
        )

    e_theta, e_phi = np.empty((2, *batch, *first.e_theta.shape), complex)
    wavelength_m = np.empty(batch)
    for at, entry in zip(np.ndindex(batch), chosen, strict=False):
        e_theta[at], e_phi[at] = fields.load(entry)[2:4]
        frequency = entry.frequency_hz or (np.nan if wanted is None else wanted[at])
        wavelength_m[at] = SPEED_OF_LIGHT_M_S / frequency
    if centre_m is not None and np.isnan(wavelength_m).any():
        raise source.error(
            f"it states no frequency, which {named('phase_centre_m')} needs; give "
            f"{option('frequency_hz')}"
        )
    table = make_table(
        first.theta_deg,
        first.phi_deg,
        e_theta,
        e_phi,
        grid,
        phase_centre=None if centre_m is None else centre_m / wavelength_m[..., None],
        option="phase_centre_m",
        wavelength=wavelength_m,
    )

    # A batch is warned of once: by the first of its far fields that has a caution.
    cautions = next(filter(None, (fields.load(entry).cautions for entry in chosen)), ())
    if not local_frame and (frame := describe(first.frame)):
        how = advice(
            "use ga.io.apply_frame(geometry, element). Pass local_frame=True once you have chosen",
            "add --element-frame model; to keep it, --element-frame local",
        )
        cautions += (
            f"its table is in a frame of its own, with {frame} in the solver's model, and is read "
            f"in that frame. To place it as it was in the model, {how}",
        )
    for caution in cautions:
        source.warn(caution)
    return framed(table, first.frame, wavelength_m, centre_m)


def _centre(given: ArrayLike, batch: tuple[int, ...]) -> Floats:
    centre = checks.real("phase_centre_m", given, host=True)
    if centre.shape[-1:] != (3,):
        raise bad_value(f"phase_centre_m has shape {centre.shape}; it must be x, y and z, (..., 3)")
    broadcast(frequency_hz=batch, phase_centre_m=centre.shape[:-1])
    return centre


class _Fields:
    """A file's far fields. An error advises a choice among them only if one can be read."""

    def __init__(self, source: Source, found: list[Entry]) -> None:
        self.source, self.found = source, found
        self.by_frequency: dict[float | None, list[Entry]] = {}
        for entry in found:
            self.by_frequency.setdefault(entry.frequency_hz, []).append(entry)
        self.stated = np.array([each for each in self.by_frequency if each is not None])
        self._loaded: dict[Entry, FarField] = {}
        self._faults: dict[Entry, ValueError] = {}

    def load(self, entry: Entry) -> FarField:
        """Its samples, which are enough for a pattern on at least a part of the sphere."""
        if entry not in self._loaded:
            field = entry.load()
            _check_samples(self.source, entry, field)
            self._loaded[entry] = field
        return self._loaded[entry]

    def pick(self, frequency: float | None, index: int | None) -> Entry:
        found = self._at(frequency)
        if index is None and len(found) > 1:
            found = self._without_cuts(found)
        if (index is None and len(found) > 1) or (index or 0) >= len(found):
            raise self._which(found)
        return found[index or 0]

    def _at(self, frequency: float | None) -> list[Entry]:
        if not self.stated.size or (frequency is None and self.stated.size == 1):
            return self.found
        if frequency is not None:
            nearest = self.stated[np.argmin(np.abs(self.stated - frequency))]
            if abs(nearest - frequency) <= _SAME_FREQUENCY * frequency:
                return self.by_frequency[nearest]
        self._require_one(self.found)
        have = ", ".join(map(_spoken, self.stated))
        several = advice("an array of them for a batch", "several with commas")
        raise self.source.error(
            f"it has {self.stated.size} frequencies: {have}; give one as {option('frequency_hz')}, "
            f"or {several}"
            if frequency is None
            else f"{option('frequency_hz', frequency, '.9g')} is not in the file, which has {have}"
        )

    def _without_cuts(self, found: list[Entry]) -> list[Entry]:
        """Single cuts are often asked for beside the whole sphere, which is then meant."""
        wide = [entry for entry in found if not isinstance(self._fault(entry), _SingleCuts)]
        return wide if len(wide) == 1 else found

    def _fault(self, entry: Entry) -> ValueError | None:
        if entry not in self._faults:
            try:
                self.load(entry)
            except ValueError as fault:
                self._faults[entry] = type(fault)(*fault.args)  # a copy, which holds no frames
        return self._faults.get(entry)

    def _require_one(self, found: Iterable[Entry]) -> None:
        """Unless one of these can be read, raise the fault of the first that is more than cuts."""
        faults = []
        for entry in found:
            if (fault := self._fault(entry)) is None:
                return
            faults.append(fault)
        raise min(faults, key=lambda fault: isinstance(fault, _SingleCuts))

    def _which(self, found: list[Entry]) -> ValueError:
        self._require_one(found)
        good = {at: entry for at, entry in enumerate(found) if not self._fault(entry)}
        choice = f"from 0 to {len(found) - 1}"
        if len(good) < len(found):
            choice = f"of which only {listed(good)} can be read as a pattern"
        named = [
            f"{at} is {entry.name[:80]!r}" if entry.name else f"{at} is at line {entry.line}"
            for at, entry in good.items()
        ]
        many = "s that no frequency tells apart" if len(found) > 1 else ""
        return self.source.error(
            f"it has {len(found)} far field{many}; pick one with {option('index')}, {choice}: "
            + ", ".join(named[:_MOST_NAMED] + ["..."] * (len(named) > _MOST_NAMED))
        )


class _SingleCuts(ValueError):
    """A far field of one or two cuts."""


def _check_samples(source: Source, entry: Entry, field: FarField) -> None:
    theta, phi = field.theta_deg, field.phi_deg
    if phi.size < _FEWEST_CUTS or theta.size < 3:
        name, cuts = ("theta", theta) if theta.size < min(3, phi.size) else ("phi", phi)
        fault = source.error(
            f"it has only {cuts.size} cut{'s' * (cuts.size > 1)}, at {name} = "
            f"{', '.join(f'{angle:g}' for angle in cuts)}, and so few cuts do not fix a pattern "
            "without a symmetry that the file does not state; export cuts all the way round",
            entry.line,
        )
        raise _SingleCuts(*fault.args) if cuts.size <= 2 else fault
    if not (field.e_theta.any() or field.e_phi.any()):
        raise source.error("the field is zero in every direction", entry.line)
    try:
        sphere_grid(theta, phi, zero_outside=False, may_be_part=True)
    except ValueError as fault:
        raise source.error(str(fault), entry.line) from None


def _check_alike(source: Source, entry: Entry, field: FarField, first: FarField) -> None:
    for what, ours, theirs in (
        ("angles", field[:2], first[:2]),
        ("axes", field.frame, first.frame),
    ):
        if not all(map(np.array_equal, ours, theirs)):
            raise source.error(
                f"this frequency has other {what} than the rest; give one {option('frequency_hz')} "
                "at a time",
                entry.line,
            )


def _spoken(frequency_hz: float) -> str:
    scale, unit = (1e9, "GHz") if frequency_hz >= 1e9 else (1e6, "MHz")
    return f"{frequency_hz / scale:.9g} {unit}"
