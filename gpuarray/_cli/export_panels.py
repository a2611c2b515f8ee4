"""The panels that a solver's export adds to the picture: polarisation and active reflection."""

import math
from itertools import takewhile
from typing import Any

import numpy as np

import gpuarray as ga

from ..plot._canvas import number
from .report import Export, Report, design_of
from .scan import broadside

_MOST_NAMED_PORTS, _LONGEST_NAME = 16, 14


def short_names(ports: tuple[str, ...]) -> list[str] | None:
    """Names that fit beside the elements, without a long ending that they share; or None."""
    backwards = zip(*map(reversed, ports), strict=False)
    shared = [letters[0] for letters in takewhile(lambda each: len(set(each)) == 1, backwards)]
    ending = "".join(reversed(shared)).lstrip("])")
    names = list(ports)
    if len(ports) > 1 and ending and max(map(len, ports)) > _LONGEST_NAME:
        names = [name.removesuffix(ending) + "…" for name in ports]
    fit = len(ports) <= _MOST_NAMED_PORTS and max(map(len, names)) <= _LONGEST_NAME
    return names if fit else None


def add_panels(
    figure: Any, row: Any, report: Report, export: Export, cut: dict[str, Any], backend: str | None
) -> None:
    """Draw the first beam in a `row` of the figure's grid. `cut` chooses the cut through it."""
    first = (0,) * len(report.batch)
    geometry, element = design_of(report.geometry, first), design_of(report.element, first)
    weights, taper = (
        np.broadcast_to(each, (*report.batch, geometry.size))[first]
        for each in (report.weights, export.unsteered)
    )
    figures = {name: values[first] for name, values in report.figures().items()}
    # An array that reflects nothing has no curve to draw.
    reflects = np.isfinite(figures.get("scan_reflection_db", math.nan))
    axes = [figure.add_subplot(cell) for cell in row.subgridspec(1, 3 if reflects else 2)]
    common: dict[str, Any] = cut | {"element": element, "backend": backend}

    one_watt = weights / np.linalg.norm(weights)  # so that |F|² is realized gain
    wanted = report.polarization
    ga.plot.cross_polar(
        geometry, one_watt, polarization=wanted, reference=None, ax=axes[0], **common
    )
    axes[0].set_ylabel("Realized gain (dBi)")
    peak = number(figures["realized_gain_dbi"], ".2f")
    axes[0].set_title(f"Polarisation; peak realized gain {peak} dBi", size="medium")
    ga.plot.axial_ratio(geometry, weights, ax=axes[1], **common)
    axes[1].set_title("Axial ratio", size="medium")
    if reflects:
        limit = export.scan_limit_deg
        scan = _scan_through(broadside(geometry, element), figures["scan_phi_deg"], limit)
        coupling = design_of(export.coupling, first)
        ga.plot.active_reflection(
            geometry, coupling, taper, names=export.ports, ax=axes[2], backend=backend, **scan
        )
        axes[2].set_title(f"Active reflection, scanned up to {limit:g}°", size="medium")


def _scan_through(front: Any, phi_deg: float, limit_deg: float) -> dict[str, Any]:
    """The part within the cone of the cut at this φ; about z, of the principal planes too."""
    x, y, z = front
    planes = [phi_deg]
    if math.hypot(x, y) < 1e-9:
        planes = sorted({0, 90, round(phi_deg, 1) % 180})
    outward = x * math.cos(math.radians(phi_deg)) + y * math.sin(math.radians(phi_deg))
    centre = math.degrees(math.atan2(outward, z))
    cosine = math.cos(math.radians(limit_deg)) / max(math.hypot(outward, z), 1e-9)
    reach = max(math.degrees(math.acos(min(cosine, 1))), 0.5)
    return {"phi_deg": planes, "limits_deg": (round(centre - reach, 9), round(centre + reach, 9))}
