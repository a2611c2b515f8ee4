"""Grids that cover a region with a few samples in every lobe, and the pattern on them.

The outermost samples of a grid are only there as neighbours for the rest.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import DTypeLike

from ...._backend import Array
from ...._core import TooLargeError, option
from ...._kernels.elementwise import contiguous
from ...._numerics import length, polar_vectors, reference, rotated, unit
from ....geometry._fit import Kind
from .space import SearchSpace
from .sphere import CELLS_IN_LOBE, WIDEST_CELL
from .uv_grid import plane_sampler

_LEVEL = 0.25  # wavelengths: heights within this range barely change a pattern in a few degrees

SampleRows = Callable[[Array], Array]
"""From row numbers to their samples ``(rows, A, B)``."""
_CREASE_LINES = 19  # across a strip: they reach a cell and a half from its horizon
_MOST_SAMPLES = 3e8
_MOST_TERMS = 2e11  # of the direct sum; a plane's matrix products do several in the time of one
_MOST_LOBES = 1e6
_GPU_FACTOR = 20  # a card may take on this much more


class GridAxis(NamedTuple):
    start: float
    step: float
    size: int

    @classmethod
    def covering(cls, low: float, high: float, rate: float) -> Self:
        """Samples on both ends, at least `rate` to the unit, and one more beyond each."""
        cells = max(1, math.ceil((high - low) * rate - 1e-6))
        step = (high - low) / cells
        return cls(low - step, step, cells + 3)

    def at(self, index: Array) -> Array:
        return self.start + self.step * index

    def values(self) -> Array:
        return self.at(np.arange(self.size))

    def part(self, first: int, last: int, zoom: int = 1) -> Self:
        """From sample `first` to sample `last`, `zoom` times as finely, with a margin."""
        first, last, step = max(first, 1), min(last, self.size - 2), self.step / zoom
        return type(self)(self.at(first) - step, step, max(last - first, 0) * zoom + 3)


@dataclass(frozen=True)
class SamplingGrid:
    """θ and φ, unless a kind of grid says otherwise."""

    first: GridAxis
    second: GridAxis

    holds_lobes: ClassVar[bool] = True
    """Whether a highest sample among its neighbours is the maximum of a lobe."""

    @property
    def size(self) -> int:
        return self.first.size * self.second.size

    def vectors(self, i: Array, j: Array) -> Array:
        """The directions at indices that broadcast, and need not be whole."""
        return polar_vectors(self.first.at(i), self.second.at(j))

    def field(self, space: SearchSpace, dtype: DTypeLike) -> SampleRows:
        """The array factor, on the backend; or the whole field, if the array is conformal."""
        vectors = self.all_vectors()[: None if self.first.step else 1]

        def sample(rows: Array) -> Array:
            field = space.sampled(rows, vectors.reshape(-1, 3), dtype)
            field = field.reshape(len(rows), *vectors.shape[:2])
            shape = len(rows), self.first.size, self.second.size
            return contiguous(space.be, space.be.xp.broadcast_to(field, shape))

        return sample

    def terms(self, space: SearchSpace) -> float:
        """The cost of a sample, in terms of the direct sum."""
        repeats = 1 if self.first.step else 3
        return space.positions.shape[1] * (8 if space.is_conformal else 1) / repeats

    def gain(self, space: SearchSpace) -> SampleRows:
        """What multiplies its power: any common pattern, and 0 outside the region. On the host."""
        weight, has_pattern = self.weight(), not (space.element.is_isotropic or space.is_conformal)
        if has_pattern or space.front is not None:
            vectors = self.all_vectors()[..., None, :]
        if space.front is not None:
            weight = weight * (vectors[..., 0, :] @ space.front >= -1e-15)

        def of_rows(rows: Array) -> Array:
            own = np.moveaxis(space.element_power(rows, vectors), -1, 0) if has_pattern else 1
            return np.ascontiguousarray(weight[None] * own, float)

        if has_pattern and (len(space.frames) > 1 or np.ptp(space.element_row)):
            return of_rows
        shared = of_rows(np.zeros(1, int))
        return lambda rows: shared

    def weight(self) -> Array:
        """A factor ``(A, B)`` for the power."""
        return self.within(2.5)

    def within(self, margin: float) -> Array:
        """Which samples ``(A, B)`` are within `margin` cells of a real direction."""
        return np.ones((self.first.size, self.second.size), bool)

    def inner(self) -> Array:
        """Which samples may be seeds."""
        return np.pad(self.within(1)[1:-1, 1:-1], 1)

    def fringe(self) -> Array:
        """Which samples bound the array factor on the grids that follow this one."""
        return np.zeros((self.first.size, self.second.size), bool)

    def all_vectors(self) -> Array:
        return self.vectors(np.arange(self.first.size)[:, None], np.arange(self.second.size))

    def strips(self, most: int) -> Iterator[Self]:
        """Parts of about `most` samples."""
        height = max(most // self.second.size - 2, 2)
        for top in range(1, self.first.size - 1, height):
            yield replace(self, first=self.first.part(top, top + height - 1))


@dataclass(frozen=True)
class UvGrid(SamplingGrid):
    """Direction cosines u and v on one side of a plane, where its lobes are all one size."""

    side: int = 1
    band: float | None = None
    """The elevation up to which the other grids reach, if this one bounds them."""

    def vectors(self, i: Array, j: Array) -> Array:
        u, v = np.broadcast_arrays(self.first.at(i), self.second.at(j))
        return unit(np.stack([u, v, self.side * np.sqrt(np.maximum(1 - u * u - v * v, 0))], -1))

    def field(self, space: SearchSpace, dtype: DTypeLike) -> SampleRows:
        return plane_sampler(space, self.first.values(), self.second.values(), self.side, dtype)

    def terms(self, space: SearchSpace) -> float:
        inner = space.positions.shape[1] if space.ranks is None else space.ranks[1].lines.shape[1]
        return inner * (2 + space.extent[2]) / 8

    def within(self, margin: float, radius: float = 1) -> Array:
        u, v = (axis.values() / (radius + margin * axis.step) for axis in (self.first, self.second))
        return u[:, None] ** 2 + v**2 <= 1

    def fringe(self) -> Array:
        """Those in and beside the `band`."""
        return self.within(1.5) & ~self.within(-1.5, math.cos(self.band or 0))


@dataclass(frozen=True)
class EdgeGrid(SamplingGrid):
    """The edge of the region three times over, made a ridge so that the lobes it cuts stand out."""

    holds_lobes: ClassVar[bool] = False

    def weight(self) -> Array:
        return np.outer([0.999, 1, 0.999], np.ones(self.second.size))


@dataclass(frozen=True)
class HorizonGrid(EdgeGrid):
    """The same for the arc of the horizon that cuts a cap. Both its ends are samples."""

    ahead: Array = None

    def vectors(self, i: Array, j: Array) -> Array:
        turn = (self.second.at(j) + 0 * i)[..., None]
        return np.cos(turn) * self.ahead + np.sin(turn) * np.array([0.0, 1.0, 0.0])

    def weight(self) -> Array:
        return super().weight() * np.pad(np.ones(self.second.size - 2), 1)


@dataclass(frozen=True)
class CreaseGrid(SamplingGrid):
    """A strip along the horizon of each way that the elements face, one after another.

    An element such as ``cosine(0.5)`` sets in there with an infinite slope, which makes maxima far
    narrower than a cell. So the samples close up towards the horizon, as the cube of their index.
    """

    holds_lobes: ClassVar[bool] = False
    normals: Array = None
    cell: float = 0
    lowest: float = -2  # the least cos θ within the region, with a margin

    def vectors(self, i: Array, j: Array) -> Array:
        strip, across = np.divmod(self.first.at(i) + 0.5, _CREASE_LINES)
        normal = self.normals[np.clip(strip, 0, len(self.normals) - 1).astype(int)]
        offset = (self.cell * ((across - _CREASE_LINES / 2) / 7) ** 3 - 1e-14)[..., None]
        along = rotated(reference(normal), normal, self.second.at(j)[..., None])
        return unit(along + offset * normal)

    def inner(self) -> Array:
        line = np.rint(self.first.values()) % _CREASE_LINES
        return super().inner() & ((line > 0) & (line < _CREASE_LINES - 1))[:, None]

    def weight(self) -> Array:
        return self.all_vectors()[..., 2] >= self.lowest


def covering_grids(space: SearchSpace) -> list[SamplingGrid]:
    """The grids that cover the region."""
    edge = min(space.edge, np.pi)
    reach = np.pi / 2 if space.mirror else edge
    grids = [SamplingGrid(*_polar_axes(space, 0, reach))]
    if space.kind != Kind.LINE and edge in (np.pi / 2, np.pi) and space.front is None:
        flat = _plane_grids(space, reach)  # a station on uneven ground is a volume
        is_cheaper = space.kind == Kind.PLANE or _cost(space, flat) < _cost(space, grids)
        grids = flat if is_cheaper and not space.is_conformal else grids
    if len(normals := space.creases):
        around, cell = GridAxis.covering(0, 2 * np.pi, space.rate.max()), 1 / space.rate.max()
        lowest = math.cos(min(edge + 2.5 * cell, np.pi))
        across = GridAxis(0, 1, _CREASE_LINES * len(normals))
        grids.append(CreaseGrid(across, around, normals, cell, lowest))
    if edge < np.pi:
        grids.append(EdgeGrid(GridAxis(edge, 0, 3), _polar_axes(space, 0, edge)[1]))
    if space.front is not None:
        sine, _, cosine = space.front
        ahead, reach = np.array([-cosine, 0, sine]), np.arccos(np.clip(np.cos(edge) / sine, -1, 1))
        along = GridAxis.covering(-reach, reach, length(space.rate))
        grids.append(HorizonGrid(GridAxis(0, 0, 3), along, ahead))
    return grids


def _plane_grids(space: SearchSpace, edge: float) -> list[SamplingGrid]:
    """u and v on each side, and where needed a band of θ and φ about the horizon."""
    u, v = (GridAxis.covering(-1, 1, rate) for rate in space.rate[:2])
    u = GridAxis.covering(0, 1, space.rate[0]) if space.mirror == (-1, -1, 1) else u
    cell, level, band = max(u.step, v.step), space.extent[2] < _LEVEL, 0.0
    if not space.element.is_isotropic or space.edge > np.pi / 2 or not level:
        # The last cells of a disc span many degrees, in which an element can change much. Heights
        # narrow the lobes there too.
        x, y, z = np.sqrt(np.vecdot(space.columns, space.columns)).T
        steep = 2 * (z / np.maximum(np.minimum(x, y), 1e-300)).max()
        band = min(max(2 * math.sqrt(cell), cell * max(16, 4 * space.span[2]), steep), np.pi / 2)
    sides = (1,) if edge < np.pi else (1, -1)
    grids: list[SamplingGrid] = [UvGrid(u, v, side, band if level else None) for side in sides]
    if band:
        grids.append(
            SamplingGrid(*_polar_axes(space, np.pi / 2 - band, min(np.pi / 2 + band, edge)))
        )
    elif space.scatter.any():  # even slight heights can make a lobe within the last half cell
        ring = GridAxis(np.pi / 2 - math.sqrt(cell / 2), 0, 3)
        grids.append(EdgeGrid(ring, _polar_axes(space, 0, edge)[1]))
    return grids


def _cost(space: SearchSpace, grids: list[SamplingGrid]) -> float:
    return sum(grid.size * grid.terms(space) for grid in grids)


def _polar_axes(space: SearchSpace, low: float, high: float) -> tuple[GridAxis, GridAxis]:
    own = length(space.span - space.extent) / math.sqrt(3)
    width = 2 * space.radii[0] + own
    sine = 1.0 if low <= np.pi / 2 <= high else max(math.sin(low), math.sin(high))
    cosine = max(abs(math.cos(low)), abs(math.cos(high)))
    down = math.hypot(width * cosine, space.span[2] * sine)
    down = min(down, 2 * space.radii[1] + own)
    theta = GridAxis.covering(low, high, max(CELLS_IN_LOBE * down, 1 / WIDEST_CELL))
    around = max(CELLS_IN_LOBE * width * sine, 1 / space.widest_around)
    return theta, GridAxis.covering(0, 2 * np.pi, around)


def check_grids(space: SearchSpace, grids: list[SamplingGrid]) -> None:
    samples, size = sum(grid.size for grid in grids), space.positions.shape[1]
    factor = _GPU_FACTOR if space.be.on_gpu else 1
    if samples > _MOST_SAMPLES * factor or _cost(space, grids) > _MOST_TERMS * factor:
        gibibytes = 16 * samples / 2**30
        _refuse(space, f"{samples:.2g} directions ({gibibytes:.3g} GiB) of {size} elements")


def check_lobes(space: SearchSpace, count: float) -> None:
    if count > _MOST_LOBES:
        _refuse(space, f"over {count:.2g} lobes of about one height")


def _refuse(space: SearchSpace, work: str) -> NoReturn:
    across = 2 * space.radii[1]
    raise TooLargeError(
        f"geometry is {across:.4g} wavelengths across, too large to search: that takes {work}. "
        f"Pass directions= to directivity, or {option('near')} and a small {option('within_deg')} "
        f"(such as {1000 / across:.1g}) to beam_metrics or tolerance, or {option('near')} to a "
        "plot. If the positions are in metres, use Geometry.from_metres",
        "geometry",
    )
