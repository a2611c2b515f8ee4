"""The one warning of ``gpuarray design``, for a design that misses its side-lobe level."""

import argparse
import math
import re
from collections.abc import Sequence

import numpy as np

import gpuarray as ga

from .._backend import Array
from .._core.design import ALLOWED_MISS_DB
from .report import Report


def warnings_for(arguments: argparse.Namespace, report: Report, known: Sequence[str]) -> list[str]:
    """The worst miss with its causes; or with no miss, the `known` warnings of the taper."""
    asked = np.atleast_1d(report.labels["target_sll_db"])
    reached = np.atleast_1d(_reached_db(arguments, report))
    misses = np.nan_to_num(reached - asked, nan=0)
    known = list(dict.fromkeys(known))
    if not (count := np.count_nonzero(misses > ALLOWED_MISS_DB)):
        return known

    level, figure = asked[misses.argmax()], reached[misses.argmax()]
    causes = _causes(arguments, level)
    if causes and arguments.taper == "riblet":  # it warns of the spacing too, but at broadside
        known = [text for text in known if "a spacing of at most" not in text]
    if not causes and (same := [text for text in known if _gives(text, figure)]):
        return same[:1]
    sign = "+" if figure >= 0.05 else ""
    message = f"the side lobes reach {sign}{figure:z.1f} dB, not the {level:g} dB asked for"
    if asked.size > 1:
        message += f" (the worst of {count} of the {asked.size} levels)"
    return ["; ".join([message, *causes, *known[:1]])]


def _reached_db(arguments: argparse.Namespace, report: Report) -> Array:
    """The highest side lobe, over the beam that was asked for."""
    metrics = report.metrics
    if not _shows_hidden_lobes(arguments):
        return metrics.sll_db
    # Such a lobe may be so high that it was measured as the main beam.
    peak = ga.angles(np.nan_to_num(metrics.peak_theta_deg), np.nan_to_num(metrics.peak_phi_deg))
    highest, aimed = (
        ga.field_db(
            ga.array_factor(report.geometry, report.weights, x, paired=True, backend="numpy")
        )
        for x in (peak, arguments.steer)
    )
    return np.where(highest > aimed + 1e-3, highest - aimed, metrics.sll_db)


def _scans(arguments: argparse.Namespace) -> list[tuple[float, int]]:
    """For each axis of the array, the cosine of the beam's angle from it and the element count."""
    size = arguments.size
    x, y, z = np.zeros(3) if arguments.steer is None else np.abs(arguments.steer.vectors)
    return [(c, n) for c, n in zip((z,) if len(size) == 1 else (x, y), size, strict=True) if n > 1]


def _shows_hidden_lobes(arguments: argparse.Namespace) -> bool:
    is_superdirective = arguments.taper == "riblet" and arguments.spacing < 0.5
    return is_superdirective and any(cosine > 0 for cosine, _ in _scans(arguments))


def _causes(arguments: argparse.Namespace, level: float) -> list[str]:
    if _shows_hidden_lobes(arguments):
        return [
            "under half-wave spacing, Riblet's taper holds only at broadside; use --taper chebyshev"
        ]
    limits = (
        ga.theory.dolph_max_spacing(n, level, backend="numpy") / (1 + cosine)
        for cosine, n in _scans(arguments)
    )
    limit = float(min(limits, default=math.inf))
    if arguments.spacing <= limit:
        return []
    steered = " and steering" if any(cosine > 0 for cosine, _ in _scans(arguments)) else ""
    return [
        f"a grating lobe is in view, since --spacing {arguments.spacing:g} is over Dolph's limit "
        f"for this level{steered}, {math.floor(1e3 * limit + 1e-9) / 1e3:g}"
    ]


def _gives(message: str, figure_db: float) -> bool:
    """Whether a warning already states this level."""
    levels = re.findall(r"(-?\d+\.\d+) dB", message)
    return any(abs(float(level) - figure_db) < 0.1 for level in levels)
