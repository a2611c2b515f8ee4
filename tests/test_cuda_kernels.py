"""Every instance of every CUDA kernel runs here, so the sanitised runs cannot miss one."""

import pytest

from ci.architectures import written_kernels

from . import kernel_jobs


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
