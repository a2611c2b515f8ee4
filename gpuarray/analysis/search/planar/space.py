"""Where a search looks and in what steps, and how its kernels are run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...._backend import Array, threads, to_numpy
from ...._core import slices
from ...._kernels.portable import PortableKernel, is_compiled
from ...._kernels.vector import Vector3
from ...._model import LocalModel
from ...._numerics import length
from ....elements._formulas import ISOTROPIC
from ....elements._model import ElementModel, total_power
from ....geometry._fit import Kind
from . import reading
from .reading import ASKED, EXCHANGED, LATEST, ON_HOST, REQUEST, Designs, Exchange, PointsJob
from .sphere import CELLS_IN_LOBE, WIDEST_CELL, Region

BENT_CONE_SCATTER = 0.1
"""Wavelengths rms. With larger errors, a line's main beam strays over its side lobes' cones."""

_FLOOR = 1e-11  # of Σ|w|: a field below this is rounding noise
_ITEM_BYTES = 2048
_LOG_COPIES = 3  # of the readings that items replay, while the next is appended
_MOST_CREASES = 128  # with more, each is too slight to be worth a strip of its own


def sets_in_abruptly(element: ElementModel) -> bool:
    """Whether the field may have a step or an infinite slope at the element's horizon."""
    return element.front is not None and (element.exponent is None or element.exponent < 1)


@dataclass(frozen=True)
class SearchSpace(LocalModel):
    """Designs of one kind and about one size, with the region to search. Its pole is z."""

    kind: Kind
    scatter: Array  # (R,): the rms distance from the line or plane. It is 0 in all rows or none
    edge: float  # the polar angle at which the region ends; infinite for the sphere
    front: Array | None
    """If the array's horizon cuts that cap, the normal on the side that counts. It has y = 0."""
    line_axis: Array | None  # (R, 3), for lines
    cones: Array | None  # (R, K), for straight lines: the cos θ of the lobes of interest, or NaN
    shortfall: float  # the part of its field that a maximum may be off by
    has_real_weights: bool
    has_failed: Array  # (R,): set for a row whose search runs out of steps
    has_horizon: bool = False  # whether the region ends at a plane's horizon

    @cached_property
    def span(self) -> Array:
        """`extent`, widened by the aperture that the element's own lobes imply."""
        return np.hypot(self.extent, self.element.degree / np.pi)

    @cached_property
    def radii(self) -> tuple[float, float]:
        """The farthest that an element is from the z axis, and from the centre."""
        x, y, z = np.square(self.columns).swapaxes(0, 1)
        return np.sqrt((x + y).max()), np.sqrt((x + y + z).max())

    @cached_property
    def creases(self) -> Array:
        """The ways ``(K, 3)`` that the elements face, if each sets in abruptly at its horizon."""
        if not (self.is_conformal and sets_in_abruptly(self.element)):
            return np.empty((0, 3))
        normals = self.frames[0] @ self.element.front
        normals = normals[np.unique(normals.round(9) + 0.0, axis=0, return_index=True)[1]]
        return normals if len(normals) <= _MOST_CREASES else normals[:0]

    @property
    def widest_around(self) -> float:
        """The widest cell in φ. Round a line with no element, a pattern hardly changes."""
        return 0.3 if self.kind == Kind.LINE and self.element.is_isotropic else WIDEST_CELL

    @cached_property
    def rate(self) -> Array:
        """Cells per unit change in each component of a direction."""
        widest = np.array([self.widest_around, self.widest_around, WIDEST_CELL])
        rate = np.maximum(CELLS_IN_LOBE * self.span, 1 / widest)
        if self.kind == Kind.PLANE and self.element.is_isotropic and self.edge < np.pi:
            # Near the horizon, the lobes of a plane are stretched in elevation.
            rate[2] = CELLS_IN_LOBE * max(self.extent[2], 1)
        return rate

    @cached_property
    def floor(self) -> Array:
        """The power ``(R,)`` below which there is only rounding noise."""
        return (_FLOOR + 4e-14 * length(self.extent)) ** 2 * self.element_peak

    @cached_property
    def noise(self) -> Array:
        """The rounding error ``(R,)`` of a field."""
        return 2e-15 * (1 + length(self.extent) / 4) * np.sqrt(self.element_peak)

    @cached_property
    def slack(self) -> Array:
        """The part of a lobe's power, about (2πσ|Δû|)², that `scatter` can account for."""
        return np.minimum(5 * (2 * np.pi * self.scatter) ** 2, 0.1)

    @property
    def grain(self) -> Array:
        """One seed is enough in each box of this size: half a cell, or less beside creases."""
        return 1 / ((16 if len(self.creases) else 2) * self.rate)

    @cached_property
    def mirror(self) -> tuple[int, int, int] | None:
        """Signs that take the region and its pattern to themselves, as real weights can."""
        if not (self.element.is_isotropic and self.has_real_weights) or self.kind == Kind.LINE:
            return None
        is_flat = self.edge == np.pi / 2 and self.kind == Kind.PLANE and self.extent[2] < 1e-14
        return (-1, -1, 1) if is_flat else (-1, -1, -1) if self.edge == np.inf else None

    def without_element(self) -> Self:
        """The array factor alone."""
        return replace(self, element=ISOTROPIC, element_row=0 * self.element_row, cones=None)

    def on_whole_sphere(self) -> Self:
        """The same designs, with no edge to their region."""
        return self if self.edge == np.inf else replace(self, edge=np.inf, front=None)

    def read(self, row: Array, vectors: Array) -> tuple[Array, Array]:
        """|F|² of rows ``(P,)`` towards ``(..., P, 3)``, moved into the region; and those."""
        given = np.concatenate([np.broadcast_to(row, vectors.shape[:-1])[..., None], vectors], -1)
        found = self.run(reading.read_point, given.reshape(-1, 4), 4, 0.3).reshape(given.shape)
        return found[..., 0], found[..., 1:]

    def coherence(self, row: Array, shift: Array) -> Array:
        """|mean of exp(j2π r·Δ)|², weighted by |w|: 1 where a shift Δ turns every term alike.

        No element counts for more than all the others, or it alone would make any shift coherent.
        """
        sizes = self.be.xp.abs(self.weights)
        sizes = self.be.xp.minimum(sizes, 1 + 1e-15 - sizes.max(axis=1, keepdims=True))
        factor = replace(self.without_element().on_whole_sphere(), weights=sizes + 0j)
        return np.divide(*factor.read(row, np.stack([shift, 0 * shift]))[0])

    def run(self, kernel: PortableKernel, given: Array, columns: int, readings: float) -> Array:
        """A kernel's results ``(P, columns)`` on the host, for items of about so many readings."""
        size = self.positions.shape[1]
        has_formula = self.element.formula is not None or self.element.is_isotropic
        cost = readings * (400 + (100 * size if self.is_conformal and has_formula else size))
        # Uncompiled, a sum over the elements is a few NumPy calls, however many they are.
        plain_cost = readings * (size + (1500 if has_formula else 4500))
        is_plain = not is_compiled(self.be, len(given) * plain_cost)
        given, found = np.ascontiguousarray(given), np.empty((len(given), columns))
        for some in slices(len(given), max(64, self.workspace_bytes // _ITEM_BYTES)):
            threads.stop_if_cancelled()
            if is_plain:
                self._run_plainly(kernel, given[some], found[some])
            else:
                found[some] = self._launch(kernel, given[some], columns, cost)
        return found

    def _run_plainly(self, kernel: PortableKernel, given: Array, found: Array) -> None:
        answers, out = np.zeros((len(given), 7), complex), np.zeros((len(given), EXCHANGED))

        def answer(item: int) -> None:
            answers[item] = self._answers(given[item : item + 1], out[item : item + 1])

        job = self._job(Exchange(answer, 0, out, False, answers, out), given, found)  # type: ignore[arg-type]
        if self.is_conformal:
            job = job._replace(designs=job.designs._replace(formula=ON_HOST))
        kernel.run_plainly(job, len(given))

    def _launch(self, kernel: PortableKernel, given: Array, columns: int, cost: float) -> Array:
        """In one launch; or, if the host works out the element, in one for each reading."""
        asks = self._designs.formula == ON_HOST and not self.element.is_isotropic
        active, log, answers = np.arange(len(given)), np.empty((len(given), 0, 7)), np.empty(0)
        found, put_off = np.empty((len(given), columns)), []
        while active.size:  # the kernels' own bounds limit the readings
            both = self.be.xp.zeros(active.size * (columns + asks * EXCHANGED))
            end, is_answered = active.size * columns, answers.size > 0
            exchange = Exchange(0, log.shape[1], log, is_answered, answers, both[end:])
            kernel(self.be, self._job(exchange, given[active], both[:end]), active.size, cost)
            both = to_numpy(both)
            found[active] = both[:end].reshape(active.size, -1)
            if not asks:
                break
            out = both[end:].reshape(active.size, EXCHANGED)
            waits = np.flatnonzero(out[:, ASKED])
            if waits.size > 1 and _LOG_COPIES * waits.size * log[0].nbytes > self.workspace_bytes:
                waits, others = np.array_split(waits, 2)
                put_off.append(active[others])  # these drop their logs, and start again later
            active, out, log = active[waits], out[waits], log[waits]
            if is_answered:
                log = np.concatenate([log, out[:, None, LATEST:REQUEST]], axis=1)
            answers = self._answers(given[active], out) if active.size else answers
        del exchange  # frees the last log
        for some in put_off:
            found[some] = self._launch(kernel, given[some], columns, cost)
        return found

    def _answers(self, given: Array, out: Array) -> Array:
        """The element's values ``(P, 7)`` at the points that some items ask for."""
        points, row = int(out[:, ASKED].max()), given[:, 0].astype(int)
        vectors = out[:, REQUEST:].reshape(-1, 7, 3)[:, :points].swapaxes(0, 1)
        answers = np.zeros((len(row), 7), complex)
        if not self.is_conformal:
            answers[:, :points] = self.element_power(row, vectors).T
        else:
            field = self.conformal_field(row, vectors)
            answers[:, :points] = (field[0] if len(field) == 1 else total_power(field)).T
        return answers

    def _job(self, exchange: Exchange, given: Array, found: Array) -> PointsJob:
        front, span = Vector3(*(np.zeros(3) if self.front is None else self.front)), self.span
        region = Region(self.edge, front, Vector3(*span), Vector3(*self.rate), self.widest_around)
        limits = np.stack([self.floor, self.noise, self.slack], axis=1)
        return PointsJob(self._designs, region, exchange, limits, given, found)

    @cached_property
    def _designs(self) -> Designs:
        element, kind = self.element, reading.COMMON_POWER
        if element.is_isotropic:
            kind = reading.ISOTROPIC
        elif self.is_conformal:  # θ̂ and φ̂ turn fast near a pole, and the power does not
            kind = reading.WHOLE_FIELD if element.components == 1 else reading.WHOLE_POWER
        frames = self.frames if self.is_conformal else self.frames[:, :1]
        frames = (frames @ element.frame).swapaxes(2, 3) if element.formula else np.empty((1, 0))
        arrays: list[Any] = []
        for each in (self.columns, frames):
            arrays += [self.be.asarray(each) if each.size else each, each[0].size * (len(each) > 1)]
        formula, size = element.formula or (ON_HOST, 0.0, 0.0), self.positions.shape[1]
        shape = Vector3(*self.extent), self.kind == Kind.LINE, self.has_horizon
        return Designs(size, *arrays[:2], self.weights, *arrays[2:], kind, *formula, *shape)  # type: ignore[call-arg]
