"""The comparison behind `make demo` can fail."""

import numpy as np
import pytest

from ci import demo

RESULTS = {"power": np.array([[4000.0, 1e-3]]), "sll_db": np.array([-30.0, -40.0])}


@pytest.mark.parametrize(
    ("change", "agree"),
    [
        ({"power": np.array([[4000 + 1e-10, 1e-3]])}, True),
        ({"power": np.array([[4000.0, 1.001e-3]])}, False),
        ({"power": np.array([[4000.0, np.nan]])}, False),
        ({"power": RESULTS["power"][0]}, False),
        ({"sll_db": np.array([-30.0, -40.00001])}, False),
    ],
)
def test_only_rounding_may_differ(change, agree, capsys):
    assert demo.compare(RESULTS, RESULTS | change) == agree
    assert ("DIFFERENT" in capsys.readouterr().out) != agree
