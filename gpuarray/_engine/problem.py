"""What a method is asked to do, and what every method offers."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._backend import Array, Backend, namespace, to_numpy
from .._core import Batch, Options, Shape, broadcast, chunks, fit, in_cache, lengths, tuning, within
from .._core.blocks import are_enough
from .._core.grid import GridPoints
from .._kernels.elementwise import copy
from .._kernels.outputs import Power, Totals
from .._kernels.store import store_power
from ..directions import Directions
from ..elements import Element
from ..geometry import Geometry
from ..geometry._lattice import ArrayLayout
from .costs import Costs, costs_for


class Request(NamedTuple):
    """What the engine is asked for, but for the weights. With no element it is the array factor."""

    geometry: Geometry
    element: Element | None
    directions: Directions
    options: Options
    reused: bool = False  # by a `Plan`

    @property
    def fixed(self) -> Shape:
        """The batch that makes the groups. Paired directions come from a `Pairing`."""
        patterns = () if self.element is None else self.element.batch_shape
        towards = self.directions.shape[:-1] if self.options.paired else ()
        return broadcast(geometry=self.geometry.batch_shape, element=patterns, directions=towards)


class Grid(NamedTuple):
    """The directions as rows × columns, and which of x, y and z change along each."""

    columns: int
    by_row: tuple[bool, ...]
    by_column: tuple[bool, ...]
    angles: tuple[Array, Array] | None = None  # if the rows are θ and the columns φ: on the host


class Block(NamedTuple):
    """The groups and directions that one call covers."""

    groups: slice
    directions: slice


@dataclass(frozen=True)
class Problem:
    """out[g, b, d] = Σ_n weights[g, b, n] · exp(j2π positions[g, n]·points[g, :, d]).

    A group g is one geometry, and a row b is one weighting of it. Any array may have a single
    group, which is then shared by all.
    """

    be: Backend
    layout: ArrayLayout
    points: Array  # (G, 3, D), on the host or the device, or `GridPoints`
    dtype: np.dtype[Any]
    workspace_bytes: int  # for the method
    threads: int  # that share the workspace
    grid: Grid | None = None
    owners: Array | None = None  # each group's row of the positions, if groups share them
    reused: bool = False  # a Plan's, so tables are worth keeping
    amplified: float = 1  # by what the method that set this problem multiplies its errors
    conformal_table: Callable[[Problem, Block, slice, bool], Array] | None = None
    """If the elements share no pattern, gives their terms ``(components, g, n, d)``."""
    components: int = 1  # of that table

    @property
    def positions(self) -> Array:
        """``(G, N, 3)``, on the host."""
        return self.layout.positions

    @property
    def size(self) -> int:
        return self.positions.shape[1]

    @property
    def count(self) -> int:
        return self.points.shape[2]

    @cached_property
    def groups(self) -> int:
        return max(len(self.positions if self.owners is None else self.owners), len(self.points))

    @property
    def single(self) -> bool:
        return self.dtype.itemsize == 8

    @property
    def depth(self) -> int:
        """The longest sum that BLAS may add up term by term, and keep the contract."""
        return 512 if self.single else 8192

    @cached_property
    def costs(self) -> Costs:
        return costs_for(self.be, self.single, self.threads)

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest x, y and z of the points, ``(2, 3)``, on the host."""
        points = self.points
        if isinstance(points, GridPoints):
            return points.bounds()
        return np.stack([to_numpy(points.min(axis=(0, 2))), to_numpy(points.max(axis=(0, 2)))])

    @cached_property
    def sources(self) -> Array:
        """The positions as ``(G, 3, N)``, on the backend."""
        return self.be.asarray(self.positions.swapaxes(1, 2))

    @cached_property
    def resident_points(self) -> Array:
        """The points on the backend, unless they are better sent a block at a time."""
        fits = self.points.nbytes <= self.workspace_bytes or (
            self.reused and self.be.holds(self.points.nbytes)
        )
        return self.be.asarray(self.points[..., :]) if fits else self.points

    def set_up_ns(self, calls: float) -> float:
        """The time of so many calls of NumPy that a `Plan` makes only once."""
        return 0 if self.reused else calls * self.costs.host_call

    def outputs_and_terms(self, adjoint: bool) -> tuple[int, int]:
        """The results in a row, and the terms in each one's sum."""
        return (self.size, self.count) if adjoint else (self.count, self.size)

    def is_too_long(self, terms: int) -> bool:
        """Sums of `depth` terms are added up in the result's own precision, which limits them."""
        return self.single and terms > 256 * self.depth

    def sources_of(self, groups: slice) -> Array:
        """Some groups' positions, ``(g, 3, N)``, on the backend."""
        if self.owners is None:
            return part(self.sources, groups)
        return self.sources.take(self.owners[groups], axis=0)

    def targets(self, block: Block) -> Array:
        """A block's points, ``(g, 3, d)``, on the backend."""
        return self.be.asarray(part(self.resident_points, block.groups)[..., block.directions])


class Unsuitable(Exception):
    """A method cannot do a problem within the accuracy contract or the workspace."""


class Method(ABC):
    """One way to evaluate a `Problem`. Making one is cheap: its tables come when they are needed.

    The constructor raises `Unsuitable` if the method does not apply.
    """

    name: ClassVar[str]
    granule = 1
    """A block of directions must start and end at a multiple of this."""
    shared_rows = 1
    """The rows that a block should have, to share the work that is done for each direction."""
    least_run = 8
    """The rows that a GPU's thread should add to one total, even if that leaves few threads."""
    is_quick = False
    """Whether it takes no time to consider."""
    is_conditional = False
    """Whether its `cost` holds only for the weights that it `suits`. It is exact for any."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.be = problem, problem.be

    @classmethod
    def variants(cls, problem: Problem) -> list[Method]:
        """The forms of this method among which the planner may choose."""
        return [cls(problem)]

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        """The time to find the structure that it needs and to make its variants, in NumPy calls."""
        return 0

    @classmethod
    def is_likely(cls, problem: Problem) -> bool:
        """Whether a glance at the array suggests that it has that structure."""
        return True

    @classmethod
    def best_case(cls, problem: Problem, rows: int) -> float:
        """About the least that `cost` could be, without looking for that structure."""
        return 0

    def suits(self, weights: Array) -> bool:
        """Whether host ``weights (*batch, N)`` seem to be as a conditional `cost` assumes."""
        return True

    def least_cost(self, rows: int) -> float:
        """A lower bound on `cost`, for a method whose estimate is itself slow to make."""
        return 0

    @abstractmethod
    def cost(self, rows: int, adjoint: bool = False) -> float:
        """An estimate of the nanoseconds for `rows` weightings of every group, without launches."""

    @abstractmethod
    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        """The kernels that one call launches on a GPU, once the method is prepared."""

    def launches(self, rows: int, adjoint: bool = False) -> int:
        """`block_launches` for every group."""
        return self.block_launches(self.problem.groups, rows, adjoint)

    def time(self, rows: int, adjoint: bool = False) -> float:
        """`cost`, with the launches."""
        launch = self.problem.costs.launch
        return self.cost(rows, adjoint) + (launch and launch * self.launches(rows, adjoint))

    @abstractmethod
    def workspace(self, rows: int) -> int:
        """An estimate of the bytes that they need."""

    @abstractmethod
    def forward(self, block: Block, weights: Array, out: Array) -> None:
        """Fill ``out (g, b, d)`` from ``weights (g, b, N)``, both C-contiguous on the backend."""

    def fields(self, block: Block, weights: Array, outs: Sequence[Array]) -> None:
        """`forward`, into one array for each of the problem's `components`."""
        (out,) = outs
        self.forward(block, weights, out)

    def power(self, block: Block, weights: Array, out: Power) -> None:
        """`forward`, for the power. Unless a method's own kernel stores that, it goes by pieces."""
        problem, (groups, rows, count) = self.problem, out.shape
        most = in_cache(self.be, problem.workspace_bytes // 4, tuning.FIELD_PIECE_BYTES)
        most /= problem.dtype.itemsize * problem.components
        d = self.directions_at_once(count, rows, most)
        for some, own, directions in chunks(out.shape, (*fit((groups, rows), most / d), d)):
            where = Block(within(block.groups, some), within(block.directions, directions))
            shape = problem.components, *lengths(some, own, directions)
            self.fields(where, weights[some, own], fields := self.be.xp.empty(shape, problem.dtype))
            store_power(self.be, _as_one(fields), out[some, own], directions.start)

    def directions_at_once(self, count: int, rows: int, most: float) -> int:
        """The directions in a block of `most` values, from `rows` rows of `count`."""
        length = most / min(rows, self.shared_rows)
        return count if length >= count else max(1, int(length // self.granule)) * self.granule

    @abstractmethod
    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        """Fill ``out (g, b, N)`` with the conjugate transpose applied to ``field (g, b, d)``."""

    def prepare(self) -> tuple[object, ...]:
        """Put on the backend all that the method keeps there, so that no later call transfers."""
        return self.problem.sources, self.problem.resident_points


def _as_one(fields: Array) -> Array:
    """A field with the power of all the components, in the place of the first.

    Each of its real and imaginary parts is the root sum of the squares of theirs.
    """
    if len(fields) > 1:
        xp, parts = namespace(fields), fields.view(fields.real.dtype)
        xp.multiply(parts, parts, out=parts)
        xp.sqrt(xp.add(*parts, out=parts[0]), out=parts[0])
    return fields[0]


def require_common_pattern(problem: Problem) -> None:
    if problem.conformal_table is not None:
        raise Unsuitable("the elements differ or face different ways")


def require_shared_directions(problem: Problem) -> None:
    require_common_pattern(problem)
    if len(problem.points) > 1:
        raise Unsuitable("each beam has its own direction")
    if problem.owners is not None:
        raise Unsuitable("a copy of the geometry for each element pattern does not fit")


def require_short_sums(problem: Problem) -> None:
    if problem.is_too_long(problem.size):
        raise Unsuitable("its sums are too long for single precision")


def part(array: Array, groups: slice | Array) -> Array:
    """Some groups of an array, or its only one."""
    return array if len(array) == 1 else array[groups]


def merged(problem: Problem, block: Block, given: Array, out: Any) -> tuple[Block, Array, Any]:
    """Groups that differ only in their element are, to a method, more rows of one group."""
    if problem.groups > 1 or block.groups.stop == 1:
        return block, given, out
    given, out = (each.reshape(1, math.prod(each.shape[:2]), -1) for each in (given, out))
    return Block(slice(0, 1), block.directions), given, out


def for_chunks_of_totals(
    be: Backend, work: Callable[..., None], out: Totals, steps: tuple[int, ...]
) -> None:
    """`for_chunks` of ``work(groups, rows, out[groups, rows])``.

    Each thread takes a fixed share of the chunks and has totals of its own, which are then folded.
    """
    pieces = list(chunks(out.extent, steps))
    count = be.workers if are_enough(be, len(pieces)) else 1
    shares = [out, *(out.blank() for _ in range(count - 1))]
    has_failed = threading.Event()  # as by Ctrl-C, which should not wait for the other shares

    def run(start: int, stop: int) -> None:
        try:
            for i in range(start, stop):
                for piece in pieces[len(pieces) * i // count : len(pieces) * (i + 1) // count]:
                    if not has_failed.is_set():
                        work(*piece, shares[i][piece])
        except BaseException:
            has_failed.set()
            raise

    be.spread(run, count, cost=1e8)
    for other in shares[1:]:
        out.include(other)


def copies_for_one_group(be: Backend, batch: Batch, array: Array) -> bool:
    """Whether to copy ``array (*batch, K)``, which more groups would share, for the only one.

    That needs the kernel which repeats it, so a larger batch then compiles nothing.
    """
    is_shared = batch.groups == 1 and len(array.shape[:-1]) < batch.fixed_axes
    return be.on_gpu and is_shared and array.nbytes <= tuning.QUICK_COPY_BYTES


def for_each_group(be: Backend, batch: Batch, block: Array, groups: int, whole: Array) -> Array:
    """A `block` taken from `whole`, repeated if the groups share it."""
    if len(block) == groups and not copies_for_one_group(be, batch, whole):
        return block
    copy(be, block, repeated := be.xp.empty((groups, *block.shape[1:]), block.dtype))
    return repeated
