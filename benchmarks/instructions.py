"""Count the instructions for each term in the CUDA direct sum's inner loop, and its spills.

No GPU is needed: the kernel is compiled for sm_80 and disassembled. Run it as
``python -m benchmarks.instructions``; it fails if a limit is passed, or if a single-precision loop
converts or computes with doubles, which most cards are slow at.
"""

import collections
import importlib.metadata
import re
import subprocess
import sys
import tempfile

from ci.architectures import compile_cubin, find_kernels

ARCHITECTURE = 80
_ON_DOUBLES = re.compile(r"^D(ADD|MUL|FMA|SETP)|\.F64")
# The instance, an instruction that it issues once for each term, and the most allowed a term.
CASES = {
    "single, radius up to 10": ("direct_sum<float, false>", "MUFU.SIN", 12),
    "single, any radius": ("direct_sum<float, true>", "MUFU.SIN", 29),
    "double": ("direct_sum<double, false>", "FRND.F64", 25),
    "few targets, radius to 10": ("direct_sum_few<float, false>", "MUFU.SIN", None),
    "few targets, any radius": ("direct_sum_few<float, true>", "MUFU.SIN", None),
    "table of phasors, single": ("phasors<float>", "MUFU.SIN", None),
}


def disassemble(cubin):
    """Return the lines of a kernel's machine code."""
    files = importlib.metadata.files("nvidia-cuda-nvdisasm")
    (program,) = (file.locate() for file in files if file.name == "nvdisasm")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin + b"\0")  # CuPy drops the last byte, taking it for the end of a string
        file.flush()
        return subprocess.check_output([program, "--print-code", file.name], text=True).splitlines()


def innermost_loops(lines):
    """Yield the opcodes from each label to a branch back to it, unless a loop lies between."""
    opcodes, labels, last_branch_back = [], {}, 0
    for line in lines:
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(?:@\S+ )?([\w.]+)", line):
            opcodes.append(instruction[1])
            target = re.search(r"\bBRA\b.*`\((\.L\w+)\)", line)
            if target and target[1] in labels:
                if labels[target[1]] >= last_branch_back:
                    yield opcodes[labels[target[1]] :]
                last_branch_back = len(opcodes)


def main():
    sources = {each: kernel.source for kernel in find_kernels() for each in kernel.instances}
    print(
        f"{f'Direct sum on sm_{ARCHITECTURE}':26}{'a term':>8}{'limit':>7}{'spilled':>9}  of which"
    )
    failed = False
    for title, (instance, marker, limit) in CASES.items():
        cubin, spilled = compile_cubin(sources[instance], [instance], ARCHITECTURE)
        loop = max(innermost_loops(disassemble(cubin)), key=lambda opcodes: opcodes.count(marker))
        terms = loop.count(marker)
        kinds = collections.Counter(opcode.partition(".")[0] for opcode in loop).most_common(5)
        mix = ", ".join(f"{count / terms:.3g} {kind}" for kind, count in kinds)
        print(f"{title:26}{len(loop) / terms:8.1f}{limit or '-':>7}{spilled:9}  {mix}")
        failed |= spilled > 0 or (limit is not None and len(loop) > limit * terms)
        if "<float" in instance and (slow := set(filter(_ON_DOUBLES.search, loop))):
            print(f"  the loop works on doubles: {', '.join(sorted(slow))}")
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
