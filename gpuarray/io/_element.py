"""Reading an element's pattern from a solver's far-field file."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..elements import Tabulated, tabulated
from ..elements._grid import sphere_grid
from ._solvers import Entry, FarField, entries
from ._source import ELEMENT_BYTES, Source, StrPath, listed

_SAME_FREQUENCY = 1e-4  # NEC prints five digits
_FEWEST_CUTS = 4


def read_element(
    path: StrPath,
    *,
    frequency_hz: ArrayLike | None = None,
    index: int | None = None,
    zero_outside: bool = False,
    max_bytes: int = ELEMENT_BYTES,
) -> Tabulated:
    """Read a far field from HFSS (.ffd), CST (.txt, .ffs), FEKO (.ffe), NEC-2 or GRASP (.cut).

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
        Accept any other part of the sphere, and take the field to be zero elsewhere.
    max_bytes : int, optional
        The largest file that is read: 256 MiB by default.

    Returns
    -------
    Tabulated
        An element, whose batch has the shape of `frequency_hz`.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or cut short, or holds too few cuts to fix a pattern.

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
    wanted = None if frequency_hz is None else _checks.positive("frequency_hz", frequency_hz)
    if index is not None:
        index = _checks.count("index", index, least=0)
    source = Source(path, max_bytes)
    found = entries(source, source.lines(source.decode(source.read())))

    if wanted is None or not wanted.size:
        chosen = [_pick(source, found if wanted is None else found[:1], None, index)]
    else:
        chosen = [_pick(source, found, frequency, index) for frequency in wanted.flat]
    loaded = {entry: entry.load() for entry in dict.fromkeys(chosen)}
    first = loaded[chosen[0]]
    for entry, field in loaded.items():
        if not all(map(np.array_equal, field[:2], first[:2])):
            cause = (
                "this frequency has other angles than the rest; give one frequency_hz= at a time"
            )
            raise source.error(cause, entry.line)
        if not (field.e_theta.any() or field.e_phi.any()):
            raise source.error("the field is zero in every direction", entry.line)
    _check_coverage(source, chosen[0], first, zero_outside)

    batch = () if wanted is None else wanted.shape
    e_theta, e_phi = np.empty((2, *batch, *first.e_theta.shape), complex)
    for at, entry in zip(np.ndindex(batch), chosen, strict=False):
        e_theta[at], e_phi[at] = loaded[entry][2:]
    return tabulated(first.theta_deg, first.phi_deg, e_theta, field_phi=e_phi, zero_outside=True)


def _pick(source: Source, found: list[Entry], frequency: float | None, index: int | None) -> Entry:
    stated = list(dict.fromkeys(e.frequency_hz for e in found if e.frequency_hz is not None))
    have = ", ".join(map(_spoken, stated))
    if frequency is None and len(stated) > 1:
        raise source.error(
            f"it has {len(stated)} frequencies: {have}; give one as frequency_hz=, or an array "
            "of them for a batch"
        )
    if frequency is not None and stated:
        nearest = stated[int(np.argmin(np.abs(np.array(stated) - frequency)))]
        if abs(nearest - frequency) > _SAME_FREQUENCY * frequency:
            raise source.error(f"frequency_hz={frequency:.9g} is not in the file, which has {have}")
        found = [entry for entry in found if entry.frequency_hz == nearest]
    if index is None and len(found) > 1:
        # Single cuts are often asked for beside the whole sphere.
        found = _only_sphere(found) or found
    if (index is None and len(found) > 1) or (index or 0) >= len(found):
        raise source.error(
            f"it has {len(found)} far fields that no frequency tells apart, from line "
            f"{listed(entry.line for entry in found)}; pick one with index=, from 0 to "
            f"{len(found) - 1}"
        )
    return found[index or 0]


def _only_sphere(found: list[Entry]) -> list[Entry]:
    wide = [entry for entry in found if min(entry.load().e_theta.shape) > 2]
    return wide if len(wide) == 1 else []


def _check_coverage(source: Source, entry: Entry, field: FarField, zero_outside: bool) -> None:
    theta, phi = field.theta_deg, field.phi_deg
    if phi.size < _FEWEST_CUTS or theta.size < 3:
        name, cuts = ("theta", theta) if theta.size < min(3, phi.size) else ("phi", phi)
        raise source.error(
            f"it has only {cuts.size} cut{'s' * (cuts.size > 1)}, at {name} = "
            f"{', '.join(f'{angle:g}' for angle in cuts)}, and so few cuts do not fix a pattern "
            "without a symmetry that the file does not state; export cuts all the way round",
            entry.line,
        )
    try:
        grid = sphere_grid(theta, phi, zero_outside=True)
    except ValueError as fault:
        raise source.error(str(fault), entry.line) from None
    low, high = grid.theta_span_deg
    upper_half = 0 <= 90 - high < grid.theta_deg[-1] - grid.theta_deg[-2]
    if not (zero_outside or (grid.closed and low == 0 and (high == 180 or upper_half))):
        raise source.error(
            f"its cuts cover only part of the sphere, theta {theta.min():g} to {theta.max():g} "
            f"and phi {phi.min():g} to {phi.max():g}; is it cut short? If the field is zero "
            "elsewhere, pass zero_outside=True",
            entry.line,
        )


def _spoken(frequency_hz: float) -> str:
    scale, unit = (1e9, "GHz") if frequency_hz >= 1e9 else (1e6, "MHz")
    return f"{frequency_hz / scale:.9g} {unit}"
