"""The calls of the CUDA runtime and driver that CuPy makes, answered by the simulated machine.

Any call that is not listed here reaches the real library, which raises for want of a driver.
"""

import ctypes
import time

from cupy_backends.cuda.api import driver, runtime

from . import cards, kernels, machine
from .machine import DEVICES, HOST, current, memory

INVALID_VALUE, OUT_OF_MEMORY, INVALID_DEVICE, INVALID_HANDLE, NOT_FOUND = 1, 2, 101, 400, 500
CAPABILITY_MAJOR, CAPABILITY_MINOR = 75, 76  # attributes that CuPy has no names for

_ATTRIBUTES = {
    runtime.cudaDevAttrMaxThreadsPerBlock: 1024,
    runtime.cudaDevAttrMaxBlockDimX: 1024,
    runtime.cudaDevAttrMaxBlockDimY: 1024,
    runtime.cudaDevAttrMaxBlockDimZ: 64,
    runtime.cudaDevAttrMaxGridDimX: 2**31 - 1,
    runtime.cudaDevAttrMaxGridDimY: 65535,
    runtime.cudaDevAttrMaxGridDimZ: 65535,
    runtime.cudaDevAttrMaxSharedMemoryPerBlock: kernels.MAX_SHARED_BYTES,
    runtime.cudaDevAttrWarpSize: 32,
    runtime.cudaDevAttrKernelExecTimeout: 0,
    runtime.cudaDevAttrIntegrated: 0,
    runtime.cudaDevAttrMemoryPoolsSupported: 0,
    runtime.cudaDevAttrPageableMemoryAccess: 0,
    runtime.cudaDevAttrPageableMemoryAccessUsesHostPageTables: 0,
}


def nothing(*_):
    return None


def set_device(device):
    if not 0 <= device < DEVICES:
        raise runtime.CUDARuntimeError(INVALID_DEVICE)
    current.device = device


def device_attribute(attribute, device):
    card = cards.fitted
    attributes = _ATTRIBUTES | {
        runtime.cudaDevAttrMultiProcessorCount: card.multiprocessors,
        runtime.cudaDevAttrMaxThreadsPerMultiProcessor: card.threads_per_multiprocessor,
        runtime.cudaDevAttrClockRate: 1000 * card.clock_mhz,
        runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio: card.single_to_double,
        runtime.cudaDevAttrMemoryClockRate: 1000 * card.memory_clock_mhz,
        runtime.cudaDevAttrGlobalMemoryBusWidth: card.bus_bits,
        CAPABILITY_MAJOR: card.capability[0],
        CAPABILITY_MINOR: card.capability[1],
    }
    if attribute not in attributes:
        raise runtime.CUDARuntimeError(INVALID_VALUE)
    return attributes[attribute]


def device_properties(device):
    return {
        "name": b"CPU simulator (no GPU)",
        "major": cards.fitted.capability[0],
        "minor": cards.fitted.capability[1],
        "totalGlobalMem": memory.capacity[device],
        "multiProcessorCount": cards.fitted.multiprocessors,
        "warpSize": 32,
    }


def allocate(size, device):
    address = memory.allocate(size, device)
    if address is None:
        raise runtime.CUDARuntimeError(OUT_OF_MEMORY)
    return address


def free(address):
    """Giving memory back to CUDA waits for the device."""
    wait_for_device("free")
    memory.free(address)


def memory_info():
    total = memory.capacity[current.device]
    return total - memory.used[current.device], total


def pointer_attributes(address):
    block = memory.find(address)
    if block is None:
        return runtime.PointerAttributes(-2, 0, address, runtime.memoryTypeUnregistered)
    if block.device == HOST:
        return runtime.PointerAttributes(0, address, address, runtime.memoryTypeHost)
    return runtime.PointerAttributes(block.device, address, 0, runtime.memoryTypeDevice)


def copy(target, source, size, stream=None):
    """Copy at once, or on a stream."""
    ends = memory.find(target), memory.find(source)
    if any(
        block and not memory.find(at, size)
        for block, at in zip(ends, (target, source), strict=True)
    ):
        raise runtime.CUDARuntimeError(INVALID_VALUE)
    into, out_of = (block.device if block else HOST for block in ends)
    pinned = any(block and block.device == HOST for block in ends)
    if into != out_of:
        direction = "to_host" if into == HOST else "to_device" if out_of == HOST else "peer"
        machine.note("transfers", machine.Transfer(direction, size, pinned, stream or 0))
    if into == HOST and pinned and stream is not None:
        if not machine.is_skipped(size):
            with machine.lock:
                machine.stream(stream).copies.append(machine.DelayedCopy(target, source, size))
        return
    if into == HOST or (out_of == HOST and stream is None):
        wait_for_stream(stream or 0, "copy")
    if not machine.is_skipped(size):
        ctypes.memmove(target, source, size)


def fill(address, value, size, stream=0):
    if size and not memory.find(address, size):
        raise runtime.CUDARuntimeError(INVALID_VALUE)
    if not machine.is_skipped(size):
        ctypes.memset(address, value, size)


def create_stream(flags=0, priority=0):
    handle = next(machine.handles)
    machine.streams[handle] = machine.Stream(current.device, flags != runtime.streamNonBlocking)
    return handle


def destroy_stream(handle):
    machine.land(machine.streams.pop(handle).copies)


def wait_for_device(cause="device"):
    machine.note("synchronisations", cause)
    machine.land_everything()


def wait_for_stream(stream, cause="stream"):
    machine.note("synchronisations", cause)
    machine.land(machine.outstanding(stream))


def poll_stream(stream):
    machine.land(machine.outstanding(stream))
    return 0


def create_event(flags=0):
    handle = next(machine.handles)
    machine.events[handle] = {"device": current.device, "stream": None, "copies": [], "time": 0.0}
    return handle


def record_event(event, stream):
    if machine.events[event]["device"] != machine.stream(stream).device:
        raise runtime.CUDARuntimeError(INVALID_HANDLE)
    machine.events[event].update(
        stream=stream, copies=machine.outstanding(stream), time=time.perf_counter()
    )


def wait_for_event(event):
    machine.note("synchronisations", "event")
    poll_event(event)


def poll_event(event):
    machine.land(machine.events[event]["copies"])
    return 0


def queue_wait(stream, event, flags=0):
    machine.note("stream_waits", (stream, machine.events[event]["stream"]))
    with machine.lock:
        machine.stream(stream).copies += machine.events[event]["copies"]


def get_function(module, name):
    if name not in kernels.modules[module]:
        raise driver.CUDADriverError(NOT_FOUND)
    return kernels.load_function(module, name)


def function_attribute(attribute, function):
    if attribute != driver.CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK:
        raise driver.CUDADriverError(INVALID_VALUE)
    return kernels.functions[function].entry.max_threads


def launch(function, *configuration):
    *shape, shared_bytes, stream, arguments, _ = configuration
    if error := kernels.functions[function].launch(shape, shared_bytes, stream, arguments):
        raise runtime.CUDARuntimeError(error)


RUNTIME = {
    "_ensure_context": nothing,
    "driverGetVersion": lambda: 13000,
    "runtimeGetVersion": lambda: 13000,
    "getDeviceCount": lambda: DEVICES,
    "getDevice": lambda: current.device,
    "setDevice": set_device,
    "deviceGetAttribute": device_attribute,
    "getDeviceProperties": device_properties,
    "deviceCanAccessPeer": lambda device, peer: 0,
    "deviceSynchronize": wait_for_device,
    "malloc": lambda size: allocate(size, current.device),
    "hostAlloc": lambda size, flags: allocate(size, HOST),
    "free": free,
    "freeHost": free,
    "memGetInfo": memory_info,
    "pointerGetAttributes": pointer_attributes,
    "pointerGetMemoryType": lambda address: pointer_attributes(address).type,
    "memcpy": lambda to, source, size, kind: copy(to, source, size),
    "memcpyAsync": lambda to, source, size, kind, stream: copy(to, source, size, stream),
    "memcpyPeer": lambda to, _, source, __, size: copy(to, source, size),
    "memcpyPeerAsync": lambda to, _, source, __, size, stream: copy(to, source, size, stream),
    "memset": fill,
    "memsetAsync": fill,
    "streamCreate": create_stream,
    "streamCreateWithFlags": create_stream,
    "streamCreateWithPriority": create_stream,
    "streamDestroy": destroy_stream,
    "streamGetFlags": lambda stream: int(not machine.stream(stream).blocking),
    "streamIsCapturing": lambda stream: 0,
    "streamQuery": poll_stream,
    "streamSynchronize": wait_for_stream,
    "streamWaitEvent": queue_wait,
    "eventCreate": create_event,
    "eventCreateWithFlags": create_event,
    "eventDestroy": machine.events.pop,
    "eventRecord": record_event,
    "eventQuery": poll_event,
    "eventSynchronize": wait_for_event,
    "eventElapsedTime": lambda a, b: 1e3 * (machine.events[b]["time"] - machine.events[a]["time"]),
}

DRIVER = {
    "ctxGetCurrent": lambda: 1 + current.device,
    "ctxGetDevice": lambda: current.device,
    "moduleLoadData": kernels.load_module,
    "moduleUnload": nothing,
    "moduleGetFunction": get_function,
    "funcGetAttribute": function_attribute,
    "launchKernel": launch,
}
