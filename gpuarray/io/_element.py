"""Reading an element's pattern from a solver's far-field file."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core import advice, bad_value, broadcast, checks, named, option
from ..elements._table import make_table
from ..units import SPEED_OF_LIGHT_M_S
from ._fields import FarFields, covered_grid
from ._frame import SolverTable, describe, framed
from ._revolution import revolved
from ._solvers import entries, planet
from ._solvers.common import Floats
from ._source import ELEMENT_BYTES, AnyPath, Source
from ._sweep import FieldSweep


def read_element(
    path: AnyPath,
    *,
    frequency_hz: ArrayLike | None = None,
    interpolate_frequency: bool = False,
    assume: Literal["body_of_revolution", "two_cuts"] | None = None,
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
        several.
    interpolate_frequency : bool, optional
        Allow frequencies between the file's, but never beyond them. The field is interpolated
        linearly, about any phase centre, and apart from the turn of phase that all directions
        share. Neighbours that are too unlike get a warning.
    assume : {"body_of_revolution", "two_cuts"}, optional
        How to rebuild a pattern from a few cuts. ``"body_of_revolution"`` is a round horn along
        z, whose field goes as cos(phi) and sin(phi); cuts that contradict that get a warning.
        ``"two_cuts"`` is a vendor's .msi or .pln file, whose two cuts are summed in decibels. That
        pattern is scalar, faces +x with z up, and its square is the file's gain over isotropic.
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
        too few cuts to fix a pattern and no `assume`.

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
    checks.choice("assume", assume, (None, "body_of_revolution", "two_cuts"))
    batch = () if wanted is None else wanted.shape
    centre_m = None if phase_centre_m is None else _centre(phase_centre_m, batch)
    source = Source(path, max_bytes)
    read = planet.read if assume == "two_cuts" else entries
    found = read(source, source.lines(source.decode(source.read())))
    fields = FarFields(source, found, cuts_suffice=assume == "body_of_revolution")

    sweep = FieldSweep(fields, wanted, index, interpolate_frequency)
    wavelength_m = SPEED_OF_LIGHT_M_S / sweep.frequency_hz
    if centre_m is not None and np.isnan(wavelength_m).any():
        raise source.error(
            f"it states no frequency, which {named('phase_centre_m')} needs; give "
            f"{option('frequency_hz')}"
        )
    centre = None if centre_m is None else centre_m / wavelength_m[..., None]
    off_origin = f" or, if the antenna stood off the origin, pass {option('phase_centre_m')}"
    field = sweep.sampled(centre, hint=off_origin * (centre is None))
    if assume == "body_of_revolution":
        field = revolved(source, field, centre, sweep.used[0].line)
    grid = covered_grid(source, field, zero_outside, sweep.used[0].line)
    is_scalar = assume == "two_cuts"
    table = make_table(
        field.theta_deg,
        field.phi_deg,
        field.e_theta.real if is_scalar else field.e_theta,
        None if is_scalar else field.e_phi,
        grid,
        phase_centre=centre,
        option="phase_centre_m",
        wavelength=wavelength_m,
    )

    cautions = field.cautions
    if not local_frame and (frame := describe(field.frame)):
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
    return framed(table, field.frame, wavelength_m, centre_m)


def _centre(given: ArrayLike, batch: tuple[int, ...]) -> Floats:
    centre = checks.real("phase_centre_m", given, host=True)
    if centre.shape[-1:] != (3,):
        raise bad_value(f"phase_centre_m has shape {centre.shape}; it must be x, y and z, (..., 3)")
    broadcast(frequency_hz=batch, phase_centre_m=centre.shape[:-1])
    return centre
