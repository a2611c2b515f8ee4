"""A pytest plugin that skips, by the package's name, whatever needs one that is not installed."""

import functools
import importlib.util
import sys
from unittest import mock

import pytest

_OPTIONAL = """
    dask distributed hypothesis jax llvmlite matplotlib mpmath numba openpyxl threadpoolctl
    torch zarr
""".split()  # noqa: SIM905
ABSENT = {name for name in _OPTIONAL if importlib.util.find_spec(name) is None}


def _reason(name):
    return f"it needs {name}, which is not installed"


def needs(name):
    """Mark a test that imports a package in another process, or that catches the error."""
    return pytest.mark.skipif(name in ABSENT, reason=_reason(name))


def _given(*_, **__):
    def decorate(test):
        skip = functools.wraps(test)(lambda *_, **__: pytest.skip(_reason("hypothesis")))
        return needs("hypothesis")(skip)  # the mark keeps pytest from looking for its arguments

    return decorate


if "hypothesis" in ABSENT:
    # Most test files import it. With this stand-in, they lose only the tests that use it.
    _stand_in = mock.MagicMock(
        given=_given, __spec__=importlib.util.spec_from_loader("hypothesis", None)
    )
    _stand_in.settings.return_value = _stand_in.example.return_value = lambda test: test
    for _part in ("", ".strategies", ".extra", ".extra.numpy"):
        sys.modules[f"hypothesis{_part}"] = _stand_in


def _skip_if_absent(error, node):
    while error is not None:
        if isinstance(error, ModuleNotFoundError):
            name = (error.name or "").partition(".")[0]
            if name in ABSENT:
                pytest.skip(f"{node.path.name}: {_reason(name)}", allow_module_level=True)
        error = error.__cause__


class Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            _skip_if_absent(error, self)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except ModuleNotFoundError as error:
        _skip_if_absent(error, item)
        raise


pytest_runtest_setup = pytest_runtest_call
