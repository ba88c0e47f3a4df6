"""Writing a simulated data set, for trying training out."""

from pathlib import Path
from typing import Literal

import numpy as np

from edge.errors import InputError
from edge.imagery.pictures import as_png
from edge.imagery.simulator import Scene, Simulator
from edge.progress import track

Kind = Literal["ships", "vehicles"]
SIDE_PX = 448


def scene_of(kind: Kind, seed: int) -> Scene:
    if kind == "ships":
        return Scene(SIDE_PX, SIDE_PX, seed, land_share=0.3, targets_per_mpx=25)
    return Scene(
        SIDE_PX,
        SIDE_PX,
        seed,
        looks=2,
        targets_per_mpx=40,
        target_db=(24, 30),
        target_length_px=(11, 18),
        vehicles=True,
    )


def write_dataset(folder: Path, kind: Kind, images: int, seed: int) -> None:
    """16-bit PNGs, with YOLO labels."""
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty: choose a new folder")
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True)
    for number in track(range(images), "Simulating"):
        simulator = Simulator(scene_of(kind, seed * 100_000 + number))
        boxes = simulator.boxes() / SIDE_PX
        (folder / "images" / f"{number:05}.png").write_bytes(
            as_png((100 * np.abs(simulator.read())).clip(1, 65_535).astype(np.uint16))
        )
        lines = (f"0 {(x0 + x1) / 2:.5f} {(y0 + y1) / 2:.5f} {x1 - x0:.5f} {y1 - y0:.5f}\n" for x0, y0, x1, y1 in boxes)
        (folder / "labels" / f"{number:05}.txt").write_text("".join(lines))
