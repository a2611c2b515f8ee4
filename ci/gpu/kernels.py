"""Launch every kernel instance with CuPy's pool off: ``python -m ci.gpu.kernels [--overrun]``.

The pool hands out parts of large blocks, so it would hide an overrun from a sanitizer.
``--overrun`` reads one value past an array instead, to show that the sanitizer sees that.
"""

import sys
import traceback

from tests.support import kernel_jobs

OVERRUN = 'extern "C" __global__ void overrun(double* x, long long n) { x[0] = x[n]; }'


def check_all():
    names, passed = kernel_jobs.instances(), 0
    for name in names:
        print(name, flush=True)  # first, so that a sanitizer's complaint follows the name
        try:
            kernel_jobs.check(name)
        except Exception:
            print(f"FAILED: {name}\n{traceback.format_exc()}", flush=True)
        else:
            passed += 1
    print(f"Checked {passed} of {len(names)} kernel instances")
    return int(not 0 < passed == len(names))


def main(arguments):
    import cupy

    cupy.cuda.set_allocator(None)
    if arguments != ["--overrun"]:
        return check_all()
    values = cupy.zeros(5)
    cupy.RawKernel(OVERRUN, "overrun")((1,), (1,), (values, cupy.int64(values.size)))
    cupy.cuda.runtime.deviceSynchronize()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
