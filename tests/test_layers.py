"""The layout's rules: who may import and read what, and where things are kept.

Each rule is a function that yields what breaks it. It is run on the package, and on small made-up
packages that have a planted fault or something that only looks like one.
"""

import ast
import collections
import functools
import graphlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

import gpuarray

PACKAGE = Path(gpuarray.__file__).parent
# From the bottom up. A name may import those before it.
ORDER = """
    _errors _backend _core _numerics _kernels units directions geometry elements
    _engine _model _quantize excitation patterns tapers _emf coupling analysis theory synthesis io
    plot distributed torch _benchmark __init__ _cli cli __main__
""".split()  # noqa: SIM905
ONLY_IMPORTERS = {
    "cupy": {"_backend"},
    "numba": {"_kernels"},
    "llvmlite": {"_kernels"},
    "finufft": set(),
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


# Reading a package


class Module(NamedTuple):
    path: Path  # within the package
    tree: ast.Module
    every_node: list

    @property
    def name(self):
        """Such as ``("analysis", "power")``, for a folder's __init__.py as for a file."""
        return self.path.with_suffix("").parts[: -1 if self.path.stem == "__init__" else None]

    @property
    def owner(self):
        """The top-level package or module that it belongs to."""
        return self.name[:1]

    def nodes(self, *kinds):
        return [node for node in self.every_node if isinstance(node, kinds)]

    def at(self, node):
        return f"{self.path.as_posix()}:{node.lineno}"


@functools.cache
def read(root):
    trees = {path: ast.parse(path.read_text("utf-8")) for path in sorted(root.rglob("*.py"))}
    modules = [Module(path.relative_to(root), t, list(ast.walk(t))) for path, t in trees.items()]
    return {module.name: module for module in modules}


def own_imports(modules, module):
    """Yield each import from the package: its node, the module, and the name taken, if any."""
    folder = ("gpuarray", *module.path.parts[:-1])
    for node in module.nodes(ast.Import, ast.ImportFrom):
        base = ()
        if isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
        for alias in node.names:
            top, *rest = *base, *alias.name.split(".")
            if top == "gpuarray" and tuple(rest) in modules:
                yield node, tuple(rest), None
            elif top == "gpuarray":
                yield node, tuple(rest[:-1]), rest[-1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def last_name(node):
    """``c`` of ``a.b.c``, or of ``c`` alone."""
    return getattr(node, "attr", getattr(node, "id", None))


def is_call(node, *names):
    return isinstance(node, ast.Call) and last_name(node.func) in names


def strings(node):
    constants = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


# The rules

NAMED_TUPLE = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}
THIRD_PARTY = {  # by the package that may use them
    "_getframe": None,  # sys; any
    "_negative_number_matcher": "_cli",  # argparse
    "_meta": "_core",  # Dask
    "_cache": "_kernels",  # Numba
}


def defined_attributes(module):
    """Yield the names that a file gives to its own globals, classes and instances."""
    for scope in module.nodes(ast.Module, ast.ClassDef):
        for node in scope.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                yield node.name
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                targets = getattr(node, "targets", None) or [node.target]
                names = [n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name)]
                yield from strings(node.value) if names == ["__slots__"] else names
    for node in module.nodes(ast.Attribute):
        if isinstance(node.ctx, ast.Store) and is_self(node.value):
            yield node.attr
    for node in module.nodes(ast.Call):
        if (
            is_call(node, "setattr", "__setattr__")
            and len(node.args) == 3
            and is_self(node.args[0])
        ):
            yield from strings(node.args[1])


def is_self(node):
    return is_call(node, "super") or (isinstance(node, ast.Name) and node.id in ("self", "cls"))


def private_attributes(root):
    modules, defined = read(root), collections.defaultdict(set)
    for module in modules.values():
        defined[module.owner].update(defined_attributes(module))
    for module in modules.values():
        used = [(node, node.value, node.attr) for node in module.nodes(ast.Attribute)]
        for node in module.nodes(ast.Call):
            if is_call(node, "getattr", "hasattr", "setattr", "delattr") and len(node.args) > 1:
                used += [(node, node.args[0], name) for name in strings(node.args[1])]
        allowed = defined[module.owner] | NAMED_TUPLE
        allowed |= {name for name, user in THIRD_PARTY.items() if user in (None, *module.owner)}
        for node, holder, name in used:
            if is_private(name) and not is_self(holder) and name not in allowed:
                yield f"{module.at(node)} uses .{name}"


def private_imports(root):
    modules = read(root)
    for module in modules.values():
        for node, source, name in own_imports(modules, module):
            if name and is_private(name) and source[:1] != module.owner:
                yield f"{module.at(node)} imports {name} from {'.'.join(source)}"


def circles(edges):
    """Yield circles of a graph until none is left, taking one edge out of each."""
    graph = collections.defaultdict(dict)
    for start, end in sorted(edges):
        graph[start][end] = None
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
        yield " -> ".join(".".join(name) or "__init__" for name in circle)
        del graph[circle[0]][circle[1]]


def import_edges(root):
    modules = read(root)
    for module in modules.values():
        for _, source, _ in own_imports(modules, module):
            if source != module.name:
                yield module.name, source


def circles_of_modules(root):
    return circles(import_edges(root))


def circles_of_siblings(root):
    """Circles among the files and folders of one folder, each folder counted as a whole."""
    edges = set()
    for start, end in import_edges(root):
        for depth in range(1, min(len(start), len(end)) + 1):
            if start[:depth] != end[:depth]:
                edges.add((start[:depth], end[:depth]))
                break
    return circles(edges)


def element_type_tests(root):
    """Asking whether something is an `Element` at all is allowed; asking which kind is not."""
    modules, bases = read(root), {"Element", "ElementModel"}
    classes = [(m, node) for m in modules.values() for node in m.nodes(ast.ClassDef)]
    homes = {}
    for _ in classes:
        found = {
            node.name: module.owner
            for module, node in classes
            if any(last_name(base) in {*bases, *homes} for base in node.bases)
        }
        if found == homes:
            break
        homes = found
    for module in modules.values():
        if module.owner == ("elements",):
            continue
        # A package that has a kind of its own, as io has for a solver's table, may look for it.
        kinds = {name for name, home in homes.items() if home != module.owner} - bases
        kinds |= {alias.asname for alias in module.nodes(ast.alias) if alias.name in kinds} - {None}
        for node in module.nodes(ast.Call, ast.MatchClass, ast.Compare):
            if isinstance(node, ast.MatchClass):
                asked = [node.cls]
            elif is_call(node, "isinstance", "issubclass"):
                asked = node.args[1:]
            elif isinstance(node, ast.Compare):
                asked = [node.left, *node.comparators]
                parts = [part for side in asked for part in ast.walk(side)]
                if not any(is_call(p, "type") or last_name(p) == "__class__" for p in parts):
                    continue
            else:
                continue
            names = {last_name(part) for side in asked for part in ast.walk(side)}
            names.update(text for side in asked for text in strings(side))
            if names & kinds:
                yield f"{module.at(node)} tests for {', '.join(sorted(names & kinds))}"


LATE_IMPORTS = {"__version__", "_LATE", "__getattr__", "__dir__"}


def code_in_inits(root):
    def only_exports(node, allowed):
        if isinstance(node, ast.If):
            inner = [*node.body, *node.orelse]
            is_for_types = last_name(node.test) == "TYPE_CHECKING"
            return is_for_types and all(only_exports(each, allowed) for each in inner)
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = getattr(node, "targets", None) or [node.target]
            return all(last_name(target) in allowed for target in targets)
        if isinstance(node, ast.FunctionDef):
            return node.name in allowed
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        return is_docstring or isinstance(node, ast.Import | ast.ImportFrom)

    for module in read(root).values():
        if module.path.stem == "__init__":
            allowed = {"__all__"} if module.name else {"__all__", *LATE_IMPORTS}
            for node in module.tree.body:
                if not only_exports(node, allowed):
                    yield f"{module.at(node)} has {ast.unparse(node).splitlines()[0][:50]}"


# Released pickles name analysis/_results.py, so neither it nor its package can be renamed.
PRIVATE_WITHOUT_UNDERSCORE = {"analysis"}
KEPT_NAMES = {("analysis", "_results")}


def misnamed_files(root):
    """The top level mixes public and private modules, so the rule starts in its folders."""
    for name, module in read(root).items():
        if len(name) < 2 or name in KEPT_NAMES:
            continue
        is_hidden = name[0] in PRIVATE_WITHOUT_UNDERSCORE or any(map(is_private, name[:-1]))
        if is_hidden == is_private(name[-1]):
            mend = "needs no underscore" if is_hidden else "needs an underscore"
            yield f"{module.path.as_posix()} {mend}"


def shared_class_names(root):
    places = collections.defaultdict(list)
    for module in read(root).values():
        for node in module.nodes(ast.ClassDef):
            places[node.name.lstrip("_")].append(module.at(node))
    return (f"{name} is in {' and '.join(at)}" for name, at in places.items() if len(at) > 1)


def packages_without_tests(root):
    """A package's own subpackages may share its folder of tests."""
    for name, module in read(root).items():
        if len(name) == 1 and module.path.stem == "__init__":
            folder = name[0].lstrip("_")
            if not any((root.parent / "tests" / folder).rglob("test_*.py")):
                yield f"{name[0]} has no tests in tests/{folder}"


# Made-up packages. A key is a file of the package, or of the tests if it starts with "../".

SOUND = {
    "__init__": """
        from typing import TYPE_CHECKING
        from . import elements
        if TYPE_CHECKING:
            from . import io
        __version__ = "1"
        _LATE = ("io",)
        def __getattr__(name): ...
    """,
    "elements/__init__": '"Elements."\nfrom ._base import Element, Table\n__all__ = ["Element"]',
    "elements/_base": """
        class Element:
            __slots__ = ("_slot",)
            _field: int
            def _method(self): self._cache = 1
        class Table(Element): ...
        class ElementModel: ...
        class Formula(ElementModel): ...
        _LIMIT = 1
    """,
    "elements/_use": """
        from ._base import _LIMIT, Table
        def use(x): return x._slot, x._field, x._method(), getattr(x, "_cache")
        def which(x): return isinstance(x, Table)
    """,
    "io/__init__": "from ._frame import Solved",
    "io/_frame": """
        import sys
        from .. import _core
        from ..elements import _base, Element
        from ..elements._base import Table
        class Solved(Table):
            def f(self): return self._cache, super()._method(), self.__dict__
        def g(x): return isinstance(x, Solved | Element), x._replace(), sys._getframe(), Table()
    """,
    "io/_tables/__init__": "",
    "io/_tables/header": "",
    "_core/__init__": "",
    "_core/checks": "",
    "analysis/__init__": "",
    "analysis/_results": "from .search import scan",
    "analysis/search/__init__": "",
    "analysis/search/scan": "from ..power import sums",
    "analysis/search/refine": "",
    "analysis/power/__init__": "",
    "analysis/power/sums": "",
    "analysis/power/rules": "",
    "units": "",
    **{f"../tests/{name}/test_it": "" for name in ("elements", "io", "core", "analysis/search")},
}
PLANTED = [
    (private_attributes, "units", "x._cache", "uses ._cache"),
    (private_attributes, "io/_more", "def f(x): x.element._method()", "uses ._method"),
    (private_attributes, "io/_more", "def f(x): x._slot = 1; _slot = 2", "uses ._slot"),
    (private_attributes, "units", "getattr(x, '_field', None)", "uses ._field"),
    (private_attributes, "units", "hasattr(x, '_unknown')", "uses ._unknown"),
    (private_attributes, "units", "from .elements import _base\n_base._LIMIT", "uses ._LIMIT"),
    (private_imports, "units", "from .elements._base import _LIMIT", "imports _LIMIT"),
    (private_imports, "units", "from gpuarray.elements._base import _LIMIT as L", "imports _LIMIT"),
    (circles_of_modules, "elements/_base", "def f():\n from . import _use", "elements._use"),
    (circles_of_modules, "elements/_base", "from . import Table", "elements._base -> elements"),
    (circles_of_modules, "analysis/power/sums", "import gpuarray.analysis._results", "scan"),
    (circles_of_siblings, "analysis/power/rules", "from ..search import refine", "analysis.power"),
    (circles_of_siblings, "_core/checks", "def f():\n from ..io._tables import header", "_core"),
    (element_type_tests, "units", "isinstance(x, (int, elements.Table))", "Table"),
    (element_type_tests, "io/_more", "issubclass(x, int | Formula)", "Formula"),
    (element_type_tests, "units", "isinstance(x, Solved)", "Solved"),
    (element_type_tests, "units", "match x:\n case Table(): ...", "Table"),
    (element_type_tests, "units", "type(x) is Table", "Table"),
    (element_type_tests, "units", "x.__class__.__name__ in ('Table',)", "Table"),
    (element_type_tests, "units", "from .elements import Table as T\nisinstance(x, T)", "for T"),
    (code_in_inits, "_core/__init__", "def helper(): ...", "def helper"),
    (code_in_inits, "io/_tables/__init__", "LIMIT = 3", "LIMIT"),
    (code_in_inits, "_core/__init__", "def __getattr__(name): ...", "__getattr__"),
    (code_in_inits, "__init__", "if TYPE_CHECKING:\n class Extra: ...", "TYPE_CHECKING"),
    (misnamed_files, "elements/table", "", "needs an underscore"),
    (misnamed_files, "io/solvers/__init__", "", "needs an underscore"),
    (misnamed_files, "_core/_batch", "", "needs no underscore"),
    (misnamed_files, "io/_tables/_units", "", "needs no underscore"),
    (misnamed_files, "analysis/_beam", "", "needs no underscore"),
    (shared_class_names, "io/_tables/header", "class Table: ...", "Table is in"),
    (shared_class_names, "units", "def f():\n class _Formula: ...", "Formula is in"),
    (packages_without_tests, "_model/__init__", "", "tests/model"),
]
RULES = list(dict.fromkeys(rule for rule, *_ in PLANTED))


def make_package(folder, name="units", fault=""):
    files = {name: textwrap.dedent(text) for name, text in SOUND.items()}
    files[name] = f"{files.get(name, '')}\n{fault}"
    for name, text in files.items():
        path = (folder / "gpuarray" / f"{name}.py").resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    return folder / "gpuarray"


def test_no_rule_faults_a_sound_package(tmp_path):
    root = make_package(tmp_path)
    assert [fault for rule in RULES for fault in rule(root)] == []


@pytest.mark.parametrize(("rule", "name", "fault", "message"), PLANTED)
def test_a_rule_finds_a_planted_fault(tmp_path, rule, name, fault, message):
    (found,) = rule(make_package(tmp_path, name, fault))
    assert message in found


@pytest.mark.parametrize("rule", RULES)
def test_the_package_keeps_the_rule(rule):
    # The checkout's copy, which has the tests beside it, as an installed one has not.
    faults = list(rule(Path(__file__).resolve().parents[1] / "gpuarray"))
    assert not faults, "\n".join(["", *faults])
