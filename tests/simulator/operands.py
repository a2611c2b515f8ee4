"""One PTX instruction, and the C that reads and writes its operands."""

import re

_TYPE = re.compile(r"[subf](8|16|32|64)|pred")
_SPECIAL = {
    f"%{name}.{axis}": f"simulated.{name}[{index}]"
    for name in ("tid", "ntid", "ctaid", "nctaid")
    for index, axis in enumerate("xyz")
} | {"%laneid": "(simulated.index % 32)", "WARP_SZ": "32"}


def identifier(name):
    """Return the C name of a register, variable, label or function."""
    return "v_" + re.sub(r"[%$]", "_", name)


def split(text):
    """Split a list at those commas that lie outside braces and parentheses."""
    items = re.findall(r"\s*(\{[^}]*\}|\([^)]*\)|[^,]+)", text)
    return [item.strip() for item in items if item.strip()]


def elements(operand):
    """Return the registers of a vector ``{a, b}`` or a list ``(a, b)``, or a lone register."""
    return split(operand[1:-1]) if operand[0] in "{(" else [operand]


def width(kind):
    """Return the number of bits in a PTX type."""
    return int(kind[1:])


def c_type(kind):
    """Return the C type that holds a PTX type."""
    return "u8" if kind == "pred" else kind.replace("b", "u")


def bits(operand):
    """Return C for the bits of a register or literal, or the address of a variable."""
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if re.fullmatch(r"0[fdFD][0-9A-Fa-f]{8,}", operand):
        return f"0x{operand[2:]}ULL"
    if re.match(r"-?\d", operand):
        return f"({operand.rstrip('U')}ULL)"
    if operand[0] == "!":
        return f"(!{bits(operand[1:])})"
    return f"((u64){identifier(operand)})"


class Instruction:
    """A statement such as ``fma.rn.f64 d, a, b, c``: a name, modifiers, types and operands."""

    def __init__(self, opcode, operands):
        self.opcode = opcode
        self.name, *self.modifiers = opcode.split(".")
        self.types = [word for word in self.modifiers if _TYPE.fullmatch(word)]
        self.type = self.types[-1] if self.types else None
        self.operands = split(operands)

    def has(self, modifier):
        return modifier in self.modifiers

    def choose(self, table):
        """Return the entry of `table` that one of the modifiers names, or None."""
        return next((table[word] for word in self.modifiers if word in table), None)

    def unsupported(self):
        return NotImplementedError(f"the simulator does not translate the PTX {self.opcode!r}")

    def read(self, operand, kind=None):
        """Return C for an operand's value."""
        kind = kind or self.type
        if kind[0] == "f":
            return self._flushed(f"F{width(kind)}({bits(operand)})", kind)
        return f"(({c_type(kind)}){bits(operand)})"

    def sources(self):
        """Return C for the value of every operand after the destination."""
        return [self.read(operand) for operand in self.operands[1:]]

    def write(self, value, kind=None, to=None):
        """Return C that stores a value in a register: by default, the destination."""
        kind, to = kind or self.type, to or self.operands[0]
        if to == "_":
            return ""
        if kind == "pred":
            return f"{identifier(to)} = ({value}) & 1;"
        if kind[0] != "f":
            return f"{identifier(to)} = ({c_type(kind)})({value});"
        if self.has("sat"):
            value = f"__builtin_fmin(__builtin_fmax({value}, 0), 1)"
        return f"{identifier(to)} = BITS{width(kind)}({self._flushed(value, kind)});"

    def write_rounded(self, formula, values, kind=None):
        """Like `write`, for ``formula.format(*values)`` in the instruction's rounding mode."""
        kind = kind or self.type
        mode = self.choose({name: f"ROUND_{name}" for name in ("rz", "rm", "rp")})
        if mode is None:
            return self.write(formula.format(*values), kind)
        # Volatile, or the compiler would move the arithmetic across the change of mode.
        names = [f"x{index}" for index in range(len(values))]
        copies = "".join(f"volatile __auto_type x{i} = {x}; " for i, x in enumerate(values))
        return (
            f"{{ {copies} fesetround({mode}); volatile {kind} y = {formula.format(*names)}; "
            f"fesetround(ROUND_rn); {self.write('y', kind)} }}"
        )

    def address(self, operand):
        """Return C for the address in ``[base+offset]``."""
        base, _, offset = operand[1:-1].partition("+")
        return self.generic(f"({bits(base.strip())} + ({offset or 0}))")

    def generic(self, address):
        """Return C for the host's form of an address in the instruction's state space."""
        return f"SHARED({address})" if self.has("shared") else address

    def _flushed(self, value, kind):
        return f"flush_subnormal({value})" if kind == "f32" and self.has("ftz") else value
