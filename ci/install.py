"""Install this checkout into the running environment: ``python ci/install.py [EXTRA ...]``.

Where there is an NVIDIA GPU, the CuPy extra that matches it is added, and takes the place of
``simulator``. Nothing is done if the same extras were installed from the same pyproject.toml.
"""

import ctypes
import hashlib
import importlib.metadata
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WHEELS = {"cuda12": "cupy-cuda12x", "cuda13": "cupy-cuda13x", "simulator": "cupy-cuda13x"}
CAPABILITY_MAJOR, CAPABILITY_MINOR = 75, 76


def find_gpus():
    """Return the driver's CUDA version, as 12040 for 12.4, and each GPU's compute capability."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return 0, []
    if driver.cuInit(0) != 0:
        return 0, []

    def ask(function, *args):
        answer = ctypes.c_int(0)
        function(ctypes.byref(answer), *args)
        return answer.value

    devices = [ask(driver.cuDeviceGet, index) for index in range(ask(driver.cuDeviceGetCount))]
    capabilities = [
        tuple(ask(driver.cuDeviceGetAttribute, a, d) for a in (CAPABILITY_MAJOR, CAPABILITY_MINOR))
        for d in devices
    ]
    return ask(driver.cuDriverGetVersion), capabilities


def choose_extras(asked, version, capabilities):
    """Return the extras to install on a machine that `find_gpus` described."""
    if not capabilities:
        return set(asked)
    extras = set(asked) - {"simulator"}
    # CUDA 13 dropped the cards before Turing, which its first drivers still run.
    if version >= 13000 and min(capabilities) >= (7, 5):
        return extras | {"cuda13"}
    if version >= 12000:
        return extras | {"cuda12"}
    print("The NVIDIA driver is older than CUDA 12, so CuPy is left out.", file=sys.stderr)
    return extras


def rival_wheels(extras, installed):
    """Return the CuPy wheels to remove first: any two of them overwrite each other's files."""
    wanted = {WHEELS[extra] for extra in extras if extra in WHEELS}
    present = {name for name in installed if name == "cupy" or name.startswith("cupy-")}
    return present if wanted and present - wanted else set()


def pip(*args):
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *args]
    if status := subprocess.call(command):
        sys.exit(status)


def main(asked):
    extras = choose_extras(asked, *find_gpus())
    names = (package.metadata["Name"] or "" for package in importlib.metadata.distributions())
    rivals = rival_wheels(extras, {name.lower().replace("_", "-") for name in names})
    project = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = Path(sys.prefix) / f"gpuarray-extras-{project[:16]}"
    done = set(stamp.read_text().split()) if stamp.exists() else set()
    if rivals:
        pip("uninstall", "--yes", *rivals)
        done -= set(WHEELS)
    if not extras <= done or not stamp.exists():
        print(f"Installing gpuarray with {', '.join(sorted(extras))} into {sys.prefix}", flush=True)
        pip("install", "--editable", f"{ROOT}[{','.join(sorted(extras))}]")
        stamp.write_text(" ".join(extras | done))


if __name__ == "__main__":
    main(sys.argv[1:])
