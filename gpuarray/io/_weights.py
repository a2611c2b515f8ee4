"""Reading excitations: tables of weights, HFSS source tables and beam codebooks."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._core import advice, bad_value, option
from . import _weight_columns as roles
from . import _weight_units
from ._source import TABLE_BYTES, AnyPath, Source, is_npy, listed
from ._tables import Table, read_table
from ._tables.numbers import Cell, is_complex
from ._tables.table import Column, Row, Where, words
from ._tables.units import Said
from ._weight_leftovers import check_other_forms, warn_of_unused
from ._weight_values import PolarUnits, Weights, complex_numbers, has_complex, real_parts

_TIMING = re.compile(r"(?i)(?<![a-z])(?:phase[ns]?|delays?)(?![a-z]|.(?:and.)?sum)")


class OtherPortsError(ValueError):
    """A file of weights names none of the ports that were asked for."""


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
        The ports of a codebook or a source table, in channel order. By default they are those that
        a codebook names, sorted, or a source table's rows.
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

    Warns
    -----
    UserWarning
        If a column that bears on the weights is left out, such as a delay or a phase offset.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sources.csv")
    ...     _ = path.write_text("Source,Magnitude,Phase\\n1:1,4W,0deg\\n2:1,1W,90deg\\n")
    ...     read_weights(path).tolist()
    [(2+0j), 1j]
    """
    polar = PolarUnits(str(amplitude_unit or "").lower(), str(phase_unit or "").lower())
    if columns is not None:
        roles.check(columns)
    source = Source(path, max_bytes)
    data = source.read()
    if is_npy(data):
        if any((amplitude_unit, phase_unit, columns, ports, where, sheet)):
            cause = "a .npy array is read as it is, with no units, columns or rows to pick"
            raise (ValueError if ports is None else OtherPortsError)(*source.error(cause).args)
        return source.numbers_in_npy(data, "iufc").astype(np.complex128)
    recognise = partial(roles.recognise, columns or {})
    table = read_table(source, data, recognise, sheet=sheet, decimal=decimal, encoding=encoding)
    table = table.select(where)
    chosen = roles.choose(table, columns)
    feeds = roles.feed_column(table)
    is_named = roles.is_source_table(table) and not roles.beam_columns(table)
    if feeds is None and ports is not None and not is_named:
        cause = "is for codebooks and source tables, and this has no column of ports"
        raise OtherPortsError(*table.error(f"{option('ports')} {cause}").args)
    if columns is None and not table.titles:
        _check_no_angles(table, chosen)
    if not chosen:  # one row of weights
        ((line, cells),) = table.rows
        table = replace(table, rows=[Row(line, [cell]) for cell in cells])
        chosen = {"amplitude": 0}
    if feeds is None:
        weights = _by_row(table, chosen, polar)
        if columns is None:
            check_other_forms(table, weights, chosen, polar)
        weights = _by_beam(table, weights) if ports is None else weights[_rows_of(table, ports)]
    else:
        weights = _codebook(table, feeds, chosen, polar, ports)
    if columns is None:
        warn_of_unused(table)
    return weights


def _check_no_angles(table: Table, chosen: dict[str, int]) -> None:
    """Real numbers with no title are amplitudes, unless the text around them suggests otherwise."""
    column = chosen.get("amplitude", 0)
    if is_complex(table.rows[0].cells[column]):
        return
    notes = (Said(line, " ".join(cells)) for line, cells in table.notes)
    said = next((note for note in notes if _TIMING.search(note.text)), None)
    if said := said or _weight_units.mentioned(table, "angle"):
        other = advice(repr({"amplitude": column}), f"amplitude={column}")
        fix = f"say which with {option('columns', {'phase': column})} or {other}"
        raise table.source.error(
            f"these may be phases or delays; {fix if chosen else 'list them under a title'}",
            said.line,
        )


def _by_row(table: Table, chosen: dict[str, int], polar: PolarUnits) -> Weights:
    if "real" not in chosen:
        cells = {role: table.cells(column) for role, column in chosen.items()}
        if "amplitude" in cells and roles.is_source_table(table):
            cells = _without_terminated(table, cells)
        return polar.weights(table, chosen, cells)
    parts = {role: at for role, at in chosen.items() if role in ("real", "imag")}
    first = table.cells(parts["real"])
    if "imag" not in parts and (has_complex(first) or any(")" in cell.text for cell in first)):
        return complex_numbers(table, parts["real"], first)
    weights = np.zeros(len(first), np.complex128)
    for role, values in zip(parts, real_parts(table, parts), strict=True):
        setattr(weights, role, values)
    return weights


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
    order = np.lexsort(keys[::-1]).reshape(-1, size)
    for column in roles.element_columns(table):
        names = np.array(table.texts(column), object)[order]
        shuffled = (names != names[0]).any(axis=1) & (np.sort(names) == np.sort(names[0])).all(
            axis=1
        )
        if shuffled.any():
            cause = f"this beam lists {table.name(column)} in another order than the first; sort it"
            raise table.source.error(cause, table.rows[order[shuffled.argmax(), 0]].line)
    return weights[order].reshape(*shape, size)


def _codebook(
    table: Table,
    feeds: int,
    chosen: dict[str, int],
    polar: PolarUnits,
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
        raise bad_value(f"ports must all differ, not {ports!r}")
    _require_known(table, names, order)
    table.source.check_size(len(table.rows) * len(order), "unpacks to")
    weights = np.zeros((len(table.rows), len(order)), np.complex128)
    weights[beams, [channel[name] for name in names]] = polar.weights(table, chosen, cells)
    return weights


def _rows_of(table: Table, ports: Sequence[str | int]) -> list[int]:
    """Each port's row in a source table. The number of a port's first mode may be left out."""
    column = [words(title) for title in table.titles].index(["source"])
    names, order = (
        [str(x).removesuffix(":1") for x in each] for each in (table.texts(column), ports)
    )
    _require_known(table, names, order)
    if faulty := [name for name in order if names.count(name) != 1]:
        raise table.error(
            f"it must have one row for each port, but {listed(faulty)} has none, or several"
        )
    return [names.index(name) for name in order]


def _require_known(table: Table, names: list[str], order: list[str]) -> None:
    known = set(order)
    if unknown := [name for name in names if name not in known]:
        among = advice(f"in {option('ports')}", f"in {option('ports')} or the export")
        fault = table.error(f"it drives the ports {listed(unknown)}, which are not {among}")
        raise OtherPortsError(*fault.args) if len(unknown) == len(names) else fault


def _items(cell: str) -> list[str]:
    return [item.strip() for item in cell.rstrip("; ").split(";")]


def _naturally(name: str) -> list[str]:
    """A key that sorts port2 before port10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
