"""A pytest plugin that skips, by the package's name, whatever needs one that is not installed."""

import importlib.util
import sys
from unittest import mock

import pytest

_OPTIONAL = """
    dask distributed finufft hypothesis jax llvmlite matplotlib mpmath numba openpyxl threadpoolctl
    torch zarr
""".split()  # noqa: SIM905
ABSENT = {name for name in _OPTIONAL if importlib.util.find_spec(name) is None}


def _reason(name):
    return f"it needs {name}, which is not installed"


def needs(name):
    """Mark a test that imports a package in another process, or that catches the error."""
    return pytest.mark.skipif(name in ABSENT, reason=_reason(name))


if "hypothesis" in ABSENT:
    # Most test files import it. With this stand-in, they lose only the tests that use it.
    sys.modules["hypothesis"] = mock.MagicMock(given=lambda *_, **__: needs("hypothesis"))
    sys.modules["hypothesis"].settings.return_value = lambda test: test
    sys.modules["hypothesis"].example.return_value = lambda test: test
    sys.modules["hypothesis.strategies"] = sys.modules["hypothesis"].strategies


def _skip_if_absent(error):
    while error is not None:
        name = (getattr(error, "name", None) or "").partition(".")[0]
        if isinstance(error, ModuleNotFoundError) and name in ABSENT:
            pytest.skip(_reason(name), allow_module_level=True)
        error = error.__cause__


class Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            _skip_if_absent(error)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ModuleNotFoundError as error:
        _skip_if_absent(error)
        raise


pytest_runtest_setup = pytest_runtest_call
