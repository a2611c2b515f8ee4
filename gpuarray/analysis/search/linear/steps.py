"""Where an element's power jumps, as at a ground plane or the edge of a table."""

from collections.abc import Callable

import numpy as np

from ...._backend import Array

_CELLS = 360
_SMALLEST = 1e-3  # of the strongest power; anything less is left to the slopes
_BESIDE = 1e-13  # in u: clear of rounding, and too little to change a figure
_MOST = 16  # an element with more is rough all over, not stepped


def find_steps(power: Callable[[Array, Array], Array], patterns: int) -> tuple[Array, Array]:
    """The u just below and just above each jump of ``power(pattern, u)``, on the host.

    Both are ``(K, patterns)``, padded with NaN. Each cell is halved towards its larger change,
    which soon shrinks to nothing unless there is a step.
    """
    edges = np.cos(np.linspace(np.pi, 0, _CELLS + 1))
    samples = power(np.arange(patterns)[:, None], edges)
    least = _SMALLEST * samples.max(axis=1)
    owner, cell = np.nonzero(np.abs(np.diff(samples)) > least[:, None])
    ends = np.stack([edges[cell], edges[cell + 1]])
    values = np.stack([samples[owner, cell], samples[owner, cell + 1]])
    while owner.size and (ends[1] - ends[0]).max() > _BESIDE:
        middle = ends.mean(axis=0)
        there = power(owner, middle)
        changes = np.abs(values - there)
        dropped = changes.argmin(axis=0), np.arange(owner.size)
        ends[dropped], values[dropped] = middle, there
        left = changes.max(axis=0) > least[owner]
        owner, ends, values = owner[left], ends[:, left], values[:, left]

    ends += [[-_BESIDE], [_BESIDE]]
    kept = (np.abs(ends).max(axis=0) < 1) & (np.bincount(owner)[owner] <= _MOST)
    owner, ends = owner[kept], ends[:, kept]
    place = np.arange(owner.size) - np.searchsorted(owner, owner)
    steps = np.full((2, place.max(initial=-1) + 1, patterns), np.nan)
    steps[:, place, owner] = ends
    return steps[0], steps[1]
