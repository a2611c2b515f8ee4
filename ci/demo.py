"""Run the trade study on NumPy and on CuPy, and fail unless they agree: ``python -m ci.demo``.

CuPy runs on a GPU if there is one, and otherwise on the simulator. Where neither is possible,
nothing is compared, which ``GPUARRAY_TEST_REQUIRE`` makes a failure.
"""

import os
import runpy
import sys
from pathlib import Path

import numpy as np

from ci.install import find_gpus
from gpuarray._benchmark.machine import gpu_problem
from tests import simulator

STUDY = Path(__file__).resolve().parents[1] / "examples" / "trade_study.py"
# Each backend's field is good to about 1e-12 of its peak, and its Chebyshev weights to 1e-11.
SHARE_OF_PEAK = 1e-11
# The searches find a level or an angle to within this many decibels or degrees.
FIGURE_TOLERANCE = 1e-6


def compare(expected, found):
    """Print how far apart each pair of results is, and return whether all of them agree."""
    print(f"{'result':18}{'values':>12}{'largest difference':>21}{'allowed':>10}")
    verdicts = []
    for name, ours in expected.items():
        is_figure = name.endswith(("_db", "_dbi", "_deg"))
        allowed = FIGURE_TOLERANCE if is_figure else SHARE_OF_PEAK * np.abs(ours).max()
        theirs = found[name]
        difference = np.abs(ours - theirs).max() if ours.shape == theirs.shape else np.inf
        verdicts.append(difference <= allowed)
        word = "equal" if verdicts[-1] else "DIFFERENT"
        print(f"{name:18}{ours.size:12,}{difference:21.1e}{allowed:10.0e}  {word}")
    return bool(verdicts) and all(verdicts)


def main():
    if find_gpus()[1]:
        where, obstacle = "CuPy on the GPU", gpu_problem()
    elif obstacle := simulator.obstacle():
        obstacle = f"there is no GPU, and {obstacle}"
    else:
        simulator.install()
        where = "CuPy simulated on the CPU (no GPU)"
    if obstacle:
        print(f"\nNOT COMPARED with CuPy: {obstacle}.")
        return int(bool(os.environ.get("GPUARRAY_TEST_REQUIRE")))
    print(
        f"\nThe same study on NumPy and on {where}. A first run compiles for a while.", flush=True
    )
    study = runpy.run_path(str(STUDY))["study"]
    agree = compare(study("numpy"), study("cupy"))
    print(f"NumPy and {where} give {'equal' if agree else 'DIFFERENT'} results.")
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
