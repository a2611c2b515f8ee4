"""The three forms of a portable kernel, for tests that must hold in each."""

import pytest

every_form = pytest.mark.parametrize(
    ("backend", "form"),
    [("numpy", "plain"), ("numpy", "compiled"), ("cupy", "compiled")],
    indirect=True,
)
