"""Krylov methods for a Hermitian matrix G with no negative eigenvalue, known only by its action.

Vectors are the rows of a contiguous complex array ``(B, N)``, on either backend, and all take
their steps together. The eigenvalues should be of the order of 1.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._backend import Array, namespace, to_numpy

Operator = Callable[[Array], Array]

_FIRST_LOOK_STEPS = 16
_LOOK_RATIO = 1.25  # so a run is at most a quarter too long, and waits 30 times in 10,000 steps
_LEAST_EIGENVALUE = 1e-13  # rounding in the action of G hides a smaller one
_TINY = 1e-300  # keeps 0 / 0 at zero, in a row that has finished


def conjugate_gradients(
    times: Operator, rows: Array, shifts: Array, *, tolerance: float, most_steps: int
) -> tuple[Array, Array]:
    """Solve (G + shift I) x = row, for ``shifts (B, 1)``. If that is singular, x is the smallest.

    Returns x, and on the host the norm of each residual over that of its row.
    """
    xp = namespace(rows)
    x, residual, direction = xp.zeros_like(rows), rows.copy(), rows.copy()
    square = start = _dots(rows, rows) + _TINY
    for steps in _runs(most_steps):
        for _ in range(steps):
            image = times(direction) + shifts * direction
            curvature = _dots(direction, image)
            # More steps would only fill a row with rounding errors from the null space.
            goes_on = square > tolerance**2 * start
            goes_on &= curvature > _LEAST_EIGENVALUE * _dots(direction, direction)
            length = square / xp.where(goes_on, curvature, np.inf)
            x += length * direction
            residual -= length * image
            before, square = square, _dots(residual, residual)
            direction *= square / (before + _TINY)
            direction += residual
            direction *= goes_on
        if not to_numpy(goes_on).any():
            break
    return x, np.sqrt(to_numpy(square / start))[:, 0]


def lanczos(times: Operator, rows: Array, most_steps: int) -> Iterator[tuple[Array, Array]]:
    """Yield ever larger tridiagonal matrices T, which are G in the Krylov space of each row.

    Each is its diagonal and the entries below it, both ``(B, steps)`` on the host. The last of
    those leads out of the space. T serves every shift of G at once. No basis is kept.
    """
    xp, done = namespace(rows), 0
    entries = xp.empty((most_steps, 2, len(rows), 1))
    vector, behind = rows / xp.sqrt(_dots(rows, rows)), xp.zeros_like(rows)
    for steps in _runs(most_steps):
        for step in range(done, done := done + steps):
            image = times(vector) - behind
            entries[step, 0] = diagonal = _dots(vector, image)
            image -= diagonal * vector
            entries[step, 1] = below = xp.sqrt(_dots(image, image))
            vector, behind = image * (1 / (below + _TINY)), below * vector
        diagonals, belows = to_numpy(entries[:done])[..., 0].transpose(1, 2, 0)
        yield diagonals, belows


def _runs(most_steps: int) -> Iterator[int]:
    """The steps from one look at the result to the next. A GPU is waited for at each."""
    done = 0
    while done < most_steps:
        steps = min(max(_FIRST_LOOK_STEPS, int(done * (_LOOK_RATIO - 1))), most_steps - done)
        yield steps
        done += steps


def _dots(a: Array, b: Array) -> Array:
    """The real parts of the rows' inner products, ``(B, 1)``."""
    a, b = a.view(np.float64), b.view(np.float64)
    if namespace(a) is np:
        return np.einsum("ij,ij->i", a, b)[:, None]
    return (a * b).sum(axis=1, keepdims=True)
