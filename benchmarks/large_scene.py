"""The memory that `detect` takes on a scene the size of a Sentinel-1 product."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.swaths import open_sea

ROWS, COLS = 20_000, 25_000


def write_scene(path: str) -> None:
    pixels = open_sea(COLS)[:2000].astype(np.float32)
    frame = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 380_000, 0, -10, 6_000_000)}
    with rasterio.open(
        path, "w", "GTiff", COLS, ROWS, 1, dtype="float32", tiled=True, blockxsize=512, blockysize=512, **frame
    ) as file:
        for row in range(0, ROWS, len(pixels)):
            file.write(pixels, 1, window=((row, row + len(pixels)), (0, COLS)))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "scene.tif")
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run(
            [sys.executable, "-c", f"from benchmarks.large_scene import write_scene; write_scene({path!r})"], check=True
        )
        process = subprocess.Popen(
            [sys.executable, "-m", "edge", "detect", path, "--format", "csv"], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
    print(f"A {COLS} x {ROWS} float32 tiled GeoTIFF: exit status {status}, peak memory {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
