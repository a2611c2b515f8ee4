"""Sweeps spread over a Dask cluster.

Each function takes a `distributed.Client` first, and then the arguments of its namesake. Every
worker picks its own backend, so one worker for each GPU uses them all. Results are on the host.
Inputs travel in the task graph, never scattered, so Dask can redo whatever a lost worker held.
"""

import math
import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ._backend import Array, Backend, Progress, is_lazy, moved, to_numpy, warn
from ._backend.memory import DEFAULT_WORKSPACE
from ._core import Options, bad_type, checks, extras
from ._model import ArrayModel
from ._quantize import Reference
from .analysis._results import FIGURES, BeamMetrics
from .analysis.metrics import metrics_of
from .analysis.search import SearchOptions
from .analysis.tolerance import Tolerance
from .analysis.tolerance.errors import Errors, Seed
from .analysis.tolerance.function import prepare
from .analysis.tolerance.result import summarized
from .analysis.tolerance.study import Outcome, Study, join
from .directions import Directions, as_directions
from .geometry._geometry import Geometry, frames_of
from .patterns._functions import pattern_model
from .patterns._plan import checked, evaluate

__all__ = ["beam_metrics", "pattern", "pattern_to_zarr", "tolerance"]

_distributed = extras.require("distributed", "dask", "gpuarray.distributed")
_dask = extras.require("dask", "dask", "gpuarray.distributed")

_TASKS_A_THREAD = 4  # enough to even out workers of different speeds
_GRID_METHODS = ("separable", "harmonic")  # each needs two or more whole rows of a grid


def pattern(
    client: Any,
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any = None,
    polarization: Any = None,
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
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, paired=paired)
    field = _field(
        client,
        pattern_model(geometry, weights, element, polarization).as_scalar(),
        directions,
        options,
        gathered=True,
    )
    return _gather(client, field, "pattern", progress)


def pattern_to_zarr(
    client: Any,
    path: str | bytes | os.PathLike[str],
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any = None,
    polarization: Any = None,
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
        raise bad_type(f"path must be a folder or a URL, not a {type(path).__name__}")
    path = os.fsdecode(path)
    if "://" not in path:
        folder = Path(path).expanduser().absolute()  # the workers may have started elsewhere
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise FileExistsError(f"path {path!r} exists; remove it, or choose another")
        path = str(folder)
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, paired=paired)
    field = _field(
        client,
        pattern_model(geometry, weights, element, polarization).as_scalar(),
        directions,
        options,
    )
    # What the workers would refuse must not leave an array behind, in the way of the next run.
    if check_finite and not is_lazy(weights):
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
    polarization: Any = None,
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
    search = partial(_figures, SearchOptions.checked(near, region, cut_phi_deg, within_deg))
    options = Options(backend, workspace, threads, float, paired=True)
    sizes = {"figures": (len(FIGURES),), "block_bytes": block_bytes, "blocks": tasks}
    array = ArrayModel.checked(geometry, weights, element, polarization, dask=True)
    table = array.lazily(search, near, options, **sizes)
    figures = np.moveaxis(_gather(client, table, "metrics", progress), -1, 0).copy()
    result = BeamMetrics(**dict(zip(FIGURES, figures, strict=True)))
    # The workers only told their logs.
    if silent := np.count_nonzero(is_silent := np.isnan(result.taper_efficiency)):
        message = f"weights (or the element) are all zero in {silent} rows, whose figures are NaN"
        warn(message, RuntimeWarning)
    if (np.isnan(result.directivity) & ~is_silent).any():
        warn("the directivity is NaN where the aperture is too large to integrate", RuntimeWarning)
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
    polarization: Any = None,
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
    given = ArrayModel.checked(geometry, weights, element, polarization)
    array = ArrayModel(
        moved(given.geometry, None), to_numpy(given.weights), moved(given.element, None)
    )
    search = SearchOptions.checked(near, region, cut_phi_deg, within_deg)
    bits = None if phase_bits is None else checks.counts("phase_bits", phase_bits)
    feed = None if illumination is None else to_numpy(checks.numbers("illumination", illumination))
    directions = None if directions is None else as_directions(directions)
    design = array, moved(near, None), moved(directions, None), moved(errors, None)
    options = Options("numpy", memory_limit, threads)
    study = prepare(*design, trials, (bits, phase_reference, feed), search, options)
    study = replace(study, given_frames=frames_of(geometry))
    remote = replace(study, backend=backend, memory_limit=workspace, threads=threads or 1)
    shared = _dask.delayed(remote, traverse=False)
    tasks = min(tasks, study.trials)
    edges = pairwise(study.trials * i // tasks for i in range(tasks + 1))
    jobs = [_dask.delayed(Study.run)(shared, start, stop) for start, stop in edges]
    outcomes: list[Outcome] = []
    with closing(_results(client, jobs, "trials", progress, ordered=True)) as results:
        for _, outcome in results:
            outcomes = [join([*outcomes, outcome])]
    return summarized(study, outcomes[0])


# On the client


def _capacity(client: Any, memory_limit: float | None) -> tuple[int, float, float | None]:
    """How many tasks to make, and the bytes for the result and for the workspace of each."""
    checks.instance("client", client, _distributed.Client, "it comes before the geometry")
    workers = client.scheduler_info()["workers"].values()
    shares = [each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]]
    share = min(shares, default=math.inf)
    if memory_limit is None and share / 16 < DEFAULT_WORKSPACE:
        memory_limit = int(share / 16)
    return _TASKS_A_THREAD * max(1, sum(client.nthreads().values())), share / 32, memory_limit


def _field(
    client: Any, array: ArrayModel, directions: Directions, options: Options, gathered: bool = False
) -> Any:
    tasks, block_bytes, workspace = _capacity(client, options.memory_limit)
    directions = moved(as_directions(directions), None)
    paired = options.paired and bool(array.batch)
    options = checked(options)._replace(memory_limit=workspace, paired=paired)
    sizes: dict[str, Any] = {"block_bytes": block_bytes, "gathered": gathered}
    field = array.lazily(evaluate, directions, options, blocks=tasks, **sizes)
    axes = len(directions.shape)
    pieces = 1 if paired else math.prod(field.numblocks[field.ndim - axes :])
    if options.method not in _GRID_METHODS or pieces == 1 or axes < 2:
        return field

    # Those pieces may be single rows, or parts of one. Cut the grid into strips instead.
    axis = int(np.argmax(directions.shape[:-1]))
    rows = directions.shape[axis]
    count = max(1, min(pieces, rows // 2))
    options, strips = options._replace(threads=options.threads or 1), []
    sizes["blocks"] = field.npartitions // pieces
    for start, stop in pairwise(rows * i // count for i in range(count + 1)):
        strip = directions[(slice(None),) * axis + (slice(start, stop),)]
        on_strip = partial(_on_strip, strip)
        strips.append(array.lazily(on_strip, None, options, figures=strip.shape, **sizes))
    return _dask.array.concatenate(strips, axis=axis - axes)


def _gather(client: Any, blocked: Any, label: str, progress: bool) -> Array:
    """Fetch the blocks as they are finished: `compute` would first join them all on one worker."""
    be = Backend()
    result = np.empty(blocked.shape, blocked.dtype)
    places = _dask.array.core.slices_from_chunks(blocked.chunks)
    blocks = blocked.map_blocks(to_numpy, meta=np.empty(0, blocked.dtype)).to_delayed()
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
        with Progress(len(jobs), label, progress) as bar:
            for future in arrivals:
                yield numbers[future.key], future.result()
                future.release()
                bar.advance(1)
    finally:
        for future in futures:
            future.release()


# On the workers


def _on_strip(strip: Directions, array: ArrayModel, _: None, options: Options) -> Array:
    return evaluate(array, strip, options)


def _write(block: Array, path: str, block_info: Any = None) -> Array:
    import zarr

    place = tuple(slice(*ends) for ends in block_info[0]["array-location"])
    # Opened here, so that a worker which cannot see the folder fails, and makes none of its own.
    zarr.open_array(path, mode="r+")[place] = to_numpy(block)
    return np.ones((1,) * block.ndim, bool)


def _figures(search: SearchOptions, *arguments: Any) -> Array:
    figures = vars(metrics_of(search, *arguments)).values()
    return np.stack([to_numpy(figure) for figure in figures], axis=-1)
