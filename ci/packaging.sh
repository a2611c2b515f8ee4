#!/bin/sh
# The last commit as users get it, in clean environments outside the checkout.
# Usage: ci/packaging.sh [wheel] [git] [lowest] [newest]     (all four by default)
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/.venv/bin/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE GPUARRAY_TEST_REQUIRE

# install NAME REQUIREMENT...
install() {
    name=$1
    shift
    "$name/bin/python" -m pip install --quiet --no-compile --disable-pip-version-check "$@"
}

# environment NAME PYTHON REQUIREMENT...
environment() {
    name=$1 base=$2
    shift 2
    "$base" -m venv "$name"
    install "$name" "$@"
}

# With no extras: the README's example, the self-check, and the errors that name an extra.
first_use() {
    "$1/bin/python" source/ci/manual.py --first-block source/README.md
    "$1/bin/gpuarray" check
    for use in "torch ga.torch" "dask ga.distributed" "plot ga.plot.layout(ga.linear_array(2))" \
        "rf ga.io.read_touchstone('any.s2p')"; do
        "$1/bin/python" -c "import gpuarray as ga; ${use#* }" 2>&1 | grep -F "\".[${use%% *}]\""
    done
}

# The tests that need no CuPy, on a copy, so that this Numba's cache stays out of the checkout.
numpy_tests() {
    git clone --quiet source "$1-source"
    (
        cd "$1-source"
        "$work/$1/bin/python" --version
        "$work/$1/bin/python" -m pip freeze | grep -iE '^(numpy|scipy|numba|dask|matplotlib|scikit-rf)=='
        OPENBLAS_NUM_THREADS=1 "$work/$1/bin/python" -m pytest -q -m "not on_cupy" \
            -n "${WORKERS:-auto}" --maxprocesses 8 --dist worksteal tests
    )
}

git clone --quiet "$root" source
environment builder "$python" build
builder/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
"$python" source/ci/archives.py dist
wheel=$(echo "$work"/dist/*.whl) # built from the sdist, which is thus tried too

[ $# -gt 0 ] || set -- wheel git lowest newest
for stage; do
    printf '\n--- %s (%s)\n' "$stage" "$(date +%T)"
    case $stage in
    wheel)
        environment wheel "$python" "$wheel"
        first_use wheel
        ;;
    git)
        environment git "$python" "git+file://$work/source"
        first_use git
        ;;
    lowest)
        "$python" source/ci/versions.py lowest >lowest.txt
        environment lowest "$python" --constraint lowest.txt "${wheel}[test]"
        numpy_tests lowest
        ;;
    newest)
        newest=$("$python" source/ci/versions.py python "$work/python")
        environment newest "$newest" --only-binary :all: "$wheel"
        # Optional packages may lag behind a new Python. Their tests then skip.
        "$python" source/ci/versions.py tests | while read -r requirement; do
            install newest --only-binary :all: "$requirement" >install.log 2>&1 ||
                echo "WARNING: left out, as it has no wheels for this Python: $requirement"
        done
        numpy_tests newest
        ;;
    *)
        echo "unknown stage '$stage'; use wheel, git, lowest or newest" >&2
        exit 2
        ;;
    esac
done
