#!/bin/sh
# Check the package on an NVIDIA GPU: ci/gpu.sh [STAGE ...] --out FOLDER. See --help.
# Nothing is installed or downloaded. PYTHON chooses the interpreter.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "ci/gpu.sh: '$python' is not Python 3.11 or later; name one in PYTHON" >&2
    exit 2
fi
PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH} exec "$python" -P -m ci.gpu "$@"
