"""The figures of merit of a beam, from its search, its mean power and its weights."""

import numpy as np

from .._backend import Array, Backend, count_true
from .._core import for_chunks, in_cache, tuning
from .._model import ArrayModel
from ._results import BeamMetrics, angles_of
from .power import mean_power
from .search import SearchOptions, measure


def beam_figures(be: Backend, array: ArrayModel, options: SearchOptions) -> BeamMetrics:
    """The figures of a normalised batch, on the backend. All are NaN where it radiates nothing."""
    xp, beam = be.xp, measure(be, array, options)
    mean, efficiency = mean_power(be, array, may_be_nan=True), _taper_efficiency(be, array.weights)
    theta, phi, az, el = angles_of(beam.vectors)
    with np.errstate(all="ignore"):
        directivity = beam.power / mean
        figures = {
            "peak_theta_deg": theta,
            "peak_phi_deg": phi,
            "peak_az_deg": az,
            "peak_el_deg": el,
            **dict(zip(beam._fields[2:], beam[2:], strict=True)),  # the widths and the lobes
            "directivity": directivity,
            "directivity_dbi": 10 * xp.log10(directivity),
            "taper_efficiency": efficiency,
        }
    radiates = (beam.power > 0) & ~(mean <= 0) & ~xp.isnan(efficiency)
    return BeamMetrics(**{name: xp.where(radiates, x, np.nan) for name, x in figures.items()})


def _taper_efficiency(be: Backend, weights: Array) -> Array:
    """(Σ|w|)² / (N Σ|w|²), with N the weights that are not zero; NaN if there are none."""
    xp, rows = be.xp, weights.reshape(-1, weights.shape[-1])
    efficiency = xp.empty(len(rows))
    step = in_cache(be, be.workspace, 2 * tuning.CORE_CACHE_BYTES) / (32 * rows.shape[1])

    def work(some: slice) -> None:
        size = xp.abs(rows[some])
        live, total = count_true(size > 0, axis=1), size.sum(axis=1)
        size *= size
        with np.errstate(all="ignore"):
            efficiency[some] = total * total / (live * size.sum(axis=1))

    for_chunks(be, work, (len(rows),), (int(step),))
    return efficiency.reshape(weights.shape[:-1])
