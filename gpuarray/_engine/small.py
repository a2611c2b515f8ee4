"""Patterns on the host that take longer to plan than to sum, as in each step of a simulation."""

import logging
import math

import numpy as np

from .._backend import Array
from .._core import checks, tuning
from .._kernels.direct import direct_sum
from .._kernels.fold import normalize
from .._kernels.outputs import DECIBELS, POWER, Power
from .._kernels.store import store_power
from ..directions import components_of, hidden_of
from ..elements._base import model_of
from ..geometry._geometry import frames_of, positions_of
from .element_fields import ElementFields
from .power import Levels
from .problem import Request
from .sums import PLAIN_PHASOR_NS, SMALL_SUMS, plain_table

_log = logging.getLogger("gpuarray")


def small_pattern(request: Request, weights: Array, levels: Levels | None) -> Array | None:
    """The field, or with `levels` the power; or None if this is a job for the engine."""
    geometry, element, directions, options, *_ = request
    size, count, paired = geometry.size, directions.size, options.paired
    if not _is_simple(request, weights, levels):
        return None
    terms = weights.size * (1 if paired else count)
    if not 0 < terms <= tuning.SMALL_TERMS:
        return None
    if (be := options.select(geometry, element, weights, directions)).on_gpu:
        return None
    is_plain = terms <= tuning.PLAIN_SMALL_TERMS
    is_compiled = SMALL_SUMS.is_due(PLAIN_PHASOR_NS * size * count * is_plain)
    if not (is_compiled or is_plain):
        return None
    if options.check_finite:
        checks.finite("weights", weights)

    shape = directions.shape if paired else weights.shape[:-1] + directions.shape
    sources, vectors = positions_of(geometry).T[None], components_of(directions).reshape(3, -1)
    weights = weights.reshape(-1, 1, size) if paired else weights.reshape(1, -1, size)
    targets = vectors.T[..., None] if paired else vectors[None]
    _log.debug("%s on numpy, too small to plan", "direct" if is_compiled else "matmul")
    if is_compiled:
        field = np.empty((*weights.shape[:2], targets.shape[2]), complex)
        weights, targets = np.ascontiguousarray(weights, complex), np.ascontiguousarray(targets)
        direct_sum(be, sources.copy(), weights, targets, field, wide=True)
    else:
        field = weights @ plain_table(sources, targets)
    field = field.reshape(1, -1, count)
    if element is not None:
        model, frames = model_of(element), frames_of(geometry)
        with be:  # a table keeps to its limits
            if model.reading is None:
                field *= model.field(vectors.T if frames is None else vectors.T @ frames[0])
            else:
                frames = None if frames is None else frames[None]
                fields = ElementFields(be, model, frames, np.zeros(1, int), size)
                field = field * fields(slice(1), vectors.T[None])[..., 0]
        shape = shape if model.components == 1 else (2, *shape)
    field = field.astype(options.dtype, copy=False)
    if levels is not None:
        power = np.empty(field.shape, field.real.dtype)
        floor = -math.inf if levels.normalize else levels.floor
        store_power(be, field, Power(power, DECIBELS if levels.db else POWER, floor))
        if levels.normalize:
            normalize(be, power[0], db=True, floor=levels.floor)
        field = power
    return field.reshape(shape)[()]


def _is_simple(request: Request, weights: Array, levels: Levels | None) -> bool:
    """Whether it is one array with one pattern, and asks for nothing that needs blocks."""
    geometry, element, directions, options, *_ = request
    if options.method != "auto" or options.memory_limit or options.progress:
        return False
    if geometry.batch_shape or hidden_of(directions) is not None:
        return False
    if options.paired and weights.shape[:-1] != directions.shape:
        return False
    if levels is not None and (levels.reduce or (levels.normalize and not levels.db)):
        return False
    if element is None:
        return True
    model, frames = model_of(element), frames_of(geometry)
    is_common = not model.is_indexed and (frames is None or len(frames) == 1)
    return is_common and (model.components == 1 or levels is None) and not element.batch_shape
