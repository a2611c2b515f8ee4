"""The command line's frame, and its commands info, check and bench."""

import json
import subprocess
import sys
import warnings

import pytest

import gpuarray as ga
from gpuarray._backend import cuda
from gpuarray._cli import info
from gpuarray._engine import METHODS
from gpuarray.cli import main
from tests.support.absent import needs

QUICK_BENCH = ["bench", "sweep", "--batch", "2", "--repeats", "1", "--precision", "double"]


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setattr(cuda, "_status", cuda.Status("no CUDA GPU was found"))


def test_the_package_runs_as_a_module():
    output = subprocess.check_output([sys.executable, "-m", "gpuarray", "--version"], text=True)
    assert output.split() == ["gpuarray", ga.__version__]


def test_info_says_which_backend_and_why(backend, monkeypatch, capsys):
    monkeypatch.setenv("GPUARRAY_BACKEND", backend)
    assert main(["info"]) == 0
    assert f"{backend}, because GPUARRAY_BACKEND" in capsys.readouterr().out
    assert main(["info", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["backend"] == backend


@pytest.mark.parametrize(
    ("argv", "words"),
    [
        ([], "COMMAND"),
        (["nonsense"], "nonsense"),
        (["check", "--backend", "metal"], "metal"),
        (["check", "--backend", "cupy"], "no CUDA GPU"),
        (["bench", "nonsense"], "choose from sweep"),
        (["bench", "--repeats", "0"], "--repeats"),
        (["bench", "--json", "no/such/folder/x.json"], "folder"),
        (["bench", "--json", "sweep"], "workloads first"),
    ],
)
def test_a_mistake_gives_one_line(no_gpu, capsys, argv, words):
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(argv))
    output, error = capsys.readouterr()
    assert (stop.value.code, output, error.count("\n")) == (2, "", 1)
    assert words in error


def test_ctrl_c_gives_one_line(monkeypatch, capsys):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(info, "describe", interrupt)
    assert main(["info"]) == 130
    assert capsys.readouterr().err == "gpuarray: interrupted\n"


@pytest.mark.filterwarnings("always")
def test_a_warning_gives_one_line(monkeypatch, capsys):
    monkeypatch.setattr(info, "run", lambda _: warnings.warn("mind\nthe gap", stacklevel=1))
    assert main(["info"]) == 0
    assert capsys.readouterr().err == "gpuarray: warning: mind the gap\n"


def test_check_passes_every_method(backend, capsys):
    assert main(["check", "--backend", backend]) == 0, capsys.readouterr().out
    lines = capsys.readouterr().out.splitlines()
    for method in METHODS:
        assert sum(f" {method} method" in line for line in lines) == 2
    assert not [line for line in lines if "skipped" in line]


@pytest.mark.parametrize("factor", [1 + 1e-3, float("nan")])
def test_check_fails_on_wrong_numbers(no_gpu, monkeypatch, capsys, factor):
    right = ga.Plan.__call__
    monkeypatch.setattr(ga.Plan, "__call__", lambda *a, **k: factor * right(*a, **k))
    monkeypatch.setattr("gpuarray._engine.METHODS", ("direct",))  # the others take long to compile
    assert main(["check"]) == 1
    output = capsys.readouterr().out
    assert ["FAILED" in line for line in output.splitlines() if "direct method" in line] == [
        True
    ] * 2
    assert "cupy: not checked: no CUDA GPU" in output


def test_check_fails_on_a_wrong_power_pattern(no_gpu, monkeypatch, capsys):
    right = ga.power_pattern
    monkeypatch.setattr(ga, "power_pattern", lambda *a, **k: 1.01 * right(*a, **k))
    assert main(["check"]) == 1
    failed = [line for line in capsys.readouterr().out.splitlines() if "FAILED" in line]
    assert [line.split(",")[0].strip() for line in failed] == ["power pattern"] * 2


def test_bench_with_no_gpu_says_so_and_times_the_cpu(no_gpu, capsys, tmp_path):
    assert main([*QUICK_BENCH, "--json", str(tmp_path / "times.json")]) == 0
    assert "No GPU" in capsys.readouterr().out
    (result,) = json.loads((tmp_path / "times.json").read_text())["results"]
    assert (result["backend"], result["batch"]) == ("numpy", 2)


@needs("numba")
def test_bench_gives_an_error_beside_each_time_on_both_backends(cupy, capsys):
    assert main([*QUICK_BENCH, "--json"]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert [result["backend"] for result in results] == ["numpy", "cupy"]
    for result in results:
        for stage in ("first_call", "host_to_host", "resident"):
            assert result[stage]["seconds"] > 0
            assert 0 < result[stage]["error"] < 1e-12
