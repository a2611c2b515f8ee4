"""Array factors that PyTorch can differentiate, with respect to weights and positions.

The backward pass is the adjoint of the same fast method, so no steering matrix is kept.
"""

import math
from typing import Any

import numpy as np

from ._backend import adopt, beside, device_of, moved, namespace, select
from ._core import checks, extras
from .directions import Directions, as_directions, components_of
from .geometry import Geometry
from .patterns import Plan
from .patterns._plan import dtype_of

__all__ = ["apply", "array_factor"]

_torch = extras.require("torch", "torch", "gpuarray.torch")
_NUMPY_TYPES = {_torch.complex64: np.complex64, _torch.complex128: np.complex128}


def array_factor(
    geometry: Any,
    weights: Any,
    directions: Directions,
    *,
    dtype: Any = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
) -> Any:
    """The array factor Σ w_n · exp(+j2π r_n·û), as a tensor ``(*batch, *directions.shape)``.

    It can be differentiated any number of times, in reverse mode. The other parameters are those
    of `gpuarray.array_factor`.

    Parameters
    ----------
    geometry
        A `Geometry`, or a tensor of positions in wavelengths: ``(*batch, N, 3)``, or
        ``(*batch, N, 2)`` for the x-y plane.
    weights
        ``(*batch, N)``, real or complex.
    dtype
        ``torch.complex128``, which is the default for tensors of any type, or ``torch.complex64``.

    Examples
    --------
    >>> import torch, gpuarray as ga
    >>> positions = torch.tensor([[0, 0], [0.25, 0]], requires_grad=True)
    >>> power = ga.torch.array_factor(positions, [1, 1], ga.angles(90)).abs() ** 2
    >>> power.backward()  # of 2 + 2 cos 2π(x₁ − x₀)
    >>> positions.grad[:, 0]
    tensor([ 12.5664, -12.5664])
    """
    if isinstance(dtype, _torch.dtype):
        dtype = _NUMPY_TYPES.get(dtype, dtype)
    device = _device(geometry, weights, as_directions(directions))
    positions = None
    if not isinstance(geometry, Geometry):
        positions = _tensor("geometry", geometry, device)
        geometry = Geometry(positions.detach())
    plan = Plan(
        geometry, directions, dtype=dtype, method=method, backend=backend,
        memory_limit=memory_limit, threads=threads, check_finite=check_finite,
    )  # fmt: skip
    return _start(plan, positions, _tensor("weights", weights, device))


def apply(plan: Plan, weights: Any) -> Any:
    """``plan(weights)`` as a tensor, differentiable in the weights.

    A loop that changes only the weights plans once this way, and the plan may have an element.

    Examples
    --------
    >>> import torch, gpuarray as ga
    >>> plan = ga.Plan(ga.linear_array(3), ga.angles(90))
    >>> weights = torch.ones(3, requires_grad=True)
    >>> (ga.torch.apply(plan, weights).abs() ** 2).backward()  # of (Σw)²
    >>> weights.grad
    tensor([6., 6., 6.])
    """
    checks.instance("plan", plan, Plan, "make one with ga.Plan(geometry, directions)")
    device = _device(plan.geometry, weights, plan.directions)
    return _start(plan, None, _tensor("weights", weights, device))


def _start(plan: Plan, positions: Any, weights: Any) -> Any:
    weights = weights.to(_torch.complex128 if dtype_of(plan) == np.complex128 else _torch.complex64)
    return _Sum.apply(plan, positions, weights, False, None)


class _Sum(_torch.autograd.Function):  # type: ignore[name-defined]
    """A plan's sum A, or its adjoint. Each is the other's derivative, so every order follows."""

    @staticmethod
    def forward(
        context: Any, plan: Plan, positions: Any, given: Any, adjoint: bool, check: bool | None
    ) -> Any:
        context.plan, context.adjoint, context.shape = plan, adjoint, given.shape
        if context.needs_input_grad[1]:
            context.save_for_backward(positions, given)
        result = (plan.adjoint if adjoint else plan)(given.detach(), check_finite=check)
        return _shared(adopt(result))

    @staticmethod
    def backward(context: Any, gradient: Any) -> tuple[Any, ...]:
        plan, adjoint = context.plan, context.adjoint
        positions, given = context.saved_tensors or (None, None)
        by_position = by_given = None
        if context.needs_input_grad[1]:
            weights, field = (gradient, given) if adjoint else (given, gradient)
            by_position = _by_position(plan, positions, weights, field)
        if context.needs_input_grad[2]:
            by_given = _Sum.apply(plan, positions, gradient, not adjoint, False)
            by_given = by_given.sum_to_size(context.shape)
        return None, by_position, by_given, None, None


def _by_position(plan: Plan, positions: Any, weights: Any, field: Any) -> Any:
    """The gradient of Re⟨field, A w⟩ with respect to r_n: 2π Im(conj(w_n) · Aᴴ(û · field)_n)."""
    parts, directions = [], moved(plan.directions, device_of(field))
    for component in components_of(directions)[: positions.shape[-1]]:
        with beside(component):
            along = _shared(component.copy()).to(field.real.dtype)
        moment = _Sum.apply(plan, positions, along * field, True, False)
        parts.append((weights.conj() * moment).imag.sum_to_size(positions.shape[:-1]))
    return (2 * math.pi * _torch.stack(parts, dim=-1)).to(positions.dtype)


def _device(*arguments: object) -> Any:
    """The GPU that any of the arguments is on, or None."""
    gpu = select("auto", *arguments).device
    return None if gpu is None else _torch.device("cuda", gpu)


def _tensor(name: str, value: Any, device: Any) -> Any:
    if not _torch.is_tensor(value):
        array = checks.numbers(name, value)
        value = _shared(array.copy())  # a tensor cannot be read-only, or run backwards
    return value if device is None else value.to(device)


def _shared(array: Any) -> Any:
    if namespace(array) is np:
        return _torch.from_numpy(np.asarray(array))
    with array.device:  # PyTorch's stream waits for CuPy's stream on the current device
        return _torch.from_dlpack(array)
