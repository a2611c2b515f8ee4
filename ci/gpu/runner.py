"""Run the steps of a stage, judge each by its status and its output, and write the report."""

import contextlib
import importlib.util
import itertools
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

from ci.install import find_gpus

ROOT = Path(__file__).resolve().parents[2]
REHEARSAL_MARK = "[rehearsal, no GPU]"
GRACE_S = 10


class CannotStartError(Exception):
    """This machine can run no stage."""


@dataclass(frozen=True)
class Step:
    """One command. It passes if its status is 0 and its output matches all of `evidence`."""

    title: str
    command: list
    evidence: tuple = ()  # regular expressions
    needs: tuple = ()  # modules, without which it is skipped
    obstacle: str | None = None  # any other reason to skip it
    idle: str | None = None  # a regular expression for output that says it checked nothing
    essential: bool = False  # if it is skipped, the stage has not run
    must_fail: bool = False  # it plants a fault, so its status must not be 0
    concurrent: bool = False  # it runs together with its concurrent neighbours
    environment: dict = field(default_factory=dict)

    def reason_to_skip(self):
        absent = [name for name in self.needs if not is_installed(name)]
        return (
            f"it needs {' and '.join(absent)}, which this Python lacks" if absent else self.obstacle
        )

    def judge(self, status, output):
        """Return "ok", "skipped" or "FAILED", and the reason."""
        if bool(status) != self.must_fail:
            missed = "the planted fault was not found"
            return "FAILED", missed if self.must_fail else f"its exit status was {status}"
        if self.idle and re.search(self.idle, output, re.MULTILINE):
            return "skipped", "it found nothing that it could check here"
        for pattern in self.evidence:
            if not re.search(pattern, output, re.MULTILINE):
                return "FAILED", f"its output has no match for {pattern!r}"
        return "ok", ""


class Report:
    """A stage's output, on the screen and in a file. A rehearsal marks the file and every line."""

    def __init__(self, folder, stage, rehearsal):
        self.stage, self.rehearsal = stage, rehearsal
        self.path = folder / f"{'rehearsal-' * rehearsal}{stage}.txt"
        self.path.write_text("")

    def write(self, text):
        prefix = f"{REHEARSAL_MARK} " * self.rehearsal
        lines = "".join(f"{prefix}{line}\n" for line in text.splitlines())
        with self.path.open("a", encoding="utf-8") as file:
            file.write(lines)
        encoding = sys.stdout.encoding
        print(lines.encode(encoding, "replace").decode(encoding), end="", flush=True)


def is_installed(module):
    return importlib.util.find_spec(module) is not None


def python(rehearsal):
    """Return the command that starts Python with a GPU, or in a rehearsal with the simulator."""
    return [sys.executable, "-m", "tests.simulator"] if rehearsal else [sys.executable]


def environment(rehearsal):
    """Return the children's variables, without those that would change what a stage checks."""
    unwanted = ("GPUARRAY_BACKEND", "GPUARRAY_TEST_", "PYTEST_", "CUPY_TF32")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
    kept |= {"PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1", "MPLBACKEND": "agg"}
    return kept | ({"CUDA_VISIBLE_DEVICES": ""} if rehearsal else {})


def describe_machine(rehearsal):
    """Return the head of a report, having made sure that CuPy runs a kernel."""
    if not rehearsal and not find_gpus()[1]:
        raise CannotStartError(
            "the NVIDIA driver reports no GPU; check `nvidia-smi` and CUDA_VISIBLE_DEVICES. "
            "To test this script without a GPU, pass --rehearse"
        )
    if absent := [name for name in ("numpy", "scipy", "cupy") if not is_installed(name)]:
        raise CannotStartError(
            f"{sys.executable} lacks {', '.join(absent)}; name another in PYTHON"
        )
    done = subprocess.run(
        [*python(rehearsal), "-m", "gpuarray", "info"],
        cwd=ROOT,
        env=environment(rehearsal) | {"GPUARRAY_BACKEND": "cupy"},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise CannotStartError(f"CuPy does not work in {sys.executable}: {cause}")
    warning = "No GPU ran. The devices below are simulated on the CPU, and times mean nothing.\n"
    return f"{warning * rehearsal}{time.strftime('%Y-%m-%d %H:%M %Z')}\n{done.stdout}"


def run_stage(steps, report, seconds):
    """Run the steps within so many seconds. Return whether the stage passed, and its last line."""
    start, results = time.monotonic(), []
    for concurrent, run in itertools.groupby(steps, lambda step: step.concurrent):
        for group in [list(run)] if concurrent else [[step] for step in run]:
            results += _run_together(group, report, start + seconds)

    report.write("\n=== Summary")
    for step, outcome, reason in results:
        report.write(f"{outcome:8} {step.title}{': ' * bool(reason)}{reason}")
    passed, verdict = _verdict(results, report.rehearsal)
    line = f"{report.stage}: {verdict} ({time.monotonic() - start:.0f} s)"
    report.write(line)
    return passed, line


def _verdict(results, rehearsal):
    outcomes = {outcome for _, outcome, _ in results}
    skipped = [step for step, outcome, _ in results if outcome == "skipped"]
    note = f"; skipped: {', '.join(step.title for step in skipped)}" if skipped else ""
    if "FAILED" in outcomes:
        passed, word = False, "FAILED"
    elif "ok" not in outcomes or any(step.essential for step in skipped):
        passed, word = False, "NOT RUN"
    else:
        passed, word = True, "completed" if rehearsal else "PASSED on the GPU"
    return passed, f"rehearsal {word}, and no GPU ran{note}" if rehearsal else word + note


def _run_together(steps, report, deadline):
    results, started = [], []
    with contextlib.ExitStack() as stack:
        for step in steps:
            if reason := step.reason_to_skip():
                results.append((step, "skipped", reason))
            elif time.monotonic() >= deadline:
                results.append((step, "FAILED", "the stage's time was over; see --minutes"))
            else:
                report.write(f"\n=== {step.title}\n$ {shlex.join(map(str, step.command))}")
                log = stack.enter_context(tempfile.TemporaryFile())
                process = subprocess.Popen(
                    step.command,
                    cwd=ROOT,
                    env=environment(report.rehearsal) | step.environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    process_group=0,
                )
                stack.callback(_stop, process)
                started.append((step, process, log))
        for step, process, log in started:
            if len(started) > 1:
                report.write(f"\n--- {step.title}")
            results.append((step, *_finish(step, process, log, report, deadline)))
    return results


def _finish(step, process, log, report, deadline):
    try:
        status = process.wait(max(deadline - time.monotonic(), 0))
    except subprocess.TimeoutExpired:
        status = None
    finally:  # also when interrupted, so that the report shows how far the step got
        _stop(process)
        log.seek(0)
        output = log.read().decode("utf-8", "replace")
        report.write(output)
    if status is None:
        return "FAILED", "it was stopped when the stage's time was over; see --minutes"
    return step.judge(status, output)


def _stop(process):
    """End a step that is still running, and its children. pytest first prints what has failed."""
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_S)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
