"""The files and streams that a command writes: all are checked first, and all written together."""

import argparse
import errno
import os
import stat
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

from .._core import extras
from ..io._atomic import Output, Writer, writing
from ..io._spreadsheet import csv_output, metrics_table, weights_table
from .flags import flag_of, naming
from .report import Report

Outputs = dict[str, Output]  # by flag

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


def add_report_outputs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON")
    group.add_argument("--plot", metavar="FILE", help="save a picture: .png, .svg or .pdf")
    group.add_argument("--save-weights", metavar="FILE", help="save the weights as CSV")
    group.add_argument("--save-metrics", metavar="FILE", help="save the metrics as CSV")
    parser.add_argument("--backend", choices=("auto", "numpy", "cupy"), help="where to compute")


def check_report_outputs(arguments: argparse.Namespace, *inputs: str | None) -> Outputs:
    names = ("save_weights", "save_metrics", "plot")
    paths = {flag_of(name): getattr(arguments, name) for name in names}
    return check_outputs(paths, inputs)


def check_outputs(paths: Mapping[str, str | None], inputs: Iterable[str | None] = ()) -> Outputs:
    """Refuse now what could not be saved after the work is done, or would spoil another file."""
    outputs = {flag: _output(flag, path) for flag, path in paths.items() if path is not None}
    read = [os.stat(path) for path in inputs if path and os.path.isfile(path)]
    earlier: Outputs = {}
    for flag, output in outputs.items():
        verb = "write into" if output.is_stream else "replace"
        if output.status and any(os.path.samestat(output.status, each) for each in read):
            raise ValueError(f"{flag} would {verb} {output.path}, which this command also reads")
        for other in earlier:
            if _clash(output, earlier[other]):
                raise ValueError(f"{flag} would {verb} {output.path}, which {other} also writes")
        earlier[flag] = output
    if "--plot" in outputs:
        _picture_format(outputs["--plot"])
        for module in ("matplotlib", "matplotlib.figure"):
            extras.require(module, "plot", "--plot")
    return outputs


@contextmanager
def saving(outputs: Outputs, contents: Mapping[str, Any]) -> Iterator[None]:
    """Write each flag's text or figure. Files are replaced once the block has printed its part."""
    with writing((output, _writer(output, contents[flag])) for flag, output in outputs.items()):
        yield
        sys.stdout.flush()


def saving_report(
    outputs: Outputs, report: Report, backend: str | None, within_deg: float | None = None
) -> AbstractContextManager[None]:
    """Save the report, around the block that prints it."""
    contents: dict[str, Any] = {}
    if "--save-weights" in outputs:
        contents["--save-weights"] = weights_table(report.weights)
    if "--save-metrics" in outputs:
        figures = report.figures()
        figures.pop("beam", None)  # the writer numbers the beams itself
        contents["--save-metrics"] = metrics_table(figures)
    if "--plot" in outputs:
        from .picture import picture

        contents["--plot"] = picture(report, within_deg, backend)
    return saving(outputs, contents)


def _output(flag: str, path: str) -> Output:
    try:
        with naming({"path": flag}):
            return csv_output(path) if flag.startswith("--save-") else Output(path)
    except OSError as fault:
        if fault.errno in (errno.ENOENT, errno.EISDIR, errno.ENOTDIR):
            problem = f"must name a file in a folder that exists, not {path!r}"
        elif fault.errno in (errno.EACCES, errno.EPERM):
            problem = f"names {path}, which you have no permission to write"
        elif fault.errno == errno.EBADF:
            problem = f"names {path}, which is not open for writing"
        else:
            problem = f"names {path}, which cannot be written: {fault.strerror}"
        raise ValueError(f"{flag} {problem}") from fault


def _clash(one: Output, other: Output) -> bool:
    """Whether one would spoil the other. Outputs may follow each other down one stream."""
    if not (one.status and other.status):
        return one.target == other.target
    if not os.path.samestat(one.status, other.status) or stat.S_ISCHR(one.status.st_mode):
        return False
    # A named pipe ends for its reader when the first is closed.
    return one.descriptor is None or other.descriptor is None


def _picture_format(output: Output) -> str:
    suffix = os.path.splitext(output.path)[1][1:].lower()
    if output.is_stream and not suffix:
        return "png"
    if suffix not in _PICTURES:
        raise ValueError(f"--plot must name a .png, .svg, .pdf or .jpg file, not {output.path!r}")
    return suffix


def _writer(output: Output, content: Any) -> Writer:
    if isinstance(content, str):
        return lambda file: file.write(content.encode())

    def draw(file: IO[bytes]) -> None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            content.savefig(file, format=_picture_format(output), dpi=120)
        # Matplotlib warns of each letter, each time that it is laid out.
        lacking = "the picture's font lacks some letters of a name, which may show as boxes"
        messages = (str(each.message) for each in caught)
        for message in dict.fromkeys(lacking if "Glyph" in text else text for text in messages):
            warnings.warn(message, stacklevel=1)

    return draw
