"""Ragged lists: a flat array, and a parallel ascending ``row`` that says whose each item is."""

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
    """The largest value of each row of a host list; minus infinity for an empty row."""
    largest = np.full(rows, -np.inf)
    np.maximum.at(largest, row, values)
    return largest


def row_argmax(values: Array, row: Array, rows: int) -> Array:
    """The flat index of each row's largest value, the last if it ties; -1 for an empty row."""
    winners = np.where(values == row_max(values, row, rows)[row], np.arange(values.size), -1.0)
    return np.maximum(row_max(winners, row, rows), -1.0).astype(np.int64)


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
    """A host list as an array ``(rows, longest, ...)``, padded with NaN."""
    padded = np.full((rows, np.bincount(row, minlength=1).max(), *values.shape[1:]), np.nan)
    padded[row, np.arange(row.size) - np.searchsorted(row, row)] = values
    return padded


def members_of(group: Array) -> tuple[Array, Array]:
    """Each group's items ``(groups, largest)``, padded with its first; and False where padded."""
    counts = np.bincount(group)
    is_own = np.arange(counts.max()) < counts[:, None]
    members = np.zeros(is_own.shape, np.int64)
    members[is_own] = np.argsort(group, kind="stable")
    return np.where(is_own, members, members[:, :1]), is_own


def join_rows(places: Sequence[Array], parts: Sequence[Array]) -> Array:
    """The parts in those rows of one array. Narrower ones are padded with NaN."""
    xp = namespace(parts[0])
    whole = xp.full((sum(map(len, places)), *max(part.shape[1:] for part in parts)), np.nan)
    for place, part in zip(places, parts, strict=True):
        whole[xp.asarray(place), *map(slice, part.shape[1:])] = part
    return whole
