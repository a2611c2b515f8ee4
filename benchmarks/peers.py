"""The rivals. Each yields its forms for a workload, and the fastest that is accurate enough counts.

A form takes the weights, and like us it starts from positions and angles.
"""

from functools import partial

import numpy as np

from .timing import THREADS

TOLERANCE = {np.complex128: 1e-12, np.complex64: 2e-5}
_MOST_NUMPY_PHASORS = 1.2e8  # beyond this NumPy takes over five seconds, and is nobody's rival


def floor(workload, weights):
    """Allocating and filling the result."""
    return np.full(workload.shape, 1, weights.dtype)


def numpy_forms(workload, dtype):
    if workload.on_uv:
        yield partial(_each_geometry, _numpy_separable, workload)
    elif workload.positions[..., 0].size * len(workload.cosines()[0]) <= _MOST_NUMPY_PHASORS:
        yield partial(_each_geometry, numpy_chunked, workload)


def finufft_forms(workload, dtype):
    # Its single precision cannot hold a large aperture's phases, so double is a form of single too.
    settings = [(dtype, 2.0)]
    if dtype == np.complex64:
        settings += [(np.complex64, 1.25), (np.complex128, 1.25)]
    for working, upsampling in settings:
        run = partial(_finufft, working=working, upsampling=upsampling)
        yield partial(_each_geometry, run, workload)


def ducc0_forms(workload, dtype):
    for working in {dtype, np.complex128}:
        yield partial(_each_geometry, partial(_ducc0, working=working), workload)


PEERS = {"NumPy": numpy_forms, "FINUFFT": finufft_forms, "ducc0": ducc0_forms}


def _each_geometry(run, workload, weights):
    cosines, positions = workload.cosines(), workload.positions[..., workload.axes]
    rows = weights.reshape(-1, weights.shape[-1])
    out = np.empty((*positions.shape[:-2], len(rows), len(cosines[0])), weights.dtype)
    for index in np.ndindex(positions.shape[:-2]):
        run(workload, positions[index], rows, cosines, out[index])
    return out


def numpy_chunked(workload, positions, weights, cosines, out):
    """A block of phasors that stays in the cache, from real sines and cosines, and then BLAS."""
    cosines, step = np.array(cosines), max(256, (1 << 18) // len(positions))
    for start in range(0, cosines.shape[1], step):
        turns = positions @ cosines[:, start : start + step]
        np.matmul(weights, _phasors(turns, out.dtype), out=out[:, start : start + step])


def _numpy_separable(workload, positions, weights, cosines, out):
    u, v = (np.ravel(each) for each in workload.angles)
    rows = _phasors(np.outer(u, positions[:, 0]), out.dtype) * weights
    np.matmul(rows, _phasors(np.outer(positions[:, 1], v), out.dtype), out=out.reshape(len(u), -1))


def _phasors(turns, dtype):
    table = np.empty(turns.shape, dtype)
    phase = (2 * np.pi * (turns - np.rint(turns))).astype(table.real.dtype, copy=False)
    table.real, table.imag = np.cos(phase), np.sin(phase)
    return table


def _finufft(workload, positions, weights, cosines, out, working, upsampling):
    import finufft

    real, rank = np.finfo(working).dtype, len(cosines)
    options = {"n_trans": len(weights), "eps": TOLERANCE[out.dtype.type], "isign": 1}
    options |= {"dtype": working, "nthreads": THREADS, "upsampfac": upsampling, "showwarn": 0}
    result = out if working == out.dtype else np.empty(out.shape, working)
    weights = weights.astype(working, copy=False)
    if workload.lattice:
        plan = finufft.Plan(2, workload.lattice, **options)
        plan.setpts(*(np.asarray(np.pi * part, real) for part in cosines))
        plan.execute(weights.reshape(-1, *workload.lattice), out=result)
    elif workload.on_uv:  # a uniform grid is its type 1
        u = workload.angles[1]
        plan = finufft.Plan(1, (len(u), len(u)), **options)
        plan.setpts(*(np.asarray(2 * np.pi * (u[1] - u[0]) * x, real) for x in positions.T))
        centred = weights * np.exp(2j * np.pi * u[len(u) // 2] * positions.sum(axis=1))
        plan.execute(centred.astype(working), out=result.reshape(1, len(u), -1))
    else:
        plan, unused = finufft.Plan(3, rank, **options), [None] * (3 - rank)
        sources = [np.asarray(2 * np.pi * x, real) for x in positions.T]
        plan.setpts(*sources, *unused, *(np.asarray(part, real) for part in cosines))
        plan.execute(weights, out=result)
    _finish(workload, cosines, result, out)


def _ducc0(workload, positions, weights, cosines, out, working):
    import ducc0

    result = out if working == out.dtype else np.empty(out.shape, working)
    options = {"forward": False, "epsilon": TOLERANCE[out.dtype.type], "nthreads": THREADS}
    weights, points = weights.astype(working, copy=False), np.column_stack(cosines)
    if workload.lattice:
        modes = weights.reshape(-1, *workload.lattice)
        ducc0.nufft.u2nu(grid=modes, coord=points, periodicity=2.0, out=result, **options)
    else:
        sources = np.ascontiguousarray(2 * np.pi * positions)
        ducc0.nufft.experimental.nu2nu(
            points_in=weights, coord_in=sources, coord_out=points, points_out=result, **options
        )
    _finish(workload, cosines, result, out)


def _finish(workload, cosines, result, out):
    """The modes of an even lattice are centred a quarter of a wavelength from its middle."""
    if workload.lattice:
        np.multiply(result, _phasors(sum(cosines) / 4, out.dtype), out=out)
    elif result is not out:
        out[...] = result
