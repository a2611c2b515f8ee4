"""From a geometry and directions to a `Problem`, and from weights to a result, block by block."""

import logging
import math
import threading
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._backend import Array, Backend, Progress, namespace, outlet, to_numpy
from .._core import Batch, Shape, bad_value, by_group, chunks, fit, lengths, tuning
from .._kernels.elementwise import copy
from ..directions import Directions, components_of, given_angles, points_of, spans_of
from ..geometry._geometry import Geometry, positions_of
from ..geometry._lattice import ArrayLayout
from .element_factor import ElementFactor
from .methods.direct import Direct
from .methods.faces import Faces, find_faces
from .methods.fft import Fft
from .methods.folded import Folded
from .methods.gridded import Gridded
from .methods.harmonic import Harmonic
from .methods.matmul import Matmul, is_plain
from .methods.nufft import Nufft
from .methods.repeat import Repeat, find_cut
from .methods.separable import Separable
from .methods.stepped import Stepped
from .planner import Planner
from .power import Levels, PowerJob
from .problem import (
    Block,
    Grid,
    Method,
    Problem,
    Request,
    Unsuitable,
    copies_for_one_group,
    for_each_group,
    merged,
)

_KINDS = Direct, Matmul, Separable, Stepped, Folded, Fft, Gridded, Nufft, Harmonic
KINDS = {kind.name: kind for kind in _KINDS}
METHODS = tuple(KINDS)  # the names that `method=` takes, beside "auto"

_layouts: WeakKeyDictionary[Geometry, dict[np.dtype[Any], ArrayLayout]] = WeakKeyDictionary()
_log = logging.getLogger("gpuarray")


class Engine:
    """Everything about a job but its weights, on one backend. Calls from many threads may share it.

    Half of the workspace is the method's. The rest is for blocks of weights and results that are
    converted, reordered or on their way to the host, and for the element's pattern.
    """

    def __init__(self, be: Backend, request: Request) -> None:
        geometry, _, directions, options, reused = request
        fixed, dtype, method, paired = request.fixed, options.dtype, options.method, options.paired
        self._fixed, self._named, self._spare = fixed, method, be.workspace // 4
        self._factor = ElementFactor(be, request)
        if paired:
            parts = components_of(directions)
            points = by_group(namespace(parts).moveaxis(parts, 0, -2), fixed, 2)
        else:
            points = points_of(directions, be)
        layout = layout_of(geometry, dtype)
        layout, owners = _by_group(be, layout, geometry, fixed, self._factor.is_conformal)
        self._problem = Problem(
            be,
            layout,
            points,
            dtype,
            workspace_bytes=be.workspace // 2,
            threads=be.workers,
            grid=None if paired else grid_of(directions),
            owners=owners,
            reused=reused,
            conformal_table=self._factor.terms if self._factor.is_conformal else None,
            components=self._factor.components if self._factor.is_conformal else 1,
        )
        self._cut = find_cut(self._problem) if method == "auto" else None
        self._faces = find_faces(self._problem, self._factor)
        self._core = (self._cut or self._faces or [self._problem])[0]
        kinds = KINDS.values() if method == "auto" else [KINDS[method]]
        has_groups = paired or geometry.batch_shape
        plain = Matmul(self._core) if method == "auto" and is_plain(self._core) else None
        self._planner = Planner(self._core, kinds, "groups" if has_groups else "rows", plain)
        self._lock = threading.Lock()
        self._logged: dict[bool, tuple[int, Method]] = {}  # forward, and for the adjoint
        self._batch = Batch(fixed, fixed)
        self._whole: tuple[object, tuple[Block, slice] | None] = None, None
        self._last: tuple[int, Method] | None = None
        if reused:
            self.method(1)
            if self._faces or not self._factor.is_conformal:
                self._factor.keep(self._problem, self._spare // 2)
            if be.on_gpu:
                self._planner.prepare()
                _ = self._problem.resident_points  # the element may need more than a cut's
                be.synchronize()  # later calls may come on other streams

    def method(self, rows: int, adjoint: bool = False, weights: Array | None = None) -> Method:
        """The method for `rows` weightings of each geometry, like these `weights` if given."""
        with self._lock:
            try:
                method = self._planner.best(rows, adjoint, weights)
            except Unsuitable as reason:
                fault = f"cannot be used here: {reason}; use method='auto'"
                raise bad_value(f"method={self._named!r} {fault}") from None
            self._last = rows, method
            if self._logged.get(adjoint) != self._last:
                self._logged[adjoint], core = self._last, self._core
                _log.debug(
                    "%s on %s for %d geometries × %d weightings × %d elements × %d directions",
                    method.name, core.be.name, core.groups, rows, core.size, core.count,
                )  # fmt: skip
            return method

    def describe(self) -> tuple[str, int]:
        """The name and the workspace of the method that was last chosen."""
        rows, method = self._last or (1, self.method(1))
        problem = self._problem
        blocks = problem.groups * rows * (problem.size + problem.count) * problem.dtype.itemsize
        own = min(self._wrapped(method).workspace(rows), problem.workspace_bytes)
        return method.name, own + min(blocks, 2 * self._spare)

    def forward(self, weights: Array, out: Array, progress: bool = False) -> None:
        """Fill ``out (components, *batch, D)``, C-contiguous on the host or the backend."""
        batch, be, dtype = self._batch_of(out.shape[1:-1]), self._problem.be, out.dtype
        method = self._method_for(batch, weights)
        outs = [out[0]] if len(out) == 1 else [out[0], out[1]]
        views: list[Array] = [*map(batch.view, outs)] if namespace(out) is be.xp else [None]
        in_place = views[0] is not None
        if in_place and not progress and (only := self._only_block(batch, method)):
            self._forward_block(method, batch, *only, weights, views)
            return
        with outlet(be, out) as send, Progress(outs[0].size, "pattern", progress) as bar:
            for block, rows in self._blocks(batch, method, in_place, progress):
                shape = lengths(*(place := (block.groups, rows, block.directions)))
                fields = (
                    [x[place] for x in views]
                    if in_place
                    else [be.xp.empty(shape, dtype) for _ in outs]
                )
                self._forward_block(method, batch, block, rows, weights, fields)
                for field, whole in zip(fields, () if in_place else outs, strict=False):
                    send(field, batch.destination(whole, *place))
                bar.advance(math.prod(shape))

    def power(
        self, weights: Array, shape: Shape, levels: Levels, out: Array, progress: bool = False
    ) -> None:
        """`forward` for the power of a batch of this `shape`, into a real `out`."""
        batch, problem = Batch(shape, self._fixed), self._problem
        method = self._method_for(batch, weights)
        is_local = not levels.reduce and namespace(out) is problem.be.xp and batch.is_ordered
        gain_bytes = 2 * problem.count * problem.dtype.itemsize
        fits = self._factor.is_unity or (not self._factor.varies and gain_bytes <= self._spare)
        # Normalising wants whole patterns more than the method wants many rows.
        rows = min(batch.rows, method.shared_rows // 32 + 1) if levels.normalize else batch.rows
        steps = partial(
            self._steps, method=method, in_place=is_local and fits, progress=progress, rows=rows
        )
        PowerJob(problem, self._factor, method, batch, weights, levels).run(out, steps, progress)

    def adjoint(self, field: Array, out: Array, progress: bool = False) -> None:
        """Fill ``out (*batch, N)``, on the host or the backend, from ``field (*batch, D)``."""
        batch, be, dtype = Batch(out.shape[:-1], self._fixed), self._problem.be, out.dtype
        method, count = self._method_for(batch, None), field.shape[-1]
        view = batch.view(field) if namespace(field) is be.xp and field.dtype == dtype else None
        is_whole = view is not None and len(view) == batch.groups and field.flags.c_contiguous
        in_place = is_whole and self._factor.is_unity and not copies_for_one_group(be, batch, field)
        with outlet(be, out) as send, Progress(out.size * count, "adjoint", progress) as bar:
            for block, rows in self._blocks(batch, method, in_place, progress):
                shape = lengths(block.groups, rows, block.directions)
                values = be.asarray(batch.take(field, block.groups, rows, block.directions), dtype)
                if not in_place:
                    copy(be, values, values := be.xp.empty(shape, dtype))
                    self._factor.apply(self._problem, block, [values], adjoint=True)
                part = be.xp.empty((*shape[:2], out.shape[-1]), dtype)
                method.adjoint(*merged(self._problem, block, values, part))
                if block.directions.start == 0:
                    total = part
                else:
                    total += part
                if block.directions.stop == count:
                    send(total, batch.destination(out, block.groups, rows, slice(None)))
                bar.advance(part.size * shape[2])

    def _forward_block(
        self, method: Method, batch: Batch, block: Block, rows: slice, weights: Array, fields: Array
    ) -> None:
        problem, field = self._problem, fields[-1]
        chosen = problem.be.asarray(batch.take(weights, block.groups, rows), field.dtype)
        chosen = for_each_group(problem.be, batch, chosen, len(field), weights)
        if problem.components > 1:
            method.fields(block, chosen, fields)
        else:
            method.forward(*merged(problem, block, chosen, field))
        self._factor.apply(problem, block, fields, adjoint=False)

    def _batch_of(self, shape: Shape) -> Batch:
        """A loop over a plan repeats one shape, so the latest is kept."""
        if (batch := self._batch).shape != shape:
            batch = self._batch = Batch(shape, self._fixed)
        return batch

    def _only_block(self, batch: Batch, method: Method) -> tuple[Block, slice] | None:
        """The block of a job that needs just one, if it fills its result in place."""
        if (known := self._whole)[0] != (batch, method):
            first, *others = islice(self._blocks(batch, method, True, False), 2)
            known = self._whole = (batch, method), None if others else first
        return known[1]

    def _method_for(self, batch: Batch, weights: Array | None) -> Method:
        """With no weights, for the adjoint."""
        rows = batch.rows * (batch.groups if self._problem.groups == 1 else 1)
        return self._wrapped(self.method(rows, weights is None, weights))

    def _wrapped(self, method: Method) -> Method:
        if self._faces is not None:
            return Faces(self._problem, method, self._faces[1], self._factor)
        return method if self._cut is None else Repeat(self._problem, method, self._cut[1])

    def _blocks(
        self, batch: Batch, method: Method, in_place: bool, progress: bool
    ) -> Iterator[tuple[Block, slice]]:
        """Blocks of groups and directions, and their rows. Each is contiguous in the whole."""
        shape = batch.groups, batch.rows
        steps = self._steps(shape, method, in_place, progress)
        for groups, rows, directions in chunks((*shape, self._problem.count), steps):
            yield Block(groups, directions), rows

    def _steps(
        self, batch: Shape, method: Method, in_place: bool, progress: bool, rows: int = 1
    ) -> Shape:
        """A block's lengths along `batch` and the directions, which are cut to fit `rows` in."""
        problem = self._problem
        items = self._spare / (2 * problem.dtype.itemsize * self._factor.components)
        size, count = problem.size, problem.count
        is_whole = in_place and self._points_are_resident
        most = math.inf if is_whole else items * count / (count + size)
        if progress:
            most = min(most, math.prod(batch) * count / tuning.PROGRESS_STEPS)
        d = method.directions_at_once(count, rows, most)
        if d < count:  # a part of them needs a copy of their vectors, which outweigh a row's result
            d = min(d, method.directions_at_once(count, 1, items / 3))
            most = min(most, d * min(rows, method.shared_rows))
        return *fit(batch, min(most / d, items / size)), d

    @property
    def _points_are_resident(self) -> bool:
        """Whether a kernel can read all of them without a copy."""
        points = self._core.resident_points
        return namespace(points) is self._problem.be.xp and points.flags.c_contiguous


def layout_of(geometry: Geometry, dtype: np.dtype[Any]) -> ArrayLayout:
    """A geometry's layout, kept while it lives, so that its lattice is looked for only once."""
    known = _layouts.setdefault(geometry, {})
    if dtype not in known:
        positions = positions_of(geometry).reshape(-1, geometry.size, 3)
        known[dtype] = ArrayLayout(positions, 2e-7 if dtype == np.complex64 else None)
    return known[dtype]


def _by_group(
    be: Backend, layout: ArrayLayout, geometry: Geometry, fixed: Shape, for_each: bool
) -> tuple[ArrayLayout, Array | None]:
    """Positions ``(G or 1, N, 3)``; or, to spare copies, the geometries and each group's own."""
    distinct, groups = layout.positions, math.prod(fixed)
    if len(distinct) == groups or (len(distinct) == 1 and not for_each):
        return layout, None
    owners = np.broadcast_to(np.arange(len(distinct)).reshape(geometry.batch_shape), fixed).ravel()
    if groups * distinct[0].nbytes <= be.workspace // 32:
        return ArrayLayout(distinct[owners], layout.tolerance), None
    return layout, be.asarray(owners)


def grid_of(directions: Directions) -> Grid | None:
    shape = directions.shape
    if len(shape) < 2 or shape[-1] in (1, directions.size):
        return None
    by_row = tuple(math.prod(span[:-1]) > 1 for span in spans_of(directions))
    by_column = tuple(span[-1] > 1 for span in spans_of(directions))
    angles = None
    if (given := given_angles(directions)) is not None:
        theta, phi = given
        if theta.shape[-1:] == (1,) and phi.shape[-1:] == (phi.size,) == shape[-1:]:
            rows = np.broadcast_to(to_numpy(theta), (*shape[:-1], 1))
            angles = rows.ravel(), to_numpy(phi).ravel()
    return Grid(shape[-1], by_row, by_column, angles)
