"""The public names and their signatures, as text."""

import dataclasses
import functools
import importlib
import inspect
from pathlib import Path

import numpy as np

import gpuarray

PINNED = Path(__file__).parents[1] / "public_api.txt"
_EARLY = [name for name in gpuarray.__all__ if inspect.ismodule(getattr(gpuarray, name))]
MODULES = ["gpuarray", *(f"gpuarray.{name}" for name in sorted({*_EARLY, *gpuarray._LATE}))]
_OPERATORS = ("__call__", "__getitem__", "__iter__", "__len__")

load = importlib.import_module


def names(module):
    """The public (name, value) pairs of a module, without its submodules."""
    pairs = ((name, getattr(module, name)) for name in sorted(module.__all__, key=str.lower))
    return [
        (name, value) for name, value in pairs if name[0] != "_" and not inspect.ismodule(value)
    ]


def members(value):
    """The public (name, method or property) pairs of a class. A field has None for its value."""
    if not inspect.isclass(value):
        return []
    found = dict.fromkeys(getattr(value, "_fields", ()))
    if dataclasses.is_dataclass(value):
        found = dict.fromkeys(field.name for field in dataclasses.fields(value))
    for base in value.__mro__:
        if base.__module__.startswith("gpuarray"):
            for name in vars(base):
                member = getattr(value, name, None)
                is_code = isinstance(member, property | functools.cached_property)
                found.setdefault(name, member if is_code or inspect.isroutine(member) else None)
    return [pair for pair in found.items() if pair[0][0] != "_" or pair[0] in _OPERATORS]


def signature(value):
    """The parameters and their defaults, or nothing for a property, a result or an error."""
    is_class = inspect.isclass(value)
    if not callable(value) or (is_class and not _is_made_by_users(value)):
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty, default=_default(parameter.default))
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def describe(path):
    """One line for each public name of a module, and for each member of its classes."""
    for name, value in names(load(path)):
        yield f"{path}:{name}{signature(value)}"
        for member, function in sorted(members(value)):
            yield f"{path}:{name}.{member}{signature(function)}"


def _is_made_by_users(kind):
    return inspect.isfunction(kind.__init__) and not dataclasses.is_dataclass(kind)


class _Text(str):
    __repr__ = str.__str__


def _default(value):
    is_type = inspect.isclass(value) and issubclass(value, np.generic)
    return _Text(f"np.{value.__name__}") if is_type else value
