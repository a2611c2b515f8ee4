"""Sweeps spread over a Dask cluster.

Each function takes a `distributed.Client` first, and then the arguments of its namesake. Every
worker picks its own backend, so one worker for each GPU uses them all. Results are on the host.
Inputs travel in the task graph, never scattered, so Dask can redo whatever a lost worker held.
"""

import math
import os
import warnings
from collections.abc import Generator
from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _backend, patterns
from ._backend import Array, moved
from ._backend.memory import DEFAULT_WORKSPACE
from ._core import checks, extras, lazy
from ._quantize import Reference
from .analysis import metrics
from .analysis.metrics import BeamMetrics
from .analysis.tolerance import Tolerance, prepare
from .analysis.tolerance.errors import Errors, Seed
from .analysis.tolerance.study import Outcome, Study, join
from .directions import Directions, as_directions
from .elements._argument import as_element
from .elements._facing import warn_if_facing_along
from .geometry import Geometry
from .geometry._geometry import as_geometry
from .patterns._functions import METHODS

__all__ = ["beam_metrics", "pattern", "pattern_to_zarr", "tolerance"]

_distributed = extras.require("distributed", "dask", "gpuarray.distributed")
_dask = extras.require("dask", "dask", "gpuarray.distributed")

_TASKS_A_THREAD = 4  # enough to even out workers of different speeds
_GRID_METHODS = ("separable", "harmonic")  # each needs two or more whole rows of a grid
_FIGURES = [field.name for field in fields(BeamMetrics)]


def pattern(
    client: Any,
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """`gpuarray.pattern`, or with no element `gpuarray.array_factor`, on a cluster.

    The batch is divided first, and the directions if that is not enough. The weights may be a
    Dask array. `backend`, `memory_limit` and `threads` apply to each task.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> from distributed import Client
    >>> with Client(processes=False, host="tcp://127.0.0.1", dashboard_address=None) as client:
    ...     field = ga.distributed.pattern(client, ga.linear_array(8), np.eye(8), ga.sphere(10))
    >>> field.shape
    (8, 19, 37)
    """
    field = _field(
        client, geometry, weights, directions, element, paired, dtype, method, check_finite,
        backend=backend, memory_limit=memory_limit, threads=threads, gathered=True,
    )  # fmt: skip
    return _gather(client, field, "pattern", progress)


def pattern_to_zarr(
    client: Any,
    path: str | bytes | os.PathLike[str],
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Any:
    """Write a `pattern` of any size to a new Zarr array, and return that, open for reading.

    The workers write their own blocks, so `path` must be a folder or a URL that they all reach.
    Nothing is overwritten, and what an interrupted run did not write reads as NaN.
    """
    zarr = extras.require("zarr", "dask", "gpuarray.distributed.pattern_to_zarr")
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be a folder or a URL, not a {type(path).__name__}")
    path = os.fsdecode(path)
    if "://" not in path:
        folder = Path(path).expanduser().absolute()  # the workers may have started elsewhere
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise FileExistsError(f"path {path!r} exists; remove it, or choose another")
        path = str(folder)
    field = _field(
        client, geometry, weights, directions, element, paired, dtype, method, check_finite,
        backend=backend, memory_limit=memory_limit, threads=threads,
    )  # fmt: skip
    # What the workers would refuse must not leave an array behind, in the way of the next run.
    if check_finite and not _backend.is_lazy(weights):
        checks.finite("weights", checks.numbers("weights", weights))
    if method != "auto" and field.size:
        client.compute(field.blocks[(0,) * field.ndim].sum()).result()
    chunks = tuple(max(length, 1) for length in field.chunksize)
    field = field.rechunk(chunks)  # each of Zarr's chunks, which are all alike, has one writer
    nothing = complex(math.nan, math.nan)
    zarr.open_array(
        path, mode="w-", shape=field.shape, chunks=chunks, dtype=field.dtype, fill_value=nothing
    )
    written = field.map_blocks(_write, path, chunks=(1,) * field.ndim, meta=np.empty(0, bool))
    _gather(client, written, "pattern", progress)
    return zarr.open_array(path, mode="r")


def beam_metrics(
    client: Any,
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    near: Directions | None = None,
    region: str | None = None,
    cut_phi_deg: float | None = None,
    within_deg: float | None = None,
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> BeamMetrics:
    """`gpuarray.beam_metrics` on a cluster, which divides the batch. The weights may be Dask's."""
    tasks, block_bytes, workspace = _capacity(client, memory_limit)
    warn_if_facing_along(as_geometry(geometry), element := as_element(element))
    search = partial(_figures, region=region, cut_phi_deg=cut_phi_deg, within_deg=within_deg)
    table = lazy.blockwise(
        search,
        geometry,
        np.ones(as_geometry(geometry).size) if weights is None else weights,
        None if near is None else as_directions(near, "near"),
        element,
        paired=True,
        dtype=float,
        backend=backend,
        memory_limit=workspace,
        threads=threads,
        figures=(len(_FIGURES),),
        block_bytes=block_bytes,
        blocks=tasks,
    )
    result = BeamMetrics(*np.moveaxis(_gather(client, table, "metrics", progress), -1, 0).copy())
    if silent := np.count_nonzero(np.isnan(result.directivity)):  # the workers only told their logs
        message = f"weights (or the element) are all zero in {silent} rows, whose figures are NaN"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def tolerance(
    client: Any,
    geometry: Geometry,
    weights: Any = None,
    *,
    phase_rms_deg: Any = None,
    amplitude_rms_db: Any = None,
    position_rms: Any = None,
    failure_rate: Any = None,
    phase_bits: Any = None,
    phase_reference: Reference = None,
    illumination: Any = None,
    element: Any = None,
    directions: Directions | None = None,
    trials: int = 1000,
    seed: Seed = None,
    near: Directions | None = None,
    region: str | None = None,
    cut_phi_deg: float | None = None,
    within_deg: float | None = None,
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Tolerance:
    """`gpuarray.tolerance` on a cluster, which divides the trials.

    A seed gives the same trials as it does on one machine, whatever the workers. The design
    without errors is measured in this process, with NumPy.
    """
    tasks, _, workspace = _capacity(client, memory_limit)
    errors = Errors.checked(phase_rms_deg, amplitude_rms_db, position_rms, failure_rate, seed)
    study = prepare(
        moved(as_geometry(geometry), None),
        _on_host("weights", weights),
        errors=moved(errors, None),
        phase_bits=None if phase_bits is None else checks.counts("phase_bits", phase_bits),
        phase_reference=phase_reference,
        illumination=_on_host("illumination", illumination),
        element=moved(as_element(element), None),
        directions=None if directions is None else moved(as_directions(directions), None),
        trials=trials,
        near=None if near is None else moved(as_directions(near, "near"), None),
        region=region,
        cut_phi_deg=cut_phi_deg,
        within_deg=within_deg,
        backend="numpy",
        memory_limit=memory_limit,
        threads=threads,
    )
    remote = replace(study, backend=backend, memory_limit=workspace, threads=threads or 1)
    shared = _dask.delayed(remote, traverse=False)
    tasks = min(tasks, study.trials)
    edges = pairwise(study.trials * i // tasks for i in range(tasks + 1))
    jobs = [_dask.delayed(Study.run)(shared, start, stop) for start, stop in edges]
    outcomes: list[Outcome] = []
    with closing(_results(client, jobs, "trials", progress, ordered=True)) as results:
        for _, outcome in results:
            outcomes = [join([*outcomes, outcome])]
    return Tolerance._of(study, outcomes[0])


# On the client


def _capacity(client: Any, memory_limit: int | None) -> tuple[int, float, int | None]:
    """How many tasks to make, and the bytes for the result and for the workspace of each."""
    checks.instance("client", client, _distributed.Client, "it comes before the geometry")
    workers = client.scheduler_info()["workers"].values()
    shares = [each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]]
    share = min(shares, default=math.inf)
    if memory_limit is None and share / 16 < DEFAULT_WORKSPACE:
        memory_limit = int(share / 16)
    return _TASKS_A_THREAD * max(1, sum(client.nthreads().values())), share / 32, memory_limit


def _on_host(name: str, value: Any) -> Array:
    return None if value is None else _backend.to_numpy(checks.numbers(name, value))


def _field(
    client: Any,
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    element: Any,
    paired: bool,
    dtype: DTypeLike | None,
    method: str,
    check_finite: bool,
    **options: Any,
) -> Any:
    tasks, block_bytes, options["memory_limit"] = _capacity(client, options["memory_limit"])
    dtype = checks.precision(dtype, np.complex128)
    method = checks.choice("method", method, METHODS)
    directions = moved(as_directions(directions), None)
    weights = lazy.checked_weights(weights, as_geometry(geometry).size)
    element = None if element is None else as_element(element)
    warn_if_facing_along(geometry, element, stacklevel=3)
    if weights.ndim == 1 and not geometry.batch_shape and not (element and element.batch_shape):
        paired = False  # one beam in many directions: any method will do
    function = partial(
        patterns.pattern, paired=paired, dtype=dtype, method=method, check_finite=False
    )
    options |= {"dtype": dtype, "check_finite": check_finite, "block_bytes": block_bytes}
    field = lazy.blockwise(
        function, geometry, weights, directions, element, paired=paired, blocks=tasks, **options
    )
    axes = len(directions.shape)
    pieces = 1 if paired else math.prod(field.numblocks[field.ndim - axes :])
    if method not in _GRID_METHODS or pieces == 1 or axes < 2:
        return field

    # Those pieces may be single rows, or parts of one. Cut the grid into strips instead.
    axis = int(np.argmax(directions.shape[:-1]))
    rows = directions.shape[axis]
    count = max(1, min(pieces, rows // 2))
    options["threads"] = options["threads"] or 1
    strips = []
    for start, stop in pairwise(rows * i // count for i in range(count + 1)):
        strip = directions[(slice(None),) * axis + (slice(start, stop),)]
        on_strip = partial(_on_strip, function, strip)
        blocked = lazy.blockwise(
            on_strip, geometry, weights, None, element, paired=True, figures=strip.shape,
            blocks=field.npartitions // pieces, **options,
        )  # fmt: skip
        strips.append(blocked)
    return _dask.array.concatenate(strips, axis=axis - axes)


def _gather(client: Any, blocked: Any, label: str, progress: bool) -> Array:
    """Fetch the blocks as they are finished: `compute` would first join them all on one worker."""
    be = _backend.Backend()
    result = np.empty(blocked.shape, blocked.dtype)
    places = _dask.array.core.slices_from_chunks(blocked.chunks)
    blocks = blocked.map_blocks(_backend.to_numpy, meta=np.empty(0, blocked.dtype)).to_delayed()
    with closing(_results(client, list(blocks.flat), label, progress)) as results:
        for number, block in results:
            result[places[number]] = block
    return be.deliver(result)


def _results(
    client: Any, jobs: list[Any], label: str, progress: bool, ordered: bool = False
) -> Generator[tuple[int, Any], None, None]:
    """Each job's number and result, freed as it is taken. An error or Ctrl-C cancels the rest."""
    futures = client.compute(jobs)
    numbers = {future.key: number for number, future in enumerate(futures)}
    arrivals = futures if ordered else _distributed.as_completed(futures, loop=client.loop)
    try:
        with _backend.Progress(len(jobs), label, progress) as bar:
            for future in arrivals:
                yield numbers[future.key], future.result()
                future.release()
                bar.advance(1)
    finally:
        for future in futures:
            future.release()


# On the workers


def _on_strip(
    function: Any, strip: Directions, geometry: Geometry, weights: Array, _: None, **options: Any
) -> Array:
    return function(geometry, weights, strip, **options)


def _write(block: Array, path: str, block_info: Any = None) -> Array:
    import zarr

    place = tuple(slice(*ends) for ends in block_info[0]["array-location"])
    # Opened here, so that a worker which cannot see the folder fails, and makes none of its own.
    zarr.open_array(path, mode="r+")[place] = _backend.to_numpy(block)
    return np.ones((1,) * block.ndim, bool)


def _figures(geometry: Geometry, weights: Array, near: Directions | None, **options: Any) -> Array:
    result = metrics.beam_metrics(geometry, weights, near=near, **options)
    return np.stack([_backend.to_numpy(getattr(result, name)) for name in _FIGURES], axis=-1)
