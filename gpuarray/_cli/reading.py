"""The flags that say how to read a layout or a table, which ``analyze`` and ``bench`` share."""

import argparse
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import Array
from . import flags

SHARED_FLAGS = {"frequency_hz": "--frequency", "max_bytes": "--max-bytes"}
TABLE_OPTIONS = ("where", "columns", "sheet", "decimal", "encoding")
LAYOUT_OPTIONS = ("frequency", "wave_speed", "unit", "site", *TABLE_OPTIONS, "max_bytes")


def add_frequency(add: Any) -> None:
    add(
        "--frequency",
        type=flags.frequencies,
        action="append",
        metavar="F",
        help="such as 150MHz; several as 100MHz,150MHz or a range 100MHz:200MHz:25MHz",
    )
    add("--wave-speed", type=flags.speed, metavar="M/S", help="343 for sound (default: light's)")


def frequencies(arguments: argparse.Namespace, most: int) -> Array | None:
    """The frequencies that were given, if any; one alone has no axis."""
    if not arguments.frequency:
        return None
    if (count := flags.count(arguments.frequency)) > most:
        raise ValueError(f"--frequency may have at most {most:,} values, not {count:,}")
    return np.squeeze(flags.as_typed(arguments.frequency))


def add_layout_flags(parser: argparse.ArgumentParser) -> Any:
    """Add their group, and return its ``add_argument``."""
    add = parser.add_argument_group("reading the layout").add_argument
    add("--unit", help="of length: m (the default), cm, mm, ft, wavelength, ...")
    site: dict[str, Any] = {"type": flags.site, "metavar": "LAT,LON"}
    add("--site", help="in degrees, if the rows are offsets along Earth-centred axes", **site)
    add_table_flags(add, "--", "X,Y,Z")
    add("--max-bytes", type=flags.byte_count, metavar="N", help="the largest file to read")
    return add


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def add_table_flags(add: Any, prefix: str, columns: str) -> None:
    where = {"type": flags.assignment, "action": "append", "metavar": "COLUMN=VALUE"}
    add(f"{prefix}where", help="pick rows; may be repeated", **where)
    add(f"{prefix}columns", type=items, metavar=columns, help="by title, or by number from 0")
    add(f"{prefix}sheet", metavar="NAME", help="of a workbook")
    add(f"{prefix}decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    add(f"{prefix}encoding", metavar="NAME", help="such as cp1251")


def table_options(
    arguments: argparse.Namespace, prefix: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """The keywords that read a table, and the flag of each."""
    names = {name: flags.flag_of(prefix + name) for name in TABLE_OPTIONS}
    options = {name: getattr(arguments, prefix + name) for name in TABLE_OPTIONS}
    where: dict[str | int, list[str]] = {}
    for name, value in options["where"] or ():
        where.setdefault(flags.column(name), []).append(value)
    return options | {"where": where or None} | size_limit(arguments), names | SHARED_FLAGS


def size_limit(arguments: argparse.Namespace) -> dict[str, int]:
    return {} if arguments.max_bytes is None else {"max_bytes": arguments.max_bytes}


def refuse_unused(arguments: argparse.Namespace, owner: str, *names: str) -> None:
    for name in names:
        if (value := getattr(arguments, name)) is not None and value is not False:
            raise ValueError(f"{flags.flag_of(name)} is only for {owner}")


def read_layout(path: str, arguments: argparse.Namespace, frequency: Array | None) -> Any:
    options, names = table_options(arguments, "")
    options["columns"] = options["columns"] and list(map(flags.column, options["columns"]))
    options |= {"unit": arguments.unit, "wave_speed_m_s": arguments.wave_speed}
    names |= {"unit": "--unit", "wave_speed_m_s": "--wave-speed", "site_deg": "--site"}
    with flags.naming(names):
        geometry = ga.io.read_geometry(
            path, frequency_hz=frequency, site_deg=arguments.site, **options
        )
    if geometry.batch_shape not in ((), getattr(frequency, "shape", ())):
        raise ValueError(f"{path} must hold one layout, of shape (N, 2) or (N, 3)")
    return geometry
