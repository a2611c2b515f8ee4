"""Devices, memory, streams, the log, the fence and the cache."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.simulator import toolchain

pytestmark = pytest.mark.usefixtures("simulator")


def test_the_log_sees_transfers_launches_and_waits(cupy, simulator):
    with simulator.record() as log, cupy.cuda.Device(1), cupy.cuda.Stream() as stream:
        x = cupy.asarray(np.ones(10))
        (x + x).get()
    moved = [(transfer.direction, transfer.size) for transfer in log.transfers]
    assert moved == [("to_device", 80), ("to_host", 80)]
    assert [(launch.device, launch.stream) for launch in log.launches] == [(1, stream.ptr)]
    assert log.synchronisations


def test_work_on_the_device_logs_no_transfer_or_wait(cupy, simulator):
    x = cupy.asarray(np.ones((4, 4)))
    with simulator.record() as log:
        x @ (x + x)
    assert (len(log.launches), log.transfers, log.synchronisations) == (2, [], [])


def test_memory_runs_out_and_comes_back(cupy, simulator):
    with simulator.device_memory(1 << 20), simulator.record() as log:
        assert cupy.cuda.runtime.memGetInfo()[0] == 1 << 20
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
            cupy.empty(1 << 26, np.uint8)
    assert set(log.failed_allocations) == {1 << 26}
    assert cupy.empty(1 << 21, np.uint8).size


def test_fresh_memory_reads_as_nan(cupy):
    memory = cupy.cuda.MemoryPointer(cupy.cuda.Memory(80), 0)
    assert np.isnan(cupy.ndarray(10, float, memory).get()).all()


def test_the_current_device_belongs_to_the_thread(cupy):
    with cupy.cuda.Device(1), ThreadPoolExecutor(1) as pool:
        assert pool.submit(cupy.cuda.runtime.getDevice).result() == 0
        assert cupy.empty(1).device.id == 1


def test_a_copy_to_pinned_memory_lands_only_when_waited_for(cupy):
    host = np.frombuffer(cupy.cuda.alloc_pinned_memory(80), float, 10)
    x = cupy.asarray(np.arange(10.0))
    copying, other = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
    early = copying.record()
    x.get(out=host, stream=copying, blocking=False)
    early.synchronize()
    other.synchronize()
    cupy.cuda.Stream.null.synchronize()
    assert np.isnan(host).all()
    other.wait_event(copying.record())
    other.synchronize()
    np.testing.assert_array_equal(host, np.arange(10.0))


@pytest.mark.parametrize(
    "call",
    [
        lambda cupy, x: x.sort(),
        lambda cupy, x: cupy.lexsort(x.reshape(2, 2)),
        lambda cupy, x: cupy.random.default_rng(0),
        lambda cupy, x: cupy.random.rand(3),
        lambda cupy, x: cupy.linalg.cholesky(x.reshape(2, 2)),
        lambda cupy, x: cupy.cuda.cub.device_histogram(x, x, 5),
    ],
    ids=["sort", "lexsort", "generator", "curand", "cusolver", "cub"],
)
def test_precompiled_gpu_code_raises(cupy, call):
    with pytest.raises(NotImplementedError, match="not simulated"):
        call(cupy, cupy.asarray([2.0, 0.0, 0.0, 1.0]))


def test_concurrent_and_failed_builds_leave_only_whole_libraries(tmp_path, monkeypatch):
    monkeypatch.setattr(toolchain, "CACHE", tmp_path)

    def answer(_):
        return ctypes.CDLL(toolchain.build("int answer(void) { return 42; }")).answer()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answer, range(3))) == [42] * 3
    with pytest.raises(RuntimeError, match="gcc failed"):
        toolchain.build("not C")
    assert sorted(path.suffix for path in tmp_path.iterdir()) == ["", ".so"]
