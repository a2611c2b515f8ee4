"""The figures that ``analyze`` adds to the beam metrics: gain, polarisation and reflection."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import Array, warn
from ..analysis.gain import MOST_EXCESS_DB
from ..plot._co_polar import CoPolar, ludwig
from ..plot._reflection import worst_port
from .report import Export, Report, design_of
from .scan import broadside, worst_scan

_db = partial(ga.power_db, backend="numpy")


def extended(report: Report, directions: list[Any] | None, backend: str | None) -> Report:
    """The report with the figures of its export, if it has one, and those in some directions."""
    more: dict[str, Array] = {}
    towards: dict[str, Array] = {}
    co_polar = None
    if report.export is not None:
        metrics = report.metrics
        peaks = ga.angles(*np.nan_to_num([metrics.peak_theta_deg, metrics.peak_phi_deg]))
        field = _field(report, peaks, True, backend)
        if report.polarization is None:
            co_polar = CoPolar.fitting(*ludwig(field))
        else:
            co_polar = CoPolar.named(report.polarization)
        names = np.broadcast_to(co_polar.names, math.prod(report.batch)).reshape(report.batch)
        names = np.where(field.power > 0, names, "")
        more = _gains(report, report.export, peaks, True, backend)
        _check_passive(more, metrics.directivity_dbi)
        more |= {"co_polarization": names} | _purity(report, co_polar, field)
        if report.export.coupling is not None:
            more |= _reflections(report, report.export, backend)
    if directions:
        theta, phi = np.array([(each.theta_deg, each.phi_deg) for each in directions]).T
        given = ga.angles(theta, phi)
        options = {"element": report.element, "polarization": report.polarization}
        directivity = ga.directivity(
            report.geometry, report.weights, given, backend=backend, **options
        )
        towards = {"theta_deg": theta, "phi_deg": phi, "directivity_dbi": _db(directivity)}
        if report.export is not None and co_polar is not None:
            towards |= _gains(report, report.export, given, False, backend)
            towards |= _purity(report, co_polar, _field(report, given, False, backend))
    return replace(report, more=more, towards=towards)


def _check_passive(gains_dbi: dict[str, Array], directivity_dbi: Array) -> None:
    """Warn as `gpuarray.gain` does at a peak, which the command has already found."""
    excess = np.fmax.reduce([each - directivity_dbi for each in gains_dbi.values()], None)
    if excess > MOST_EXCESS_DB:
        warn(
            f"the gain is {excess:.2f} dB above the directivity, so this array would radiate more "
            "power than it is fed; check the power that each port's pattern is for, which "
            "--incident-power sets"
        )


def _field(report: Report, directions: Any, paired: bool, backend: str | None) -> Any:
    options = {"element": report.element, "paired": paired, "backend": backend}
    return ga.vector_pattern(report.geometry, report.weights, directions, **options)


def _gains(
    report: Report, export: Export, directions: Any, paired: bool, backend: str | None
) -> dict[str, Array]:
    given = report.geometry, report.weights, directions
    options = {"element": report.element, "polarization": report.polarization}
    options |= {"paired": paired, "backend": backend}
    found = {"realized_gain_dbi": _db(ga.realized_gain(*given, **options))}
    if export.coupling is not None:
        found["gain_dbi"] = _db(ga.gain(*given, coupling=export.coupling, **options))
    return found


def _purity(report: Report, co_polar: CoPolar, field: Any) -> dict[str, Array]:
    co, cross = co_polar.split(field, math.prod(report.batch))
    with np.errstate(divide="ignore", invalid="ignore"):
        level = ga.field_db(cross / co, backend="numpy").reshape(np.shape(field.e_theta))
    return {"cross_polar_db": level, "axial_ratio_db": field.axial_ratio_db}


def _reflections(report: Report, export: Export, backend: str | None) -> dict[str, Array]:
    """The worst port of each beam as it is fed, and the worst over the scan."""

    def named(db: Array, ports: Array) -> Array:
        return np.where(np.isnan(db), "", np.array(export.ports)[ports.astype(int)])

    scans = []
    tapers = np.broadcast_to(export.unsteered, (*report.batch, len(export.ports)))
    for row in np.ndindex(report.batch):
        geometry, element, coupling = (
            design_of(each, row) for each in (report.geometry, report.element, export.coupling)
        )
        front, limit = broadside(geometry, element), export.scan_limit_deg
        scans.append(worst_scan(geometry, coupling, tapers[row], front, limit, backend))
    scan_db, theta, phi, scan_ports = np.array(scans).T.reshape(4, *report.batch)
    db, ports = worst_port(export.coupling, report.weights, backend)
    return {
        "active_reflection_db": db,
        "active_reflection_port": named(db, ports),
        "scan_limit_deg": np.array(export.scan_limit_deg),
        "scan_reflection_db": scan_db,
        "scan_theta_deg": theta,
        "scan_phi_deg": phi,
        "scan_port": named(scan_db, scan_ports),
    }
