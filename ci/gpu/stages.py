"""The commands of each stage.

A stage takes `rehearsal` and the folder for its files, and returns its steps.
"""

import os
import re
import shutil
import subprocess
import sys

from .runner import ROOT, Step, is_installed, python

MOST_WORKERS = 16
WORKER_BYTES = 1 << 30  # of GPU memory: a CUDA context, cuBLAS, cuFFT and a test's arrays
TENSOR_TESTS = "tests/backend/test_gpu_tensors.py"
NO_CUPY_TEST_PASSED = r"^CuPy \(.*\): (?!.*passed)"
BENCH_ARGUMENTS = {
    "pattern": "",  # the standard workloads
    "pattern-sweep": "64 32x32 --batch 1,16,256 --repeats 3",
    "power": "64 32x32 --batch 1,16,256",
    "chebyshev": "64 1024 --batch 1,100,10000",
    "directivity": "64 16x16 --batch 1,16,256 --precision double --repeats 3",
    "metrics": "64 16x16 --batch 1,16,256 --repeats 3",
}
OPTIONAL_IN_BENCHMARKS = {"the pictures": "matplotlib"}


def _pytest(title, rehearsal, arguments, variables=(), **options):
    """Only the plugins that the tests use are loaded, whatever else the machine has."""
    plugins = ["-p", "no:cacheprovider", *["-p", "hypothesispytest"] * is_installed("hypothesis")]
    where = "on the CPU simulator, not on a GPU" if rehearsal else "on a GPU"
    return Step(
        title,
        [sys.executable, "-m", "pytest", "-q", "-rfEs", "--tb=short", *plugins, *arguments],
        evidence=(rf"^CuPy \({where}\): .*\d+ passed",),
        environment={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
        | dict(variables),
        **{"needs": ("pytest",)} | options,
    )


def _count_workers(rehearsal):
    if rehearsal:
        return 2
    # Asked in another process, so that this one holds no CUDA context.
    question = [sys.executable, "-c", "import cupy; print(cupy.cuda.runtime.memGetInfo()[0])"]
    fit = int(subprocess.check_output(question)) // WORKER_BYTES
    return max(1, min(len(os.sched_getaffinity(0)), fit, MOST_WORKERS))


def tests(rehearsal, folder):
    """`gpuarray check` and the test suite, on both backends."""
    check = [*python(rehearsal), "-m", "gpuarray", "check", "--backend", "cupy"]
    steps = [Step("gpuarray check", check, (r"^[1-9]\d* passed, 0 failed",), concurrent=True)]
    chosen = ["tests/numerics/test_roots.py"] if rehearsal else ["tests", "--ignore", TENSOR_TESTS]
    workers, options = _count_workers(rehearsal), {"essential": True, "concurrent": True}
    if is_installed("xdist"):
        spread = ["-p", "xdist", "-n", str(workers), "--dist", "worksteal"]
        return [*steps, _pytest("pytest", rehearsal, [*spread, *chosen], **options)]
    for part in range(workers):
        title = f"pytest without xdist, part {part + 1} of {workers}"
        share = {"GPUARRAY_TEST_PART": f"{part}/{workers}"}
        steps.append(_pytest(title, rehearsal, chosen, share, **options))
    return steps


def find_sanitizer():
    homes = [os.environ.get("CUDA_HOME"), os.environ.get("CUDA_PATH"), "/usr/local/cuda"]
    folders = [*os.get_exec_path(), *(f"{home}/bin" for home in homes if home)]
    return shutil.which("compute-sanitizer", path=os.pathsep.join(folders))


def sanitizer(rehearsal, folder):
    """Every kernel instance under compute-sanitizer, with CuPy's pool off."""
    from tests.support.kernel_jobs import instances

    names = instances()
    launched = rf"^Checked {len(names)} of {len(names)} kernel instances"
    launch_all = [*python(rehearsal), "-m", "ci.gpu.kernels"]
    overrun, planted = [*launch_all, "--overrun"], "a planted overrun is found"
    if rehearsal:
        asan, reverse = ROOT / "ci" / "sanitize.sh", {"GPUARRAY_SIMULATOR_REVERSE": "1"}
        return [
            Step(planted, [asan, *overrun], ("heap-buffer-overflow",), must_fail=True),
            Step(
                "AddressSanitizer, for memcheck", [asan, *launch_all], (launched,), concurrent=True
            ),
            Step(
                "threads in reverse order, for racecheck",
                launch_all,
                (launched,),
                environment=reverse,
                concurrent=True,
            ),
        ]

    program = find_sanitizer()
    obstacle = None if program else "compute-sanitizer is not on PATH, or in CUDA_HOME/bin"
    common = [program, "--error-exitcode", "1", "--launch-timeout", "120", "--print-limit", "20"]
    # Python imports for a while before it starts CUDA, hence the time-out. CuPy learns what a
    # pointer is from calls that fail, and raises for any other, so API errors are left to it.
    memcheck = [*common, "--tool", "memcheck", "--padding", "256", "--report-api-errors", "no"]
    # Races and barriers inside cuBLAS and cuFFT are not ours to judge.
    kernels = sorted({name.partition("<")[0] for name in names})
    ours = [word for name in kernels for word in ("--kernel-name", f"kns={name}")]
    tools = {
        "memcheck": (memcheck, "ERROR SUMMARY: 0 errors"),
        "racecheck": ([*common, "--tool", "racecheck", *ours], "RACECHECK SUMMARY: 0 hazards"),
        "synccheck": ([*common, "--tool", "synccheck", *ours], "ERROR SUMMARY: 0 errors"),
    }
    found = ("Invalid __global__ read",)
    return [
        Step(planted, [*memcheck, *overrun], found, obstacle=obstacle, must_fail=True),
        *(
            Step(tool, [*command, *launch_all], (launched, re.escape(clean)), obstacle=obstacle)
            for tool, (command, clean) in tools.items()
        ),
    ]


def tensors(rehearsal, folder):
    """PyTorch and JAX tensors that are on the GPU."""
    return [
        _pytest(
            title,
            rehearsal,
            [TENSOR_TESTS, "-k", module],
            needs=("pytest", module),
            idle=NO_CUPY_TEST_PASSED,
            concurrent=True,
        )
        for title, module in {"PyTorch": "torch", "JAX": "jax"}.items()
    ]


def large(rehearsal, folder):
    """Patterns and powers of more than 2^31 values, with every value checked."""
    command = [*python(rehearsal), "-m", "ci.gpu.large", *["--small"] * rehearsal]
    return [
        Step(
            f"{function} to the {place}",
            [*command, function, place],
            evidence=(r"^[1-9]\d* results checked",),
            idle="^0 results checked",
            essential=(function, place) == ("power_pattern", "device"),  # it needs the least memory
        )
        for place in ("device", "host")
        for function in ("pattern", "power_pattern")
    ]


def benchmarks(rehearsal, folder):
    """The GPU beside the CPU, and the planner's choices."""

    def bench(name, arguments):
        job = name.partition("-")[0]
        if rehearsal:
            arguments = "8 --batch 1,2 --precision double --repeats 1"
            arguments += " --directions 50" * (job != "chebyshev")
        files = ["--json", folder / f"{name}.json"]
        files += ["--plot", folder / f"{name}.png"] * can_plot
        command = [*python(rehearsal), "-m", "gpuarray", "bench", *arguments.split(), "--job", job]
        measured = "^Measured on the " + ("simul" if rehearsal else "GPU:")
        title = f"gpuarray bench, {name}"
        return Step(title, [*command, *files], (measured,), ("numba",), essential=job == "pattern")

    can_plot = is_installed("matplotlib")
    planner = [*python(rehearsal), "-m", "benchmarks.planner", "--backend", "cupy", "--count"]
    planner += ["1", "--small"] if rehearsal else ["40"]
    planner += ["--json", folder / "planner.json"]
    return [
        *(bench(name, arguments) for name, arguments in BENCH_ARGUMENTS.items()),
        *(
            Step(title, [], needs=(module,))
            for title, module in OPTIONAL_IN_BENCHMARKS.items()
            if not is_installed(module)
        ),
        Step("the planner's choices", planner, ("^Fastest on:",)),
    ]


STAGES = {stage.__name__: stage for stage in (tests, sanitizer, tensors, large, benchmarks)}
