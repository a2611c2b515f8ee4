"""What Taylor's and Bayliss's designs share: a plain aperture whose first zeros are moved.

Patterns are in u = N d cos θ, in which the zeros of a plain line are one apart.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend
from .._backend import Array, Backend, warn
from .._design import largest
from ._assemble import Designs, Normalize, assemble, check_options
from ._formulas import NEPERS_PER_DB, acosh_ratio, dirichlet
from ._job import Cost, Job

ALLOWED_MISS_DB = 0.5

# Samples for each unit of u, which read a lobe's height to within about 0.15 and 0.003 dB.
_COARSE, _FINE = 16, 128
_ROUNDING = 1 + 1e-9  # a smaller rise is noise, as on the flat pattern of one element
_LARGEST_NBAR_TRIED = 128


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
    source: LineSource, job: Job, normalize: Normalize, dtype: DTypeLike, backend: str | None
) -> Array:
    """Sample a line source at the elements, and warn if the array misses the level."""
    check_options(normalize, dtype)

    def formula(be: Backend, n: Array, level: Array, nbar: Array) -> tuple[Array, Array]:
        weights = _weights(be, source, n, level, nbar, normalize, dtype)
        if not weights.size:
            return weights, be.xp.empty(weights.shape[:-1])
        return weights, level - _reached_db(be, source, n, level, nbar, _COARSE)

    weights, miss = job.run(formula, source.cost, backend, dtype)
    if largest(miss) > ALLOWED_MISS_DB:
        n, level, nbar = (_backend.to_numpy(x).astype(float) for x in job.values.values())
        warn(_shortfall(source, _backend.to_numpy(miss), n, level, nbar))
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
    be.require((int(largest(nbar)), int(largest(n))), float)
    m = xp.arange(largest(nbar), dtype=float)
    harmonics, wave = (m + 0.5, xp.sin) if source.odd else (m, xp.cos)

    def half(n: Array, k: Array, level: Array, nbar: Array) -> Array:
        basis = wave(harmonics[:, None] * (math.pi * (2.0 * k + 1.0 - n) / n))
        return source.coefficients(xp, level, nbar, m) @ basis

    return assemble(
        be, half, n, level, nbar, normalize=normalize, dtype=dtype, depth=m.size, odd=source.odd
    )


def side_lobe_db(xp: Any, field: Array, odd: bool = False) -> Array:
    """How far the side lobes are down, from |AF| sampled outwards from broadside."""
    rising = field[..., 1:] > _ROUNDING * field[..., :-1]
    if odd:
        peak = field.max(axis=-1)
        index = xp.arange(field.shape[-1], dtype=float)
        # Not argmax, which on a GPU compiles a kernel for each length.
        main = xp.where(field == peak[..., None], index, math.inf).min(axis=-1, keepdims=True)
        rising &= index[:-1] >= main
    else:
        peak = field[..., 0]
    lobe = (field[..., 1:] * rising).max(axis=-1)
    return -xp.log(xp.maximum(lobe / peak, 1e-300)) / NEPERS_PER_DB


def highest_lobe_within(level_db: float, nbar: float) -> float:
    """A u beyond which the side lobes only fall."""
    # Too small an nbar leaves a hump in their envelope, before about nbar + 1.2 A √nbar.
    return nbar + 2.0 * float(acosh_ratio(np, level_db)) / math.pi * math.sqrt(nbar) + 4.0


def _reached_db(
    be: Backend, source: LineSource, n: Array, level: Array, nbar: Array, density: int
) -> Array:
    """The side-lobe level of the sampled apertures, over a whole period of the pattern."""
    xp, designs = be.xp, Designs(be, n, (level, nbar))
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
    """Describe the worst miss of a batch, and find the least nbar that would mend it."""
    worst = np.unravel_index(np.argmax(miss), miss.shape)
    n, level, nbar = (np.array(np.broadcast_to(p, miss.shape)[worst]) for p in parameters)
    # Nothing is gained beyond about twice Taylor's bound of 2 A² + ½.
    useful = 4.0 * (float(acosh_ratio(np, level)) / math.pi) ** 2 + 12.0
    tried = np.arange(1.0, min(float(n), useful, _LARGEST_NBAR_TRIED) + 1.0)
    with _backend.select("numpy") as host:
        reached = _reached_db(host, source, n, level, nbar, _FINE)
        others = _reached_db(host, source, n, level, tried, _COARSE)
    enough = tried[level - others <= ALLOWED_MISS_DB]
    if enough.size:
        advice = f"nbar={enough[0]:.0f} would do"
    else:
        advice = (
            f"no nbar would do with this n: none up to {tried[-1]:.0f} is better than "
            f"{-others.max():.1f} dB. Use more elements or a higher side-lobe level"
        )
    message = (
        f"the {source.name} taper with n={n:.0f} and nbar={nbar:.0f} reaches only "
        f"{-reached:.2f} dB of the sll_db={-level:g} asked for; {advice}"
    )
    if miss.size > 1:
        message += f" (the worst of {np.sum(miss > ALLOWED_MISS_DB)} designs that fall short)"
    return message
