"""The unsummed tensor of phasors, w_n exp(j2π r_n·û)."""

from .._backend import Array, Backend, Progress, namespace, outlet
from .._core import Batch, Options, by_group, chunks, fit, in_cache, tuning
from .._kernels.elementwise import copy, multiply
from ..directions import Directions, points_of
from ..geometry._geometry import Geometry, positions_of
from .element_factor import ElementFactor
from .problem import Request, part
from .sums import phasor_table


def fill_tensor(
    be: Backend,
    geometry: Geometry,
    weights: Array | None,
    directions: Directions,
    out: Array,
    progress: bool,
) -> None:
    """Fill ``out (*batch, D·N)``, C-contiguous on the host or the backend."""
    fixed, size, count = geometry.batch_shape, geometry.size, directions.size
    batch = Batch(out.shape[:-1], fixed)
    sources = be.asarray(by_group(positions_of(geometry), fixed, 2).swapaxes(1, 2))
    points = points_of(directions, be)
    element_factor = ElementFactor(be, Request(geometry, None, directions, Options()))
    view = batch.view(out) if namespace(out) is be.xp else None

    block_bytes = in_cache(be, be.workspace // 4, tuning.SHARED_CACHE_BYTES // 2)
    lines = block_bytes / ((size + 3) * out.itemsize)
    g, d = fit((batch.groups, count), lines)
    plain = batch.groups * count * size <= tuning.PLAIN_PHASORS
    with outlet(be, out) as send, Progress(out.size, "phasors", progress) as bar:
        for groups, some in chunks((batch.groups, count), (g, d)):
            targets = be.asarray(points[..., some])
            table = phasor_table(be, targets, part(sources, groups), out.dtype, plain)
            element_factor.hide(groups, some, table.swapaxes(1, 2), float("nan"))
            for (rows,) in chunks((batch.rows,), fit((batch.rows,), lines / (g * d))):
                place = (groups, rows, slice(some.start * size, some.stop * size))
                shape = (len(table), rows.stop - rows.start, *table.shape[1:])
                block = (
                    be.xp.empty(shape, out.dtype) if view is None else view[place].reshape(shape)
                )
                if weights is None:
                    copy(be, table[:, None], block)
                else:
                    chosen = be.asarray(batch.take(weights, groups, rows), out.dtype)
                    multiply(be, table[:, None], chosen[:, :, None], block)
                if view is None:
                    flat = block.reshape(*shape[:2], -1)
                    send(flat, batch.destination(out, *place))
                bar.advance(block.size)
