"""ci/gpu.sh says only what happened. CI rehearses the whole of each stage; these are its edges."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

import gpuarray as ga
from ci.gpu import __main__ as script
from ci.gpu import kernels, large, runner, stages
from ci.gpu.runner import ROOT, Step
from tests import conftest
from tests.support import kernel_jobs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the script is for Linux")


def step(code="print('fine')", **options):
    return Step("a step", [sys.executable, "-c", code], **options)


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs the script with its machine taken as given. Returns the status and the report."""
    monkeypatch.setattr(runner, "describe_machine", lambda rehearsal: "a machine")

    def run(stage, *flags):
        if not isinstance(stage, str):
            monkeypatch.setitem(stages.STAGES, "mock", lambda *_, steps=stage: steps)
            stage = "mock"
        status = script.main([stage, "--out", str(tmp_path / "reports"), *flags])
        (report,) = (tmp_path / "reports").iterdir()
        return status, report.read_text("utf-8")

    return run


def test_with_no_gpu_it_fails_and_writes_nothing(tmp_path):
    done = subprocess.run(
        ["sh", ROOT / "ci" / "gpu.sh", "large", "--out", "reports"],
        cwd=tmp_path,
        env=os.environ | {"PYTHON": sys.executable, "CUDA_VISIBLE_DEVICES": "", "PYTHONPATH": ""},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert "reports no GPU" in done.stderr
    assert "--rehearse" in done.stderr


@pytest.mark.parametrize(
    ("argv", "words"), [(["test"], "choose from tests"), (["--minutes", "0"], "positive")]
)
def test_a_mistake_is_named(capsys, argv, words):
    with pytest.raises(SystemExit, match="2"):
        script.main(argv)
    assert words in capsys.readouterr().err


def test_a_folder_that_cannot_be_made_is_named(run, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert script.main(["--out", str(tmp_path / "file")]) == 2
    assert str(tmp_path / "file") in capsys.readouterr().err


ABSENT = step(needs=("no_such_package",))


@pytest.mark.parametrize(
    ("steps", "verdict", "words"),
    [
        ([step(evidence=("^fine",))], "PASSED", "fine"),
        ([step(), ABSENT], "PASSED", "needs no_such_package"),
        ([step("exit(1)", must_fail=True)], "PASSED", "ok"),
        ([], "NOT RUN", "Summary"),
        ([ABSENT], "NOT RUN", "needs no_such_package"),
        ([step(idle="fine")], "NOT RUN", "nothing that it could check"),
        ([step(), step(obstacle="a reason", essential=True)], "NOT RUN", "a reason"),
        ([step("exit(3)"), step("print('went', 'on')")], "FAILED", "went on"),
        ([step(concurrent=True), step("exit(3)", concurrent=True)], "FAILED", "status was 3"),
        ([step(evidence=("3 passed",))], "FAILED", "no match"),
        ([step(must_fail=True)], "FAILED", "planted fault was not found"),
    ],
)
def test_a_stage_passes_only_if_something_was_checked(run, steps, verdict, words):
    status, report = run(steps)
    assert status == (verdict != "PASSED")
    assert report.splitlines()[-1].startswith(f"mock: {verdict}")
    assert words in report


def test_a_stage_is_stopped_when_its_time_is_over(run):
    status, report = run([step("import time; time.sleep(100)"), step()], "--minutes", "0.002")
    assert (status, report.count("time was over")) == (1, 2)


def test_a_rehearsal_hides_any_gpu_and_marks_every_line(run, tmp_path, capsys):
    hidden = step("import os; assert os.environ['CUDA_VISIBLE_DEVICES'] == ''; print('a\\nb')")
    status, report = run([hidden], "--rehearse")
    assert status == 0
    assert (tmp_path / "reports" / "rehearsal-mock.txt").exists()
    assert all(line.startswith("[rehearsal, no GPU]") for line in report.splitlines())
    output = capsys.readouterr().out
    assert "PASSED" not in output
    assert "no GPU ran" in output.splitlines()[-1]


def test_a_pass_on_the_simulator_is_no_pass_on_a_gpu():
    (torch, _), summary = stages.tensors(False, None), "CuPy ({}): {}\n"
    for where, counts, outcome in [
        ("on a GPU", "1 skipped, 7 passed", "ok"),
        ("on a GPU", "8 skipped", "skipped"),
        ("on the CPU simulator, not on a GPU", "8 passed", "FAILED"),
    ]:
        assert torch.judge(0, summary.format(where, counts))[0] == outcome


def test_without_xdist_the_parts_share_out_the_tests(monkeypatch):
    monkeypatch.setattr(stages, "is_installed", lambda module: module != "xdist")
    _, *parts = stages.tests(True, None)
    shares = [list(range(7)) for _ in parts]
    for part, items in zip(parts, shares, strict=True):
        assert "xdist" not in part.command
        monkeypatch.setenv("GPUARRAY_TEST_PART", part.environment["GPUARRAY_TEST_PART"])
        conftest.pytest_collection_modifyitems(items)
    assert shares == [[0, 2, 4, 6], [1, 3, 5]]


def test_without_compute_sanitizer_its_stage_has_not_run(run, monkeypatch):
    monkeypatch.setattr(stages, "find_sanitizer", lambda: None)
    status, report = run("sanitizer")
    assert status == 1
    assert "sanitizer: NOT RUN" in report
    assert "compute-sanitizer is not on PATH" in report


def test_the_sanitizer_must_be_clean_and_see_every_instance(monkeypatch):
    monkeypatch.setattr(stages, "find_sanitizer", lambda: "compute-sanitizer")
    (memcheck,) = (each for each in stages.sanitizer(False, None) if each.title == "memcheck")
    count, output = len(kernel_jobs.instances()), "Checked {0} of {0} kernel instances\n{1}"
    clean = "========= ERROR SUMMARY: 0 errors"
    assert memcheck.judge(0, output.format(count, clean))[0] == "ok"
    assert memcheck.judge(0, output.format(count - 1, clean))[0] == "FAILED"
    assert memcheck.judge(0, output.format(count, ""))[0] == "FAILED"


def test_a_kernel_with_no_job_fails_the_sanitizer_stage(monkeypatch, capsys):
    monkeypatch.setattr(kernel_jobs, "instances", lambda: ["newcomer<float>"])
    assert kernels.check_all() == 1
    assert "no job for the kernel newcomer" in capsys.readouterr().out


@pytest.mark.parametrize("function", ["array_factor", "power_pattern"])
@pytest.mark.parametrize("fault", [None, "wrapped", "unwritten"])
def test_one_wrong_value_past_the_mark_is_found(cupy, monkeypatch, function, fault):
    right = getattr(ga, function)

    def faulty(*arguments, out, **options):
        values = right(*arguments, out=out, **options).reshape(-1)
        if fault:
            values[large.SMALL_MARK] = values[0] if fault == "wrapped" else np.nan

    monkeypatch.setattr(ga, function, faulty)
    name = "pattern" if function == "array_factor" else function
    assert large.main([name, "host", "--small"]) == bool(fault)


def test_absent_packages_are_skipped_by_name(tmp_path):
    files = {
        "test_whole_file.py": "import mpmath",
        "test_some.py": """
            from hypothesis import given, settings, strategies as st

            @settings(max_examples=3)
            @given(st.integers())
            def test_property(n): assert False

            def test_kernel(): import numba
            def test_misspelt(): import nunba
            def test_plain(): assert True
        """,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(textwrap.dedent(text))
    hide = "import sys; sys.modules.update(hypothesis=None, mpmath=None, numba=None)"
    output = subprocess.run(
        [
            sys.executable,
            "-c",
            f"{hide}; import pytest; pytest.main(['-rs', '-p', 'tests.support.absent'])",
        ],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    ).stdout
    assert "1 failed, 1 passed, 3 skipped" in output
    for name in ("hypothesis", "mpmath", "numba"):
        assert f"it needs {name}" in output
