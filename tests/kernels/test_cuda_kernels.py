"""Every instance of every CUDA kernel runs here, so the sanitised runs cannot miss one."""

import ast
from pathlib import Path

import pytest

from ci.architectures import written_kernels
from tests.support import kernel_jobs


def test_every_kernel_has_a_job():
    assert set(kernel_jobs.JOBS) == {name for _, name in written_kernels()}


@pytest.mark.kernel
@pytest.mark.parametrize("instance", kernel_jobs.instances())
def test_an_instance_gives_the_right_numbers(cupy, instance):
    kernel_jobs.check(instance)


def test_a_job_that_launches_another_instance_fails(cupy, monkeypatch):
    monkeypatch.setitem(kernel_jobs.JOBS, "phasors", lambda *_: kernel_jobs.phasors(complex))
    with pytest.raises(AssertionError, match="did not launch phasors<float>"):
        kernel_jobs.check("phasors<float>")


def test_only_tests_that_look_inside_the_simulator_skip_on_a_gpu():
    """Ask for `cupy` instead; or with `usefixtures`, if the test relies on how it behaves."""
    idle = [
        f"{path.name}: {function.name}"
        for path in Path(__file__).parents[1].rglob("test_*.py")
        for function in ast.parse(path.read_text("utf-8")).body
        if isinstance(function, ast.FunctionDef)
        and "simulator" in [argument.arg for argument in function.args.args]
        and not any(getattr(node, "id", "") == "simulator" for node in ast.walk(function))
    ]
    assert not idle
