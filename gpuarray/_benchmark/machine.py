"""What there is to time on: the CPU, and a GPU or the simulator that stands in for one."""

from dataclasses import dataclass

from .._backend import BackendError, backend_info, cuda


def gpu_problem() -> str | None:
    """Why the CuPy backend cannot be used, or None if it can."""
    try:
        return cuda.status().problem
    except BackendError as error:
        return str(error)


@dataclass(frozen=True)
class Machine:
    """The name of the current GPU, or else the reason that there is none."""

    gpu: str | None
    gpu_problem: str | None

    @classmethod
    def find(cls) -> "Machine":
        problem = gpu_problem()
        return cls(None if problem else backend_info("cupy").device, problem)

    @property
    def simulated(self) -> bool:
        return "simulator" in (self.gpu or "").lower()

    @property
    def titles(self) -> dict[str, str]:
        """What a table or a picture calls each backend that works."""
        if self.gpu is None:
            return {"numpy": "CPU"}
        return {"numpy": "CPU", "cupy": "simulator" if self.simulated else "GPU"}

    @property
    def summary(self) -> str:
        if self.gpu is None:
            return f"No GPU, so the CPU alone: {self.gpu_problem}"
        if self.simulated:
            return "Simulated: CuPy ran on a CPU simulator, and its times say nothing of any GPU"
        return f"GPU: {self.gpu}"

    def verdict(self, crossover: str | None) -> str:
        """Where the second backend wins, in words."""
        outcome = f"wins from {crossover}" if crossover else "does not win at the largest size"
        return f"the {self.titles['cupy']} {outcome}"


def devices_of(backend: str) -> list[int]:
    """The GPUs to wait for."""
    return [cuda.cupy().cuda.runtime.getDevice()] if backend == "cupy" else []
