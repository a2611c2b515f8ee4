"""Ragged lists: a flat array, with a parallel ascending array ``row`` that says whose each item is.

Nothing here sorts, and everything runs on the backend of its arguments.
"""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from .._backend import Array, namespace

Record = TypeVar("Record", bound=tuple[Array, ...])


def take(record: Record, index: Array) -> Record:
    """The same items of each array of a `NamedTuple`."""
    return type(record)(*(part[index] for part in record))


def join(records: Iterable[Record]) -> Record:
    """Such tuples of host arrays, end to end."""
    first, *others = records
    return type(first)(*map(np.concatenate, zip(first, *others, strict=True)))


def row_max(values: Array, row: Array, rows: int) -> Array:
    """The largest value of each row of a ragged list; minus infinity for an empty row."""
    xp = namespace(values)
    largest = xp.full(rows, -np.inf)
    if values.size == 0:
        return largest
    if xp is np:
        np.maximum.at(largest, row, values)
        return largest
    # CuPy's scattered maximum rounds doubles to single, so it gets integers in the same order.
    sign = np.int64(-(2**63))
    keys, items = (
        xp.where(bits < 0, ~bits, bits ^ sign)
        for bits in (largest.view(np.int64), xp.ascontiguousarray(values, float).view(np.int64))
    )
    xp.maximum.at(keys.view(np.uint64), row, items.view(np.uint64))
    return xp.where(keys < 0, keys ^ sign, ~keys).view(np.float64)


def row_argmax(values: Array, row: Array, rows: int) -> Array:
    """The flat index of each row's largest value, the last if it ties; -1 for an empty row."""
    xp = namespace(values)
    index = xp.arange(values.size, dtype=np.float64)
    winners = xp.where(values == row_max(values, row, rows)[row], index, -1.0)
    return xp.maximum(row_max(winners, row, rows), -1.0).astype(np.int64)


def row_starts(row: Array, rows: int) -> Array:
    """Where each row of a ragged list starts, followed by the list's length."""
    xp = namespace(row)
    if row.size == 0:
        return xp.zeros(rows + 1, np.int64)
    return xp.searchsorted(row, xp.arange(rows + 1))


def enumerate_runs(counts: Array) -> tuple[Array, Array]:
    """The row and the place within it of every item of a ragged list with these counts."""
    xp = namespace(counts)
    ends = xp.cumsum(counts)
    item = xp.arange(int(ends[-1]) if ends.size else 0)
    if item.size == 0:
        return item, item
    row = xp.searchsorted(ends, item, side="right")
    return row, item - (ends - counts)[row]


def pad_rows(values: Array, row: Array, rows: int) -> Array:
    """A ragged list as an array ``(rows, longest, ...)``, padded with NaN."""
    xp = namespace(values)
    starts = row_starts(row, rows)
    longest = int((starts[1:] - starts[:-1]).max()) if row.size else 0
    padded = xp.full((rows, longest, *values.shape[1:]), np.nan)
    if row.size:
        padded[row, xp.arange(row.size) - starts[row]] = values
    return padded


def join_rows(places: Sequence[Array], parts: Sequence[Array]) -> Array:
    """The parts in those rows of one array. Narrower ones are padded with NaN."""
    xp = namespace(parts[0])
    whole = xp.full((sum(map(len, places)), *max(part.shape[1:] for part in parts)), np.nan)
    for place, part in zip(places, parts, strict=True):
        whole[xp.asarray(place), *map(slice, part.shape[1:])] = part
    return whole
