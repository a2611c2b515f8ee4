"""Flags: reading their values, and naming them in the library's messages."""

import argparse
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import Array
from .._core import spelled_as
from .._core.design import DEEPEST_DB
from ..io._solvers.common import HERTZ

SIZE = re.compile(r"0*[1-9]\d*([xX×]0*[1-9]\d*)?")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*")
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
_MOST_STEPS = 1_000_000
# Each is far wider than any real use, and narrow enough that no product of them overflows.
_FREQUENCIES_HZ, _SPEEDS_M_S, _SPACINGS = (1e-6, 1e18), (1e-6, 1e12), (1e-9, 1e9)
_MOST_DEG, _FARTHEST_M, _POWERS_W = 36_000, 1e6, (1e-18, 1e12)


def flag_of(name: str) -> str:
    """The flag that argparse stores under this name."""
    return "--" + name.replace("_", "-")


@contextmanager
def naming(flags: Mapping[str, str], held: list[str] | None = None) -> Iterator[None]:
    """Let the messages that arise within name these flags, given by keyword.

    Warnings wait for the end, so that an error stands alone. With `held`, they go there.
    """
    with spelled_as(flags), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if held is None:
            warnings.warn(str(warning.message), warning.category, stacklevel=1)
        else:
            held.append(str(warning.message))


def add_command(subparsers: Any, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = subparsers.add_parser(
        name, help=summary, description=summary, epilog=f"example: gpuarray {name} {example}"
    )
    # Before Python 3.14, argparse takes -30dB, -20:-60:5 and -30,45 for flags.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    return parser


def _quantity(text: str, units: Mapping[str, float], example: str) -> float:
    found = _NUMBER.fullmatch(text.lower().replace("\N{MINUS SIGN}", "-"))
    if not found or found[2] not in units or not math.isfinite(float(found[1]) * units[found[2]]):
        raise argparse.ArgumentTypeError(f"{text!r} is not {example}")
    return float(f"{float(found[1]) * units[found[2]]:.15g}")  # 1.1 GHz is exactly 1.1e9


def _sweep(
    text: str, units: Mapping[str, float], example: str, check: Callable[[float], None]
) -> Array:
    """Values and ranges FIRST:LAST:STEP, with commas between them. All are checked first."""
    ranges, total = [], 0.0
    for item in text.split(","):
        first, *rest = (_quantity(part, units, example) for part in item.split(":"))
        for end in (first, *rest[:1]):
            check(end)
        steps, step = 0.0, 0.0
        if rest:
            steps = abs((rest[0] - first) / rest[1]) if len(rest) == 2 and rest[1] else math.inf
            step = math.copysign(rest[-1], rest[0] - first)
        if (total := total + steps) > _MOST_STEPS:
            raise argparse.ArgumentTypeError(
                f"{item!r} is not a range FIRST:LAST:STEP of at most {_MOST_STEPS:,} steps in all"
            )
        ranges.append((first, step, int(steps + 1e-9) + 1))
    return np.concatenate([first + step * np.arange(n) for first, step, n in ranges])


def as_typed(sweeps: list[Array]) -> Array:
    """The values of a flag's sweeps, without the rounding errors of their steps."""
    return np.array([float(f"{value:.15g}") for value in np.concatenate(sweeps).tolist()])


def count(sweeps: list[Array] | None) -> int:
    """How many values they have, which is known long before `as_typed` would end."""
    return sum(map(len, sweeps)) if sweeps else 1


def _within(value: float, least: float, most: float, unit: str) -> float:
    if not least <= value <= most:
        raise argparse.ArgumentTypeError(f"{value:g} is not from {least:g} to {most:g} {unit}")
    return value


def levels(text: str) -> Array:
    def check(level: float) -> None:
        _within(level, -DEEPEST_DB, DEEPEST_DB, "dB")

    return _sweep(text, {"": 1, "db": 1}, "a level in dB, such as -30", check)


def frequencies(text: str) -> Array:
    def check(frequency: float) -> None:
        if frequency <= 0:
            raise argparse.ArgumentTypeError(f"a frequency must be positive, not {text!r}")
        _within(frequency, *_FREQUENCIES_HZ, "Hz")

    if re.search("[,:]", text):  # 1,5GHz and 100:200:10MHz must not be read as hertz
        units = {unit: hertz for unit, hertz in HERTZ.items() if unit}
        return _sweep(text, units, "a frequency with its unit, as in 100MHz,1.5GHz", check)
    return _sweep(text, HERTZ, "a frequency, such as 150MHz, 2.4GHz or 4000", check)


def speed(text: str) -> float:
    value = _quantity(text, {"": 1, "m/s": 1}, "a speed in m/s, such as 343")
    return _within(value, *_SPEEDS_M_S, "m/s")


def wavelengths(text: str) -> float:
    value = _quantity(text, {"": 1}, "a number of wavelengths, such as 0.5")
    return _within(value, *_SPACINGS, "wavelengths") if value > 0 else value


def degrees(text: str) -> float:
    value = _quantity(text, {"": 1, "deg": 1, "°": 1}, "an angle in degrees, such as 30")
    return _within(value, -_MOST_DEG, _MOST_DEG, "degrees")


def watts(text: str) -> float:
    value = _quantity(text, {"": 1, "w": 1, "mw": 1e-3}, "a power, such as 1, 1W or 10mW")
    return _within(value, *_POWERS_W, "W")


def byte_count(text: str) -> int:
    if not re.fullmatch(r"\s*\+?0*[1-9][\d_]{0,30}\s*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of bytes, such as 500000000")
    return int(text)


def site(text: str) -> tuple[float, float]:
    """A latitude and a longitude, each with a sign or with a letter, as in 30.7S,21.4E."""
    parts, angles = text.split(","), []
    if len(parts) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not LAT,LON in degrees, such as -30.7,21.4")
    for part, letters, name in zip(parts, ("ns", "ew"), ("latitude", "longitude"), strict=True):
        sides = {"": 1} | ({} if re.search("[-−]", part) else {letters[0]: 1, letters[1]: -1})
        units = {mark + side: sign for side, sign in sides.items() for mark in ("", "°", "° ")}
        angles.append(_quantity(part, units, f"a {name} in degrees, as in -30.7,21.4"))
    return angles[0], angles[1]


def point(text: str) -> list[float]:
    if len(parts := text.split(",")) != 3:
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y,Z, such as 0,0,0.015 or 0,0,15mm")
    lengths = [_quantity(part, _METRES, "a length, such as 0.015 or 15mm") for part in parts]
    if len({"m" in part.lower() for part, x in zip(parts, lengths, strict=True) if x}) > 1:
        raise argparse.ArgumentTypeError(f"give every length in {text!r} its unit, or none")
    return [_within(length, -_FARTHEST_M, _FARTHEST_M, "m") for length in lengths]


def size(text: str) -> tuple[int, ...]:
    if not SIZE.fullmatch(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count such as 64, or two, as in 16x8")
    return tuple(map(int, re.findall(r"\d+", text)))


def column(text: str) -> str | int:
    return int(text) if re.fullmatch(r"\s*-?\d+\s*", text) else text.strip()


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value


class Direction(argparse.Action):
    """Store two angles, or θ alone, as `Directions`. `const` names the constructor."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        try:
            angles = [degrees(part) for value in values for part in value.split(",") if part]
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        if len(angles) != 2 and (len(angles), self.const) != (1, "angles"):
            wanted = "THETA or THETA PHI" if self.const == "angles" else "AZIMUTH ELEVATION"
            raise argparse.ArgumentError(self, f"give {wanted}, not {' '.join(values)!r}")
        setattr(namespace, self.dest, getattr(ga, self.const)(*np.array(angles)))


class DirectionList(Direction):
    """Keep each use of the flag, in a list."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: str | None = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        super().__call__(parser, namespace, values, option)
        setattr(namespace, self.dest, [*earlier, getattr(namespace, self.dest)])


def add_steering(group: Any) -> None:
    ways = group.add_mutually_exclusive_group()
    for flag, convention, summary in (
        ("--steer", "angles", "point the beam at THETA from +z, and PHI from +x (default 0)"),
        ("--steer-az-el", "az_el", "or at an AZIMUTH from +x towards +y, and an ELEVATION"),
        ("--steer-compass", "compass", "or at an AZIMUTH from north (+y), and an ELEVATION"),
    ):
        options = {"action": Direction, "const": convention, "nargs": "+", "metavar": "DEG"}
        ways.add_argument(flag, dest="steer", help=summary, **options)
