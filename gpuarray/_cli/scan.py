"""The search for the worst active reflection within a cone of scan angles."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._numerics import frame_about
from ..elements._base import model_of
from ..elements._resolved import front_frames
from ..geometry._fit import Kind
from ..plot._reflection import worst_reflection
from ..plot._subject import shape_of
from .report import across

_PER_LOBE, _COARSEST_DEG = 6, 2.0  # the first grid; the reflection varies as fast as a pattern
_STARTS, _ROUNDS = 8, 10  # its highest samples are refined, each round on a grid half as wide
_STENCIL = np.stack(np.meshgrid([0, -1, 1], [0, -1, 1]), axis=-1).reshape(-1, 2)


class WorstScan(NamedTuple):
    reflection_db: float
    theta_deg: float
    phi_deg: float
    port: int


def broadside(geometry: Any, element: Any) -> Array:
    """The unit vector from which one array's scan is measured: its front, or across a line."""
    front = front_frames(geometry, model_of(element))[:, 2]
    kind, axis = shape_of(geometry)
    if kind != Kind.LINE:
        return front
    front = front - (front @ axis) * axis
    size = np.linalg.norm(front)
    return front / size if size > 1e-6 else frame_about(axis)[:, 0]


def worst_scan(
    geometry: Any,
    coupling: Any,
    weights: Array,
    front: Array,
    limit_deg: float,
    backend: str | None,
) -> WorstScan:
    """The worst port and direction of one design, steered up to `limit_deg` from `front`."""
    frame, limit = frame_about(front), math.radians(limit_deg)

    def reflections(offsets: Array) -> tuple[Array, ...]:
        """Offsets ``(M, 2)`` point away from the front, and are as long as the scan angle."""
        scan = np.hypot(*offsets.T)[:, None]
        x, y, z = frame @ np.hstack([offsets * np.sinc(scan / np.pi), np.cos(scan)]).T
        theta, phi = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]).round(9)
        db, ports = worst_reflection(geometry, coupling, weights, theta, phi, backend)
        return db, theta, phi % 360, ports

    def within(offsets: Array) -> Array:
        scan = np.linalg.norm(offsets, axis=-1, keepdims=True)
        return offsets * np.minimum(1, limit / np.maximum(scan, 1e-12))

    step = min(math.radians(_COARSEST_DEG), 1 / (_PER_LOBE * max(across(geometry), 1)))
    side = step * np.arange(-math.ceil(limit / step), math.ceil(limit / step) + 1)
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    grid = within(grid[np.hypot(*grid.T) <= limit + step])
    best = grid[np.argsort(-reflections(grid)[0], kind="stable")[:_STARTS]]
    for _ in range(_ROUNDS):
        step /= 2
        near = within(best[:, None] + step * _STENCIL)
        db = reflections(near.reshape(-1, 2))[0].reshape(len(best), -1)
        best = near[np.arange(len(best)), db.argmax(axis=1)]
    db, theta, phi, ports = reflections(best)
    if np.isnan(db[at := db.argmax()]):
        return WorstScan(math.nan, math.nan, math.nan, 0)
    return WorstScan(db[at], theta[at], phi[at], ports[at])
