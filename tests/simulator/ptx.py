"""Split a PTX module into its kernels, and translate a kernel to C.

Each kernel is built alone, with its own copy of the module's functions and variables, so that
only those that run cost anything. Whatever is not understood raises `NotImplementedError`.
"""

import math
import re
from dataclasses import dataclass

from . import arithmetic, control
from .operands import Instruction, bits, identifier, split

_IGNORED = re.compile(r"//.*|^\s*\.(version|target|address_size|file|loc|pragma)\b.*", re.M)
_ENTRY = re.compile(r"^(?:\.\w+ )*\.entry ([\w$]+)\(([^)]*)\)([^{]*)", re.M)
_PARAMETER = re.compile(r"\.([subf])(\d+)\s.*?([\w$]+)(?:\[(\d+)\])?\s*$")
_VARIABLE = re.compile(r"(.*?)\.[subf](\d+) ([\w$%]+)((?:\[\d*\])*) ?(?:= ?(.*))?")
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<function>(?:\.\w+\s+)*\.(?P<role>entry|func)\s*(?:\((?P<result>[^)]*)\))?\s*
            (?P<name>[\w$]+)\s*(?:\((?P<parameters>[^)]*)\))?[^;{]*(?P<end>[;{]))
      | (?P<brace>[{}])
      | (?P<label>[\w$]+):(?!:)
      | (?P<statement>[^;]*);
    )""",
    re.X,
)


@dataclass(frozen=True)
class Parameter:
    """A kernel's parameter. `kind` is "f" for floating point, and "b" for a structure."""

    name: str
    kind: str
    size: int


@dataclass(frozen=True)
class Entry:
    """A kernel: PTX that stands alone, and what a launch must know of it."""

    name: str
    source: str
    parameters: list
    max_threads: int
    cooperative: bool


def entries(module):
    """Return the kernels of a PTX module, by name."""
    module = _IGNORED.sub("", module)
    kernels = {match: _definition(match) for match in _ENTRY.finditer(module)}
    common = module
    for definition in kernels.values():
        common = common.replace(definition, "")
    found = {}
    for match, definition in kernels.items():
        name, parameters, directives = match.groups()
        source = common.strip() + "\n" + definition
        bound = re.search(r"\.maxntid ([\d, ]+)", directives)
        found[name] = Entry(
            name,
            source,
            _parameters(parameters),
            max_threads=math.prod(map(int, bound[1].split(","))) if bound else 1024,
            cooperative=bool(re.search(r"\b(bar|barrier|shfl|vote)\.", source)),
        )
    return found


def translate(source):
    """Return C that defines `kernel`, `dynamic_shared` and `spoil_shared` for an `Entry`."""
    shared, lines = {}, []
    for token in _TOKEN.finditer(source):
        statement = " ".join((token["statement"] or "").split())
        if token["function"]:
            lines.append(_function(token))
        elif token["brace"]:
            lines.append(token["brace"])
        elif token["label"]:
            lines.append(f"{identifier(token['label'])}:;")
        elif statement.startswith(".reg"):
            lines.append(_registers(statement))
        elif statement.startswith(".shared"):
            name, declaration = _variable(statement)
            if source.count(name) > 1:
                shared[identifier(name)] = declaration
        elif statement.startswith("."):
            lines.append(_variable(statement)[1])
        elif statement:
            lines.append(_instruction(statement))
    spoil = " ".join(f"__builtin_memset({name}, 0xff, sizeof {name});" for name in shared)
    head = [
        '#include "device.h"',
        "u8 dynamic_shared[MAX_SHARED_BYTES] __attribute__((aligned(16)));",
        *shared.values(),
        f"void spoil_shared(void) {{ {spoil} }}",
    ]
    return "\n".join(head + lines)


def _definition(head):
    """Return the text from a kernel's head to the brace that closes its body."""
    depth = 0
    for brace in re.compile(r"[{}]").finditer(head.string, head.end()):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return head.string[head.start() : brace.end()]
    raise ValueError(f"the body of {head[1]} does not end")


def _parameters(text):
    matches = [_PARAMETER.search(item) for item in split(text or "")]
    return [
        Parameter(name, kind, int(size) // 8 * int(count or 1))
        for kind, size, name, count in (match.groups() for match in matches)
    ]


def _function(token):
    name = identifier(token["name"])
    head = "void kernel" if token["role"] == "entry" else f"static void {name}"
    head += "(void **arguments)"
    if token["name"] == "__assertfail":
        return f"{head} {{ simulated.error = ERROR_ASSERT; }}"
    if ".extern" in token["function"]:
        raise NotImplementedError(f"the simulator has no device function {token['name']!r}")
    if token["end"] == ";":
        return f"{head};"
    parameters = _parameters(token["result"]) + _parameters(token["parameters"])
    pointers = (f"u8 *{identifier(p.name)} = arguments[{i}];" for i, p in enumerate(parameters))
    return f"{head} {{ u64 carry = 0; {' '.join(pointers)}"


def _registers(statement):
    """``%r<3>`` declares %r0, %r1 and %r2."""
    names = []
    for item in split(re.sub(r"\.reg ?\.\w+", "", statement)):
        stem, _, count = item.rstrip(">").partition("<")
        names += [f"{stem}{index}" for index in range(int(count))] if count else [stem]
    return f"u64 {', '.join(map(identifier, names))};"


def _variable(statement):
    match = _VARIABLE.fullmatch(statement)
    if match is None:
        raise NotImplementedError(f"the simulator does not translate the PTX {statement!r}")
    space, size, name, shape, values = match.groups()
    if ".extern" in space and ".shared" in space:
        return name, f"#define {identifier(name)} dynamic_shared"
    storage = "" if ".local" in space or ".param" in space else "static "
    start = f" = {{{', '.join(map(bits, split(values.strip('{} '))))}}}" if values else ""
    array = f"u{size} {identifier(name)}{shape or '[1]'} __attribute__((aligned(16)))"
    return name, f"{storage}{array}{start};"


def _instruction(statement):
    guard, opcode, operands = re.fullmatch(r"(?:@(\S+) )?([\w.:]+) ?(.*)", statement).groups()
    op = Instruction(opcode, operands)
    if "f16" in opcode:
        raise op.unsupported()
    code = control.TRANSLATORS.get(op.name, arithmetic.translate)(op)
    return f"if ({bits(guard)}) {{ {code} }}" if guard else code
