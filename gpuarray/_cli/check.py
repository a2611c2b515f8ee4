"""``gpuarray check``: every method on every available backend, against a reference."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import cuda
from .._benchmark import reference
from .._benchmark.machine import gpu_problem
from .._benchmark.stages import PRECISIONS
from .._benchmark.workloads import disc, shell

# A check gives its error and the error allowed.
_Check = Callable[[], tuple[float, float]]


class _UnavailableError(Exception):
    """A method needs an optional package that is not here, or does not run on this backend."""


def add_parser(subparsers: Any) -> None:
    summary = "test every method on every available backend against a reference"
    parser = subparsers.add_parser("check", help=summary, description=summary)
    parser.add_argument(
        "--backend", choices=("numpy", "cupy"), help="check this one only; fail if it is missing"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    backends = [arguments.backend] if arguments.backend else ["numpy", "cupy"]
    outcomes = []
    for backend in backends:
        if backend == "cupy" and not arguments.backend and (problem := gpu_problem()):
            broken = cuda.status().broken
            print(f"cupy: {'FAILED' if broken else 'not checked'}: {problem}")
            outcomes += ["FAILED"] * broken
            continue
        print(ga.backend_info(backend).device + f" ({backend})")
        print(f"  {'':30}{'error':>9}{'allowed':>9}", flush=True)
        outcomes += [_report(name, check) for name, check in _checks(backend)]
    print(f"{outcomes.count('ok')} passed, {outcomes.count('FAILED')} failed")
    return int("FAILED" in outcomes)


def _report(name: str, check: _Check) -> str:
    try:
        error, allowed = check()
    except _UnavailableError as reason:
        outcome, detail = "skipped", f"skipped: {reason}"
    except Exception as failure:  # such as a missing cuFFT: the other checks still say something
        outcome, detail = "FAILED", f"FAILED: {type(failure).__name__}: {failure}"
    else:
        outcome = "ok" if error <= allowed else "FAILED"
        detail = f"{error:9.1e}{allowed:9.1e}  {outcome}"
    print(f"  {name:30}{' '.join(detail.splitlines())}", flush=True)
    return outcome


def _checks(backend: str) -> Iterator[tuple[str, _Check]]:
    from .._engine import METHODS

    for method in METHODS:
        for precision, dtype in PRECISIONS.items():
            yield f"{method} method, {precision}", partial(_method, backend, method, dtype)
    for precision, dtype in PRECISIONS.items():
        yield f"power pattern, {precision}", partial(_power, backend, dtype)
    yield "Chebyshev taper", partial(_chebyshev, backend)
    yield (
        "directivity of a lattice",
        partial(_directivity, backend, ga.rectangular_array(9, 7, 0.4)),
    )
    yield ("directivity of any array", partial(_directivity, backend, ga.Geometry(shell(1100, 3))))
    yield "peak search", partial(_peak, backend)


def _problems() -> Iterator[tuple[ga.Geometry, ga.Directions]]:
    """Small, with sizes that fill no tile, and varied enough for every method to apply to one."""
    upper_half = ga.angles(np.linspace(0, 90, 19)[:, None], np.linspace(0, 360, 37))
    yield ga.linear_array(37, 0.6), ga.angles(np.linspace(0, 180, 301))
    yield ga.rectangular_array(9, 6), upper_half
    yield (
        ga.rectangular_array(9, 6),
        ga.uv_grid(np.linspace(-0.7, 0.7, 23), np.linspace(-0.6, 0.5, 17)),
    )
    yield ga.Geometry(disc(301, 40)), upper_half
    yield ga.Geometry(shell(41, 1)), ga.sphere(3)


def _method(backend: str, method: str, dtype: Any) -> tuple[float, float]:
    """The worst of the sum and its adjoint, over the problems that a method applies to."""
    results, refusal = [], None
    band = ga.Geometry(shell(41, 1)).scaled(np.linspace(1, 2, 5)), ga.angles(range(0, 180, 7))
    for geometry, directions in (*_problems(), band):
        try:
            plan = ga.Plan(geometry, directions, method=method, dtype=dtype, backend=backend)
        except (ValueError, ModuleNotFoundError) as error:
            refusal = error
            continue
        each = geometry.positions.reshape(-1, geometry.size, 3)
        matrix = np.stack([reference.phasors(one, directions.vectors) for one in each])
        allowed = reference.allowed_error(geometry.positions, dtype)
        for apply, table, shape in (
            (plan, matrix, (geometry.size,)),
            (plan.adjoint, matrix.conj().swapaxes(1, 2), directions.shape),
        ):
            given = reference.random_weights(3, table.shape[1])
            result = apply(given.reshape(3, 1, *shape)).reshape(3, len(each), -1).swapaxes(0, 1)
            results.append((reference.relative_error(result, given @ table, given), allowed))
    if not results:
        raise _UnavailableError(refusal)
    return results[np.argmax([error / allowed for error, allowed in results])]


def _power(backend: str, dtype: Any) -> tuple[float, float]:
    """The worst of |F|² as it is, normalised, reduced and in decibels, over the highest value."""
    results = []
    for geometry, directions in _problems():
        weights = reference.random_weights(5, geometry.size)
        power = abs(weights @ reference.phasors(geometry.positions, directions.vectors)) ** 2
        peaks = power.max(axis=1, keepdims=True)
        # An error of ε Σ|w| in F is one of 2ε Σ|w| / |F| in |F|², and a peak has its own.
        gain = 4 * np.max(abs(weights).sum(axis=1, keepdims=True) / np.sqrt(peaks))
        allowed = gain * reference.allowed_error(geometry.positions, dtype)
        call = partial(
            ga.power_pattern, geometry, weights, directions, dtype=dtype, backend=backend
        )
        for found, expected in (
            (call(), power),
            (call(normalize=True), power / peaks),
            (call(reduce="mean"), power.mean(axis=0)),
            (10 ** (call(reduce="max", db=True) / 10), power.max(axis=0)),
        ):
            results.append((abs(found.ravel() - expected.ravel()).max() / expected.max(), allowed))
    return results[np.argmax([error / allowed for error, allowed in results])]


def _chebyshev(backend: str) -> tuple[float, float]:
    """The taper's pattern is T_{N-1}(x₀ cos(ψ/2)), with x₀ = cosh(acosh(R)/(N - 1))."""
    count, ratio = 24, np.array([[10.0], [1000.0]])
    taper = ga.tapers.chebyshev(count, 20 * np.log10(ratio[:, 0]), normalize="sum", backend=backend)
    psi = np.linspace(0, np.pi, 50)
    pattern = taper @ np.cos(np.outer(np.arange(count) - (count - 1) / 2, psi))
    x = np.cosh(np.arccosh(ratio) / (count - 1)) * np.cos(psi / 2)
    expected = np.polynomial.Chebyshev.basis(count - 1)(x) / ratio
    return reference.relative_error(pattern, expected, taper), 1e-11


def _directivity(backend: str, geometry: ga.Geometry) -> tuple[float, float]:
    """Towards +z: |AF|² over Σ w_m w_n* sinc(2 |r_m - r_n|)."""
    r = geometry.positions
    weights = (1 + reference.random_weights(geometry.size) / 2) * np.exp(-2j * np.pi * r[:, 2])
    power = weights.conj() @ np.sinc(2 * np.linalg.norm(r[:, None] - r, axis=-1)) @ weights
    expected = abs(weights @ np.exp(2j * np.pi * r[:, 2])) ** 2 / power.real
    result = ga.directivity(geometry, weights, ga.angles(0), backend=backend)
    return abs(result / expected - 1), 1e-9


def _peak(backend: str) -> tuple[float, float]:
    """A uniform line at half-wave spacing has a directivity of N, wherever it is steered."""
    weights = np.exp(-1j * np.pi * 0.3456 * np.arange(50))
    return abs(ga.directivity(ga.linear_array(50), weights, backend=backend) / 50 - 1), 1e-9
