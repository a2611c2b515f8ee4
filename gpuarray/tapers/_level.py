"""The side-lobe level that a taper really reaches."""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, all_true, warn
from .._core import option, slices
from .._core.design import ALLOWED_MISS_DB, first, largest
from ._formulas import NEPERS_PER_DB, acosh_ratio

_NOISE = 1 + 1e-9  # a smaller rise is noise, as on the flat pattern of one element
_DESIGN_ERROR = 64 * np.finfo(float).eps  # of a weight, before it is rounded to its type
_SAMPLES_PER_LOBE = 8  # which read the height of a lobe to within 0.2 dB
_FEWEST_SAMPLES = {1: 4096, 2: 256}  # by rank: a short array's deep lobes crowd together
_BYTES_PER_SAMPLE = 64  # a sample of the spectrum, and its temporaries


def side_lobe_db(xp: Any, field: Array, odd: bool = False) -> Array:
    """How far the side lobes are down, from |AF| sampled outwards from broadside."""
    if not odd:
        return down_db(xp, highest_side_lobe(field), field[..., 0])
    peak = field.max(axis=-1)
    index = xp.arange(field.shape[-1], dtype=float)
    # Not argmax, which on a GPU compiles a kernel for each length.
    main = xp.where(field == peak[..., None], index, math.inf).min(axis=-1, keepdims=True)
    return down_db(xp, highest_side_lobe(xp.where(index < main, peak[..., None], field)), peak)


def highest_side_lobe(field: Array) -> Array:
    """The highest sample of a cut, from its main beam outwards, that is above the one before."""
    return (field[..., 1:] * (field[..., 1:] > _NOISE * field[..., :-1])).max(axis=-1)


def down_db(xp: Any, lobe: Array, peak: Array) -> Array:
    """How far a lobe's field is below the peak's."""
    return -xp.log(xp.maximum(lobe / peak, 1e-300)) / NEPERS_PER_DB


def highest_lobe_within(level_db: float, nbar: float) -> float:
    """A u beyond which the side lobes of Taylor's and Bayliss's apertures only fall."""
    # Too small an nbar leaves a hump in their envelope, before about nbar + 1.2 A √nbar.
    return nbar + 2.0 * float(acosh_ratio(np, level_db)) / math.pi * math.sqrt(nbar) + 4.0


def safe_level_db(dtype: Any) -> float:
    """The lowest level that rounding cannot spoil: 126 dB in single precision, and 259 in double.

    Positive weights with a relative error of ε change the field by at most ε times its peak.
    """
    error = max(float(np.finfo(dtype).eps) / 2, _DESIGN_ERROR)
    return math.log(math.expm1(ALLOWED_MISS_DB * NEPERS_PER_DB) / error) / NEPERS_PER_DB


def require_finite(be: Backend, weights: Array, n: Array, level: Array) -> None:
    """Refuse weights that overflowed when they were divided by the tiny one at the edge."""
    if found := first(~all_true(be.xp.isfinite(weights), -1), n, level):
        raise ValueError(
            f"with {option('n', found[0], '.0f')} and {option('sll_db', -found[1], 'g')} the edge "
            f"weight is so small that the others overflow {weights.dtype.name} with "
            f"{option('normalize', 'edge')}; use {option('normalize', 'peak')}"
        )


def _highest_of_grids(be: Backend, spectra: Array) -> Array:
    """The highest side lobe of grids whose rows are transformed, from a few columns at a time."""
    count, highest = spectra.shape[-1], 0.0
    for columns in slices(count, be.workspace // (2 * _BYTES_PER_SAMPLE * len(spectra) * count)):
        cuts = be.fft(spectra[..., columns].swapaxes(1, 2), 2 * (count - 1))
        lobes = highest_side_lobe(be.xp.abs(cuts[..., :count]))
        highest = be.xp.maximum(lobes.max(axis=-1), highest)
    return highest


def check_rounding(
    be: Backend,
    name: str,
    weights: Array,
    n: Array,
    level: Array,
    *,
    rank: int = 1,
    where: Any = True,
) -> None:
    """Warn if real weights, as rounded, miss their level in a design for which `where` holds.

    With `rank` 2 they are square grids.
    """
    if not weights.size:
        return
    require_finite(be, weights, n, level)
    xp, side = be.xp, round(weights.shape[-1] ** (1 / rank))
    size = max(1 << (_SAMPLES_PER_LOBE * side - 1).bit_length(), _FEWEST_SAMPLES[rank])
    rows = weights.reshape(-1, side ** (rank - 1), side)
    reached = xp.empty(len(rows))
    for some in slices(len(rows), be.workspace // (_BYTES_PER_SAMPLE * size**rank)):
        field = be.rfft(be.asarray(rows[some], float), size)
        lobe = _highest_of_grids(be, field) if rank == 2 else highest_side_lobe(xp.abs(field[:, 0]))
        reached[some] = down_db(xp, lobe, xp.abs(field[..., 0].sum(axis=1)))
    reached = reached.reshape(weights.shape[:-1])
    miss = (be.asarray(level, float) - reached) * where
    if (worst := largest(miss)) > ALLOWED_MISS_DB:
        count, asked, got = first(miss == worst, n, level, reached)
        advice = "dtype=np.float64" if weights.dtype == np.float32 else "a higher side-lobe level"
        warn(
            f"rounded to {weights.dtype.name}, the {name} taper with {option('n', count, '.0f')} "
            f"reaches only {-got:.1f} dB of the {option('sll_db', -asked, 'g')} asked for; use "
            f"{advice}",
            size=worst,
        )
