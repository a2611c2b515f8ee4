"""C for the PTX instructions that branch, move data, and make threads meet."""

from .operands import bits, c_type, elements, identifier, width


def call(op):
    """Every function takes one array: pointers to its result, then to its arguments."""
    (function,) = (operand for operand in op.operands if operand[0] != "(")
    values = [name for operand in op.operands if operand[0] == "(" for name in elements(operand)]
    return f"{identifier(function)}((void *[]){{{', '.join(map(identifier, values))}}});"


def barrier(op):
    if op.has("red") or op.has("arrive"):
        raise op.unsupported()
    return "simulated_warp_barrier();" if op.has("warp") else "simulated_block_barrier();"


def load_or_store(op):
    registers, place = op.operands[::-1] if op.name == "st" else op.operands
    registers = elements(registers)
    kind = op.type if op.type[0] == "s" else f"u{width(op.type)}"
    code = [f"{kind} *p = ({kind} *){op.address(place)};"]
    if not op.has("param"):
        size = width(kind) // 8 * len(registers)
        code.append(f"if ((u64)p % {size}) {{ simulated.error = ERROR_MISALIGNED; return; }}")
    for index, register in enumerate(registers):
        if op.name == "st":
            code.append(f"p[{index}] = {bits(register)};")
        elif register != "_":
            code.append(f"{identifier(register)} = p[{index}];")
    return f"{{ {' '.join(code)} }}"


def move(op):
    """Copy a register, or pack or unpack a vector of narrower ones."""
    if op.type == "pred":
        return op.write(bits(op.operands[1]))
    targets, sources = map(elements, op.operands)
    step = width(op.type) // len(sources)
    whole = " | ".join(
        f"(u64){op.read(x, f'u{step}')} << {i * step}" for i, x in enumerate(sources)
    )
    step = width(op.type) // len(targets)
    parts = (op.write(f"whole >> {i * step}", f"u{step}", to) for i, to in enumerate(targets))
    return f"{{ u64 whole = {whole}; {' '.join(parts)} }}"


def select(op):
    target, chosen, other, condition = op.operands
    return f"{identifier(target)} = {bits(condition)} ? {bits(chosen)} : {bits(other)};"


_ATOMIC = {
    "add": "old + {0}",
    "and": "old & {0}",
    "or": "old | {0}",
    "xor": "old ^ {0}",
    "min": "old < {0} ? old : {0}",
    "max": "old > {0} ? old : {0}",
    "inc": "old >= {0} ? 0 : old + 1",
    "exch": "{0}",
    "cas": "old == {0} ? {1} : old",
}


def atomic(op):
    """Only one thread runs at a time, so plain arithmetic is atomic."""
    target, place, *values = op.operands if op.name == "atom" else ["_", *op.operands]
    formula = op.choose(_ATOMIC)
    if formula is None:
        raise op.unsupported()
    return (
        f"{{ {c_type(op.type)} *p = (void *){op.address(place)}, old = *p; "
        f"*p = {formula.format(*map(op.read, values))}; {op.write('old', to=target)} }}"
    )


_SOURCE_LANE = {
    "up": "lane - b",
    "down": "lane + b",
    "bfly": "lane ^ b",
    "idx": "(lane & segment) | (b & ~segment)",
}


def shuffle(op):
    target, _, valid = (part.strip() for part in op.operands[0].partition("|"))
    value, b, c = map(bits, op.operands[1:4])
    return (
        f"{{ int lane = simulated.index % 32, b = {b} & 31, segment = {c} >> 8 & 31, "
        f"limit = (lane & segment) | ({c} & 31 & ~segment), source = {op.choose(_SOURCE_LANE)}, "
        f"valid = source {'>=' if op.has('up') else '<='} limit; "
        f"{op.write(f'simulated_shuffle({value}, valid ? source : lane)', to=target)} "
        f"{op.write('valid', 'pred', valid or '_')} }}"
    )


_VOTE = {
    "ballot": "simulated_ballot({0}) & {1}",
    "any": "(simulated_ballot({0}) & {1}) != 0",
    "all": "(simulated_ballot(!{0}) & {1}) == 0",
}


def vote(op):
    formula = op.choose(_VOTE)
    if formula is None:
        raise op.unsupported()
    return op.write(formula.format(*map(bits, op.operands[1:])))


TRANSLATORS = {
    "ret": lambda op: "return;",
    "bra": lambda op: f"goto {identifier(op.operands[0])};",
    "trap": lambda op: "simulated.error = ERROR_TRAP; return;",
    "call": call,
    "bar": barrier,
    "barrier": barrier,
    "membar": lambda op: ";",
    "fence": lambda op: ";",
    "ld": load_or_store,
    "ldu": load_or_store,
    "st": load_or_store,
    "cvta": lambda op: op.write(op.generic(bits(op.operands[1]))),
    "mov": move,
    "selp": select,
    "atom": atomic,
    "red": atomic,
    "shfl": shuffle,
    "vote": vote,
}
