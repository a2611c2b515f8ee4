"""``gpuarray analyze``: the beam metrics of a layout in a file, or of a solver's export."""

import argparse
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import Array, warn
from .._core import TooLargeError
from ..elements._base import model_of
from ..io._weights import OtherPortsError
from . import export, flags, gains, reading
from .outputs import add_report_outputs, check_report_outputs, saving_report
from .report import (
    Export,
    Report,
    across,
    check_weight_count,
    print_json,
    print_metrics,
    searching,
    shows_progress,
)

_ELEMENTS = "isotropic, short-dipole, dipole[:LENGTH], cosine[:Q] or 3gpp"
_MOST_FREQUENCIES = 100_000
_SEARCHABLE = 1e3  # degrees × wavelengths: a cap with some 35 lobes across it
_POINT = 1e-4  # wavelengths: a pair of microphones 1 cm apart is six times as wide at 20 Hz
_SEARCH_FLAGS = {"within_deg": "--within", "near": "--near", "weights": "--weights"}
_SEARCH_FLAGS |= {"cut_phi_deg": "--cut-phi", "region": "--region", "boresight": "--element-axis"}
_SEARCH_FLAGS |= {"polarization": "--polarization"}
_POLARIZATIONS = ("theta", "phi", "x", "y", "rhcp", "lhcp", "scalar")
_FILE_FLAGS = {"index": "--element-index", "zero_outside": "--zero-outside"}
_FILE_FLAGS |= {"phase_centre_m": "--element-phase-centre", **reading.SHARED_FLAGS}
_FILE_FLAGS |= {"interpolate_frequency": "--interpolate-frequency", "assume": "--assume"}
_AXES = {
    sign + name: size * vector
    for name, vector in zip("xyz", np.eye(3), strict=True)
    for sign, size in (("", 1), ("-", -1))
}


def add_parser(subparsers: Any) -> None:
    summary = "give the beam metrics of a layout in a file, or of a solver's export of an array"
    example = "station.csv --frequency 150MHz --steer 30 45 --plot beam.png"
    parser = flags.add_command(subparsers, "analyze", summary, example)
    add = parser.add_argument
    kinds = "positions (a table, .xlsx, .npy, .cfg or Acoular XML), or the index of an HFSS export"
    add("layout", metavar="LAYOUT", help=kinds)
    reading.add_frequency(add)
    add("--weights", metavar="FILE", help="one beam or several (default: uniform)")
    add("--element", metavar="NAME|FILE", help=f"a solver's far field, or {_ELEMENTS}")
    add("--polarization", choices=_POLARIZATIONS, help="one component (default: the total power)")
    listed: dict[str, Any] = {"action": flags.DirectionList, "const": "angles", "nargs": "+"}
    add("--towards", metavar="DEG", help="add the figures at THETA PHI; may be repeated", **listed)
    flags.add_steering(parser)
    add_report_outputs(parser)

    add = parser.add_argument_group("the search").add_argument
    add("--region", choices=("front", "sphere"), help="where lobes count (a plane's: the front)")
    add("--cut-phi", type=flags.degrees, metavar="DEG", help="the cut that holds the widths")
    add("--within", type=flags.degrees, metavar="DEG", help="search only this far from the beam")
    direction: dict[str, Any] = {"action": flags.Direction, "const": "angles", "nargs": "+"}
    add("--near", metavar="DEG", help="THETA PHI of the beam, if not --steer", **direction)

    reading.add_layout_flags(parser)

    add = parser.add_argument_group("reading the weights").add_argument
    add("--amplitude-unit", choices=("linear", "db", "power"))
    add("--phase-unit", choices=("deg", "rad"))
    add(
        "--ports",
        type=reading.items,
        metavar="A,B,...",
        help="of a codebook, in the layout's order",
    )
    reading.add_table_flags(add, "--weight-", "real=A,imag=B")

    add = parser.add_argument_group("the element").add_argument
    add("--element-axis", choices=_AXES, help="a dipole's axis, or the boresight (default z)")
    add("--element-index", type=int, metavar="N", help="which of a file's far fields, from 0")
    add("--element-phase-centre", type=flags.point, metavar="X,Y,Z", help="in m, in the file")
    add(
        "--element-frame",
        choices=("local", "model"),
        help="keep a file's own origin and axes, or place its table as in the solver's model",
    )
    add("--zero-outside", action="store_true", help="no field where the file has none")
    add("--interpolate-frequency", action="store_true", help="allow those between a file's own")
    add(
        "--assume",
        choices=("body-of-revolution", "two-cuts"),
        type=_hyphenated,
        help="to rebuild a pattern from a few cuts",
    )
    export.add_flags(parser)
    parser.set_defaults(run=run)


def _hyphenated(text: str) -> str:
    return text.replace("_", "-")


def run(arguments: argparse.Namespace) -> None:
    is_export = export.is_meant(arguments)
    inputs = arguments.layout, arguments.weights, arguments.element, arguments.touchstone
    outputs = check_report_outputs(
        arguments, *inputs, *(export.files(arguments) if is_export else ())
    )
    steer, within = arguments.steer, arguments.within
    near = steer if arguments.near is None else arguments.near
    if within is not None and near is None:
        raise ValueError("--within is measured from the beam; give --steer or --near too")

    # The batch is frequencies × beams, without an axis that is not there.
    weights, labels = _weights(arguments), {}
    if (frequency := reading.frequencies(arguments, _MOST_FREQUENCIES)) is not None:
        if frequency.ndim and weights is not None and weights.ndim > 1:
            frequency = frequency[:, None]
        labels["frequency_hz"] = frequency
    solved = export.read(arguments, frequency) if is_export else None
    if solved is None:
        geometry, element = _layout_and_element(arguments, frequency)
    else:
        geometry, element = solved.geometry, solved.element
        if weights is not None and arguments.ports is None and os.path.isfile(arguments.weights):
            with suppress(OtherPortsError):  # it does not use the export's port names
                weights = _weights(arguments, solved.ports)
    weights = np.ones(geometry.size) if weights is None else weights
    if weights.shape[-1] != geometry.size:
        raise ValueError(
            f"{arguments.weights} has {weights.shape[-1]} weights for a beam, but "
            f"{arguments.layout} has {geometry.size} elements; pick rows with --where or "
            "--weight-where, or list a codebook's --ports"
        )
    if weights.ndim > 1:
        labels["beam"] = np.arange(len(weights))
    beams = math.prod(np.broadcast_shapes(geometry.batch_shape, weights.shape[:-1]))
    check_weight_count(geometry.size, beams, "beams or frequencies")
    if frequency is not None and 0 < (size := across(geometry)) < _POINT:
        warn(
            f"the array is only {size:.2g} wavelengths across at {frequency.max():g} Hz; check "
            "--unit and --frequency, which is in hertz unless it has a unit, as 150MHz has"
        )
    ports = solved and Export(
        solved.ports, solved.coupling, weights, export.scan_limit_deg(arguments)
    )
    if steer is not None:
        weights = weights * ga.steer(geometry, steer)

    with flags.naming(_SEARCH_FLAGS), _searching(arguments, geometry, element):
        metrics = ga.beam_metrics(
            geometry,
            weights,
            element=element,
            polarization=arguments.polarization,
            near=near,
            region=arguments.region,
            cut_phi_deg=arguments.cut_phi,
            within_deg=within,
            backend=arguments.backend,
            progress=shows_progress(geometry, weights),
        )

    if steer is not None and arguments.weights is None and within is None:
        _note_missed_aim(geometry, steer, metrics)
    title = f"{os.path.basename(arguments.layout)}: {geometry.size} "
    title += "ports" if is_export else "elements"
    if arguments.polarization is not None:
        title += f", polarisation {arguments.polarization}"
    report = Report(
        title, geometry, weights, element, labels, metrics, arguments.polarization, ports
    )
    with flags.naming(_SEARCH_FLAGS):  # a plot searches too
        report = gains.extended(report, arguments.towards, arguments.backend)
        saving = saving_report(outputs, report, arguments.backend, within)
    with saving:
        (print_json if arguments.json else print_metrics)(report)


@contextmanager
def _searching(arguments: argparse.Namespace, geometry: Any, element: Any) -> Iterator[None]:
    """If the job is too large, blame the array or the element, whichever has the finer lobes."""
    size, within = across(geometry), arguments.within
    advice = "check --frequency and --unit"
    if (narrow := _SEARCHABLE / max(size, 1)) < (within or 90):
        has_beam = arguments.steer is not None or arguments.near is not None
        wanted = "a small --within" if has_beam else "--steer or --near and a small --within"
        advice += f", or give {wanted}, such as {float(f'{narrow:.1g}'):g}"
    with searching(geometry, advice):
        try:
            yield
        except TooLargeError as error:
            cause = str(error)
            if error.argument == "geometry" and model_of(element).degree / math.pi > size:
                cause = "its pattern has too fine a detail to search"
            elif error.argument != "element":
                raise
            blamed = f"--element {arguments.element}" if arguments.element else arguments.layout
            raise MemoryError(f"{blamed}: {cause}") from error


def _note_missed_aim(geometry: Any, steer: Any, metrics: Any) -> None:
    """An element may lift a grating lobe above the steered beam, and the figures are then its."""
    peak = ga.angles(np.nan_to_num(metrics.peak_theta_deg), np.nan_to_num(metrics.peak_phi_deg))
    # In turns across the aperture, so that a line's cone and a plane's mirror count as one beam.
    paths = (geometry.positions * (peak.vectors - steer.vectors)[..., None, :]).sum(axis=-1)
    if ((np.ptp(paths, axis=-1) > 1) & (metrics.grating_lobes > 0)).any():
        warn(
            "the highest lobe is a grating lobe, and the figures describe it; "
            "for the steered beam, add a small --within"
        )


def _weights(arguments: argparse.Namespace, ports: tuple[str, ...] | None = None) -> Array | None:
    own = ("amplitude_unit", "phase_unit", "ports")
    if arguments.weights is None:
        reading.refuse_unused(
            arguments, "--weights", *own, *("weight_" + x for x in reading.TABLE_OPTIONS)
        )
        return None
    options, names = reading.table_options(arguments, "weight_")
    if options["columns"]:
        roles = [item.partition("=") for item in options["columns"]]
        if not all(column for _, _, column in roles):
            raise ValueError(
                "--weight-columns must say what each is, as in real=0,imag=1 or "
                f"amplitude=Mag,phase=Angle, not {','.join(options['columns'])!r}"
            )
        options["columns"] = {role: flags.column(column) for role, _, column in roles}
    options |= {name: getattr(arguments, name) for name in own}
    options["ports"] = ports or options["ports"]
    names |= {name: flags.flag_of(name) for name in own}
    with flags.naming(names):
        weights = ga.io.read_weights(arguments.weights, **options)
    return weights if weights.ndim == 1 else weights.reshape(-1, weights.shape[-1])


def _layout_and_element(arguments: argparse.Namespace, frequency: Array | None) -> tuple[Any, Any]:
    reading.refuse_unused(arguments, "a solver's export of an array", *export.OPTIONS)
    geometry = reading.read_layout(arguments.layout, arguments, frequency)
    element = _element(arguments, frequency)
    if arguments.element_frame == "model":
        with flags.naming(_FILE_FLAGS):
            geometry = ga.io.apply_frame(geometry, element)
    return geometry, element


def _element(arguments: argparse.Namespace, frequency: Array | None) -> Any:
    text = arguments.element or "isotropic"
    name, _, size = text.lower().replace("_", "-").partition(":")
    axis, elements = _AXES[arguments.element_axis or "z"], ga.elements
    plain = {
        "isotropic": elements.isotropic,
        "short-dipole": lambda: elements.short_dipole(axis),
        "3gpp": lambda: elements.three_gpp(boresight=axis),
    }
    sized = {
        "dipole": lambda length=0.5: elements.dipole(length, axis),
        "cosine": lambda q=1: elements.cosine(q, boresight=axis),
    }
    if name not in sized and (name not in plain or size):
        if not os.path.exists(text):
            raise ValueError(f"--element must be a file that exists, or {_ELEMENTS}, not {text!r}")
        reading.refuse_unused(arguments, "an --element given by name", "element_axis")
        options: dict[str, Any] = reading.size_limit(arguments) | {
            "index": arguments.element_index,
            "zero_outside": arguments.zero_outside,
            "phase_centre_m": arguments.element_phase_centre,
            "local_frame": arguments.element_frame is not None,
            "interpolate_frequency": arguments.interpolate_frequency,
            "assume": arguments.assume and arguments.assume.replace("-", "_"),
        }
        with flags.naming(_FILE_FLAGS):
            return ga.io.read_element(text, frequency_hz=frequency, **options)

    for_files = (
        "element_index",
        "zero_outside",
        "element_phase_centre",
        "element_frame",
        "interpolate_frequency",
        "assume",
    )
    reading.refuse_unused(arguments, "an --element in a file", *for_files)
    if name == "isotropic":
        reading.refuse_unused(arguments, "an --element that has a direction", "element_axis")
    try:
        return sized[name](float(size)) if size else (plain | sized)[name]()
    except ValueError as error:
        raise ValueError(f"--element {text}: {error}") from error
