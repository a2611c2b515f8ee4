"""Reading the values of flags, and naming flags in the library's messages."""

import argparse
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

import gpuarray as ga

SIZE = re.compile(r"0*[1-9]\d*([xX×]0*[1-9]\d*)?")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_MOST_STEPS = 1_000_000
_PHRASES = {"an array of them for a batch": "several with commas", "; use .scaled()": ""}
_VALUE = r"'[^']*'|\([^()]*\)|\{[^{}]*\}|True|[-+]?\d(?:[\d.]*\d)?(?:e[-+]?\d+)?"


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


def _sweep(text: str, units: Mapping[str, float], example: str) -> list[float]:
    """Values and ranges FIRST:LAST:STEP, with commas between them."""
    values = []
    for item in text.split(","):
        parts = [_quantity(part, units, example) for part in item.split(":")]
        if len(parts) == 1:
            values += parts
            continue
        steps = abs((parts[1] - parts[0]) / parts[2]) if len(parts) == 3 and parts[2] else math.inf
        if steps > _MOST_STEPS:
            raise argparse.ArgumentTypeError(
                f"{item!r} is not a range FIRST:LAST:STEP of at most {_MOST_STEPS:,} steps"
            )
        step = math.copysign(parts[2], parts[1] - parts[0])
        values += [float(f"{parts[0] + i * step:.15g}") for i in range(int(steps + 1e-9) + 1)]
    return values


def levels(text: str) -> list[float]:
    return _sweep(text, {"": 1, "db": 1}, "a level in dB, such as -30")


def frequencies(text: str) -> list[float]:
    if re.search("[,:]", text):  # 1,5GHz and 100:200:10MHz must not be read as hertz
        values = _sweep(text, _HERTZ, "a frequency with its unit, as in 100MHz,1.5GHz")
    else:
        values = _sweep(text, _HERTZ | {"": 1}, "a frequency, such as 150MHz, 2.4GHz or 4000")
    if min(values) <= 0:
        raise argparse.ArgumentTypeError(f"a frequency must be positive, not {text!r}")
    return values


def speed(text: str) -> float:
    return _quantity(text, {"": 1, "m/s": 1}, "a speed in m/s, such as 343")


def wavelengths(text: str) -> float:
    return _quantity(text, {"": 1}, "a number of wavelengths, such as 0.5")


def degrees(text: str) -> float:
    return _quantity(text, {"": 1, "deg": 1, "°": 1}, "an angle in degrees, such as 30")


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


def add_steering(group: Any) -> None:
    ways = group.add_mutually_exclusive_group()
    for flag, convention, summary in (
        ("--steer", "angles", "point the beam at THETA from +z, and PHI from +x (default 0)"),
        ("--steer-az-el", "az_el", "or at an AZIMUTH from +x towards +y, and an ELEVATION"),
        ("--steer-compass", "compass", "or at an AZIMUTH from north (+y), and an ELEVATION"),
    ):
        options = {"action": Direction, "const": convention, "nargs": "+", "metavar": "DEG"}
        ways.add_argument(flag, dest="steer", help=summary, **options)


def reworded(message: str, names: Mapping[str, str], path: str | None = None) -> str:
    """A message of the library's, with each keyword in `names` as its flag. `path` is kept."""
    if path and message.startswith(path):
        return path + reworded(message[len(path) :], names)
    for phrase, ours in _PHRASES.items():
        message = message.replace(phrase, ours)
    keywords = "|".join(sorted(map(re.escape, names), key=len, reverse=True))

    def given(found: re.Match[str]) -> str:
        flag, value = names[found[1]], found[2]
        if value in (None, "True"):
            return flag
        if value[0] in "({":
            value = re.sub(r"[(){}' ]", "", value.replace(": ", "=")).rstrip(",")
        return f"{flag} {value.strip(chr(39)) if value[1:-1].isalnum() else value}"

    message = re.sub(rf"(?<![\w'-])({keywords})=({_VALUE})?", given, message)
    message = re.sub(rf"(?<=, but )(?:{keywords})\[[\d, ]*\]", "one", message)
    return re.sub(rf"^({keywords})\b", lambda found: names[found[1]], message)


@contextmanager
def naming(path: str | None = None, /, **names: str) -> Iterator[None]:
    """Reword the errors and warnings that arise within."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except (ValueError, TypeError, MemoryError) as error:
        kind = next(
            each for each in (ValueError, TypeError, MemoryError) if isinstance(error, each)
        )
        raise kind(reworded(str(error), names, path)) from error
    for warning in caught:
        warnings.warn(reworded(str(warning.message), names, path), warning.category, stacklevel=1)
