"""The picture that ``--plot`` saves."""

import math
from typing import Any

import numpy as np

import gpuarray as ga

from ..geometry._fit import Kind
from ..plot._canvas import literal, matplotlib, number
from ..plot._subject import shape_of
from .export_panels import add_panels, short_names
from .report import Report, across, design_of, hertz_unit

_WIDEST_WHOLE = 150  # wavelengths: the lobes of a wider aperture are finer than a map's pixels
_LOBES_AROUND = 30
_MOST_CURVES = 10


def picture(report: Report, within_deg: float | None, backend: str | None) -> Any:
    """The first beam's layout and whole pattern, and a cut through every beam.

    For an export these make the upper row, above the first beam's polarisation and reflection.
    """
    export = report.export
    size = (11, 8) if export is None else (15, 8.5)
    figure = matplotlib("figure").Figure(figsize=size, layout="constrained")
    figure.suptitle(literal(report.title))
    grid = figure.add_gridspec(2, 2) if export is None else figure.add_gridspec(2, 3, hspace=0.06)
    first = (0,) * len(report.batch)
    geometry = design_of(report.geometry, first)
    element = report.element and design_of(report.element, first)
    weights = np.broadcast_to(report.weights, (*report.batch, geometry.size))[first]
    theta, phi = (
        np.nan_to_num(angle[first])
        for angle in (report.metrics.peak_theta_deg, report.metrics.peak_phi_deg)
    )
    kind, axis = shape_of(geometry)
    if within_deg is None and kind != Kind.LINE and across(geometry) > _WIDEST_WHOLE:
        within_deg = math.degrees(_LOBES_AROUND / across(geometry))
    peak = ga.angles(theta, phi)
    common = {"element": element, "polarization": report.polarization, "backend": backend}
    limits_deg = None if within_deg is None else _around(theta, within_deg)

    solid = kind == Kind.VOLUME and geometry.size > 1
    ax = figure.add_subplot(grid[0, 0], projection="3d" if solid else None)
    tapered, phased = (not np.allclose(x, x[0], atol=0) for x in (np.abs(weights), weights))
    show = "amplitude" if tapered else "phase"
    names = None if export is None else short_names(export.ports)
    ga.plot.layout(geometry, weights if tapered or phased else None, show=show, names=names, ax=ax)
    if names and not solid:
        ax.margins(0.12)
    ax = figure.add_subplot(grid[0, 1], projection="polar" if kind == Kind.LINE else None)
    if kind == Kind.LINE:
        ga.plot.polar(geometry, weights, near=peak, mark=False, ax=ax, **common)
    elif (kind == Kind.PLANE and axis[2] > 0.7 and theta < 90) or theta < (within_deg or 0):
        reach = math.radians(within_deg or 180)
        u, v = (np.clip([x - reach, x + reach], -1, 1) for x in peak.vectors[:2])
        ga.plot.uv_map(geometry, weights, u_limits=u, v_limits=v, ax=ax, **common)
    else:
        if within_deg is not None:
            turn = min(180, within_deg / max(math.sin(math.radians(theta)), 1e-9))
            common["theta_limits_deg"] = np.clip(_around(theta, within_deg), 0, 180)
            common["phi_limits_deg"] = _around(phi, turn)
        ga.plot.theta_phi_map(geometry, weights, ax=ax, **common)

    if export is not None:
        cut = {"near": peak, "limits_deg": limits_deg}
        add_panels(figure, grid[1, :], report, export, cut, backend)

    labels = _labels(report)
    if report.batch:
        ((title, texts),) = labels.items()
        for each in figure.axes:
            if each.get_label() != "<colorbar>":
                lines = each.get_title(), literal(f"{title}: {_text(texts[first])}")
                each.set_title("\n".join(filter(None, lines)), size="medium")
    plot = ga.plot.heat_map if math.prod(report.batch) > _MOST_CURVES else ga.plot.cut
    ax = plot(
        report.geometry,
        report.weights,
        element=report.element,
        polarization=report.polarization,
        near=_farthest_from_pole(report),
        limits_deg=limits_deg,
        labels=labels or None,
        ax=figure.add_subplot(grid[1, :] if export is None else grid[0, 2]),
        backend=backend,
    )
    if not report.batch:
        ax.set_title("A cut through the peak, with that cut's own figures", size="medium")
    return figure


def _around(centre: float, reach: float) -> tuple[float, float]:
    return centre - reach, centre + reach


def _farthest_from_pole(report: Report) -> Any:
    """The peak that says most clearly which plane the beams are in."""
    theta = np.nan_to_num(report.metrics.peak_theta_deg).ravel()
    row = np.sin(np.radians(theta)).argmax()
    return ga.angles(theta[row], np.nan_to_num(report.metrics.peak_phi_deg).ravel()[row])


def _labels(report: Report) -> dict[str, Any]:
    """What differs between the beams, under one title."""
    if not report.batch:
        return {}
    figures, found = report.figures(), {}
    if "frequency_hz" in report.labels and np.size(report.labels["frequency_hz"]) > 1:
        scale, unit = hertz_unit(figures["frequency_hz"].max())
        found[f"Frequency ({unit})"] = figures["frequency_hz"] / scale
    for name, title in (("beam", "Beam"), ("target_sll_db", "Target (dB)")):
        found |= {title: figures[name]} if name in report.labels else {}
    if len(found) == 1:
        return found
    rows = zip(*(values.ravel() for values in found.values()), strict=True)
    texts = np.array([", ".join(map(number, row)) for row in rows])
    return {", ".join(found): texts.reshape(report.batch)}


def _text(label: Any) -> str:
    return label if isinstance(label, str) else number(float(label))
