"""What Taylor's and Bayliss's designs share: a plain aperture whose first zeros are moved.

Patterns are in u = N d cos θ, in which the zeros of a plain line are one apart.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, select, to_numpy, warn
from .._core import named, option
from .._core.design import largest
from ._assemble import DesignTable, Normalize, assemble, check_options
from ._formulas import acosh_ratio, dirichlet
from ._job import Cost, TaperJob
from ._level import check_rounding, highest_lobe_within, safe_level_db, side_lobe_db

_NBAR_MISS_DB = 0.5  # a larger miss gets a warning, since a larger nbar often fixes it

# Samples for each unit of u, which read a lobe's height to within about 0.15 and 0.003 dB.
_COARSE, _FINE = 16, 128
_LARGEST_NBAR_TRIED = 128  # for the advice in a warning, whose cost grows as its cube


class LineSource(NamedTuple):
    """A family of apertures Σ c_m cos(2π m x), or if `odd` Σ c_m sin(2π (m + ½) x), |x| < ½."""

    name: str
    odd: bool
    coefficients: Callable[[Any, Array, Array, Array], Array]  # (xp, level_db, nbar, m) -> c_m
    cost: Cost


def moved_zeros(xp: Any, natural: Array, moved: Array) -> Array:
    """Π_i (1 - u²/moved_i²) / Π_(i≠m) (1 - u²/natural_i²) at each u = natural_m.

    Where a zero has not moved, the result is zero.
    """
    square = natural * natural
    product = xp.ones_like(moved)
    for i in range(natural.size):
        plain = 1.0 - square / square[i]
        factor = 1.0 - square / xp.square(moved[..., i : i + 1])
        product *= factor / xp.where(plain == 0.0, 1.0, plain)
    return product


def sample(
    source: LineSource, job: TaperJob, normalize: Normalize, dtype: DTypeLike, backend: str | None
) -> Array:
    """Sample a line source at the elements, and warn if the array misses the level."""
    check_options(normalize, dtype)

    def formula(be: Backend, n: Array, level: Array, nbar: Array) -> tuple[Array, Array]:
        weights = _weights(be, source, n, level, nbar, normalize, dtype)
        if not weights.size:
            return weights, be.xp.empty(weights.shape[:-1])
        miss = level - _reached_db(be, source, n, level, nbar, _COARSE)
        if job.deepest_db > safe_level_db(dtype):
            check_rounding(be, source.name, weights, n, level, where=miss <= _NBAR_MISS_DB)
        return weights, miss

    weights, miss = job.run(formula, source.cost, backend, dtype)
    if largest(miss) > _NBAR_MISS_DB:
        n, level, nbar = (to_numpy(x).astype(float) for x in job.values.values())
        warn(_shortfall(source, to_numpy(miss), n, level, nbar))
    return weights


def _weights(
    be: Backend,
    source: LineSource,
    n: Array,
    level: Array,
    nbar: Array,
    normalize: Normalize,
    dtype: DTypeLike,
) -> Array:
    xp = be.xp
    m = xp.arange(largest(nbar), dtype=float)
    harmonics, wave = (m + 0.5, xp.sin) if source.odd else (m, xp.cos)

    def half(n: Array, k: Array, level: Array, nbar: Array) -> Array:
        basis = wave(harmonics[:, None] * (math.pi * (2.0 * k + 1.0 - n) / n))
        return source.coefficients(xp, level, nbar, m) @ basis

    return assemble(
        be, half, n, level, nbar, normalize=normalize, dtype=dtype, depth=m.size, odd=source.odd
    )


def _reached_db(
    be: Backend, source: LineSource, n: Array, level: Array, nbar: Array, density: int
) -> Array:
    """The side-lobe level of the sampled apertures, over a whole period of the pattern."""
    xp, designs = be.xp, DesignTable(be, n, (level, nbar))
    m = xp.arange(largest(nbar), dtype=float)
    shift, sign = (m[:, None] + 0.5, -1.0) if source.odd else (m[:, None], 1.0)
    reach = min(highest_lobe_within(largest(level), m.size), largest(n) / 2)
    grid = xp.arange(math.ceil(reach * density) + 1, dtype=float) / density
    reached = xp.empty((*designs.shape, 1))
    for block in designs.blocks(grid.size, m.size):
        count = designs.n[block[0]]
        u = xp.minimum(grid, 0.5 * count)
        basis = dirichlet(xp, count, (u - shift) / count)
        basis += sign * dirichlet(xp, count, (u + shift) / count)
        levels, nbars = (p[block] for p in designs.parameters)
        field = xp.abs(source.coefficients(xp, levels, nbars, m) @ basis)
        reached[block] = side_lobe_db(xp, field * (grid <= 0.5 * count), source.odd)[..., None]
    return designs.to_batch(reached)[..., 0]


def _shortfall(source: LineSource, miss: Array, *parameters: Array) -> str:
    """Describe the worst miss of a batch, and find the least nbar that would fix it."""
    worst = np.unravel_index(np.argmax(miss), miss.shape)
    n, level, nbar = (np.array(np.broadcast_to(p, miss.shape)[worst]) for p in parameters)
    # Nothing is gained beyond about twice Taylor's bound of 2 A² + ½.
    useful = 4.0 * (float(acosh_ratio(np, level)) / math.pi) ** 2 + 12.0
    tried = np.arange(1.0, min(float(n), useful, _LARGEST_NBAR_TRIED) + 1.0)
    with select("numpy") as host:
        reached = _reached_db(host, source, n, level, nbar, _FINE)
        others = _reached_db(host, source, n, level, tried, _COARSE)
    enough = tried[level - others <= _NBAR_MISS_DB]
    if enough.size:
        advice = f"{option('nbar', enough[0], '.0f')} would do"
    else:
        advice = (
            f"no nbar would do with this {named('n')}: none up to {tried[-1]:.0f} is better than "
            f"{-others.max():.1f} dB. Use more elements or a higher side-lobe level"
        )
    message = (
        f"the {source.name} taper with {option('n', n, '.0f')} and {option('nbar', nbar, '.0f')} "
        f"reaches only {-reached:.2f} dB of the {option('sll_db', -level, 'g')} asked for; {advice}"
    )
    if (count := np.sum(miss > _NBAR_MISS_DB)) > 1:
        message += f" (the worst of {count} designs that fall short)"
    elif miss.size > 1:
        message += " (the only design that falls short)"
    return message
