"""Beamwidths, side lobes and nulls: found by search and refined, never read off a grid."""

import math
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend, any_true, count_true, device_of, to_numpy, warn
from .._core import Options, Shape, bad_value, broadcast, named, one_number
from .._kernels.elementwise import contiguous
from .._model import ArrayModel
from ..directions import Directions
from ..geometry import Geometry
from ._results import FIGURES, BeamMetrics, Lobes
from .figures import FAILED, SILENT, SOUND, beam_figures, lobe_figures
from .search import SearchOptions, find_lobes, find_nulls, find_peak, search_cost, warn_of_failures

__all__ = ["BeamMetrics", "Lobes", "beam_metrics", "lobes", "nulls", "side_lobe_db"]

# The last axes of each search's result, for a batch that is empty.
_TAILS: dict[str, Shape] = {
    "figures": (1 + len(FIGURES),),
    "lobes": (len(fields(Lobes)), 0),
    "nulls": (0,),
}


def beam_metrics(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    polarization: Any = None,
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
    polarization
        Measure one component of a polarised element's field, as for `gpuarray.pattern`. The
        directivity is then the partial one. By default it is the total power of the vector sum.
    near
        Among equally high peaks, the main beam is the nearest to this, else to broadside.
        It broadcasts into the batch.
    region
        Where lobes count: ``"front"`` or ``"sphere"``. By default it is the front for a plane
        or nearly one, whose mirror beam would read as a 0 dB lobe.
    cut_phi_deg
        The angle about the array's axis of the cut that holds `hpbw_deg` and `fnbw_deg`.
    within_deg
        Search only this far from `near`, for an aperture too large to search whole.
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
    search = SearchOptions.checked(near, region, cut_phi_deg, within_deg)
    options = Options(backend, memory_limit, threads, progress=progress)
    return metrics_of(
        search, ArrayModel.checked(geometry, weights, element, polarization), near, options
    )


def side_lobe_db(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    polarization: Any = None,
    accuracy_db: float = 1e-6,
    near: Directions | None = None,
    region: str | None = None,
    within_deg: float | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """The `sll_db` of `beam_metrics` alone, for optimisers.

    It is the highest other lobe relative to the peak: 0 for a grating lobe, and −inf for none.
    The other arguments mean what they do in `beam_metrics`.

    Parameters
    ----------
    accuracy_db
        The result is good to this many decibels. A looser figure, such as 0.01, is a little faster.

    Returns
    -------
    array
        ``(*batch)``. A row that radiates nothing gives NaN and a warning.

    Examples
    --------
    >>> import gpuarray as ga
    >>> tapers = ga.tapers.chebyshev(10, [-20, -30])
    >>> ga.side_lobe_db(ga.linear_array(10), tapers, accuracy_db=0.01).round(1)
    array([-20., -30.])
    """
    if not (accuracy_db := one_number("accuracy_db", accuracy_db)) > 0:
        raise bad_value(f"accuracy_db must be above 0, such as 0.01, not {accuracy_db}")
    # The peak and the side lobe each get half of it. Beyond 1 dB there is no more to gain.
    shortfall = 10 ** (min(accuracy_db, 1) / 40) - 1
    search = SearchOptions.checked(near, region, None, within_deg)
    search = replace(search, goal="side lobe", shortfall=shortfall)
    array = ArrayModel.checked(geometry, weights, element, polarization)
    return metrics_of(search, array, near, Options(backend, memory_limit, threads)).sll_db.copy()


def lobes(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    polarization: Any = None,
    region: str | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Lobes:
    """Every local maximum of a batch of patterns, the main beam first.

    A lobe cut by the edge of the region counts, with its value there. A line's cone is one
    lobe. The arguments are those of `beam_metrics`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.lobes(ga.linear_array(6)).level_db.round(2)
    array([  0.  , -12.43, -12.43, -15.25, -15.25])
    """
    search = SearchOptions.checked(None, region, None, None)
    array = ArrayModel.checked(geometry, weights, element, polarization)

    def block(be: Backend, some: ArrayModel, _: None) -> Array:
        return lobe_figures(be, find_lobes(be, some, search)).swapaxes(-1, -2)

    table = _search(array, None, Options(backend, memory_limit, threads), block, "lobes")
    return Lobes(*_columns(table, -2))


def nulls(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    polarization: Any = None,
    depth_db: float | None = None,
    cut_phi_deg: float | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """The angles from a line's axis, in degrees, at which its pattern is zero.

    For a line along z they are θ. A multiple null is listed once, and where an element is
    dark the edge of its shadow is listed. Other arguments are those of `beam_metrics`.

    Parameters
    ----------
    depth_db
        Also list the filled minima at least this far below the peak; 0 lists them all.
    cut_phi_deg
        The half-plane about the axis in which the element is read. It is 0 by default, which
        is towards +x for a line along z and towards +z for any other.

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
    depth = 0.0 if depth_db is None else 10 ** (-abs(one_number("depth_db", depth_db)) / 20)
    cut_phi = math.radians(SearchOptions.checked(None, None, cut_phi_deg, None).cut_phi_deg or 0)
    array = ArrayModel.checked(geometry, weights, element, polarization)

    def block(be: Backend, some: ArrayModel, _: None) -> Array:
        return find_nulls(be, some, depth, cut_phi)

    return _search(array, None, Options(backend, memory_limit, threads), block, "nulls")


def metrics_of(
    search: SearchOptions, array: ArrayModel, near: Directions | None, options: Options
) -> BeamMetrics:
    """`beam_metrics` for a model."""

    def block(be: Backend, some: ArrayModel, near: Any) -> Array:
        vectors = None if near is None else to_numpy(near).vectors
        return beam_figures(be, some, replace(search, near=vectors, progress=options.progress))

    figures = _explained(_search(array, near, options, block, "figures"), search)
    return BeamMetrics(**dict(zip(FIGURES, figures, strict=True)))


def peak_vectors(array: ArrayModel, options: Options) -> Array:
    """Unit vectors ``(*batch, 3)`` towards the main beams."""

    def block(some: ArrayModel) -> Array:
        return be.asarray(find_peak(be, some.without_dead().normalized(be, array)[0])[1])

    with array.select(options, **search_cost(array, math.prod(array.batch), "peak")) as be:
        return array.split(be, block, array.batch)


def _search(
    array: ArrayModel, near: Directions | None, options: Options, function: Any, what: str
) -> Array:
    """Deliver ``function(be, array, near)`` for normalised blocks. `what` names the result."""
    towards, tail = () if near is None else near.shape, _TAILS[what]
    batch = broadcast(**array.batches, near=towards)
    cost = search_cost(array, math.prod(batch), "lobes" if 0 in tail else "metrics")

    @cache
    def dead_rows() -> int:
        return count_true(~any_true(array.weights != 0, axis=-1))

    def block(some: ArrayModel, near: Directions | None) -> Array:
        some, squares = (some if what == "nulls" else some.without_dead()).normalized(be, array)
        if float(squares.min()) == 0:
            rows = math.prod(array.batches["weights"])
            fault = f"are all zero in {dead_rows()} of {rows} rows, whose {what} are NaN"
            warn(f"{named('weights')} {fault}", RuntimeWarning)
        return function(be, some, near)

    with array.select(options, near, **cost) as be:
        be.require((*batch, max(tail[0], 1)), float)
        if 0 in batch:
            return be.deliver(be.xp.empty(batch + tail))
        return array.split(be, block, batch, (near, towards))


def _columns(table: Array, axis: int) -> list[Array]:
    """The parts of a result along an axis, each contiguous."""
    with Backend(device_of(table)) as be:
        return list(contiguous(be, be.xp.moveaxis(table, axis, 0)))


def _explained(table: Array, search: SearchOptions) -> list[Array]:
    """All its columns but the last, which says of which rows to warn."""
    *figures, reason = _columns(table, -1)
    if not (np.size(reason) and reason.max() > SOUND):
        return figures
    reason = to_numpy(reason)
    warn_of_failures(reason == FAILED)
    if silent := np.count_nonzero(reason == SILENT):
        dark = "the region searched is dark, " if search.region or search.within_deg else ""
        warn(
            f"{dark}the element is all zero (in the polarisation that was asked for), or the "
            f"weights cancel everywhere, in {silent} of {np.size(reason)} rows, whose "
            "figures are NaN",
            RuntimeWarning,
        )
    return figures
