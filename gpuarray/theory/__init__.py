"""The closed forms of linear-array theory, and the textbook's approximations to them.

N isotropic elements lie along z, d wavelengths apart, with a phase step β. θ is measured from the
axis, k = 2π, and ψ = kd cos θ + β. Formulas are written in radians; results are in degrees.

All numerical arguments broadcast against one another, angles included. Where a quantity has
approximations, ``form="approximate"`` gives the usual one and ``form="crude"`` a rougher one; the
default is always exact. A feature that does not exist is NaN.
"""

from ._binomial import binomial_directivity, binomial_hpbw_deg
from ._dolph import (
    chebyshev_coefficients,
    chebyshev_polynomial,
    dolph_broadening,
    dolph_directivity,
    dolph_factor,
    dolph_fnbw_deg,
    dolph_hpbw_deg,
    dolph_max_spacing,
    dolph_z0,
)
from ._end_fire import (
    end_fire_directivity,
    end_fire_fnbw_deg,
    end_fire_hpbw_deg,
    end_fire_phase_deg,
    hansen_woodyard_directivity,
    hansen_woodyard_fnbw_deg,
    hansen_woodyard_hpbw_deg,
    hansen_woodyard_peak,
    hansen_woodyard_phase_deg,
    hansen_woodyard_spacing,
)
from ._factors import (
    binomial_factor,
    cosine_coefficients,
    even_cosine_sum,
    odd_cosine_sum,
    psi_deg,
    short_dipole_field,
    sinc_factor,
    two_dipole_pattern,
    two_element_factor,
    uniform_factor,
)
from ._features import (
    SINC_HALF_POWER,
    SINC_SIDE_LOBE,
    first_side_lobe_db,
    grating_lobe_angles_deg,
    half_power_angles_deg,
    main_beam_deg,
    maximum_angles_deg,
    null_angles_deg,
    side_lobe_angles_deg,
)
from ._uniform import (
    broadside_directivity,
    broadside_fnbw_deg,
    broadside_hpbw_deg,
    half_wave_directivity,
    scan_max_spacing,
    scan_phase_deg,
    scanned_hpbw_deg,
    uniform_directivity,
)

__all__ = [
    "SINC_HALF_POWER",
    "SINC_SIDE_LOBE",
    "binomial_directivity",
    "binomial_factor",
    "binomial_hpbw_deg",
    "broadside_directivity",
    "broadside_fnbw_deg",
    "broadside_hpbw_deg",
    "chebyshev_coefficients",
    "chebyshev_polynomial",
    "cosine_coefficients",
    "dolph_broadening",
    "dolph_directivity",
    "dolph_factor",
    "dolph_fnbw_deg",
    "dolph_hpbw_deg",
    "dolph_max_spacing",
    "dolph_z0",
    "end_fire_directivity",
    "end_fire_fnbw_deg",
    "end_fire_hpbw_deg",
    "end_fire_phase_deg",
    "even_cosine_sum",
    "first_side_lobe_db",
    "grating_lobe_angles_deg",
    "half_power_angles_deg",
    "half_wave_directivity",
    "hansen_woodyard_directivity",
    "hansen_woodyard_fnbw_deg",
    "hansen_woodyard_hpbw_deg",
    "hansen_woodyard_peak",
    "hansen_woodyard_phase_deg",
    "hansen_woodyard_spacing",
    "main_beam_deg",
    "maximum_angles_deg",
    "null_angles_deg",
    "odd_cosine_sum",
    "psi_deg",
    "scan_max_spacing",
    "scan_phase_deg",
    "scanned_hpbw_deg",
    "short_dipole_field",
    "side_lobe_angles_deg",
    "sinc_factor",
    "two_dipole_pattern",
    "two_element_factor",
    "uniform_directivity",
    "uniform_factor",
]
