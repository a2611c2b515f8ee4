"""Cutting an array, or a loop, into blocks."""

import itertools
import math
from collections.abc import Callable, Iterator

from .._backend import Backend


def slices(count: int, step: float, start: int = 0) -> list[slice]:
    """Slices that cover ``range(start, count)``, `step` items at a time, but at least one."""
    if start < count <= start + step:  # as in every small job, at a quarter of the cost
        return [slice(start, count)]
    step = max(1, int(min(step, count)))
    return [slice(first, min(first + step, count)) for first in range(start, count, step)]


def in_cache(be: Backend, most: float, cached: float) -> float:
    """The size of a block: the `most` that fits, and on a CPU no more than stays in its cache."""
    return most if be.on_gpu else min(most, cached)


def next_length(left: int, most: int) -> int:
    """How many of the rows that are `left` go in the next block, which holds `most`.

    It leaves two rather than one, as CuPy would compile other kernels for a last block of one row.
    """
    return most - 1 if most > 2 and left == most + 1 else min(most, left)


def row_slices(count: int, most: int) -> Iterator[slice]:
    """Slices that cover ``range(count)``, each of the `next_length`."""
    stop = 0
    while (start := stop) < count:
        stop += next_length(count - start, most)
        yield slice(start, stop)


def chunks(shape: tuple[int, ...], steps: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Slices that tile `shape`, `steps` at a time, in C order."""
    return itertools.product(*map(slices, shape, steps))


def for_chunks(
    be: Backend, work: Callable[..., None], shape: tuple[int, ...], steps: tuple[int, ...]
) -> None:
    """Call ``work(*slices)`` for each chunk, a whole chunk to a thread.

    If there are too few to keep the threads busy, they are done in turn, and the kernels inside
    each spread their own work.
    """
    if len(pieces := list(chunks(shape, steps))) == 1:
        work(*pieces[0])
        return

    def run(start: int, stop: int) -> None:
        for piece in pieces[start:stop]:
            work(*piece)

    if are_enough(be, len(pieces)):
        be.spread(run, len(pieces), cost=1e8)
    else:
        run(0, len(pieces))


def over_chunks(count: Callable[..., int], shape: tuple[int, ...], steps: tuple[int, ...]) -> int:
    """The sum of ``count(*lengths)`` over the `chunks`, with one call for each shape of chunk."""
    axes = [
        [(length, times) for length, times in ((step, n // step), (n % step, 1)) if length * times]
        for n, step in zip(shape, steps, strict=True)
    ]
    return sum(
        math.prod(times for _, times in chunk) * count(*(length for length, _ in chunk))
        for chunk in itertools.product(*axes)
    )


def fit(shape: tuple[int, ...], most: float) -> tuple[int, ...]:
    """The steps of chunks with at most `most` items, contiguous in an array of this shape."""
    steps: list[int] = []
    for length in reversed(shape):
        steps.insert(0, int(max(1, min(length, most))))
        most /= max(length, 1)
    return tuple(steps)


def within(outer: slice, inner: slice) -> slice:
    """A slice of a slice, counted from the start of the whole."""
    return slice(outer.start + inner.start, outer.start + inner.stop)


def lengths(*slices: slice) -> tuple[int, ...]:
    """The shape of a chunk."""
    return tuple(each.stop - each.start for each in slices)


def are_enough(be: Backend, pieces: int) -> bool:
    return pieces >= 3 * be.threads or pieces % be.threads == 0
