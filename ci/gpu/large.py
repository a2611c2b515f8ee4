"""Results of more than 2³¹ values, where a 32-bit index would wrap.

Each result starts as NaN, and every value is then compared with the product of the weights and a
table of phasors that was made on the host in extended precision.
"""

import argparse
import math
import sys
import time

import numpy as np

import gpuarray as ga
from gpuarray._backend import memory
from gpuarray._benchmark import reference

MARK, SMALL_MARK = 2**31, 2**12  # values
BLOCKS = 64  # in which a result is checked, so that the check needs little memory
PANEL, ELEMENT = ga.rectangular_array(5, 4), ga.elements.short_dipole()


def cases(function, place, small):
    """Yield the directions and the options of each call. No row's length divides the mark."""
    rows, columns = (5, 91) if small else (181, 361)
    dome = ga.angles(np.linspace(5, 90, rows)[:, None], np.linspace(0, 360, columns))
    grid = ga.uv_grid(np.linspace(-0.7, 0.7, rows), np.linspace(-0.6, 0.5, columns))
    single = {"dtype": np.complex64}
    yield dome, single
    if place == "device":
        # With so much room, one launch covers as much of the result as the method allows.
        roomy = single | {"memory_limit": 1 << 40}
        for method in ("direct", "matmul", "folded", "fft", "gridded", "nufft", "harmonic"):
            yield dome, roomy | {"method": method}
        yield grid, roomy | {"method": "separable"}
        yield dome, roomy | {"element": ELEMENT}
        yield dome, roomy | {"dtype": np.complex128}
        if function == "power_pattern":
            yield dome, roomy | {"normalize": True}
            yield dome, roomy | {"reduce": "max"}


def worst_errors(result, weights, matrix, mark, normalize):
    """Return the largest error before the mark and from it on, over Σ|w| (squared, for power)."""
    import cupy

    result, matrix = result.reshape(len(weights), -1), cupy.asarray(matrix)
    step, worst = math.ceil(len(weights) / BLOCKS), ([], [])
    for top in range(0, len(weights), step):
        block = weights[top : top + step]
        expected = cupy.asarray(block) @ matrix
        scale = cupy.asarray(np.abs(block).sum(axis=1, keepdims=True))
        if result.dtype.kind == "f":
            expected, scale = abs(expected) ** 2, 2 * scale**2  # d|F|² = 2|F| dF, and |F| ≤ Σ|w|
        if normalize:  # the peak has an error of its own
            peak = expected.max(axis=1, keepdims=True)
            expected, scale = expected / peak, 2 * scale / peak
        errors = abs(cupy.asarray(result[top : top + step]) - expected) / scale
        errors, split = errors.ravel(), max(0, mark - top * result.shape[1])
        for found, part in zip(worst, (errors[:split], errors[split:]), strict=True):
            if part.size:
                found.append(float(part.max()))
    return [float(np.max(found)) for found in worst]


def check(function, place, directions, options, mark):
    """Return "ok", "skipped" or "FAILED", and the details."""
    import cupy

    rows, dtype = math.ceil(1.01 * mark / directions.size) + 1, options["dtype"]
    kind = np.dtype(dtype) if function == "pattern" else np.finfo(dtype).dtype
    size = rows * directions.size * kind.itemsize
    cupy.get_default_memory_pool().free_all_blocks()
    room = memory.device_free() if place == "device" else memory.host_capacity()
    if size > 0.6 * room:  # the rest is for the workspace and for the check
        return "skipped", f"{memory.in_words(size)} is too much for the {place}'s memory"

    weights = reference.random_weights(rows, PANEL.size).astype(dtype).astype(complex)
    matrix = reference.phasors(PANEL.positions, directions.vectors)
    if "element" in options:  # a short dipole along z
        matrix *= np.sin(np.radians(directions.theta_deg)).ravel()
    xp = cupy if place == "device" else np
    # Each row is the larger of a pair, so that "max" leaves the same result.
    given = np.stack([weights / 2, weights], axis=1) if "reduce" in options else weights
    given, out = xp.asarray(given), xp.full((rows, *directions.shape), np.nan, kind)
    has_no_element = function == "pattern" and "element" not in options
    call, start = ga.array_factor if has_no_element else getattr(ga, function), time.perf_counter()
    call(PANEL, given, directions, out=out, backend="cupy", **options)
    cupy.cuda.runtime.deviceSynchronize()
    seconds = time.perf_counter() - start

    cupy.get_default_memory_pool().free_all_blocks()
    before, after = worst_errors(out, weights, matrix, mark, "normalize" in options)
    allowed = reference.allowed_error(PANEL.positions, dtype)
    return "ok" if before <= allowed and after <= allowed else "FAILED", (
        f"{out.size:,} values in {seconds:.2f} s; error {before:.1e} before value {mark:,} and "
        f"{after:.1e} after, with {allowed:.1e} allowed"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("function", choices=("pattern", "power_pattern"))
    parser.add_argument("place", choices=("device", "host"), help="where the result lives")
    parser.add_argument("--small", action="store_true", help=f"put the mark at {SMALL_MARK}")
    arguments = parser.parse_args(argv)
    mark, outcomes = SMALL_MARK if arguments.small else MARK, []
    for directions, options in cases(arguments.function, arguments.place, arguments.small):
        try:
            outcome, details = check(arguments.function, arguments.place, directions, options, mark)
        except Exception as error:  # the other cases still say something
            outcome, details = "FAILED", f"{type(error).__name__}: {error}"
        extras = [name for name in options if name not in ("method", "dtype")]
        title = ", ".join([options.get("method", "auto"), options["dtype"].__name__, *extras])
        print(f"{outcome:8} {title}: {details}", flush=True)
        outcomes.append(outcome)
    print(f"{outcomes.count('ok')} results checked, {outcomes.count('FAILED')} failed")
    return int("FAILED" in outcomes)


if __name__ == "__main__":
    sys.exit(main())
