"""Weights and metrics as CSV that spreadsheets open."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TextIO

import numpy as np
from numpy.typing import NDArray

from .. import _backend, _checks
from ._atomic import replacing
from ._source import StrPath

_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".npy", ".npz", ".json")


class _Figures(Protocol):
    def as_dict(self) -> Mapping[str, Any]: ...


def write_weights(
    path: StrPath | TextIO, weights: Any, *, names: Sequence[str] | None = None, decimal: str = "."
) -> None:
    """Write weights as CSV, an element a row, which `read_weights` reads back exactly.

    The columns are element, real, imag, amplitude, amplitude_db and phase_deg. A batch adds
    ``beam``, or ``beam_0``, ``beam_1``, ... for several axes.

    Parameters
    ----------
    path : str, Path or text stream
        An existing file is replaced only once the new one is whole.
    weights : array_like, shape (*batch, N)
        On the host or on a GPU.
    names : sequence of str, optional
        A name for each element. One that a spreadsheet would run as a formula is kept as text.
    decimal : {".", ","}, optional
        With ",", cells are separated by semicolons, as spreadsheets then expect.

    Examples
    --------
    >>> import sys
    >>> write_weights(sys.stdout, [1, 0.1j])
    element,real,imag,amplitude,amplitude_db,phase_deg
    0,1.0,0.0,1.0,0.0,0.0
    1,0.0,0.1,0.1,-20.0,90.0
    """
    values = _backend.to_numpy(_checks.numbers("weights", weights)).astype(np.complex128)
    if not values.ndim:
        raise ValueError("weights must have shape (*batch, N), not be a single number")
    _checks.finite("weights", values)
    *beams, element = np.indices(values.shape, sparse=True)
    columns = {**_beam_columns(beams), "element": element}
    if names is not None:
        if isinstance(names, str) or len(names) != values.shape[-1]:
            raise ValueError(f"names must be a list of {values.shape[-1]}, one for each element")
        columns["name"] = np.array([str(name) for name in names], object)
    with np.errstate(divide="ignore"):
        columns |= {
            "real": values.real,
            "imag": values.imag,
            "amplitude": np.abs(values),
            "amplitude_db": 20 * np.log10(np.abs(values)),
            "phase_deg": np.angle(values, deg=True),
        }
    _write(path, columns, values.shape, decimal)


def write_metrics(
    path: StrPath | TextIO,
    metrics: _Figures | Mapping[str, Any],
    *,
    labels: Mapping[str, Any] | None = None,
    decimal: str = ".",
) -> None:
    """Write beam metrics as CSV, a beam a row. A figure that is NaN is an empty cell.

    Parameters
    ----------
    path : str, Path or text stream
        An existing file is replaced only once the new one is whole.
    metrics : BeamMetrics or dict
        A batch is numbered in a ``beam`` column, or in ``beam_0``, ``beam_1``, ...
    labels : dict, optional
        Further columns, of numbers or text that broadcast to the batch, such as the swept
        parameter. They come before the metrics.
    decimal : {".", ","}, optional
        With ",", cells are separated by semicolons, as spreadsheets then expect.

    Examples
    --------
    >>> import sys
    >>> write_metrics(sys.stdout, {"hpbw_deg": [10.2, 12.4]}, labels={"taper": ["none", "Taylor"]})
    beam,taper,hpbw_deg
    0,none,10.2
    1,Taylor,12.4
    """
    if not isinstance(metrics, Mapping):
        if not hasattr(metrics, "as_dict"):
            raise TypeError(
                f"metrics must be a BeamMetrics or a dict, not {type(metrics).__name__}"
            )
        metrics = metrics.as_dict()
    figures = {str(name): _column(values) for name, values in metrics.items()}
    extra = {str(name): _column(values) for name, values in (labels or {}).items()}
    shape = _checks.broadcast(**{name: values.shape for name, values in figures.items()})
    for name, values in extra.items():
        if name in figures:
            raise ValueError(f"labels has {name!r}, which is also a metric; give it another title")
        if _checks.broadcast(metrics=shape, labels=values.shape) != shape:
            raise ValueError(f"labels[{name!r}] has shape {values.shape}, but the batch is {shape}")
    _write(path, _beam_columns(np.indices(shape, sparse=True)) | extra | figures, shape, decimal)


def _column(values: Any) -> NDArray[Any]:
    return (
        np.asarray(values) if isinstance(values, str | list | tuple) else _backend.to_numpy(values)
    )


def _beam_columns(indices: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if len(indices) == 1:
        return {"beam": indices[0]}
    return {f"beam_{axis}": index for axis, index in enumerate(indices)}


def _write(
    path: StrPath | TextIO, columns: dict[str, NDArray[Any]], shape: tuple[int, ...], decimal: str
) -> None:
    _checks.choice("decimal", decimal, (".", ","))
    cells = (np.broadcast_to(values, shape).ravel().tolist() for values in columns.values())
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="," if decimal == "." else ";", lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_cell(value, decimal) for value in row] for row in zip(*cells, strict=True))
    text = buffer.getvalue()
    if not isinstance(path, str | os.PathLike):
        path.write(text)
        return
    if os.fspath(path).lower().endswith(_OTHER_FORMATS):
        raise ValueError(f"path must name a CSV file, such as 'table.csv', not {os.fspath(path)!r}")
    with replacing(path) as file:
        # Excel takes a file for UTF-8 only if it has the mark, which plain ASCII can do without.
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _cell(value: object, decimal: str) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        # The space keeps a spreadsheet from taking -inf for a formula, and float() ignores it.
        return " -inf" if value == -math.inf else repr(float(value)).replace(".", decimal)
    if value is None:
        return ""
    return str(value) if isinstance(value, int) else _as_text(str(value))


def _as_text(text: str) -> str:
    """Text on one line, behind an apostrophe wherever a spreadsheet could see a formula start."""
    text = "".join(character if character.isprintable() else " " for character in text)
    # A spreadsheet set for the other separator starts a new cell inside this one.
    return re.sub(r"""(^|[,;])(?=[ "]*[-=+@＝＋－＠])""", r"\1'", text)
