"""The sizes of a sweep: their order, their labels, and the one from which the GPU wins."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._backend import Array


def magnitudes(sizes: Sequence[Any]) -> Array | None:
    """Each size as one number, if all of them are numbers or tuples of numbers."""
    factors = [size if isinstance(size, tuple | list) else [size] for size in sizes]
    if all(isinstance(factor, Real) for each in factors for factor in each):
        return np.array([math.prod(map(float, each)) for each in factors])
    return None


def ranks(sizes: Sequence[Any]) -> Array:
    """Numbers that put the sizes in order."""
    numbers = magnitudes(sizes)
    return np.arange(len(sizes)) if numbers is None else numbers


def crossover(sizes: Sequence[Any], cpu_seconds: Any, gpu_seconds: Any) -> Any:
    """The least size at which the GPU is the faster, as it is at every larger one, or None."""
    rank = ranks(sizes).astype(float)
    last_loss = rank[~np.less(gpu_seconds, cpu_seconds)].max(initial=-np.inf)
    beyond = np.flatnonzero(rank > last_loss)
    return sizes[beyond[rank[beyond].argmin()]] if beyond.size else None


def label(size: Any) -> str:
    """A size as it is printed: 32x32 for a tuple of numbers."""
    if isinstance(size, tuple | list) and magnitudes([size]) is not None:
        return "x".join(map(label, size))
    if getattr(size, "ndim", 0):
        return f"array {label(size.shape)}"
    return f"{size:.10g}" if isinstance(size, float) else " ".join(str(size).split())
