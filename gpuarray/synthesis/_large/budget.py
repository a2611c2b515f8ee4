"""How a large synthesis shares out its workspace, and how long it iterates."""

from collections.abc import Callable
from typing import Any, NoReturn

from ..._backend import Backend, in_words, memory, warn

TOLERANCE = 1e-12
"""An iteration has converged when its residual is this fraction of the right-hand side."""
MOST_STEPS = 10_000
"""Enough for a loading down to about 1e-6 of the largest eigenvalue."""
FLOP_NS = 0.02
"""In LAPACK's blocked routines on a few cores. Like all the times here, it only picks a method."""
LATTICE_WEIGHT_NS = 100
"""One weight's share of a step on a filled plane."""

_USUAL_STEPS = 500
_STEP_LAUNCHES = 30
_FEWEST_STEPS = 50  # few problems converge in fewer
_PATIENCE_NS = 10e9  # so short a run is always worth finishing
_MATRIX_SHARE = 0.8  # of the host's workspace; the rest is for blocks
_LEAST_WORKSPACE_BYTES = 1 << 20
_GPU_SPEEDUP = 30
_LAUNCH_NS = 10e3


def workspace(be: Backend) -> int:
    return max(be.workspace, _LEAST_WORKSPACE_BYTES)


def fits(be: Backend, matrix_bytes: float) -> bool:
    """Whether the host has room for matrices of this size, and for blocks beside them."""
    return matrix_bytes <= _MATRIX_SHARE * workspace(be.host)


def room_beside(be: Backend, matrix_bytes: float) -> float:
    """What blocks and their temporaries may take on the host, beside matrices that fit."""
    return 0.5 * (workspace(be.host) - matrix_bytes)


def block_bytes(be: Backend) -> float:
    """The same beside any that fit."""
    return room_beside(be, _MATRIX_SHARE * workspace(be.host))


def job_size(weights: int, systems: int) -> dict[str, Any]:
    """The size, for `select`, of a job with so many weights in all, if it iterates on lattices."""
    terms, launches = weights * LATTICE_WEIGHT_NS, systems * _STEP_LAUNCHES
    return {
        "terms": _USUAL_STEPS * terms,
        "launches": _USUAL_STEPS * launches,
        "copied": 32 * weights,
    }


def steps_to_try(be: Backend, factor_ns: float, step_ns: float, *, is_patient: bool) -> int:
    """The steps that are worth taking before a factorisation. `step_ns` is a CPU's, for all rows.

    Without loading, iteration converges either soon or never. So it `is_patient` only with loading,
    or if the factorisation would pass the workspace.
    """
    if be.on_gpu:
        step_ns = step_ns / _GPU_SPEEDUP + _STEP_LAUNCHES * _LAUNCH_NS
    steps = int(factor_ns / step_ns / (2 if is_patient else 20))
    return min(steps, MOST_STEPS) if steps >= _FEWEST_STEPS else 0


def most_steps(dense_ns: float, step_ns: float) -> int:
    """Where a row gives up, if nothing else fits: after about the time of a dense solver."""
    return int(min(max(max(dense_ns, _PATIENCE_NS) / step_ns, 2 * _FEWEST_STEPS), MOST_STEPS))


class _NeedsRoomError(Exception):
    """Its argument is the workspace in which the matrix can be factorised."""


def _limit_for(matrix_bytes: float) -> float:
    return 1.05 * matrix_bytes / _MATRIX_SHARE


def can_grow(be: Backend, matrix_bytes: float) -> bool:
    """Whether these matrices need more than the default workspace, and the machine has it."""
    limit = _limit_for(matrix_bytes)
    return be.memory_limit is None and workspace(be.host) < limit <= memory.host_capacity() / 2


def grow(matrix_bytes: float) -> NoReturn:
    """Have `with_room` start again, in a workspace that holds these matrices."""
    raise _NeedsRoomError(_limit_for(matrix_bytes))


def stop_short(residual: float, matrix_bytes: float, remedy: str) -> None:
    """Warn of an iteration that has not converged."""
    limit = _limit_for(matrix_bytes)
    warn(
        f"the iteration for these weights did not converge (its residual is {residual:.0e}), so "
        f"they fall short of the optimum; {remedy}, or let the matrix be factorised, with "
        f"memory_limit={limit:.2g} ({in_words(int(limit))})",
        size=residual,
    )


def with_room(be: Backend, solve: Callable[..., None], *arguments: Any) -> None:
    """``solve(be, *arguments)`` for one geometry, past the default workspace if it needs more."""
    try:
        return solve(be, *arguments)
    except _NeedsRoomError as error:
        (limit,) = error.args
    return solve(Backend(be.device, be.to_host, be.threads, limit), *arguments)
