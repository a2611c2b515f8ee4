"""Run a program on the simulator: ``python -m tests.simulator (SCRIPT | -m MODULE) [ARGS]``."""

import runpy
import sys

from . import install

if len(sys.argv) < 2:
    sys.exit(__doc__)
install()
if sys.argv[1] == "-m":
    del sys.argv[:2]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
else:
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
