"""Check that a wheel and an sdist hold the whole package: ``python ci/archives.py DIST``."""

import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main(dist):
    listing = ["git", "-C", ROOT, "ls-tree", "-r", "--name-only", "HEAD", "gpuarray"]
    tracked = set(subprocess.check_output(listing, text=True).split())
    assert "gpuarray/py.typed" in tracked and any(name.endswith(".cu") for name in tracked)

    (wheel,), (sdist,) = dist.glob("*-py3-none-any.whl"), dist.glob("*.tar.gz")
    with zipfile.ZipFile(wheel) as archive:
        in_wheel = {name for name in archive.namelist() if ".dist-info/" not in name}
    with tarfile.open(sdist) as archive:
        in_sdist = {name.partition("/")[2] for name in archive.getnames()}
    faults = [f"the wheel lacks {name}" for name in tracked - in_wheel]
    faults += [f"the wheel has a stray {name}" for name in in_wheel - tracked]
    faults += [f"the sdist lacks {name}" for name in tracked - in_sdist]
    if faults:
        sys.exit("\n".join(sorted(faults)))
    print(f"{wheel.name} and {sdist.name} hold all {len(tracked)} files of the package")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
