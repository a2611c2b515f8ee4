"""Check the fall-back where the real CuPy is installed but has no GPU to use.

Run it as ``python -m ci.no_driver``. On a machine that has a GPU, the GPU is hidden.
"""

import os
import warnings

import numpy as np

import gpuarray as ga


def main():
    os.environ["CUDA_VISIBLE_DEVICES"] = ""
    os.environ.pop("GPUARRAY_BACKEND", None)
    import cupy

    warnings.simplefilter("error")
    line, cut = ga.linear_array(256), ga.angles(np.linspace(0, 180, 2001))
    field = ga.array_factor(line, np.ones(256), cut)
    assert type(field) is np.ndarray
    assert abs(field[1000] - 256) < 1e-9

    info = ga.backend_info()
    print(f"With CuPy {cupy.__version__}: {info}")
    assert info.name == "numpy"
    assert "no NVIDIA driver" in info.reason or "no CUDA GPU" in info.reason

    for insist in (
        lambda: ga.array_factor(line, np.ones(256), cut, backend="cupy"),
        lambda: ga.to_device(field),
    ):
        with np.testing.assert_raises_regex(ga.BackendError, "no NVIDIA driver|no CUDA GPU"):
            insist()


if __name__ == "__main__":
    main()
