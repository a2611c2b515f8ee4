"""Weights and metrics as CSV that spreadsheets open."""

import csv
import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Protocol, TextIO

import numpy as np
from numpy.typing import NDArray

from .._backend import adopt, to_numpy
from .._core import bad_type, bad_value, broadcast, checks
from ..analysis._results import ResultTable
from ._atomic import Output
from ._source import AnyPath

_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".npy", ".npz", ".json")


class _Figures(Protocol):
    def as_dict(self) -> Mapping[str, Any]: ...


def write_weights(
    path: AnyPath | TextIO, weights: Any, *, names: Sequence[str] | None = None, decimal: str = "."
) -> None:
    """Write weights as CSV, an element a row, which `read_weights` reads back exactly.

    The columns are element, real, imag, amplitude, amplitude_db and phase_deg. A batch adds
    ``beam``, or ``beam_0``, ``beam_1``, ... for several axes.

    Parameters
    ----------
    path : str, Path or text stream
        An existing file is replaced only once the new one is whole. A pipe, or a path such as
        /dev/stdout, is written through.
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
    _write(path, weights_table(weights, names, decimal))


def weights_table(weights: Any, names: Sequence[str] | None = None, decimal: str = ".") -> str:
    """The text that `write_weights` writes."""
    values = to_numpy(checks.numbers("weights", weights)).astype(np.complex128)
    if not values.ndim:
        raise bad_value("weights must have shape (*batch, N), not be a single number")
    checks.finite("weights", values)
    *beams, element = np.indices(values.shape, sparse=True)
    columns = {**_beam_columns(beams), "element": element}
    if names is not None:
        if isinstance(names, str) or len(names) != values.shape[-1]:
            raise bad_value(f"names must be a list of {values.shape[-1]}, one for each element")
        columns["name"] = np.array([str(name) for name in names], object)
    with np.errstate(divide="ignore"):
        columns |= {
            "real": values.real,
            "imag": values.imag,
            "amplitude": np.abs(values),
            "amplitude_db": 20 * np.log10(np.abs(values)),
            "phase_deg": np.angle(values, deg=True),
        }
    return _table(columns, values.shape, decimal)


def write_metrics(
    path: AnyPath | TextIO,
    metrics: _Figures | Mapping[str, Any],
    *,
    labels: Mapping[str, Any] | None = None,
    decimal: str = ".",
) -> None:
    """Write beam metrics as CSV, a beam a row. A figure that is NaN is an empty cell.

    Parameters
    ----------
    path : str, Path or text stream
        An existing file is replaced only once the new one is whole. A pipe, or a path such as
        /dev/stdout, is written through.
    metrics : BeamMetrics or dict
        The rows are numbered in a ``beam`` column, in C order. A dict of arrays with several axes
        has ``beam_0``, ``beam_1``, ... instead.
    labels : dict, optional
        Further columns, of numbers, text or dates that broadcast to the batch, such as the
        swept parameter. They come before the metrics.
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
    _write(path, metrics_table(metrics, labels, decimal))


def metrics_table(
    metrics: _Figures | Mapping[str, Any],
    labels: Mapping[str, Any] | None = None,
    decimal: str = ".",
) -> str:
    """The text that `write_metrics` writes."""
    batch = (
        np.shape(next(iter(vars(metrics).values()))) if isinstance(metrics, ResultTable) else None
    )
    if not isinstance(metrics, Mapping):
        if not hasattr(metrics, "as_dict"):
            raise bad_type(f"metrics must be a BeamMetrics or a dict, not {type(metrics).__name__}")
        metrics = metrics.as_dict()
    if labels is not None and not hasattr(labels, "items"):
        raise bad_type(f"labels must be a dict of titles and values, not {type(labels).__name__}")
    figures, extra = _columns("metrics", metrics), _columns("labels", labels)
    shape = broadcast(**{name: values.shape for name, values in figures.items()})
    for name, values in extra.items():
        if name in figures:
            raise bad_value(f"labels has {name!r}, which is also a metric; give it another title")
        if batch and _broadcasts(values.shape, batch):  # `as_dict` has flattened the batch
            extra[name] = np.broadcast_to(values, batch).ravel()
        elif not _broadcasts(values.shape, shape):
            raise bad_value(
                f"labels[{name!r}] has shape {values.shape}, which does not broadcast to the "
                f"batch, {batch or shape}"
            )
    return _table(_beam_columns(np.indices(shape, sparse=True)) | extra | figures, shape, decimal)


def csv_output(path: AnyPath) -> Output:
    """A checked output, whose name promises no other format."""
    output = Output(path)
    if output.path.lower().endswith(_OTHER_FORMATS):
        raise bad_value(f"path must name a CSV file, such as 'table.csv', not {output.path!r}")
    return output


def _broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], to[::-1], strict=False)
    return len(shape) <= len(to) and all(length in (1, wanted) for length, wanted in pairs)


def _columns(what: str, given: Mapping[str, Any] | None) -> dict[str, NDArray[Any]]:
    return {
        str(name): to_numpy(adopt(values, f"{what}[{name!r}]"))
        for name, values in (() if given is None else given.items())
    }


def _beam_columns(indices: Sequence[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if len(indices) == 1:
        return {"beam": indices[0]}
    return {f"beam_{axis}": index for axis, index in enumerate(indices)}


def _table(columns: dict[str, NDArray[Any]], shape: tuple[int, ...], decimal: str) -> str:
    checks.choice("decimal", decimal, (".", ","))
    flat = (np.broadcast_to(values, shape).ravel() for values in columns.values())
    # `tolist` would turn times in nanoseconds into integers.
    cells = (values if values.dtype.kind in "mM" else values.tolist() for values in flat)
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="," if decimal == "." else ";", lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_cell(value, decimal) for value in row] for row in zip(*cells, strict=True))
    return buffer.getvalue()


def _write(path: AnyPath | TextIO, text: str) -> None:
    if not isinstance(path, str | bytes | os.PathLike):
        if not hasattr(path, "write") or isinstance(path, io.RawIOBase | io.BufferedIOBase):
            raise bad_type(f"path must be a path or a text stream, not {type(path).__name__}")
        path.write(text)
        return
    output = csv_output(path)
    # Excel takes a file for UTF-8 only if it has the mark. Plain ASCII can do without, and in a
    # stream the mark may not come first.
    encoding = "utf-8" if text.isascii() or output.is_stream else "utf-8-sig"
    output.write(lambda file: file.write(text.encode(encoding)))


def _cell(value: object, decimal: str) -> str:
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        # The space keeps a spreadsheet from taking -inf for a formula, and float() ignores it.
        return " -inf" if value == -math.inf else repr(float(value)).replace(".", decimal)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return _as_text(_time(value))
    if value is None:
        return ""
    return str(value) if isinstance(value, int | np.integer) else _as_text(str(value))


def _time(value: Any) -> str:
    """A date or a duration as Python writes it, which spreadsheets read; or else as NumPy does."""
    if np.isnat(value):
        return ""
    if np.datetime_data(value.dtype)[0] in ("ns", "ps", "fs", "as"):
        microseconds = value.astype(f"{value.dtype.kind}8[us]")  # the finest that Python has
        value = microseconds if microseconds == value else value
    plain = value.item()
    return str(plain) if isinstance(plain, date | timedelta) else str(value).replace("T", " ")


def _as_text(text: str) -> str:
    """Text on one line, behind an apostrophe wherever a spreadsheet could see a formula start."""
    text = "".join(character if character.isprintable() else " " for character in text)
    # A spreadsheet set for the other separator starts a new cell inside this one.
    return re.sub(r"""(^|[,;])(?=[ "]*[-=+@＝＋－＠])""", r"\1'", text)
