"""What only a new process can show: fork, spawn, thread limits, global state, a read-only home."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import gpuarray as ga

ROOT = Path(__file__).resolve().parents[2]
CPUS = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")

PRELUDE = """
import multiprocessing, os, threading
import numpy as np
import gpuarray as ga

cloud = ga.Geometry(np.random.default_rng(0).normal(size=(300, 3)))
sphere = ga.sphere(3)

def check(plan=None, **options):
    "A job that is large enough to be compiled and spread over threads."
    plan = plan or ga.Plan(cloud, sphere, method="direct", **options)
    expected = np.exp(2j * np.pi * cloud.positions[:, 2]).sum()
    assert abs(plan(np.ones(300))[0, 0] - expected) < 1e-10
    return plan

def helpers():
    return sum(thread.name.startswith("gpuarray") for thread in threading.enumerate())
"""


@pytest.fixture
def run(tmp_path):
    """Runs the body of a program, and gives what it printed."""

    def run(body, *, before="", **variables):
        script = tmp_path / "program.py"
        main = textwrap.indent(textwrap.dedent(body), "    ")
        script.write_text(f"{textwrap.dedent(before)}{PRELUDE}\nif __name__ == '__main__':\n{main}")
        inherited = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
        done = subprocess.run(
            [sys.executable, script],
            env=inherited | {"PYTHONPATH": str(ROOT)} | variables,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize("start", ["spawn", pytest.param("fork", marks=needs_fork)])
def test_children_work_after_the_parent_has(run, start):
    run(f"""
        plan = check(threads=2)
        assert helpers()
        child = multiprocessing.get_context({start!r}).Process(target=check, args=[plan])
        child.start()
        child.join()
        assert child.exitcode == 0
        check(plan)
    """)


@needs_fork
def test_a_fork_after_cuda_has_started_gets_a_clear_error(run, cupy):
    printed = run(
        """
        ga.to_device([1.0])
        if not os.fork():
            ga.array_factor(cloud, np.ones(300), sphere[0], backend="numpy")
            for backend in ("cupy", "auto"):
                try:
                    check(backend=backend, threads=1)
                except ga.BackendError as error:
                    print(error, flush=True)
            os._exit(0)
        assert os.wait()[1] == 0
        """,
        before="import tests.conftest  # the simulator, unless there is a GPU",
    )
    assert printed.count("get_context('spawn')") == 2


def test_work_on_a_gpu_does_not_import_numba(run, cupy):
    run(
        """
        import sys
        panel, line = ga.rectangular_array(12, 12), ga.linear_array(16)
        for method in ("direct", "matmul", "fft", "gridded"):
            plan = ga.Plan(panel, ga.sphere(10), method=method)
            plan.adjoint(plan(np.ones(144)))
        ga.array_factor(panel, np.ones(144), ga.uv_grid([0, 0.5], [0, 0.5]), method="separable")
        ga.array_factor(ga.rectangular_array(2, 2), np.ones(4), sphere, method="harmonic")
        ga.phasors(cloud, np.ones(300), sphere[0])
        ga.radiated_power(cloud)
        ga.beam_metrics(line, ga.tapers.chebyshev(16, 30))
        ga.directivity(panel)
        assert "numba" not in sys.modules
        """,
        before="""
        import tests.conftest, os  # the simulator, unless there is a GPU
        os.environ["GPUARRAY_BACKEND"] = "cupy"
        """,
    )


def test_kernels_compile_if_numba_changes_its_private_cache(run):
    run(
        """
        import numba
        from gpuarray._kernels import jit

        njit = numba.njit
        numba.njit = lambda **options: lambda function: njit(function).__call__
        double = jit.kernel(lambda x: 2 * x)
        numba.njit = njit
        assert double(21) == 42
        """
    )


@pytest.mark.skipif(len(CPUS) < 2, reason="this needs two CPUs, and affinity")
def test_threads_follow_the_keyword_the_variable_and_the_affinity(run):
    run(f"""
        def alone(**options):
            check(**options)
            ga.directivity(cloud, None, sphere, **options)
            ga.beam_metrics(ga.linear_array(64), np.ones((50, 64)), **options)
            assert not helpers()

        alone(threads=1)
        os.environ["OMP_NUM_THREADS"] = "1"
        alone()
        del os.environ["OMP_NUM_THREADS"]
        os.sched_setaffinity(0, {CPUS[:1]})
        alone()
        os.sched_setaffinity(0, {CPUS[:2]})
        check()
        assert helpers() == 1
    """)


def test_nothing_is_printed_and_no_global_state_changes(run):
    pytest.importorskip("threadpoolctl")
    printed = run(
        """
        check()
        panel, line = ga.rectangular_array(8, 8), ga.linear_array(16)
        grid = ga.uv_grid(*[np.arange(-16, 16) / 16] * 2)
        for method in ("auto", "separable", "fft", "gridded"):
            ga.pattern(panel, np.ones(64), grid, element=ga.elements.cosine(1), method=method)
        ga.directivity(panel, element=ga.elements.dipole())
        ga.beam_metrics(line, ga.tapers.chebyshev(16, 30))
        ga.tolerance(line, phase_rms_deg=5, trials=3)
        ga.field_db([0.0, 1.0])
        assert state() == found
        """,
        before="""
        import logging, os, pickle, random, signal, warnings
        import numba, numpy as np, scipy.fft, scipy.linalg, scipy.special, threadpoolctl

        def state():
            return (
                np.geterr(), np.get_printoptions(), pickle.dumps(np.random.get_state()),
                random.getstate(), scipy.fft.get_workers(), dict(os.environ),
                [pool["num_threads"] for pool in blas.info()], numba.config.THREADING_LAYER,
                logging.root.level, list(logging.root.handlers), signal.getsignal(signal.SIGINT),
            )

        blas = threadpoolctl.ThreadpoolController()
        found = state()
        """,
    )
    assert printed == ""


def test_an_install_with_nowhere_to_write(run, tmp_path):
    # Permissions do not bind root, so a file stands wherever a folder would have to be made.
    site, wall = tmp_path / "site", tmp_path / "wall"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ga.__file__).parent, site / "gpuarray", ignore=ignore)
    for path in [wall, *(marker.with_name("__pycache__") for marker in site.rglob("__init__.py"))]:
        path.touch()
    printed = run(
        "check()\nprint(ga.__file__)",
        PYTHONPATH=str(site),
        HOME=str(wall),
        XDG_CACHE_HOME=str(wall),
        NUMBA_CACHE_DIR="",
    )
    assert printed.strip() == str(site / "gpuarray" / "__init__.py")
    assert not list(tmp_path.rglob("*.nb[ic]"))


def test_a_missing_extra_says_how_to_install_it(run):
    printed = run(
        """
        for use in (
            lambda: ga.torch,
            lambda: ga.distributed,
            lambda: ga.plot.layout(cloud),
        ):
            try:
                use()
            except (ImportError, ValueError) as error:
                print(error)
        """,
        before="""
        import sys
        sys.modules.update(dict.fromkeys(["torch", "distributed", "matplotlib"]))
        """,
    )
    for extra, line in zip(["torch", "dask", "plot"], printed.splitlines(), strict=True):
        assert "pip install" in line
        assert f"[{extra}]" in line
