"""C for the PTX instructions that compute: floating point, integers, tests and conversions."""

from .operands import bits, c_type, width

# In these formulas, `#` is the suffix of the C function for the type: "f" in single precision.
_FLOATING = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "rcp": "1 / {}",
    "fma": "__builtin_fma#({}, {}, {})",
    "abs": "__builtin_fabs#({})",
    "min": "__builtin_fmin#({}, {})",
    "max": "__builtin_fmax#({}, {})",
    "copysign": "__builtin_copysign#({1}, {0})",
    "sqrt": "__builtin_sqrt#({})",
    "rsqrt": "1 / __builtin_sqrt({})",
    "ex2": "__builtin_exp2({})",
    "lg2": "__builtin_log2({})",
    "tanh": "__builtin_tanh({})",
    "sin": "coarse_value(__builtin_sin(coarse_angle({})))",
    "cos": "coarse_value(__builtin_cos(coarse_angle({})))",
}
_CLASSES = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}

# A GPU does not trap on division; x86 does, by zero and on the overflow of MIN / -1.
_INTEGER = {
    "add": "(u64){} + {}",
    "sub": "(u64){} - {}",
    "neg": "-(u64){}",
    "div": "!{1} ? -1 : {1} < 0 && {1} == -1 ? -{0} : {0} / {1}",
    "rem": "!{1} ? -1 : {1} < 0 && {1} == -1 ? 0 : {0} % {1}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{} & {}",
    "or": "{} | {}",
    "xor": "{} ^ {}",
    "not": "~{}",
    "popc": "__builtin_popcountll({})",
}
_ORDER = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_ORDER |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_TO_INTEGER = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}


def translate(op):
    """Return C for an arithmetic instruction."""
    if op.type is None:
        raise op.unsupported()
    if op.name in ("setp", "set"):
        return compare(op)
    if op.name == "cvt":
        return convert(op)
    return floating(op) if op.type[0] == "f" else integer(op)


def floating(op):
    if op.name == "testp" and (test := op.choose(_CLASSES)):
        return op.write(f"__builtin_{test}({op.sources()[0]}) != 0", "pred")
    if op.name not in _FLOATING or op.has("NaN"):
        raise op.unsupported()
    formula = _FLOATING[op.name].replace("#", "f" if op.type == "f32" else "")
    return op.write_rounded(formula, op.sources())


def integer(op):
    if op.has("sat"):
        raise op.unsupported()
    if op.has("cc") or op.name in ("addc", "subc", "madc"):
        return with_carry(op)
    if op.name in _INTEGER:
        return op.write(_INTEGER[op.name].format(*op.sources()))
    if op.name in _OTHER_INTEGER:
        return _OTHER_INTEGER[op.name](op)
    raise op.unsupported()


def compare(op):
    if len(op.operands) != 3 or "|" in op.operands[0]:
        raise op.unsupported()
    x, y = op.sources()
    relation = op.modifiers[0]
    unordered = f"__builtin_isunordered({x}, {y})"
    if relation in ("nan", "num"):
        test = unordered if relation == "nan" else f"!{unordered}"
    elif relation.endswith("u"):
        test = f"{unordered} || {x} {_ORDER[relation[:2]]} {y}"
    elif relation == "ne" and op.type[0] == "f":
        test = f"__builtin_islessgreater({x}, {y})"
    else:
        test = f"{x} {_ORDER[relation]} {y}"
    if op.name == "setp":
        return op.write(test, "pred")
    result = op.types[0]
    return op.write(f"({test}) ? {1 if result[0] == 'f' else -1} : 0", result)


def convert(op):
    target, source = op.types
    value = op.read(op.operands[1], source)
    if rounding := op.choose(_TO_INTEGER):
        value = f"__builtin_{rounding}({value})"
    if source[0] == "f" and target[0] != "f":
        size = width(target)
        low = -(2 ** (size - 1)) if target[0] == "s" else 0
        high = low + 2**size - 1
        nan = 2 ** (size - 1) if source == "f64" or size == 64 else 0
        clamped = (
            f"x != x ? {nan}ULL : x <= {low}.0 ? {low}ULL : x >= {high}.0 ? {high}ULL "
            f": (u64)({target})x"
        )
        return f"{{ f64 x = {value}; {op.write(clamped, target)} }}"
    if op.has("sat") and target[0] != "f":
        raise op.unsupported()
    return op.write_rounded(f"({c_type(target)}){{}}", [value], target)


def _widest(op):
    return "s128" if op.type[0] == "s" else "u128"


def _product(op):
    x, y = op.sources()[:2]
    if op.has("hi"):
        return f"(u64)(({_widest(op)}){x} * {y} >> {width(op.type)})"
    return f"(u64){x} * (u64){y}"


def multiply(op):
    addend = f" + {bits(op.operands[3])}" if op.name == "mad" else ""
    result = f"{op.type[0]}{2 * width(op.type)}" if op.has("wide") else op.type
    return op.write(_product(op) + addend, result)


def with_carry(op):
    size = width(op.type)
    x, y = (_product(op), op.sources()[2]) if op.name.startswith("mad") else op.sources()
    terms = [f"(u128)(u{size})({x})", f"(u{size}){y}"] + ["carry"] * op.name.endswith("c")
    total = (" - " if op.name.startswith("sub") else " + ").join(terms)
    keep = f"carry = total >> {size} & 1;" if op.has("cc") else ""
    return f"{{ u128 total = {total}; {op.write('total')} {keep} }}"


def shift(op):
    """PTX clamps the distance of a shift; C leaves a long one undefined."""
    x, n, size = op.read(op.operands[1]), op.read(op.operands[2], "u32"), width(op.type)
    if op.type[0] == "s":
        return op.write(f"{x} >> ({n} < {size} ? {n} : {size - 1})")
    return op.write(f"{n} < {size} ? (u64){x} {'<<' if op.name == 'shl' else '>>'} {n} : 0")


def funnel_shift(op):
    low, high, n = op.sources()
    n = f"({n} & 31)" if op.has("wrap") else f"({n} < 32 ? {n} : 32)"
    pair = f"((u64){high} << 32 | {low})"
    return op.write(f"{pair} << {n} >> 32" if op.has("l") else f"{pair} >> {n}")


def extract_field(op):
    start, length = (op.read(operand, "u8") for operand in op.operands[2:])
    at_top = f"(u128)({op.sources()[0]} >> {start}) << (128 - {length})"
    return op.write(f"{length} ? ({_widest(op)})({at_top}) >> (128 - {length}) : 0")


def insert_field(op):
    field, base = op.sources()[:2]
    start, length = (op.read(operand, "u8") for operand in op.operands[3:])
    mask = f"(u64)((((u128)1 << {length}) - 1) << {start})"
    return op.write(f"({base} & ~{mask}) | ((u64){field} << {start} & {mask})")


def permute_bytes(op):
    """Each hex digit of the selector picks one of eight bytes, or with its top bit, its sign."""
    if len(op.modifiers) > 1:
        raise op.unsupported()
    low, high, selector = op.sources()
    return (
        f"{{ u64 pair = (u64){high} << 32 | {low}; u32 result = 0; for (int i = 0; i < 4; i++) {{ "
        f"int digit = {selector} >> 4 * i & 15; s8 byte = pair >> 8 * (digit & 7); "
        f"result |= (u32)(u8)(digit & 8 ? byte >> 7 : byte) << 8 * i; }} {op.write('result')} }}"
    )


def leading_zeros(op):
    (x,), size = op.sources(), width(op.type)
    return op.write(f"{x} ? __builtin_clzll({x}) - {64 - size} : {size}", "u32")


_OTHER_INTEGER = {
    "mul": multiply,
    "mad": multiply,
    "shl": shift,
    "shr": shift,
    "shf": funnel_shift,
    "bfe": extract_field,
    "bfi": insert_field,
    "prmt": permute_bytes,
    "clz": leading_zeros,
}
