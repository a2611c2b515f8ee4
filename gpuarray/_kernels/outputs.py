"""How a kernel's sums reach memory: as they are, as power or decibels, or into totals of power."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._backend import Array, Backend, card_of
from .._core import tuning

FIELD, POWER, DECIBELS, SUM, MAX = range(5)  # as in store.cuh

_COLUMNS_A_THREAD = 64  # the fewest directions that keep one CPU thread busy with totals
_VALUES_A_MULTIPROCESSOR = 8192  # four times the threads that one can hold
_LONGEST_RUN = 16  # on a GPU; the pass that folds the runs' totals is then a sixteenth as long


class Runs(NamedTuple):
    """Rows, seen as ``(outer, length, inner)``, and cut into runs of `run` along the middle."""

    length: int
    inner: int
    run: int

    @property
    def number(self) -> int:
        """The runs in one `length`."""
        return -(-self.length // self.run)

    def containing(self, row: int) -> int:
        """The run that a row is in, counted through the outer axis."""
        outer, k = divmod(row // self.inner, self.length)
        return outer * self.number + k // self.run


@dataclass(frozen=True)
class Power:
    """Stands in for a kernel's complex output, and takes max(|gain·F|², floor) or its decibels.

    Rows are counted through the groups. Row i has the gains ``(first + i) // share``.
    """

    values: Array  # (g, b, d), real and C-contiguous
    form: int = POWER
    floor: float = -np.inf  # in the unit of the values
    gains: Array | None = None  # (m, d) magnitudes, in the precision of the values
    share: int = 0  # zero if there are no gains
    first: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, piece: tuple[slice, ...]) -> Self:
        """Some groups and rows, which must be contiguous."""
        groups, rows = piece
        first = self.first + groups.start * self.shape[1] + rows.start
        return replace(self, values=self.values[piece], first=first)

    def reshape(self, *shape: int) -> Self:
        """The same rows, in other groups."""
        return replace(self, values=self.values.reshape(shape))


@dataclass(frozen=True, kw_only=True)
class Totals(Power):
    """A `Power` of the form SUM or MAX, which folds each run of rows into one row of `values`.

    Those are ``(outer · runs.number, inner, d)``, in double. They start at zero, and are shared by
    all the pieces. One thread stores a whole run in order, so a sum is the same every time. For
    that, the pieces must be stored one after another.
    """

    runs: Runs
    extent: tuple[int, ...]  # the groups and rows of this piece

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.extent, self.values.shape[2]

    def __getitem__(self, piece: tuple[slice, ...]) -> Self:
        groups, rows = (range(n)[part] for n, part in zip(self.extent, piece, strict=True))
        first = self.first + groups.start * self.extent[1] + rows.start
        return replace(self, extent=(len(groups), len(rows)), first=first)

    def reshape(self, *shape: int) -> Self:
        return replace(self, extent=shape[:2])

    def blank(self) -> Self:
        """The same piece of other totals, on the host."""
        return replace(self, values=np.zeros(self.values.shape))

    def include(self, other: Self) -> None:
        (np.add if self.form == SUM else np.maximum)(self.values, other.values, out=self.values)


def best_run(be: Backend, rows: int, length: int, count: int, least: int) -> int | None:
    """The longest run that leaves all threads busy, in a block of `rows` by `count` values.

    On a GPU it is at least `least`, if `length` is. On a CPU it is the whole `length`, or None if
    the block is better held: when it is small or narrow, or each thread's totals would outweigh it.
    """
    if be.on_gpu:
        enough = card_of(be).multiprocessors * _VALUES_A_MULTIPROCESSOR
        return min(length, _LONGEST_RUN, max(least, rows * count // enough))
    is_large = rows * count > tuning.PLAIN_POWER_VALUES and count >= be.threads * _COLUMNS_A_THREAD
    return length if is_large and length >= 2 * be.threads else None


def runs_of(out: Array | Power) -> Runs:
    """Without totals, each row of a group is a run by itself."""
    return out.runs if isinstance(out, Totals) else Runs(1, out.shape[1], 1)


def bands(out: Array | Power, abreast: int = 1) -> int:
    """How many bands of rows `Store::for_rows` has."""
    rows = out.shape[0] * out.shape[1]
    if not isinstance(out, Totals):
        return -(-rows // abreast)
    first, last = (out.runs.containing(row) for row in (out.first, out.first + rows - 1))
    return (last - first + 1) * -(-out.runs.inner // abreast)


def arguments(out: Array | Power, dtype: np.dtype[Any]) -> tuple[Any, ...]:
    """An output as a kernel of this precision takes it: the first members of a `Store`."""
    reals = (out.values if isinstance(out, Power) else out).view(np.finfo(dtype).dtype)
    if not isinstance(out, Power):
        return reals, FIELD, -np.inf, reals, 0, 0, *runs_of(out)
    gains = reals.reshape(-1, reals.shape[2]) if out.gains is None else out.gains
    return reals, out.form, out.floor, gains, out.share, out.first, *runs_of(out)
