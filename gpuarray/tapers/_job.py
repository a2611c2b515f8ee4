"""A batch of designs: where it is computed, and in which blocks."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, in_words, select
from .._core import broadcast, checks, split
from .._core.design import largest, levels, parameter

_SPARE_WEIGHTS = 8  # what a design holds beside its weights, such as its parameters, in weights
_BYTES_IN_PLACE = 16  # the most `weight_bytes` of a taper that fills its result a block at a time
_COUNTED = {1: "elements", 2: "elements along a side"}


class Cost(NamedTuple):
    """What a taper takes. The times are NumPy's, measured on one core at the default options."""

    launches: int
    design_ns: float  # for each design
    weight_ns: float  # for each weight of each design
    basis_ns: float  # for each weight of each count, whose designs share their basis functions
    weight_bytes: int = 16  # what is held for each weight, the result included


class TaperJob:
    """The checked parameters of a batch of tapers, in `values`, where the caller had them.

    `rank` is 2 for a square grid of `n` along each side. A `geometry` takes the place of `n`.
    """

    def __init__(self, *, rank: int = 1, geometry: Any = None, **parameters: Any) -> None:
        self.values: dict[str, Array] = {}
        self.deepest_db = 0.0
        for name, value in parameters.items():
            if name == "sll_db":
                self.values[name], self.deepest_db = levels(value)
            else:
                self.values[name] = parameter(name, value)
        shapes = {name: value.shape for name, value in self.values.items()}
        self._rank, self._given = rank, (geometry, *parameters.values())
        if geometry is None:
            self.width, self._counts = int(largest(self.values["n"])) ** rank, self.values["n"].size
        else:
            shapes = {"geometry": geometry.batch_shape} | shapes
            self.width = geometry.size
            self._counts = math.prod(geometry.batch_shape) * self.values["radius"].size
        self.batch = broadcast(**shapes)

    def run(
        self,
        formula: Callable[..., Any],
        cost: Cost,
        backend: str | None,
        dtype: DTypeLike,
        *others: tuple[Array, tuple[int, ...]],
        upload: bool = True,
    ) -> Any:
        """Deliver ``formula(be, *values, *others)``, whose first result is ``(*batch, width)``.

        `others` are arrays with the shapes of their batches. The formula gets a block of each
        argument, not yet broadcast. `values` come on the backend as float64 if `upload`.
        """
        designs = math.prod(self.batch)
        size = designs * self.width
        terms = designs * cost.design_ns + size * cost.weight_ns
        terms += min(self._counts, designs) * self.width * cost.basis_ns
        arguments = [(value, value.shape) for value in self.values.values()] + list(others)
        copied = size * np.dtype(dtype).itemsize + sum(value.nbytes for value, _ in arguments)
        with select(
            backend, *self._given, terms=terms, launches=cost.launches, copied=copied, serial=True
        ) as be:
            if self.width > checks.MOST_ELEMENTS and "n" in self.values:
                most, unit = checks.MOST_ELEMENTS ** (1 / self._rank), _COUNTED[self._rank]
                taken = in_words(size * np.dtype(dtype).itemsize)
                checks.at_most("n", self.values["n"], most, f"{unit} (this would take {taken})")
            be.require((*self.batch, self.width), dtype)

            def block(*parts: Array) -> Any:
                count = len(self.values) if upload else 0
                return formula(be, *(be.asarray(x, float) for x in parts[:count]), *parts[count:])

            # A result that is filled in place, and stays where it is computed, is not cut.
            is_cut = (be.on_gpu and be.to_host) or cost.weight_bytes > _BYTES_IN_PLACE
            row_bytes = cost.weight_bytes * (self.width + _SPARE_WEIGHTS) if is_cut else 0
            return split(
                be, block, self.batch, *arguments, row_bytes=row_bytes, padding=0, may_repeat=upload
            )
