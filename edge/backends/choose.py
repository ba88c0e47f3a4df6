"""Picking a back end."""

from dataclasses import dataclass
from pathlib import Path

from edge.backends.cpu.backend import CpuBackend
from edge.backends.interface import Backend
from edge.config import Config
from edge.errors import UnitError
from edge.models.bundle import CPU_INT8, Bundle


@dataclass(frozen=True)
class Choice:
    """`fallback` says why `auto` did not take a GPU that seems to be there."""

    backend: Backend
    fallback: str | None = None


def open_backend(config: Config, bundle: Bundle | None) -> Choice:
    if config.backend == "cuda":
        raise UnitError("this release has no CUDA back end: use --backend cpu")
    return Choice(open_cpu(config, bundle))


def open_cpu(config: Config, bundle: Bundle | None) -> CpuBackend:
    wanted = {"auto": (CPU_INT8, "fp32", "fp16", "int8"), "int8": (CPU_INT8, "int8")}.get(
        config.precision, (config.precision,)
    )
    return CpuBackend(bundle, bundle.first_of(*wanted) if bundle else "fp32", config.threads)


def gpu_is_present() -> bool:
    """This machine has an NVIDIA GPU's device nodes, whether or not its software is in order."""
    return any(Path("/dev", node).exists() for node in ("nvidia0", "nvgpu", "nvhost-gpu"))
