"""The quadrature rule of a tabulated element.

The table is integrated cell by cell, where it is a polynomial. That takes millions of nodes, but
|AF|² is a trigonometric polynomial in θ and φ, fixed by its values on a far smaller even grid.
So the weights are carried onto that grid, by the transpose of trigonometric interpolation.
"""

from collections.abc import Iterator

import numpy as np

from ..._backend import Array
from ..._core import slices, tuning
from ..._numerics import gauss
from ...elements._bicubic import Bicubic

_MOST_HARMONICS = 600  # beyond this, the cells' own nodes are hardly more than the even grid's


def table_rule(table: Bicubic, along: int, around: int) -> Iterator[tuple[Array, Array, Array]]:
    """Yield θ, φ and weights, which broadcast, for |AF|² with these harmonics in θ and φ."""
    _, theta, down = gauss.gauss(*table.cells(0), along + 1, 3, 6)
    _, phi, across = gauss.gauss(*table.cells(1), around + 2 * table.turning, 3, 6)
    down *= np.sin(theta) / (4 * np.pi)

    def parallels(onto: Array | None) -> Iterator[tuple[Array, Array]]:
        for rings in slices(theta.size, tuning.NODES_AT_ONCE / phi.size):
            power = table.power_on_mesh(theta[rings], phi) * down[rings, None]
            yield theta[rings], power * across if onto is None else power @ onto

    if around > _MOST_HARMONICS:
        yield from ((some[:, None], phi, weight) for some, weight in parallels(None))
        return
    even_phi, onto_phi = _interpolation(phi, around)
    carried = parallels(across[:, None] * onto_phi)
    if along > _MOST_HARMONICS:
        some, weight = map(np.concatenate, zip(*carried, strict=True))
    else:
        # θ is periodic once it is followed over the poles, to (2π - θ, φ + π).
        some, onto_theta = _interpolation(theta, along)
        weight = onto_theta.T @ np.concatenate([weight for _, weight in carried])
        near, far = np.split(weight, 2)
        some, weight = some[: along + 1], near + np.roll(far[::-1], around + 1, axis=1)
    for rings in slices(some.size, tuning.NODES_AT_ONCE / even_phi.size):
        yield some[rings, None], even_phi, weight[rings]


def _interpolation(angles: Array, harmonics: int) -> tuple[Array, Array]:
    """An even grid round the circle, and the matrix that interpolates from it to `angles`."""
    count = 2 * harmonics + 2
    grid = (np.arange(count) + 0.5) * (2 * np.pi / count)
    turns = (angles[:, None] - grid) / (2 * np.pi)
    turns -= np.rint(turns)
    return grid, np.sinc((count - 1) * turns) / np.sinc(turns) * (1 - 1 / count)  # Dirichlet
