"""Every call that a release allowed is still accepted.

A release's copy of public_api.txt is kept beside it, under its version, and never edited.
"""

import ast
import hashlib
import inspect
from pathlib import Path

import pytest

from tests.support import public_api
from tests.test_public_api import NEEDS

RELEASED = Path(__file__).with_name("public_api_0.1.0.txt").read_text("utf-8").splitlines()
Parameter = inspect.Parameter


def parse(line):
    """The name on a line, and its signature with each default as text; None if it has none."""
    name, bracket, rest = line.partition("(")
    if not bracket:
        return name, None
    function = ast.parse(f"def f({rest}: pass").body[0]
    for defaults in (function.args.defaults, function.args.kw_defaults):
        defaults[:] = [node and ast.Constant(ast.unparse(node)) for node in defaults]
    scope = {}
    exec(ast.unparse(function), scope)
    return name, inspect.signature(scope["f"])


def breaks(released, current):
    """Yield each way in which the `current` lines refuse or change a call of the `released`."""
    found = dict(map(parse, current))
    for name, old in map(parse, released):
        if name not in found:
            yield f"{name} is gone"
        elif (old is None) != (found[name] is None):
            yield f"{name} is {'now' if old is None else 'no longer'} called"
        elif old is not None:
            yield from (f"{name}: {change}" for change in changes(old, found[name]))


def changes(old, new):
    """Make the calls at the limits of the old signature, and see where their arguments land."""
    parameters = list(old.parameters.values())
    positional = [p for p in parameters if p.kind <= Parameter.POSITIONAL_OR_KEYWORD]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    kinds = {p.kind for p in new.parameters.values()}
    yield from (f"{p} is gone" for p in parameters if p not in named and p.kind not in kinds)

    # A parameter that can only be given by position may be renamed.
    names = {p.name: p.name for p in named}
    names |= {
        p.name: name
        for p, name in zip(positional, new.parameters, strict=False)
        if p.kind == p.POSITIONAL_ONLY
    }
    fewest = sum(p.kind == p.POSITIONAL_ONLY for p in positional)
    required = [p for p in named if p.default is p.empty]
    for given, by_position in ((named, len(positional)), (named, fewest), (required, fewest)):
        first = [p for p in positional[:by_position] if p in given]
        keywords = {p.name: f"<{p.name}>" for p in given if p not in first}
        try:
            call = new.bind(*(f"<{p.name}>" for p in first), **keywords)
        except TypeError as error:
            yield str(error)
            continue
        call.apply_defaults()
        for p in named:
            wanted = f"<{p.name}>" if p in given else p.default
            if (got := call.arguments.get(names[p.name])) != wanted:
                yield f"{p.name} gets {got} in place of {wanted}"


@pytest.mark.parametrize("module", sorted({line.split(":")[0] for line in RELEASED}))
def test_every_released_call_is_still_accepted(module):
    if module in NEEDS:
        pytest.importorskip(NEEDS[module])
    released = [line for line in RELEASED if line.startswith(f"{module}:")]
    assert list(breaks(released, public_api.describe(module))) == []


def test_the_released_list_is_not_edited():
    digest = hashlib.sha256("\n".join(RELEASED).encode()).hexdigest()
    assert digest.startswith("9777210c01b70a20")


OLD = "m:f(a, /, b, c=1, *, d, e=np.float64, **style)"


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (OLD, True),
        ("m:f(x, /, b, c=1, *, d, e=np.float64, **more)", True),
        ("m:f(a, /, b=0, c=1, g=2, *, e=np.float64, d=3, h=None, **style)", True),
        ("m:f(a, /, b, c=1, e=np.float64, *, d, **style)", True),
        ("m:g(a, /, b, c=1, *, d, e=np.float64, **style)", False),  # gone
        ("m:f", False),  # now a property
        ("m:f(a, /, x, c=1, *, d, e=np.float64, **style)", False),  # renamed
        ("m:f(a, /, c=1, b=0, *, d, e=np.float64, **style)", False),  # reordered
        ("m:f(a, /, b, g=2, c=1, *, d, e=np.float64, **style)", False),  # one put between
        ("m:f(a, /, b, *, c=1, d, e=np.float64, **style)", False),  # now only by keyword
        ("m:f(a, b, /, c=1, *, d, e=np.float64, **style)", False),  # now only by position
        ("m:f(a, /, b, c, *, d, e=np.float64, **style)", False),  # now required
        ("m:f(a, /, b, c=1, *, d, e=np.float32, **style)", False),  # another default
        ("m:f(a, /, b, c=1, *, d, e=np.float64, g, **style)", False),  # a new required one
        ("m:f(a, /, b, c=1, *, d, **style)", False),  # swallowed by **style
        ("m:f(a, /, b, c=1, *, d, e=np.float64)", False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(new, accepted):
    assert (not list(breaks([OLD], [new]))) == accepted
