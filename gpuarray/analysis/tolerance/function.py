"""`tolerance`: its arguments, and the design without errors."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..._backend import moved, select, to_numpy, warning_once
from ..._core import Options, broadcast, checks, tuning
from ..._kernels.portable import is_compiled
from ..._model import ArrayModel
from ..._quantize import REFERENCES, Reference, quantize
from ...directions import Directions, angles, as_directions
from ...elements import isotropic
from ...geometry._geometry import Geometry, frames_of
from ..metrics import metrics_of
from ..search import SearchOptions
from .errors import Errors, Seed
from .result import Percentiles, Tolerance, summarized
from .study import Study

_MOST_TRIALS = 10**8


def tolerance(
    geometry: Geometry,
    weights: Any = None,
    *,
    phase_rms_deg: Any = None,
    amplitude_rms_db: Any = None,
    position_rms: Any = None,
    failure_rate: Any = None,
    phase_bits: Any = None,
    phase_reference: Reference = None,
    illumination: Any = None,
    element: Any = None,
    polarization: Any = None,
    directions: Directions | None = None,
    trials: int = 1000,
    seed: Seed = None,
    near: Directions | None = None,
    region: str | None = None,
    cut_phi_deg: float | None = None,
    within_deg: float | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Tolerance:
    """Build a design many times with random errors, and measure every beam exactly.

    An element's weight becomes ``w · exp(jφ) · 10^(a/20)``, or 0 if it fails, and its position
    ``r + δ``, where φ, a and each component of δ are independent and normal with zero mean. The
    trials keep the design's region and cuts. Each error is optional, and broadcasts into the batch.

    Parameters
    ----------
    geometry, weights
        The design; the weights are ``(*batch, N)``, and uniform by default.
    phase_rms_deg, amplitude_rms_db
        The standard deviations of φ and of a.
    position_rms
        That of δ along each axis, in wavelengths: one number, or ``(*batch, 3)`` for x, y and z.
    failure_rate
        The chance that an element is dead, such as 0.02.
    phase_bits, phase_reference
        Round the phases as `quantize` does with this `reference`, before the random errors are
        added.
    illumination
        A fixed field on the elements, ``(*batch, N)``, as from a reflectarray's feed. It multiplies
        the weights after they are rounded, and is part of the nominal design too.
    directions
        Where to keep the envelopes of the patterns. The patterns themselves are never kept.
    trials, seed
        A trial depends on the seed and its own number alone: not on the backend, the memory limit
        or how many trials there are. By default the seed is fresh, and is kept in the result.
    element, polarization, near, region, cut_phi_deg, within_deg
        As for `beam_metrics`.
    backend, memory_limit, threads, progress
        The same.

    Examples
    --------
    >>> import gpuarray as ga
    >>> panel = ga.rectangular_array(8, 8)
    >>> result = ga.tolerance(panel, phase_rms_deg=10, trials=200, seed=1)
    >>> print(f"{result.gain_loss_db.mean():.2f} dB")  # 10 log₁₀ exp(σ²)
    0.13 dB
    """
    errors = Errors.checked(phase_rms_deg, amplitude_rms_db, position_rms, failure_rate, seed)
    search = SearchOptions.checked(near, region, cut_phi_deg, within_deg)
    design = ArrayModel.checked(geometry, weights, element, polarization), near, directions
    hardware = phase_bits, phase_reference, illumination
    options = Options(backend, memory_limit, threads)
    with warning_once():
        study = prepare(*design, errors, trials, hardware, search, options)
        study = replace(study, given_frames=frames_of(geometry))
        return summarized(study, study.run(0, study.trials, progress))


def prepare(
    array: ArrayModel,
    near: Directions | None,
    directions: Directions | None,
    errors: Errors,
    trials: int,
    hardware: tuple[Any, Reference, Any],
    search: SearchOptions,
    options: Options,
) -> Study:
    """Check the other arguments, and measure the design without errors."""
    phase_bits, phase_reference, illumination = hardware
    geometry, weights, element = array.geometry, array.weights, array.element or isotropic()
    checks.finite("weights", weights)
    size = geometry.size
    if illumination is not None:
        illumination = checks.weights(illumination, size, name="illumination")
    trials = checks.count("trials", trials)
    checks.at_most("trials", trials, _MOST_TRIALS, "(at which the trials' figures take 14 GB)")
    checks.choice("phase_reference", phase_reference, REFERENCES)
    directions = None if directions is None else as_directions(directions)
    bits = None if phase_bits is None else checks.counts("phase_bits", phase_bits)
    batch = broadcast(
        **array.batches,
        near=() if near is None else near.shape,
        phase_bits=() if bits is None else bits.shape,
        illumination=() if illumination is None else illumination.shape[:-1],
        **errors.batch_shapes,
    )
    arguments = geometry, weights, element, directions, near, errors, phase_bits, illumination
    # This choice is only of where results live. `Study.select` weighs the work.
    with select(options.backend, *arguments) as be:
        be.require((trials, *batch, len(fields(Percentiles))), float, "the trials' figures")
        if directions is not None:
            be.require((4, *batch, *directions.shape), float, "the envelopes")
    # Decided now, so that a seed gives the same bits in the first study of a process as later.
    is_compiled(be.host, tuning.PLANE_ROW_NS * trials * math.prod(batch))
    geometry = moved(geometry, None if be.to_host else be.device)

    designed = np.array(to_numpy(weights), complex)
    commanded = quantize(
        to_numpy(weights), phase_bits=bits, reference=phase_reference, backend="numpy"
    )
    if illumination is not None:
        feed = to_numpy(illumination).astype(complex)
        designed, commanded = designed * feed, commanded * feed
    designed, commanded = (np.broadcast_to(w, (*batch, size)) for w in (designed, commanded))
    nominal = metrics_of(search, ArrayModel(geometry, designed, element), near, options)
    towards = (np.nan_to_num(to_numpy(x)) for x in (nominal.peak_theta_deg, nominal.peak_phi_deg))
    peak = angles(*towards).vectors
    centre = peak if near is None else np.broadcast_to(to_numpy(near).vectors, peak.shape)
    known = element, errors, trials, nominal, peak, centre, directions
    region = search.region, search.cut_phi_deg, search.within_deg
    return Study(geometry, designed, commanded, *known, *region, *options[:3])
