"""Fixtures that every test shares."""

import os
from pathlib import Path

import hypothesis
import pytest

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


@pytest.fixture(scope="session", params=["numpy", "cupy"])
def backend(request):
    """The name of each backend in turn."""
    return request.param


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other people's real files, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are not beside this checkout")
    return folder
