"""The rounding that digital phase shifters and attenuators add."""

import math
from typing import Any, Literal

import numpy as np

from ._backend import Array, select, take_along_last
from ._core import broadcast, checks, slices, split, tuning
from ._core.design import finite_rows, parameter
from .units import cos_sin

Reference = Literal["first", "best"] | None
REFERENCES = (None, "first", "best")

_BYTES_PER_WEIGHT = 192  # a weight, and the temporaries of its rounding
_TIE_STEPS = 1e-9  # a value this near to half-way between two states is half-way
_WIDEST_TIE_STEPS = 1e-3  # for single-precision weights, however fine the steps are
_SAME_GAIN = 1 - 1e-12  # a symmetric array has several best phases, equal but for rounding
_LAUNCHES = {"phase_bits": 30, "amplitude_step_db": 18, "first": 14, "best": 45}


def quantize(
    weights: Any,
    *,
    phase_bits: Any = None,
    amplitude_step_db: Any = None,
    reference: Reference = None,
    backend: str | None = None,
) -> Array:
    """Round weights to the nearest that digital phase shifters and attenuators can give.

    A phase or a level half-way between two states always rounds up. Half-way means to within
    1e-9 of a step, or within their own rounding if `weights` has a single-precision type.

    Parameters
    ----------
    weights
        ``(*batch, N)``. Zeros stay zero.
    phase_bits
        Phases become multiples of 360°/2^bits. It broadcasts into the batch.
    amplitude_step_db
        Each weight's attenuation below the largest of its row becomes a multiple of this. It
        broadcasts into the batch.
    reference
        Turn each row by a common phase before it is rounded, and leave it turned. "first" gives
        the first weight that is not zero a phase of 0. "best" loses the least gain towards the
        beam in which the weights add in phase.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.quantize([1 + 0.2j, 0.01 + 0.1j], phase_bits=2, amplitude_step_db=20).round(3)
    array([1.02+0.j   , 0.  +0.102j])
    >>> ga.quantize([1 + 0.9j, 0.9 + 1j], phase_bits=2, reference="best").round(3)
    array([0.+1.345j, 0.+1.345j])
    """
    array = finite_rows("weights", weights)
    checks.choice("reference", reference, REFERENCES)
    given = {"phase_bits": phase_bits, "amplitude_step_db": amplitude_step_db}
    steps = {name: parameter(name, value) for name, value in given.items() if value is not None}
    batch = broadcast(weights=array.shape[:-1], **{k: v.shape for k, v in steps.items()})
    n = array.shape[-1]
    # In radians or nepers. A taper times a phase is rounded up to three times.
    noise = 2 * float(np.finfo(np.float32).eps) if array.dtype.char in "efF" else 0.0

    def block(w: Array, bits: Array | None, step_db: Array | None) -> Array:
        xp, w = be.xp, be.asarray(w)
        state = None if bits is None else be.asarray(360.0 * 0.5 ** np.minimum(bits, 64))[..., None]
        step = None if step_db is None else be.asarray(step_db, float)[..., None] / 20.0
        # A long row is rounded a part at a time.
        parts = slices(n, max(be.workspace // _BYTES_PER_WEIGHT, tuning.FEWEST_QUANTIZED_WEIGHTS))
        peak = 0.0
        for part in parts if step is not None else ():
            size = xp.abs(be.asarray(w[..., part], complex))
            peak = xp.maximum(size.max(axis=-1, keepdims=True), peak)

        def leveled(part: slice) -> Array:
            some = be.asarray(w[..., part], complex)
            return some if step is None else some * _level_change(xp, some, peak, step, noise)

        turn_deg = None
        if reference == "first":
            first = np.int64(n - 1)
            for part in parts:
                index = xp.arange(*part.indices(n))
                live = xp.where(w[..., part] != w.dtype.type(0), index, first)
                first = xp.minimum(live.min(axis=-1, keepdims=True), first)
            turn_deg = -_phase_deg(xp, be.asarray(take_along_last(w, first), complex))
        elif reference == "best" and state is not None:
            turn_deg = _best_turn_deg(xp, leveled(slice(None)), state, noise)

        def rounded(part: slice) -> Array:
            some = leveled(part)
            if state is None and turn_deg is None:
                return some.copy() if step is None else some
            phase = _phase_deg(xp, some) if turn_deg is None else _phase_deg(xp, some) + turn_deg
            if state is not None:
                phase = state * _nearest(xp, phase / state, math.degrees(noise) / state)
            cosine, sine = cos_sin(phase)
            return xp.abs(some) * (cosine + 1j * sine)

        if len(parts) == 1:
            return rounded(parts[0])
        shape = np.broadcast_shapes(*(x.shape for x in (w, state, step) if x is not None))
        whole = xp.empty(shape, complex)
        for part in parts:
            whole[..., part] = rounded(part)
        return whole

    launches = 4 + sum(_LAUNCHES.get(name or "", 0) for name in (*steps, reference))
    with select(
        backend,
        *(array, *given.values()),
        terms=3 * launches * math.prod(batch) * n,
        launches=launches,
        copied=16 * (array.size + math.prod(batch) * n),
        serial=True,
    ) as be:
        be.require((*batch, n), complex)
        arguments = [(steps[k], steps[k].shape) if k in steps else (None, ()) for k in given]
        row_bytes = _BYTES_PER_WEIGHT * n
        return split(be, block, batch, array, *arguments, row_bytes=row_bytes, may_repeat=True)


def _nearest(xp: Any, steps: Array, noise_steps: Array) -> Array:
    """The nearest whole number of steps. A tie, to within the noise, goes to the larger."""
    return xp.floor(steps + (0.5 + _tie(xp, noise_steps)))


def _tie(xp: Any, noise_steps: Array) -> Array:
    """How near, in steps, two values are when they count as equal."""
    return xp.clip(noise_steps, _TIE_STEPS, _WIDEST_TIE_STEPS)


def _phase_deg(xp: Any, weights: Array) -> Array:
    return xp.degrees(xp.arctan2(weights.imag, weights.real))


def _level_change(xp: Any, weights: Array, peak: Array, step: Array, noise: float) -> Array:
    """The factor that puts each weight a whole number of steps, in decades, under the peak."""
    size = xp.abs(weights)
    steps = xp.log10(xp.where(size > 0.0, size, 1.0) / xp.where(peak > 0.0, peak, 1.0)) / step
    return xp.power(10.0, (_nearest(xp, steps, noise / step) - steps) * step)


def _best_turn_deg(xp: Any, weights: Array, state_deg: Array, noise: float) -> Array:
    """The least common phase, from 0 to one step, after which rounding loses the least gain.

    The field towards the beam is Σ|w| exp(j error). As the common phase grows by a step, the
    weights move up to their next state one by one, the nearest to it first. So there are only N
    fields to compare, and a running sum gives them all. The phase of the strongest is the turn
    that rounds to its states.
    """
    steps = _phase_deg(xp, weights) / state_deg
    error = xp.floor(steps) - steps  # in steps, with every phase rounded down
    order = error.argsort(axis=-1)
    size = xp.abs(weights)
    size = size / xp.maximum(size.max(axis=-1, keepdims=True), np.finfo(float).tiny)
    step = 1j * xp.radians(state_deg)
    moved = xp.cumsum(take_along_last(size * xp.exp(step * error), order), axis=-1)
    field = moved[..., -1:] + (xp.exp(step) - 1.0) * moved
    turn = _phase_deg(xp, field) / state_deg
    turn -= xp.floor(turn + _tie(xp, math.degrees(noise) / state_deg))
    gain = xp.abs(field)
    is_best = gain >= (_SAME_GAIN - noise) * gain.max(axis=-1, keepdims=True)
    return state_deg * xp.where(is_best, turn, 1.0).min(axis=-1, keepdims=True)
