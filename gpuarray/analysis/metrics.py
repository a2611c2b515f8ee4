"""Beamwidths, side lobes and nulls: found by search and refined, never read off a grid."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .. import _backend
from .._backend import Array, Backend, warn
from .._core import checks
from .._core.errors import argument_error
from ..directions import Directions, as_directions
from ..elements import Element
from ..geometry import Geometry
from ._arguments import amplitudes, begin, optional_number, search
from ._beam import Beam
from ._results import BeamMetrics, Lobes, angles_of
from .peak import batch_shape, round_lines, unless_isotropic
from .power import mean_power
from .search import linear

__all__ = ["BeamMetrics", "Lobes", "beam_metrics", "lobes", "nulls"]

_REGIONS = (None, "front", "sphere")


def beam_metrics(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    near: Directions | None = None,
    region: str | None = None,
    cut_phi_deg: float | None = None,
    within_deg: float | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> BeamMetrics:
    """The peak, beamwidths, side-lobe level and directivity of a batch of designs.

    Parameters
    ----------
    geometry
        Any array, or a batch of them.
    weights
        ``(*batch, N)``; uniform by default. An all-zero row gives NaN figures and a warning.
    element
        One of `gpuarray.elements`, or a function from unit vectors to field.
    near
        Among equally high peaks, the main beam is the nearest to this, else to broadside.
        It broadcasts into the batch.
    region
        Where lobes count: ``"front"`` or ``"sphere"``. By default it is the front for a plane
        or nearly one, whose mirror beam would read as a 0 dB lobe.
    cut_phi_deg
        The angle about the array's axis of the cut that holds `hpbw_deg` and `fnbw_deg`.
    within_deg
        Search only this far from `near`, for an planar too large to search whole.
    backend, memory_limit, threads
        Where to run, the bytes of workspace and the CPU threads.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> import gpuarray as ga
    >>> m = ga.beam_metrics(ga.linear_array(10), ga.tapers.chebyshev(10, [-20, -30]))
    >>> m.hpbw_deg.round(2), m.sll_db.round(6)
    (array([11.19, 13.04]), array([-20., -30.]))
    """
    near = None if near is None else as_directions(near, "near")
    checks.choice("region", region, _REGIONS)
    cut_phi_deg = optional_number("cut_phi_deg", cut_phi_deg)
    within_deg = optional_number("within_deg", within_deg)
    if within_deg is not None and not 0 < within_deg <= 180:
        raise argument_error("within_deg", f"must be above 0 and at most 180, not {within_deg}")
    if within_deg is not None and near is None:
        raise ValueError("within_deg is measured from near; pass near=ga.angles(theta, phi) too")
    be, weights, element, batch = begin(
        "metrics", geometry, weights, element, near, backend, memory_limit, threads
    )
    with be:
        be.require((*batch, len(fields(BeamMetrics))), float)
        if not math.prod(batch):
            return BeamMetrics(*(be.deliver(be.xp.empty(batch)) for _ in fields(BeamMetrics)))
        if near is not None and not _backend.all_true(near.visible):
            raise ValueError("near has points outside the unit circle; give real directions")

        def block(
            geometry: Geometry, weights: Array, element: Any, efficiency: Array, near: Any
        ) -> tuple[Array, ...]:
            beam = measure(
                be,
                geometry,
                weights,
                element,
                near=None if near is None else be.asarray(near),
                region=region,
                cut_phi_deg=cut_phi_deg,
                within_deg=within_deg,
                progress=progress,
            )
            mean = mean_power(be, geometry, weights, element)
            is_silent = ((mean <= 0) & ~be.xp.isnan(efficiency)).reshape(
                (1,) * (len(batch) - mean.ndim) + mean.shape
            )
            return is_silent, *_figures(be, beam, mean, efficiency).values()

        towards = (None, ()) if near is None else (near.vectors, near.shape)
        is_silent, *figures = search(
            be, block, "figures are NaN", batch, geometry, weights, element, towards
        )
        if _backend.any_true(is_silent):
            designs = batch_shape(geometry, weights, element)
            silent = _backend.count_true(is_silent) * math.prod(designs) // is_silent.size
            warn(
                f"the element is all zero, or the weights cancel everywhere, in {silent} of "
                f"{math.prod(designs)} rows, whose figures are NaN",
                RuntimeWarning,
            )
        return BeamMetrics(*figures)


def lobes(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    region: str | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Lobes:
    """Every local maximum of a batch of patterns, the main beam first.

    A lobe cut by the edge of the region counts, with its value there. A linear's cone is one
    lobe. The arguments are those of `beam_metrics`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.lobes(ga.linear_array(6)).level_db.round(2)
    array([  0.  , -12.43, -12.43, -15.25, -15.25])
    """
    checks.choice("region", region, _REGIONS)
    be, weights, element, batch = begin(
        "lobes", geometry, weights, element, None, backend, memory_limit, threads
    )
    with be:
        xp = be.xp
        if not math.prod(batch):
            return Lobes(*(be.deliver(xp.empty((*batch, 0))) for _ in fields(Lobes)))

        def block(
            geometry: Geometry, weights: Array, element: Any, efficiency: Array
        ) -> tuple[Array, ...]:
            if (lines := round_lines(be, geometry, element)) is not None:
                shape = batch_shape(geometry, weights, element)
                power, vectors = linear.lobes(be, lines, weights, element, shape)
            else:
                from .search import planar

                weights = be.asarray(weights, complex)
                power, vectors = planar.lobes(be, geometry, weights, element, region=region)
            with np.errstate(all="ignore"):
                level = xp.minimum(10 * xp.log10(power / power[..., :1]), 0.0)
            dead = xp.isnan(efficiency)[..., None]
            return tuple(xp.where(dead, np.nan, x) for x in (*angles_of(vectors), level))

        return Lobes(*search(be, block, "lobes are NaN", batch, geometry, weights, element))


def nulls(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    depth_db: float | None = None,
    cut_phi_deg: float | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """The angles from a linear's axis, in degrees, at which its pattern is zero.

    For a linear along z they are θ. A multiple null is listed once, and where an element is
    dark the edge of its shadow is listed. Other arguments are those of `beam_metrics`.

    Parameters
    ----------
    depth_db
        Also list the filled minima at least this far below the peak; 0 lists them all.
    cut_phi_deg
        The half-plane about the axis in which the element is read. It is 0 by default, which
        is towards +x for a linear along z and towards +z for any other.

    Returns
    -------
    array
        ``(*batch, K)``, ascending, and padded with NaN to the most that any row has.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.nulls(ga.linear_array(4)).round(6)
    array([  0.,  60., 120., 180.])
    """
    depth_db = optional_number("depth_db", depth_db)
    turn = math.radians(optional_number("cut_phi_deg", cut_phi_deg) or 0)
    be, weights, element, batch = begin(
        "lobes", geometry, weights, element, None, backend, memory_limit, threads
    )
    with be:
        if not math.prod(batch):
            return be.deliver(be.xp.empty((*batch, 0)))
        depth = 0.0 if depth_db is None else 10 ** (-abs(depth_db) / 20)

        def block(some: Geometry, weights: Array, element: Any, _: Array) -> Array:
            lines = linear.find_lines(some, element)
            if lines is None or not (lines.turned_alike() or linear.is_round(be, lines, element)):
                raise ValueError(
                    "geometry must be a straight linear of elements that face one way, not "
                    f"{geometry}: other nulls are curves or points; use lobes or beam_metrics, or "
                    "for one cut of a plane, linear_array_at with the positions along that cut"
                )
            side = math.cos(turn) * lines.side + math.sin(turn) * np.cross(lines.axis, lines.side)
            shape = batch_shape(some, weights, element)
            return linear.nulls(be, replace(lines, side=side), weights, element, shape, depth)

        return search(be, block, "nulls are NaN", batch, geometry, weights, element)


def measure(
    be: Backend,
    geometry: Geometry,
    weights: Array,
    element: Element | None,
    *,
    near: Array | None = None,
    region: str | None = None,
    cut_phi_deg: float | None = None,
    within_deg: float | None = None,
    progress: bool = False,
) -> Beam:
    """Search a batch that is checked, on the backend and not empty."""
    element = unless_isotropic(element)
    if within_deg is None and (lines := round_lines(be, geometry, element)) is not None:
        # Every cut through the axis is the same, and every cone passes through the front.
        batch = batch_shape(geometry, weights, element)
        batch = batch if near is None else np.broadcast_shapes(batch, near.shape[:-1])
        return linear.measure(be, lines, weights, element, batch, near=near, progress=progress)
    from .search import planar

    return planar.measure(
        be,
        geometry,
        be.asarray(weights, complex),
        element,
        near=near,
        region=region,
        cut_phi_deg=cut_phi_deg,
        within_deg=within_deg,
        progress=progress,
    )


def summarise(be: Backend, beam: Beam, mean: Array, weights: Array) -> dict[str, Array]:
    """The fields of `BeamMetrics`, on the backend, given the mean power over the sphere."""
    return _figures(be, beam, mean, amplitudes(be, weights)[1])


def _figures(be: Backend, beam: Beam, mean: Array, efficiency: Array) -> dict[str, Array]:
    xp = be.xp
    with np.errstate(all="ignore"):
        directivity = beam.power / mean
        decibels = 10 * xp.log10(directivity)
    figures = (*angles_of(beam.vectors), *beam[2:], directivity, decibels, efficiency)
    radiates = (beam.power > 0) & ~xp.isnan(efficiency)
    return {
        field.name: xp.where(radiates, figure, np.nan)
        for field, figure in zip(fields(BeamMetrics), figures, strict=True)
    }
