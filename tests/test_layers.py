"""Imports run downwards only, and the heavy libraries each have one importer."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpuarray

PACKAGE = Path(gpuarray.__file__).parent
# From the bottom up. A name may import those before it.
ORDER = """
    _backend _core _numerics _kernels units directions geometry elements
    _quantize excitation _engine _model patterns tapers analysis theory synthesis io plot
    distributed torch _benchmark __init__ _cli cli __main__
""".split()  # noqa: SIM905
ONLY_IMPORTERS = {
    "cupy": {"_backend"},
    "numba": {"_kernels"},
    "llvmlite": {"_kernels"},
    "finufft": {"_engine"},
    "matplotlib": {"plot", "_cli"},
    "ducc0": set(),
}


def imports(path):
    """The full name of everything that a file imports, at any depth in it."""
    package = ("gpuarray", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = tuple(node.module.split(".")) if node.module else ()
            yield from ((*base, *module, alias.name) for alias in node.names)


def test_imports_run_downwards():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in imports(path):
            if top == "gpuarray":
                target = rest[0] if rest and rest[0] in ORDER else "__init__"
                is_allowed = ORDER.index(target) <= ORDER.index(layer)
            else:
                is_allowed = layer in ONLY_IMPORTERS.get(top, ORDER)
            if not is_allowed:
                wrong.append(f"{path.relative_to(PACKAGE)} imports {'.'.join([top, *rest])}")
    assert not wrong


SMALL_DESIGN = """
line, weights = ga.linear_array(10), ga.tapers.chebyshev(10, [20, 30])
weights = weights * ga.steer(line, ga.angles(60))
ga.array_factor(line, weights, ga.angles(range(181)))
ga.array_factor(line, weights, ga.sphere(), backend="numpy")
ga.directivity(line, weights)
ga.beam_metrics(line, weights)
"""


@pytest.mark.parametrize(
    ("code", "also"), [("", ["scipy"]), (SMALL_DESIGN, [])], ids=["import", "design"]
)
def test_nothing_heavy_is_loaded(code, also):
    script = f"import sys, gpuarray as ga\n{code}\nprint(*sys.modules)"
    environment = os.environ | {"GPUARRAY_BACKEND": "auto"}
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    assert not {"cupy", "numba", "matplotlib", "dask", "torch", *also} & set(loaded.split())
