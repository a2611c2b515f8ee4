"""Point the compiled parts of CuPy at Python functions.

Cython modules call one another through function pointers, which they fetch on import from the
capsules in ``module.__pyx_capi__``. A capsule's name is its C signature, and from that we write
a C function that forwards to Python.
"""

import ctypes
import re

from . import toolchain

# Declared here so that Python's development headers need not be installed.
_PRELUDE = """
#include <stddef.h>
#include <stdint.h>
typedef struct object PyObject;
PyObject *PyObject_CallFunction(PyObject *, const char *, ...);
PyObject *PyTuple_GetItem(PyObject *, ptrdiff_t);
long long PyLong_AsLongLong(PyObject *);
double PyFloat_AsDouble(PyObject *);
void Py_DecRef(PyObject *);
PyObject *targets;
"""

# What tells Cython to look for an exception, where that is not the usual value for the type.
_FAILURE = {"streamIsCapturing": "0", "funcGetAttribute": "-2"}

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def _forwarder(index, name, signature):
    result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    # Cython's own trailing parameters (dispatch flag, optional arguments) are left unread.
    kinds = [kind for kind in listed.split(", ") if kind != "void" and "__pyx_" not in kind]
    parameters = ", ".join(f"{kind} a{i}" for i, kind in enumerate(kinds))
    codes = "".join("O" if "*" in kind else "L" for kind in kinds)
    values = "".join(f", {'' if '*' in k else '(long long)'}a{i}" for i, k in enumerate(kinds))
    call = f'PyObject_CallFunction(PyTuple_GetItem(targets, {index}), "({codes})"{values})'
    if "*" in result:
        return f"PyObject *forward_{name}({parameters}) {{ return {call}; }}"
    failure = _FAILURE.get(name, "0" if result == "intptr_t" else "-1")
    convert = "PyFloat_AsDouble" if result == "float" else "PyLong_AsLongLong"
    return f"""{result} forward_{name}({parameters}) {{
        PyObject *answer = {call};
        if (!answer) return {failure};
        {result} value = {convert}(answer);
        Py_DecRef(answer);
        return value;
    }}"""


def redirect(module, functions):
    """Make calls of a Cython module's functions, from Cython or Python, go to ours."""
    capsules = module.__pyx_capi__
    signatures = {name: _capsule_name(capsules[name]) for name in functions}
    forwarders = [
        _forwarder(index, name, ctypes.string_at(signature).decode())
        for index, (name, signature) in enumerate(signatures.items())
    ]
    library = ctypes.PyDLL(toolchain.build("\n".join([_PRELUDE, *forwarders])))
    targets = tuple(functions.values())
    # CuPy frees memory until the interpreter's last moment, so this reference is never dropped.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(targets))
    ctypes.c_void_p.in_dll(library, "targets").value = id(targets)
    for name, function in functions.items():
        capsules[name] = _new_capsule(library[f"forward_{name}"], signatures[name], None)
        setattr(module, name, function)
