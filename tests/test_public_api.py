"""Every public name is a promise. To make a new one, run ``python ci/reference.py``."""

import pytest

from tests.support import public_api

PINNED = public_api.PINNED.read_text(encoding="utf-8").splitlines()
NEEDS = {"gpuarray.torch": "torch", "gpuarray.distributed": "distributed"}


@pytest.mark.parametrize(
    "module", sorted({*public_api.MODULES, *(x.split(":")[0] for x in PINNED)})
)
def test_names_and_signatures_are_as_pinned(module):
    if module in NEEDS:
        pytest.importorskip(NEEDS[module])
    pinned = {line for line in PINNED if line.startswith(f"{module}:")}
    found = set(public_api.describe(module))
    assert not pinned - found, "gone or changed: does every call that worked still work?"
    assert not found - pinned, "new: if that is meant, run python ci/reference.py"
