"""The plain sum that errors are measured against, and the errors allowed."""

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array


def phasors(positions: Array, vectors: Array) -> Array:
    """exp(j 2π r·û) as ``(..., N, D)``, with the phase reduced in extended precision."""
    turns = positions.astype(np.longdouble) @ vectors.reshape(-1, positions.shape[-1]).T.astype(
        np.longdouble
    )
    return np.exp(2j * np.pi * (turns - np.rint(turns)).astype(float))


def relative_error(result: Array, expected: Array, weights: Array) -> float:
    """The largest error in any row, over that row's Σ|w|. NaN if the result has one."""
    errors = np.abs(result.reshape(expected.shape) - expected)
    return float(np.max(errors / np.abs(weights).sum(axis=-1, keepdims=True)))


def allowed_error(positions: Array, dtype: DTypeLike) -> float:
    """The accuracy that every method promises, as a share of Σ|w|."""
    if dtype == np.complex64:
        return 2e-5
    return 1e-12 + 4e-15 * float(np.linalg.norm(positions, axis=-1).max())


def random_weights(*shape: int) -> Array:
    """Complex weights that are the same on every run."""
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return real + 1j * imaginary
