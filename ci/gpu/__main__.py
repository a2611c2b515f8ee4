"""Check the package on an NVIDIA GPU, in stages that can each be run alone.

The exit status is 0 if every stage passed, 1 if one failed or could not run, and 2 if none started.
"""

import argparse
import signal
import sys
import tempfile
from pathlib import Path

from . import runner
from .stages import STAGES


def parse(argv):
    listed = "\n".join(f"  {name:12}{stage.__doc__}" for name, stage in STAGES.items())
    parser = argparse.ArgumentParser(
        prog="ci/gpu.sh",
        description=__doc__,
        epilog=f"stages:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("stages", nargs="*", metavar="STAGE", help="the stages to run (all)")
    parser.add_argument(
        "--out", type=Path, default="output/gpu", metavar="FOLDER", help="for reports (output/gpu)"
    )
    parser.add_argument(
        "--minutes", type=float, default=8, help="stop a stage, and fail it, after so long (8)"
    )
    parser.add_argument(
        "--rehearse",
        action="store_true",
        help="test this script on the CPU simulator, at small sizes; no GPU is used",
    )
    arguments = parser.parse_intermixed_args(argv)
    for name in arguments.stages:
        if name not in STAGES:
            parser.error(f"there is no stage {name!r}; choose from {', '.join(STAGES)}")
    if not 0 < arguments.minutes < float("inf"):
        parser.error(f"--minutes must be a positive number, not {arguments.minutes}")
    return arguments


def main(argv=None):
    arguments = parse(argv)
    folder, rehearsal = arguments.out.resolve(), arguments.rehearse
    try:
        machine = runner.describe_machine(rehearsal)
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (runner.CannotStartError, OSError) as error:
        print(f"ci/gpu.sh: nothing ran: {error}", file=sys.stderr)
        return 2

    verdicts = {}
    for name in dict.fromkeys(arguments.stages or STAGES):
        report = runner.Report(folder, name, rehearsal)
        report.write(f"Stage {name}: {STAGES[name].__doc__}\n{machine}")
        with tempfile.TemporaryDirectory() as scratch:
            # A rehearsal's timings mean nothing, so its tables and pictures are not kept.
            steps = STAGES[name](rehearsal, Path(scratch) if rehearsal else folder)
            verdicts[name] = runner.run_stage(steps, report, 60 * arguments.minutes)
    print(f"\nReports are in {folder}", *(text for _, text in verdicts.values()), sep="\n")
    return int(not all(passed for passed, _ in verdicts.values()))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that children are stopped too
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("ci/gpu.sh: interrupted", file=sys.stderr)
        sys.exit(130)
