"""Run what the manual shows: ``python ci/manual.py [FILE ...]``.

That is every example, the Python blocks of the README and of each page in docs/, and the doctests.
Each file gets a process and a scratch folder; a page's blocks run in order, in one namespace.
``--first-block PAGE`` runs only a page's first block.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:|#)([^)#\s]+)")
PATIENCE_S = 600


def script_of(page, most=None):
    """A page's Python blocks, each on the lines that it has in the page, for tracebacks' sake."""
    text, lines = page.read_text(encoding="utf-8"), []
    for block in list(BLOCK.finditer(text))[:most]:
        lines += [""] * (text.count("\n", 0, block.start(2)) - len(lines))
        lines += [line.removeprefix(block[1]) for line in block[2].splitlines()]
    return "\n".join(lines)


def broken_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    return [link for link in LINK.findall(prose) if not (page.parent / link).exists()]


def run(path, most=None):
    """Run a script, a page or a package's doctests, and say whether all went well."""
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        arguments = [path]
        if path.is_dir():
            arguments = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "--doctest-modules", path]
        elif path.suffix == ".md":
            arguments = [Path(folder, f"{path.stem}_page.py")]
            arguments[0].write_text(script_of(path, most), encoding="utf-8")
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | {"MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
    faults = [done.stdout + done.stderr] if done.returncode else []
    if path.suffix == ".md":
        faults += [f"broken link: {link}" for link in broken_links(path)]
    title = f"{'FAILED' if faults else 'ok':6} {time.monotonic() - start:5.1f} s"
    print("\n".join([f"{title}  {os.path.relpath(path, ROOT)}", *faults]), flush=True)
    return not faults


def main(arguments):
    if arguments[:1] == ["--first-block"]:
        page = Path(arguments[1]).resolve()
        if not script_of(page):
            sys.exit(f"{page} has no Python block")
        return run(page, most=1)
    everything = [ROOT / "gpuarray", ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    everything += sorted(ROOT.glob("examples/*.py"))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        passed = list(pool.map(run, [Path(name).resolve() for name in arguments] or everything))
    if not arguments:
        check = [sys.executable, ROOT / "ci" / "reference.py", "--check"]
        passed.append(not subprocess.run(check).returncode)
    return all(passed)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
