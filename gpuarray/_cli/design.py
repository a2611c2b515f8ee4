"""``gpuarray design``: the weights and metrics of a line or a grid, for some side-lobe levels."""

import argparse
import math
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import Array, memory, warn
from . import flags, misses
from .outputs import add_report_outputs, check_report_outputs, saving_report
from .report import (
    Report,
    check_weight_count,
    print_json,
    print_metrics,
    print_table,
    searching,
    shows_progress,
)

_TAPERS = ("chebyshev", "taylor", "riblet", "planar-chebyshev")
_MOST_COLUMNS = 8
_MOST_ELEMENTS = 10**7
_NAMES = {"n": "SIZE", "nx": "SIZE", "ny": "SIZE", "sll_db": "--sll"}
_NAMES |= {"spacing": "--spacing", "nbar": "--nbar", "normalize": "--normalize"}


def add_parser(subparsers: Any) -> None:
    summary = "design a taper for one or many side-lobe levels, and give its weights and metrics"
    parser = flags.add_command(subparsers, "design", summary, "64 --sll -25 -30 -40")
    parser.add_argument(
        "size",
        type=flags.size,
        metavar="SIZE",
        help="64 for a line along z, or 16x8 for a grid in x-y",
    )
    parser.add_argument(
        "--sll",
        type=flags.levels,
        nargs="+",
        action="extend",
        required=True,
        metavar="DB",
        help="side-lobe levels, of either sign, or a range FIRST:LAST:STEP",
    )
    parser.add_argument("--taper", choices=_TAPERS, default="chebyshev", help="default chebyshev")
    parser.add_argument("--nbar", type=int, help="of the Taylor taper (default 4)")
    parser.add_argument(
        "--spacing", type=flags.wavelengths, default=0.5, help="in wavelengths (default 0.5)"
    )
    parser.add_argument(
        "--normalize",
        choices=("peak", "edge", "sum", "power"),
        default="peak",
        help="what is 1 (default: the peak weight)",
    )
    flags.add_steering(parser)
    add_report_outputs(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    outputs = check_report_outputs(arguments)
    size, steer, backend = arguments.size, arguments.steer, arguments.backend
    _check_size(size, flags.count(arguments.sll))
    levels = flags.as_typed(arguments.sll)
    levels = -np.abs(levels[0] if len(levels) == 1 else levels) + 0.0
    known: list[str] = []
    with flags.naming(_NAMES, known):
        layout: Any = ga.linear_array if len(size) == 1 else ga.rectangular_array
        geometry = layout(*size, arguments.spacing)
        taper = _taper(arguments, levels)
    phases = np.ones(geometry.size) if steer is None else ga.steer(geometry, steer)
    weights = taper * phases
    progress = shows_progress(geometry, weights)
    with searching(geometry, "give a smaller SIZE or --spacing"):
        metrics = ga.beam_metrics(geometry, weights, near=steer, backend=backend, progress=progress)

    title = f"{' x '.join(map(str, size))} elements, {arguments.spacing:g} wavelengths apart, "
    title += f"{arguments.taper.replace('-', ' ').title()} taper"
    report = Report(title, geometry, weights, None, {"target_sll_db": levels}, metrics)
    for message in misses.warnings_for(arguments, report, known):
        warn(message)
    with saving_report(outputs, report, backend):
        if arguments.json:
            print_json(report, weights_real=weights.real, weights_imag=weights.imag)
        else:
            print_metrics(report)
            if arguments.save_weights is None:
                _print_weights(levels, taper, None if steer is None else phases)


def _check_size(size: tuple[int, ...], levels: int) -> None:
    if (elements := math.prod(size)) > _MOST_ELEMENTS:
        raise ValueError(
            f"SIZE may have at most {_MOST_ELEMENTS:,} elements, not {'x'.join(map(str, size))}, "
            f"whose positions alone take {memory.in_words(24 * min(elements, 10**300))}"
        )
    check_weight_count(elements, levels, "--sll levels")


def _taper(arguments: argparse.Namespace, levels: Array) -> Array:
    size, name = arguments.size, arguments.taper
    options = {"normalize": arguments.normalize, "backend": arguments.backend}
    if arguments.nbar is not None:
        if name != "taylor":
            raise ValueError(f"--nbar is for --taper taylor, not {name}")
        options["nbar"] = arguments.nbar
    if name == "planar-chebyshev":
        if len(size) != 2 or size[0] != size[1]:
            raise ValueError(f"--taper {name} needs a square SIZE, such as {size[0]}x{size[0]}")
        return ga.tapers.planar_chebyshev(size[0], levels, **options)
    if name == "riblet":
        options["spacing"] = arguments.spacing
    lines = [getattr(ga.tapers, name)(n, levels, **options) for n in size]
    return lines[0] if len(lines) == 1 else ga.tapers.separable(*lines, backend=arguments.backend)


def _print_weights(levels: Array, taper: Array, phases: Array | None) -> None:
    if levels.size > _MOST_COLUMNS:
        print("\nFor the weights of so many levels, add --save-weights FILE or --json.")
        return
    columns = [("element", [str(i) for i in range(taper.shape[-1])])]
    for level, row in zip(np.atleast_1d(levels), np.atleast_2d(taper), strict=True):
        columns.append((f"{level:g} dB", [f"{x:#.6g}" for x in row]))
    if phases is not None:
        columns.append(("phase_deg", [f"{x:z.3f}" for x in np.angle(phases, deg=True)]))
    print("\nWeights")
    print_table(columns)
