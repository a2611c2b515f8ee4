"""Fixtures that every test shares, and the choice of what runs the CuPy half.

That is a GPU if there is one, else the simulator, else nothing. ``GPUARRAY_TEST_REQUIRE=cupy``
makes it a failure if no test ran on CuPy, and ``=hardware`` if none ran on a real GPU.
``GPUARRAY_TEST_PART=2/16`` runs every 16th test from number 2, for machines that lack xdist.
"""

import collections
import gc
import importlib.util
import os
from math import inf
from pathlib import Path

import pytest

from ci.install import find_gpus
from tests import simulator as _simulator
from tests.support import absent

hypothesis = importlib.import_module("hypothesis")  # `absent` has a stand-in, if it is missing
hypothesis.settings.register_profile(
    "quick",
    max_examples=15,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("quick")

# A call that names no backend must do the same on every machine.
os.environ["GPUARRAY_BACKEND"] = "numpy"
# Or JAX would take three quarters of a GPU's memory in each process.
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"

REQUIRE = os.environ.get("GPUARRAY_TEST_REQUIRE", "")


# The driver is asked, because the simulator must be in place before CuPy is imported.
HARDWARE = bool(find_gpus()[1])
if not HARDWARE:
    OBSTACLE = _simulator.obstacle() and f"there is no GPU, and {_simulator.obstacle()}"
else:
    OBSTACLE = None if importlib.util.find_spec("cupy") else "there is a GPU, but no CuPy"
if not HARDWARE and not OBSTACLE:
    _simulator.install()


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """CuPy collects garbage whenever an allocation fails, which takes seconds in a large heap."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", params=["numpy", "cupy"])
def backend(request):
    """The name of each backend in turn."""
    if request.param == "cupy":
        request.getfixturevalue("cupy")
    return request.param


@pytest.fixture
def form(request, monkeypatch):
    """Run the portable kernels and tables "plain" or "compiled", whatever the size of the job."""
    is_plain = request.param == "plain"
    monkeypatch.setattr("gpuarray._kernels.portable.kernel._plain_seconds", 0 if is_plain else inf)
    for limit in ("PLAIN_KERNEL_S", "PLAIN_KERNELS_S"):
        monkeypatch.setattr(f"gpuarray._core.tuning.{limit}", 1e9)
    monkeypatch.setattr("gpuarray._kernels.table._payback.is_due", lambda _: not is_plain)
    monkeypatch.setattr("gpuarray._core.tuning.PLAIN_TABLE_NS", inf)
    return request.param


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch):
    """Small jobs stay in NumPy whatever ran before, unless a test calls this with "compiled"."""

    def run(form):
        for limit in ("NUMBA_LOADING_NS", "KERNEL_LOADING_NS"):
            monkeypatch.setattr(f"gpuarray._core.tuning.{limit}", inf if form == "plain" else -1)

    run("plain")
    monkeypatch.setattr("gpuarray._engine.planner._recent", {})  # nor does a choice of method last
    return run


@pytest.fixture(scope="session")
def cupy():
    """The CuPy module, on a GPU or on the simulator."""
    if OBSTACLE:
        pytest.skip(OBSTACLE)
    return importlib.import_module("cupy")


@pytest.fixture(scope="session")
def simulator(cupy):
    """The simulator, for tests that count launches or transfers, or shrink a device."""
    if HARDWARE:
        pytest.skip("this test looks inside the simulator, and a real GPU is in use")
    # The card's self-test runs now, as it would fail in a dry count or on a shrunken device.
    importlib.import_module("gpuarray").backend_info("cupy")
    return _simulator


@pytest.fixture(scope="session")
def two_gpus(cupy):
    """For tests that use device 1, which the simulator has."""
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("this test needs two GPUs")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's real files, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are not beside this checkout")
    return folder


def pytest_configure(config):
    if REQUIRE not in ("", "cupy", "hardware"):
        raise pytest.UsageError(f"GPUARRAY_TEST_REQUIRE is {REQUIRE!r}; use 'cupy' or 'hardware'")
    if REQUIRE and OBSTACLE:
        raise pytest.UsageError(f"the CuPy tests are required, but {OBSTACLE}")
    if REQUIRE == "hardware" and not HARDWARE:
        raise pytest.UsageError("tests on hardware are required, but the driver reports no GPU")
    config.addinivalue_line("markers", "on_numpy: set on the NumPy half of the backend tests")
    config.addinivalue_line("markers", "on_cupy: set on every test that needs CuPy")
    config.pluginmanager.register(Tally())
    config.pluginmanager.register(absent)


def pytest_collection_modifyitems(items):
    part, parts = map(int, os.environ.pop("GPUARRAY_TEST_PART", "0/1").split("/"))
    items[:] = items[part::parts]


def pytest_itemcollected(item):
    name = item.callspec.params.get("backend") if hasattr(item, "callspec") else None
    if name == "cupy" or "cupy" in getattr(item, "fixturenames", ()):
        item.add_marker("on_cupy")
    elif name == "numpy":
        item.add_marker("on_numpy")
    if not item.get_closest_marker("on_cupy"):
        item.add_marker(absent.needs("numba"))  # the CPU's kernels; a GPU node may have only CuPy


class Tally:
    """Counts outcomes by backend, and says what ran the CuPy half."""

    def __init__(self):
        self.counts = {"on_numpy": collections.Counter(), "on_cupy": collections.Counter()}

    def pytest_runtest_logreport(self, report):
        for marker, counts in self.counts.items():
            if marker in report.keywords and (report.when == "call" or not report.passed):
                counts[report.outcome] += 1

    def _unmet(self):
        return REQUIRE and not self.counts["on_cupy"]["passed"]

    def pytest_sessionfinish(self, session):
        is_worker = hasattr(session.config, "workerinput")
        if self._unmet() and not is_worker and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter):
        where = "on a GPU" if HARDWARE else "on the CPU simulator, not on a GPU"
        titles = {"on_numpy": "NumPy", "on_cupy": f"CuPy ({OBSTACLE or where})"}
        terminalreporter.section("backends")
        for marker, title in titles.items():
            counts = ", ".join(f"{n} {outcome}" for outcome, n in self.counts[marker].items())
            terminalreporter.line(f"{title}: {counts or 'no tests'}")
        if self._unmet():
            terminalreporter.line("FAILED: no test passed on CuPy, and that is required", red=True)
