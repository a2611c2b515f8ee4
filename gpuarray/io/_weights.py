"""Reading excitations: tables of weights, HFSS source tables and beam codebooks."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from . import _weight_columns as roles
from ._source import TABLE_BYTES, AnyPath, Source, is_npy, listed
from ._tables import Table, read_table
from ._tables.numbers import Cell
from ._tables.table import Column, Where, words
from ._weight_values import Polar, complex_numbers, plain_numbers

Weights = NDArray[np.complex128]

_AGREEMENT = 0.05


def read_weights(
    path: AnyPath,
    *,
    amplitude_unit: str | None = None,
    phase_unit: str | None = None,
    columns: Mapping[str, Column] | None = None,
    ports: Sequence[str | int] | None = None,
    where: Where | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_bytes: int = TABLE_BYTES,
) -> Weights:
    """Read complex weights from delimited text, .xlsx or .npy.

    A table has an element a row, in channel order: real and imaginary parts, or an amplitude
    and a phase, as in HFSS source tables. A ``beam`` column makes a batch. A beam codebook has
    a beam a row, with lists of ports, amplitudes and phases in its cells. Weights are neither
    normalised nor conjugated.

    Parameters
    ----------
    path : str or Path
        The file.
    amplitude_unit : {"linear", "db", "power"}, optional
        For amplitudes that state no unit: w = a, 10**(a/20) or sqrt(a).
    phase_unit : {"deg", "rad"}, optional
        For phases that state no unit.
    columns : dict, optional
        The title, or the number from 0, of the "real" and "imag" columns, or of the
        "amplitude" and "phase" columns.
    ports : sequence of str or int, optional
        A codebook's ports, in channel order. By default, those that it names, sorted.
    where, sheet, decimal, encoding, max_bytes : optional
        As for `read_geometry`.

    Returns
    -------
    ndarray of complex128
        Of shape ``(N,)``, or ``(*batch, N)`` for several beams.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or cut short. The message gives the line and the fix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sources.csv")
    ...     _ = path.write_text("Source,Magnitude,Phase\\n1:1,4W,0deg\\n2:1,1W,90deg\\n")
    ...     read_weights(path).tolist()
    [(2+0j), 1j]
    """
    polar = Polar(str(amplitude_unit or "").lower(), str(phase_unit or "").lower())
    if columns is not None:
        roles.check(columns)
    source = Source(path, max_bytes)
    data = source.read()
    if is_npy(data):
        if any((amplitude_unit, phase_unit, columns, ports, where, sheet)):
            raise source.error(
                "a .npy array is read as it is, with no units, columns or rows to pick"
            )
        return source.numbers_in_npy(data, "iufc").astype(np.complex128)
    recognise = partial(roles.recognise, columns or {})
    table = read_table(source, data, recognise, sheet=sheet, decimal=decimal, encoding=encoding)
    table = table.select(where)
    chosen = roles.choose(table, columns)
    if (feeds := roles.feed_column(table)) is not None:
        return _codebook(table, feeds, chosen, polar, ports)
    if ports is not None:
        raise table.error("ports= is for codebooks, and this has no column of port lists")
    if not chosen:  # one row of weights
        return complex_numbers(table, [table.cells(at)[0] for at in range(table.width)])
    return _by_beam(table, _by_row(table, chosen, polar))


def _by_row(table: Table, chosen: dict[str, int], polar: Polar) -> Weights:
    if "real" not in chosen:
        cells = {role: table.cells(column) for role, column in chosen.items()}
        if "amplitude" in cells and roles.is_source_table(table):
            cells = _without_terminated(table, cells)
        return polar.weights(table, chosen, cells)
    if "imag" not in chosen:
        return complex_numbers(table, table.cells(chosen["real"]))
    real, imag = plain_numbers(table, table.cells(chosen["real"]), table.cells(chosen["imag"]))
    weights = real.astype(np.complex128)
    weights.imag = imag
    if "amplitude" in chosen and "phase" in chosen:
        _check_agreement(table, weights, chosen, polar)
    return weights


def _check_agreement(table: Table, weights: Weights, chosen: dict[str, int], polar: Polar) -> None:
    """A table in both forms may have been edited in only one, and then neither can be trusted."""
    cells = {role: table.cells(chosen[role]) for role in ("amplitude", "phase")}
    try:
        other = polar.weights(table, chosen, cells)
    except ValueError:  # the second form cannot be read, so it contradicts nothing
        return
    # Amplitudes are often normalised, and rounded for the eye.
    first, second = (w / (np.abs(w).max() or 1.0) for w in (weights, other))
    if np.abs(first - second).max() > _AGREEMENT:
        raise table.source.error(
            "the real and imaginary parts disagree with the amplitude and phase; pick one pair "
            f"with columns=, such as {{'real': {chosen['real']}, 'imag': {chosen['imag']}}}",
            table.rows[int(np.abs(first - second).argmax())].line,
        )


def _without_terminated(table: Table, cells: dict[str, list[Cell]]) -> dict[str, list[Cell]]:
    """HFSS's terminated ports are off, whatever magnitude is left beside them."""
    for column, title in enumerate(table.titles):
        if words(title) == ["terminated"]:
            for at, flag in enumerate(table.texts(column)):
                if flag.lower() in ("1", "1.0", "true", "yes"):
                    for role, off in (("amplitude", "0V"), ("phase", "0deg")):
                        cells[role][at] = cells[role][at]._replace(text=off)
    return cells


def _by_beam(table: Table, weights: Weights) -> Weights:
    """Gather the rows of each beam, in the order in which the beams first appear."""
    axes = [table.texts(column) for column in roles.beam_columns(table)]
    if not axes:
        return weights
    places = [{label: at for at, label in enumerate(dict.fromkeys(axis))} for axis in axes]
    shape = [len(place) for place in places]
    counts = Counter(zip(*axes, strict=True))
    size = counts.most_common(1)[0][1]
    for row, beam in zip(table.rows, zip(*axes, strict=True), strict=True):
        if counts[beam] != size:
            cause = f"beam {listed(beam)} has {counts[beam]} rows, but another has {size}"
            raise table.source.error(f"{cause}; is the file cut short?", row.line)
    if len(counts) != np.prod(shape, dtype=float):
        raise table.error(f"only {len(counts)} beams of a batch of shape {tuple(shape)} are there")
    keys = [[place[label] for label in axis] for place, axis in zip(places, axes, strict=True)]
    return weights[np.lexsort(keys[::-1])].reshape(*shape, size)


def _codebook(
    table: Table,
    feeds: int,
    chosen: dict[str, int],
    polar: Polar,
    ports: Sequence[str | int] | None,
) -> Weights:
    """A beam a row, whose cells list its ports and their values. Other ports are off."""
    chosen = {role: chosen[role] for role in ("amplitude", "phase") if role in chosen}
    if len(chosen) < 2:
        raise table.error("a codebook needs a column of amplitudes and one of phases")
    beams: list[int] = []
    names: list[str] = []
    cells: dict[str, list[Cell]] = {role: [] for role in chosen}
    for beam, row in enumerate(table.rows):
        live = _items(row.cells[feeds])
        if len(set(live)) < len(live) or not all(live):
            cause = f"{table.name(feeds)} must name each port once, not {row.cells[feeds]!r}"
            raise table.source.error(cause, row.line)
        for role, column in chosen.items():
            if len(items := _items(row.cells[column])) != len(live):
                cause = f"{table.name(column)} lists {len(items)} values for {len(live)} ports"
                raise table.source.error(cause, row.line)
            cells[role] += [Cell(item, row.line, table.name(column)) for item in items]
        beams += [beam] * len(live)
        names += live
    order = sorted(set(names), key=_naturally) if ports is None else [str(port) for port in ports]
    channel = {name: at for at, name in enumerate(order)}
    if len(channel) < len(order):
        raise ValueError(f"ports must all differ, not {ports!r}")
    if unknown := [name for name in names if name not in channel]:
        raise table.error(f"it drives the ports {listed(unknown)}, which are not in ports=")
    table.source.check_size(len(table.rows) * len(order), "unpacks to")
    weights = np.zeros((len(table.rows), len(order)), np.complex128)
    weights[beams, [channel[name] for name in names]] = polar.weights(table, chosen, cells)
    return weights


def _items(cell: str) -> list[str]:
    return [item.strip() for item in cell.rstrip("; ").split(";")]


def _naturally(name: str) -> list[str]:
    """A key that sorts port2 before port10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
