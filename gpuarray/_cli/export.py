"""A solver's export of a whole array, given to ``analyze`` in place of a layout."""

import argparse
import os
import re
from typing import Any

import gpuarray as ga

from .._backend import Array
from ..io._solvers import hfss_index
from ..io._source import ELEMENT_BYTES, Source
from . import flags, reading
from .report import hertz_unit

SCAN_LIMIT_DEG = 60.0
OPTIONS = ("touchstone", "no_touchstone", "incident_power", "scan_limit")

_HEAD_BYTES = 1 << 16
_MOST_LISTED = 8
# PyAEDT's JSON, HFSS's XML and its older table, after any byte-order mark.
_INDEX = re.compile(rb"(?is)[\s\x80-\xff]*(\{|<.*<ElementPatterns\b|source name\s+file name\b)")
_NOT_FOR_EXPORTS = (
    "wave_speed",
    "unit",
    "site",
    *reading.TABLE_OPTIONS,
    "element",
    "assume",
    "element_axis",
    "element_index",
    "element_phase_centre",
    "element_frame",
)
_FLAGS = {"interpolate_frequency": "--interpolate-frequency", "zero_outside": "--zero-outside"}
_FLAGS |= {"incident_power_w": "--incident-power", "touchstone": "--touchstone"}


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a solver's export")
    add, ways = group.add_argument, group.add_mutually_exclusive_group()
    cone = f"seek the worst active reflection so far from broadside (default {SCAN_LIMIT_DEG:g})"
    add("--scan-limit", type=flags.degrees, metavar="DEG", help=cone)
    add("--incident-power", type=flags.watts, metavar="W", help="of each port's pattern")
    ways.add_argument("--touchstone", metavar="FILE", help="S-parameters, if not the index's")
    ways.add_argument("--no-touchstone", action="store_true", help="leave the S-parameters out")


def is_meant(arguments: argparse.Namespace) -> bool:
    """Whether the layout starts as the index of an export does. A pipe is left unread.

    HFSS's table is also a layout. It states no powers, so it is an export only with such a flag.
    """
    if not os.path.isfile(arguments.layout):
        return False
    with open(arguments.layout, "rb") as file:
        start = _INDEX.match(file.read(_HEAD_BYTES).replace(b"\0", b""))  # UTF-16 too
    if start and start[1][:1].isalpha():
        return any(getattr(arguments, name) not in (None, False) for name in OPTIONS)
    return bool(start)


def files(arguments: argparse.Namespace) -> list[str]:
    """Where the export's other files may be, so that no output replaces one."""
    index = _index(arguments)
    names = index.touchstone, *(port.file for port in index.ports)
    return [path for name in names for path in hfss_index.paths_of(arguments.layout, name)]


def read(arguments: argparse.Namespace, frequency: Array | None) -> Any:
    """The `SolvedArray`, after a check of the flags that go with it."""
    reading.refuse_unused(arguments, "a layout, not a solver's export", *_NOT_FOR_EXPORTS)
    if arguments.polarization == "scalar":
        raise ValueError("--polarization scalar is only for a layout, not a solver's export")
    if not 0 <= scan_limit_deg(arguments) <= 90:
        raise ValueError(f"--scan-limit must be from 0 to 90 degrees, not {arguments.scan_limit:g}")
    if frequency is None:
        raise ValueError(f"{arguments.layout} needs --frequency{_stated_frequencies(arguments)}")
    options: dict[str, Any] = reading.size_limit(arguments) | {
        "interpolate_frequency": arguments.interpolate_frequency,
        "incident_power_w": arguments.incident_power,
        "touchstone": arguments.touchstone or not arguments.no_touchstone,
        "zero_outside": arguments.zero_outside,
    }
    with flags.naming(_FLAGS | reading.SHARED_FLAGS):
        solved = ga.io.read_array(arguments.layout, frequency_hz=frequency, **options)
    if solved.coupling is None:
        reading.refuse_unused(arguments, "an export with S-parameters", "scan_limit")
    return solved


def scan_limit_deg(arguments: argparse.Namespace) -> float:
    return SCAN_LIMIT_DEG if arguments.scan_limit is None else float(arguments.scan_limit)


def _index(arguments: argparse.Namespace) -> hfss_index.ExportIndex:
    with flags.naming(reading.SHARED_FLAGS):
        return hfss_index.read(Source(arguments.layout, arguments.max_bytes or ELEMENT_BYTES))


def _stated_frequencies(arguments: argparse.Namespace) -> str:
    hertz = sorted(f for f in _index(arguments).ports[0].incident_w if f > 0)
    if not hertz:
        return ", such as 21GHz"
    scale, unit = hertz_unit(hertz[-1])
    words = [f"{f / scale:.12g}{unit}" for f in hertz]
    if len(words) > _MOST_LISTED:
        return f"; it has {len(words)}, from {words[0]} to {words[-1]}"
    return f"; it has {','.join(words)}"
