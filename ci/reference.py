"""Write what is made from the public names: ``python ci/reference.py``.

That is docs/reference.md, from the docstrings, and tests/public_api.txt, which pins the names and
their signatures. With ``--check``, fail if the reference is out of date, and write nothing.
"""

import dataclasses
import inspect
import re
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.support import public_api  # noqa: E402

PAGE = ROOT / "docs" / "reference.md"
HEAD = """# Reference

Every public name, from its docstring. `python ci/reference.py` writes this page.
The examples assume `import numpy as np, gpuarray as ga`.
"""
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
LISTS = {"Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also"}
USUAL_IMPORT = re.compile(r"^>>> import (numpy as np|gpuarray as ga|, )+\n", re.MULTILINE)


def prose(text):
    """reStructuredText's literals as Markdown's, with the signs that Markdown would eat escaped."""
    text = re.sub(r"``(.+?)``", r"`\1`", text, flags=re.DOTALL)
    text = re.sub(r"::$", ":", text, flags=re.MULTILINE)
    parts = re.split(r"(`[^`]*`|^ {4}.*$)", text, flags=re.MULTILINE)
    parts[::2] = (re.sub(r"[*<]", r"\\\g<0>", part) for part in parts[::2])
    return "".join(parts).strip("\n")


def bullets(text):
    for name, meaning in re.findall(r"^(\S.*)\n?((?:(?: .*)?\n)*)", text + "\n", re.MULTILINE):
        meaning = prose(" ".join(meaning.split()))
        yield f"- `{name.strip('`')}`{': ' * bool(meaning)}{meaning}"


def markdown(docstring):
    summary, *sections = SECTION.split(docstring)
    yield prose(summary)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{USUAL_IMPORT.sub('', text).strip()}\n```"
        elif title in LISTS:
            yield f"{title}:\n\n" + "\n".join(bullets(text))
        else:
            yield f"{title}: {prose(text)}"


def entry(name, value, level):
    docstring = inspect.getdoc(value)
    if not docstring:
        sys.exit(f"{name} is public, but has no docstring")
    yield f"{'#' * level} `{name}`"
    is_result = dataclasses.is_dataclass(value)
    if (signature := public_api.signature(value)) and not is_result:
        call = textwrap.fill(name + signature, 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield from markdown(docstring)


def reference():
    yield HEAD.strip()
    yield " · ".join(f"[{name}](#{name.replace('.', '')})" for name in public_api.MODULES)
    for path in public_api.MODULES:
        module = public_api.load(path)
        yield f"## {path}"
        yield from markdown(inspect.getdoc(module))
        for name, value in public_api.names(module):
            name = f"{path.replace('gpuarray', 'ga')}.{name}"
            if not callable(value):
                yield f"### `{name}`\n\n`{value!r}`"
                continue
            yield from entry(name, value, 3)
            for member, function in public_api.members(value):
                if function is not None and inspect.getdoc(function):
                    yield from entry(f"{value.__name__}.{member}", function, 4)


if __name__ == "__main__":
    text = "\n\n".join(reference()) + "\n"
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(text, encoding="utf-8")
        lines = (line for path in public_api.MODULES for line in public_api.describe(path))
        public_api.PINNED.write_text("\n".join(lines) + "\n", encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != text:
        sys.exit("docs/reference.md is out of date; run: python ci/reference.py")
