"""``gpuarray bench``. No test depends on how long anything takes."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuarray as ga
from gpuarray._backend import cuda
from gpuarray._benchmark import plain, rates, stages, workloads
from gpuarray._benchmark.jobs import JOBS
from gpuarray._benchmark.machine import Machine
from gpuarray._cli import bench
from gpuarray.cli import main

SMALL = "--directions 50 --repeats 1 --precision double"
STAGES = ("first_call", "host_to_host", "resident")


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setattr(cuda, "status", lambda *_: cuda.Status("no CUDA GPU was found"))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a scratch folder, and give its table and its JSON."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "row.csv").write_text("name,x,y\na,0,0\na,3,0\na,6,0\nb,9,3\n")

    def run(line):
        status = main(["bench", *shlex.split(line), "--json", "times.json"])
        table, error = capsys.readouterr()
        assert (status, error) == (0, "")
        return table, json.loads((tmp_path / "times.json").read_text())

    return run


@pytest.fixture
def svg(tmp_path, monkeypatch):
    """Reads the picture times.svg, in which text stays text."""
    monkeypatch.setitem(pytest.importorskip("matplotlib").rcParams, "svg.fonttype", "none")
    return lambda: (tmp_path / "times.svg").read_text("utf-8")


@pytest.mark.parametrize("flags", ["--precision double --json", "--p double --j"])
def test_the_released_command_line_gives_the_released_keys(no_gpu, capsys, flags):
    assert main(f"bench sweep --b 2 --r 1 {flags}".split()) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["gpu_problem"] == "no CUDA GPU was found"
    assert report["machine"]["gpus"] == []
    (result,) = report["results"]
    facts = {"workload": "sweep", "directions": 1801, "elements": 64, "batch": 2}
    assert result.items() >= (facts | {"precision": "double", "backend": "numpy"}).items()
    assert result["method"] in ga._engine.METHODS
    assert all(result[stage].keys() == {"seconds", "error"} for stage in STAGES)


def test_with_no_workload_the_released_ten_run(no_gpu, run, monkeypatch):
    timing = {"seconds": 1, "error": 0}
    monkeypatch.setattr(stages, "time_ours", lambda *_: dict.fromkeys(STAGES, timing))
    results = run("--precision single")[1]["results"]
    assert [(r["workload"], r["elements"], r["directions"], r["batch"]) for r in results] == [
        ("sweep", 64, 1801, 4096), ("bank", 256, 4096, 1024), ("long", 4096, 16384, 64),
        ("codebook", 256, 65341, 256), ("panel", 4096, 65341, 1), ("scan", 4096, 65341, 32),
        ("station", 256, 65341, 1), ("beams", 256, 65341, 64), ("dome", 1024, 65341, 1),
        ("field", 16384, 65341, 1),
    ]  # fmt: skip


def test_with_no_gpu_nothing_is_made_up(no_gpu, run, svg):
    table, report = run(f"4,8 2x3 --batch 2,1 {SMALL} --plot times.svg")
    cases = [(each["elements"], each["batch"], each["backend"]) for each in report["results"]]
    assert cases == [(n, batch, "numpy") for n in (4, 8, 6) for batch in (1, 2)]
    assert (report["rates"], report["crossovers"], report["simulated"]) == (None, [], False)
    for text in (table, svg()):
        assert "No GPU" in text
        assert "wins" not in text
        assert "plain CuPy" not in text


@pytest.mark.parametrize("job", JOBS)
def test_each_job_is_accurate_and_a_wrong_result_would_show(no_gpu, run, monkeypatch, job):
    allowed = {"double": 1e-11, "single": 2e-5}
    layouts = "" if job == "chebyshev" else "row.csv --frequency 30MHz,40MHz --directions 50"
    for result in run(f"5 3x4 {layouts} --job {job} --batch 3 --repeats 1")[1]["results"]:
        assert all(result[stage]["error"] < allowed[result["precision"]] for stage in STAGES)

    right = JOBS[job].once
    wrong = lambda self, data, **options: right(self, data[::-1], **options)  # noqa: E731
    monkeypatch.setattr(JOBS[job], "once", wrong)
    for result in run(f"5 --job {job} --batch 3 --repeats 1")[1]["results"]:
        assert result["host_to_host"]["error"] > 1e-3


@pytest.mark.parametrize("job", ["pattern", "power", "directivity", "metrics"])
def test_threads_reach_the_job(no_gpu, run, monkeypatch, job):
    asked, select = set(), ga._backend.select

    def spy(*arguments, **options):
        if "threads" in options:
            asked.add(options["threads"])
        return select(*arguments, **options)

    monkeypatch.setattr("gpuarray._core.options.select", spy)
    table, report = run(f"4 --job {job} --threads 3 {SMALL}")
    assert asked == {3}
    assert report["threads"] == 3
    assert "3 thread(s)" in table


@pytest.mark.parametrize(
    ("flags", "words", "width"),
    [
        ("--frequency 100MHz --wave-speed 3e8", "4 elements at 100 MHz", 3),
        ("--frequency 1kHz --wave-speed 300 --unit cm --where name=a", "3 elements at 1 kHz", 0.2),
        ("--unit wavelength", "4 elements,", 9),
        ("", "4 elements at an assumed 49.97 MHz", 1.5),
    ],
)
def test_a_layout_is_read_as_analyze_reads_it(no_gpu, run, monkeypatch, flags, words, width):
    timed, time_ours = [], stages.time_ours
    monkeypatch.setattr(stages, "time_ours", lambda *a: timed.append(a[0]) or time_ours(*a))
    assert words in run(f"row.csv {flags} {SMALL}")[0]
    assert np.ptp(timed[0].workload.positions[:, 0]) == pytest.approx(width)


def test_a_files_name_stays_text(no_gpu, run, svg, tmp_path):
    (tmp_path / "row.csv").rename(tmp_path / "$x^$.csv")
    run(f"$x^$.csv {SMALL} --plot times.svg")
    assert "$x^$.csv" in svg()


@pytest.mark.parametrize("flags", ["", "--frequency 150MHz --batch 1,2 --repeats 1"])
def test_a_real_station_runs_to_a_picture(no_gpu, run, shared_data, tmp_path, flags):
    image = pytest.importorskip("matplotlib.image")
    path = shlex.quote(str(shared_data / "positions" / "oskar_station_layout.txt"))
    for result in run(f"{path} {flags} --plot times.png")[1]["results"]:
        assert result["elements"] == 2587
        assert result["resident"]["error"] < {"double": 2e-12, "single": 2e-5}[result["precision"]]
    red, _, blue, _ = image.imread(tmp_path / "times.png").T
    assert (blue > red + 0.3).sum() > 1000  # the CPU's bars or curves


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("0", "no workload or file '0'"),
        ("4x4x4", "such as 64 or 32x32"),
        ("2000x2000", "at most 1,048,576 elements"),
        (",".join(["4"] * 65), "at most 64 workloads"),
        ("4 --batch 1,x", "as in 1,8,64"),
        ("4 --batch 8,0", "--batch must be at least 1"),
        ("4 --batch 99999999999999999999", "at most 1,000,000,000"),
        ("4 32x32 --batch 1,1000000000", "smaller --batch"),
        ("4 --threads -1", "--threads must be at least 1"),
        ("4 --directions 99999999", "at most 10,000,000"),
        ("4 --job nonsense", "nonsense"),
        ("4 --job metrics --precision single", "no single precision"),
        ("4 dome --job chebyshev", "a line or a panel"),
        ("4 --job chebyshev --directions 9", "--directions is only for"),
        ("4 --frequency 1GHz", "--frequency is only for a layout file"),
        ("row.csv --frequency 1Hz:2000Hz:1Hz", "at most 1,000 values"),
        ("row.csv --unit parsec", "--unit"),
        ("row.csv --wave-speed -1", "--wave-speed"),
        ("row.csv --where name=b", "--frequency"),
        ("row.csv --json row.csv", "would replace row.csv"),
        ("--json row.csv", "workloads first"),
        ("--json row.csv 8", "workloads first"),
        ("1,024", "no thousands separator"),
        ("4 --batch 1,000", "no thousands separator"),
        ("4 --plot no/such/times.png", "folder that exists"),
        ("4 --plot times.txt", "plot"),
        ("4 --plot times.png --json times.png", "would replace"),
    ],
)
def test_a_mistake_is_found_before_any_timing(run, capsys, monkeypatch, line, words):
    monkeypatch.setattr(Machine, "find", pytest.fail)
    with pytest.raises(SystemExit) as stop:
        raise SystemExit(main(["bench", *line.split()]))
    output, error = capsys.readouterr()
    assert (stop.value.code, output, error.count("\n")) == (2, "", 1)
    assert words in error


def test_a_layout_too_large_to_search_names_the_flags(no_gpu, run, capsys):
    assert main(["bench", "row.csv", "--frequency", "150THz", "--job", "metrics"]) == 2
    assert "check a layout's --frequency and --unit" in capsys.readouterr().err


@pytest.mark.parametrize("job", ["pattern", "power", "chebyshev"])
def test_cupy_has_a_plain_peer_and_multiples(cupy, run, job):
    flags = SMALL.removeprefix("--directions 50") if job == "chebyshev" else SMALL
    _, report = run(f"3x4 --job {job} --batch 2 {flags}")
    on_cpu, on_gpu = report["results"]
    assert "plain_cupy" not in on_cpu
    for timing in [on_gpu[stage] for stage in STAGES] + list(on_gpu["plain_cupy"].values()):
        assert timing["error"] < 1e-12
        assert timing["multiple"] == timing["seconds"] / timing["least_seconds"]


@pytest.mark.usefixtures("simulator")
def test_the_simulator_is_never_called_a_gpu(run, svg):
    table, report = run(f"4 --batch 1,2 {SMALL} --plot times.svg")
    assert report["simulated"]
    assert [each["simulated"] for each in report["results"]] == [False, True] * 2
    assert [each["simulated"] for each in report["crossovers"]] == [True]
    for text in (table, svg()):
        assert "Simulated" in text
        assert "GPU" not in text.replace("nothing of any GPU", "")


def test_a_result_too_large_for_the_card_is_still_timed_from_the_host(simulator, run):
    with simulator.device_memory(3 << 20):
        table, report = run("2 --batch 64 --directions 4000 --repeats 1 --precision double")
    on_gpu = report["results"][1]
    assert on_gpu["host_to_host"]["error"] < 1e-12
    assert on_gpu["resident"]["seconds"] is on_gpu["plain_cupy"]["resident"]["seconds"] is None
    assert "does not fit" in table


def test_crossovers_and_multiples_follow_from_the_times(no_gpu, run, svg, monkeypatch):
    def time_ours(job, precision, backend, *_):
        cpu = job.rows * job.workload.size
        seconds = (cpu,) * 3 if backend == "numpy" else (1000, 100, 10)
        return {s: {"seconds": x, "error": 0} for s, x in zip(STAGES, seconds, strict=True)}

    made_up = rates.Rates(1e3, 10, 100, {"double": 1e9, "single": 1e9})
    monkeypatch.setattr(Machine, "find", lambda: Machine("A stand-in", None))
    monkeypatch.setattr(bench, "measure_rates", lambda: made_up)
    monkeypatch.setattr(stages, "time_ours", time_ours)
    peer = lambda *_: {stage: {"seconds": 5, "error": 0} for stage in STAGES[1:]}  # noqa: E731
    monkeypatch.setattr(stages, "time_plain_cupy", peer)
    table, report = run(f"64 4 16 --batch 1,8 {SMALL} --plot times.svg")

    found = {
        each["sweep"]: (each["host_to_host"], each["resident"]) for each in report["crossovers"]
    }
    assert found == {
        "line of 64": (8, 1), "line of 4": (None, 8), "line of 16": (8, 1),
        "lines, batch of 1": (None, 16), "lines, batch of 8": (16, 4),
    }  # fmt: skip
    assert "line of 64, double, host to host: the GPU wins from a batch of 8" in table
    assert "resident: the GPU wins from 16 elements" in svg()
    on_gpu = report["results"][1]  # 64 weights in, and 50 values out, of 16 bytes each
    assert on_gpu["resident"]["multiple"] == pytest.approx(10 / (16 * (64 + 50) / 1e3))
    assert on_gpu["host_to_host"]["multiple"] == pytest.approx(100 / (16 * 64 / 10))


def test_the_least_time_is_the_arithmetic_on_a_card_that_is_slow_at_it():
    slow = rates.Rates(1e12, 1e12, 1e12, {"double": 1e3, "single": 1e3})
    # 16 elements span 7.5 wavelengths: an FFT of 16 samples, then a complex product a direction.
    for count, expected in ((50, 2 * 16 * 4 + 4 * 50), (1, 4 * 16)):
        job = JOBS["pattern"](workloads.line_workload("", 16, count, (3,)))
        timings = {"resident": {"seconds": 1}}
        stages.add_multiples(timings, job, "double", slow)
        assert timings["resident"]["least_seconds"] == pytest.approx(3 * expected / 1e3)


def test_the_json_keeps_its_released_key_for_finufft(no_gpu, run):
    _, report = run(f"4 {SMALL}")
    assert report["finufft"] is False


@pytest.mark.filterwarnings("always:--json")
def test_json_may_be_named_like_a_workload(no_gpu, run, capsys, tmp_path):
    assert main(f"bench 4 {SMALL} --json copies".split()) == 0
    assert "workloads first" in capsys.readouterr().err
    assert json.loads((tmp_path / "copies").read_text())["results"]


def test_the_rates_are_work_over_time(simulator, monkeypatch):
    monkeypatch.setattr(rates, "least_time", lambda call, *_, **__: (2, call()))
    with simulator.record() as log:
        found = rates.measure_rates()
    assert found == rates.Rates(65536, 32768, 32768, {"double": 64**3 / 2, "single": 128**3 / 2})
    assert sum("gemm" in launch.name for launch in log.launches) == 2
    assert found.least_seconds(1, 1, 64**3, "double", from_host=True) == 2


def plain_errors(xp, name, workload, dtype, workspace_bytes):
    job, setting = JOBS[name](workload), plain.Setting(xp, workload, dtype, workspace_bytes)
    with np.errstate(divide="ignore"):
        calls = [make() for make in plain.forms(name, setting)]
        return [job.error(call(xp.asarray(job.data(dtype)))) for call in calls]


@given(
    st.sampled_from(["pattern", "power", "chebyshev"]),
    st.lists(st.integers(1, 7), min_size=1, max_size=2),
    st.sampled_from([np.complex128, np.complex64]),
    st.sampled_from([1000, 100_000, 10**8]),
)
def test_every_plain_form_is_right_in_any_workspace(name, sides, dtype, workspace_bytes):
    make = workloads.line_workload if len(sides) == 1 else workloads.panel_workload
    workload = replace(make("", *sides, batch=(3,)), angles=workloads.grid(90, 7, 9))
    errors = plain_errors(np, name, workload, dtype, workspace_bytes)
    assert max(errors) < (1e-12 if dtype == np.complex128 else 2e-5)


@pytest.mark.parametrize("name", ["band", "copies"])
def test_plain_forms_take_a_batch_of_geometries(backend, request, name):
    xp = np if backend == "numpy" else request.getfixturevalue("cupy")
    whole, u = workloads.WORKLOADS[name], np.linspace(-0.5, 0.5, 5)
    angles = (u[:, None], u[1:]) if whole.on_uv else workloads.cut(9)
    workload = replace(whole, positions=whole.positions[:3, :6], angles=angles, batch=(2, 1))
    assert max(plain_errors(xp, "pattern", workload, np.complex128, 10**4)) < 1e-12


@pytest.mark.parametrize("name", ["directivity", "metrics"])
def test_plain_directivity_is_as_good_as_its_grid(backend, request, name):
    xp = np if backend == "numpy" else request.getfixturevalue("cupy")
    workload = workloads.line_workload("", 6, 721, (2,))
    assert 0 < max(plain_errors(xp, name, workload, np.complex128, 10**8)) < 1e-3


def test_plain_metrics_find_a_chebyshev_side_lobe():
    setting = plain.Setting(np, workloads.line_workload("", 10), np.complex128, 10**8)
    (make,) = plain.forms("metrics", setting)
    figures = make()(ga.tapers.chebyshev(10, 30))
    assert (figures.peak, figures.sll_db) == (900, pytest.approx(-30, abs=1e-3))
