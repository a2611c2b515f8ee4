"""The whole pattern of a round horn, from a few of its cuts.

A body of revolution about z that is fed in its first azimuthal mode (BOR1) radiates

    E_theta = A(theta) (p_x cos phi + p_y sin phi),  E_phi = C(theta) (p_y cos phi - p_x sin phi)

where p is the polarisation on the axis. For a linear p, A and C are the E- and H-plane cuts.
"""

import numpy as np

from .._core import option
from ..elements._phase import path_phasors
from ._solvers import FarField
from ._solvers.common import Floats, from_ludwig3
from ._source import Source

_PHI_DEG = np.arange(0, 360, 2.5)
_NEAR_AXIS_DEG = 2.0  # the furthest sample that can stand for the axis
_LEAST_ON_AXIS = 0.03  # of the peak field, or -30 dB: a weaker one is a null, of another mode
_LEAST_SEEN = 0.05  # of A's or C's power, in all cuts together: a lone cut 13° from a main plane
_MOST_MISFIT = 0.03  # of the peak field, or -30 dB: about the cross-polar level of a good horn


def revolved(source: Source, cuts: FarField, centre: Floats | None, line: int) -> FarField:
    """Fit A and C to cuts ``(*batch, theta, phi)``, of a horn whose axis goes through `centre`."""
    assumed = option("assume", "body_of_revolution")
    fields = np.stack(cuts[2:4], axis=-3)
    if centre is not None:
        fields = fields * path_phasors(cuts.theta_deg, cuts.phi_deg, centre)[..., None, :, :]
    peak = np.linalg.norm(fields, axis=-3).max(axis=(-2, -1))
    # Past a pole, both the unit vectors and the first mode change sign. So the field is even.
    folded = abs((cuts.theta_deg + 180) % 360 - 180)
    theta, row = np.unique(folded.round(6), return_inverse=True)

    e_theta, e_phi = np.moveaxis(fields[..., folded.argmin(), :], -2, 0)
    p = np.stack(from_ludwig3(e_theta, e_phi, -cuts.phi_deg), axis=-1).mean(axis=-2)
    size = np.linalg.norm(p, axis=-1)
    if theta[0] > _NEAR_AXIS_DEG or (size < _LEAST_ON_AXIS * peak).any():
        raise source.error(
            f"{assumed} is for a horn that points along z, but these cuts have no field at "
            "theta = 0, or do not agree on it; export cuts all the way round",
            line,
        )
    p /= size[..., None]

    def shapes(phi_deg: Floats) -> np.ndarray:
        """How the two components go with phi, ``(*batch, 2, 1, phi)``."""
        return np.stack(from_ludwig3(p[..., :1], p[..., 1:], phi_deg), axis=-2)[..., None, :]

    given = shapes(cuts.phi_deg)
    seen = (abs(given) ** 2).sum(axis=-1, keepdims=True)
    if (seen < _LEAST_SEEN).any():
        raise source.error(
            f"{assumed} needs both the E- and the H-plane, or a cut half-way between them, but "
            f"the cuts are at phi = {', '.join(f'{angle:g}' for angle in cuts.phi_deg)}",
            line,
        )
    each_side = (fields * given.conj()).sum(axis=-1, keepdims=True) / seen
    sides = np.bincount(row)
    planes = np.add.reduceat(each_side[..., row.argsort(), :], sides.cumsum() - sides, axis=-2)
    planes /= sides[:, None]

    cautions = cuts.cautions
    misfit = np.linalg.norm(fields - planes[..., row, :] * given, axis=-3) / peak[..., None, None]
    if misfit.max(initial=0) > _MOST_MISFIT:
        *_, i, j = np.unravel_index(misfit.argmax(), misfit.shape)
        cautions += (
            f"its cuts contradict {assumed}: at theta {cuts.theta_deg[i]:g}, phi "
            f"{cuts.phi_deg[j]:g} the best fit misses by {misfit.max():.0%} of the peak field. "
            "That fit is used; for the true pattern, export cuts all the way round",
        )
    whole = planes * shapes(_PHI_DEG)
    if centre is not None:
        whole = whole * path_phasors(theta, _PHI_DEG, -centre)[..., None, :, :]
    e_theta, e_phi = np.moveaxis(whole, -3, 0)
    return FarField(theta, _PHI_DEG, e_theta, e_phi, cuts.frame, cautions)
