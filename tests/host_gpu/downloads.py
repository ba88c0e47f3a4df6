"""NVIDIA's bindings and PyCUDA, fetched and built once and kept in the user's cache."""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

PYCUDA_VERSION = "2026.1"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "sar-edge-tests" / sys.implementation.cache_tag


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def cuda_include():
    """The folder of cuda.h, or None."""
    roots = [Path(nvcc).resolve().parents[1] for nvcc in [shutil.which("nvcc")] if nvcc] + [Path("/usr/local/cuda")]
    return next((root / "include" for root in roots if (root / "include" / "cuda.h").exists()), None)


def _once(name, make):
    if not (CACHE / name).exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as work:
            make(Path(work), Path(work) / "done")
            (Path(work) / "done").rename(CACHE / name)
    return CACHE / name


def pycuda():
    """PyCUDA from its own source, unchanged, but linked to no driver: the stand-in is loaded ahead of it."""

    def make(work, target):
        pip = (sys.executable, "-m", "pip")
        run(*pip, "download", "--no-deps", "--no-binary", "pycuda", f"pycuda=={PYCUDA_VERSION}", "-d", work)
        with tarfile.open(next(work.glob("*.tar.gz"))) as archive:
            archive.extractall(work, filter="data")
        source = work / f"pycuda-{PYCUDA_VERSION}"
        settings = {
            "CUDA_INC_DIR": [str(cuda_include())],
            "CUDADRV_LIBNAME": [],
            "CUDA_ENABLE_CURAND": False,
            "CXXFLAGS": ["-O0", "-g0"],
        }
        (source / "siteconf.py").write_text("".join(f"{key} = {value!r}\n" for key, value in settings.items()))
        run(*pip, "install", "--target", target, source)

    return _once(f"pycuda-{PYCUDA_VERSION}", make)


def tensorrt_bindings(version):
    """The real Python bindings, over empty libraries: their names and signatures can be read, and nothing run."""

    def make(work, target):
        run(
            sys.executable,
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--target",
            target,
            f"tensorrt-cu12-bindings=={version}",
        )
        symbols = run(
            "nm", "-D", "--undefined-only", "--format=just-symbols", target / "tensorrt_bindings" / "tensorrt.so"
        ).split()
        needed = [name for name in symbols if name.startswith(("create", "get", "initLib")) and "@" not in name]
        (work / "empty.c").write_text("".join(f"long {name}(void) {{ return 0; }}\n" for name in needed))
        for library in ("nvinfer", "nvonnxparser", "nvinfer_plugin"):
            run(
                "gcc",
                "-shared",
                "-fPIC",
                work / "empty.c",
                "-o",
                target / f"lib{library}.so.{version.partition('.')[0]}",
            )

    return _once(f"tensorrt-{version}", make)
