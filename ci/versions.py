"""The ends of the supported range: ``python ci/versions.py lowest | tests | python FOLDER``.

``lowest`` prints pip constraints that hold each dependency at its lower bound in pyproject.toml.
``tests`` prints the requirements of the ``test`` extra, one a line.
``python`` prints the path of the newest Python that the installed Numba supports, Numba being the
last of the dependencies to support any. If there is none here, micromamba puts one in FOLDER.
"""

import importlib.metadata
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = ("plot", "dask", "rf")  # those whose oldest releases can be tested with no GPU
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def requirements(*extras):
    for extra in extras:
        for line in PROJECT["optional-dependencies"][extra]:
            own = re.fullmatch(rf"{PROJECT['name']}\[(.*)\]", line)
            yield from requirements(*own[1].split(",")) if own else [line]


def lowest():
    for line in (*PROJECT["dependencies"], *requirements(*EXTRAS)):
        bound = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line)
        if not bound:
            sys.exit(f"{line!r} in pyproject.toml has no lower bound")
        yield f"{bound[1]}=={bound[2]}"


def installed_python(version):
    """The path of a working Python of this version, on PATH or under pyenv, or None."""
    name = f"python{version}"
    paths = [shutil.which(name)]
    if shutil.which("pyenv"):
        root = subprocess.check_output(["pyenv", "root"], text=True).strip()
        paths += Path(root).glob(f"versions/{version}.*/bin/{name}")
    for path in filter(None, paths):
        if not subprocess.run([path, "-c", "import ensurepip"], capture_output=True).returncode:
            return path
    return None


def newest_python(folder):
    classifiers = "\n".join(importlib.metadata.metadata("numba").get_all("Classifier"))
    minors = sorted(map(int, re.findall(r"Python :: 3\.(\d+)", classifiers)), reverse=True)
    versions = [f"3.{minor}" for minor in minors]
    if path := installed_python(versions[0]):
        return path
    if shutil.which("micromamba"):
        create = ["micromamba", "create", "--quiet", "--yes", "--prefix", folder]
        packages = ["--channel", "conda-forge", f"python={versions[0]}"]
        if not subprocess.run(create + packages, stdout=sys.stderr).returncode:
            return Path(folder, "bin", "python")
    print(f"WARNING: Python {versions[0]} is not to be had here; using an older.", file=sys.stderr)
    return next(filter(None, map(installed_python, versions[1:])), sys.executable)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["lowest"]:
            print(*lowest(), sep="\n")
        case ["tests"]:
            print(*requirements("test"), sep="\n")
        case ["python", folder]:
            print(newest_python(folder))
        case _:
            sys.exit(__doc__)
