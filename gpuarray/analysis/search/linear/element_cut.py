"""An element's power along a line's cut, as a function of u."""

from collections.abc import Callable

import numpy as np

from ...._backend import Array, Backend, to_numpy
from ....elements._model import ElementModel
from .axis import directions

_STEP_CELLS = 360
_SMALLEST_STEP = 1e-3  # of the strongest power; anything less is left to the slopes
_BESIDE_STEP = 1e-13  # in u: clear of rounding, and too little to change a figure
_MOST_STEPS = 16  # an element with more is rough all over, not stepped


class ElementCut:
    """The element of each row of a block, on the half-plane from ``axis`` through ``side``.

    Parameters
    ----------
    pattern
        Each row's place in the element's flattened batch.
    axis, side
        ``(rows, 3)``, in the element's own axes.

    Attributes
    ----------
    strongest
        Roughly, each row's highest power.
    steps
        For each jump in the power, every row's u just below and just above it, or NaN.
    """

    def __init__(
        self, be: Backend, element: ElementModel, pattern: Array, axis: Array, side: Array
    ) -> None:
        self._xp, self._element = be.xp, element
        self._pattern, self._axis, self._side = map(be.asarray, (pattern, axis, side))
        around = be.asarray(np.cos(np.linspace(0, np.pi, 19))[:, None])
        self.strongest = self.power(be.xp.arange(len(pattern)), around).max(axis=0)
        # The library's formulas are good relative to their value. Any other field may carry
        # an error of a fixed size, as one worked out in single precision does.
        self._error = 0.0 if element.axis is not None else self._roughness(be)
        self._step = max(2e-6, self._error ** (1 / 3))
        self.steps = self._find_steps(be, pattern, axis, side)

    def power(self, row: Array, u: Array) -> Array:
        """The power of some rows at some u."""
        vectors = directions(u + 0 * row, self._axis[row], self._side[row], self._xp)
        return self._element.power(vectors, self._pattern[row])

    def expand(self, row: Array, u: Array) -> tuple[Array, Array, Array, Array]:
        """The power, its two derivatives by central differences, and the error in the first."""
        xp = self._xp
        # Elements are smooth in the angle, so the step in u shrinks towards the axis.
        step = self._step * xp.sqrt(xp.maximum(1 - u * u, 1e-4))
        before, after = xp.maximum(u - step, -1.0), xp.minimum(u + step, 1.0)
        central = xp.abs(u) + step < 1
        for below, above in self.steps:  # no difference is taken across a jump
            below, above = below[row], above[row]
            middle = 0.5 * (below + above)
            central = central & ~(xp.abs(u - middle) < step)
            before = xp.where((u >= middle) & (before < above), above, before)
            after = xp.where((u < middle) & (after > below), below, after)
        gain, behind, ahead = self.power(row, xp.stack([u, before, after]))
        span = after - before
        rise = xp.where(gain > 0, (ahead - behind) / span, 0.0)
        curve = xp.where(central, (ahead + behind - 2 * gain) / step**2, 0.0)
        error = 1e-14 * gain + 4 * self._error * xp.sqrt(gain * self.strongest[row])
        return gain, rise, curve, error / span

    def _find_steps(
        self, be: Backend, pattern: Array, axis: Array, side: Array
    ) -> list[tuple[Array, Array]]:
        """Search once for all the rows that see the same cut of the same pattern."""
        cuts = np.column_stack([pattern, axis, side])
        first, which = np.zeros(1, np.int64), np.zeros(len(cuts), np.int64)
        if (cuts != cuts[0]).any():
            _, first, which = np.unique(cuts, axis=0, return_index=True, return_inverse=True)

        def power(cut: Array, u: Array) -> Array:
            return to_numpy(self.power(be.asarray(first[cut]), be.asarray(u)))

        below, above = (be.asarray(u[:, which.ravel()]) for u in _jumps(power, first.size))
        return list(zip(below, above, strict=True))

    def _roughness(self, be: Backend) -> float:
        """The field's error over its largest value, from sixth differences at a few spots."""
        u = np.cos(np.arange(0.2, 3, 0.17))[:, None] + 3e-5 * np.arange(7)
        field = np.sqrt(to_numpy(self.power(be.xp.zeros(1, np.int64), be.asarray(u))))
        # A kink or a step may fall on a spot or two.
        rough = np.sort(np.abs(np.diff(field, 6)).ravel())[-3] / 8
        return max(1e-15, float(rough) / max(float(field.max()), 1e-150))


def _jumps(power: Callable[[Array, Array], Array], patterns: int) -> tuple[Array, Array]:
    """The u just below and just above each jump of ``power(pattern, u)``, on the host.

    Both are ``(K, patterns)``, padded with NaN. Each cell is halved towards its larger change,
    which soon shrinks to nothing unless there is a step.
    """
    edges = np.cos(np.linspace(np.pi, 0, _STEP_CELLS + 1))
    samples = power(np.arange(patterns)[:, None], edges)
    least = _SMALLEST_STEP * samples.max(axis=1)
    owner, cell = np.nonzero(np.abs(np.diff(samples)) > least[:, None])
    ends = np.stack([edges[cell], edges[cell + 1]])
    values = np.stack([samples[owner, cell], samples[owner, cell + 1]])
    while owner.size and (ends[1] - ends[0]).max() > _BESIDE_STEP:
        middle = ends.mean(axis=0)
        there = power(owner, middle)
        changes = np.abs(values - there)
        dropped = changes.argmin(axis=0), np.arange(owner.size)
        ends[dropped], values[dropped] = middle, there
        left = changes.max(axis=0) > least[owner]
        owner, ends, values = owner[left], ends[:, left], values[:, left]

    ends += [[-_BESIDE_STEP], [_BESIDE_STEP]]
    kept = (np.abs(ends).max(axis=0) < 1) & (np.bincount(owner)[owner] <= _MOST_STEPS)
    owner, ends = owner[kept], ends[:, kept]
    place = np.arange(owner.size) - np.searchsorted(owner, owner)
    steps = np.full((2, place.max(initial=-1) + 1, patterns), np.nan)
    steps[:, place, owner] = ends
    return steps[0], steps[1]
