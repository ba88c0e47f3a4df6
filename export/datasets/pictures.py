"""Training images held in memory: the user's, and a few simulated ones for what labelled sets lack."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.boxes import Boxes, as_boxes, intersections
from edge.imagery.simulator import Scene, Simulator


@dataclass(frozen=True)
class Picture:
    """Amplitudes with their boxes. `boxes` is None where all that is known is "has targets"."""

    amplitude: NDArray[Any]
    boxes: Boxes | None
    sea: NDArray[np.bool_] | None = None

    @property
    def known_boxes(self) -> Boxes:
        return as_boxes([] if self.boxes is None else self.boxes)

    @cached_property
    def has_land(self) -> bool:
        return self.sea is not None and not self.sea.all()

    @cached_property
    def slants(self) -> NDArray[np.float32]:
        """For each box, the correlation of x and y over its bright pixels: near 1 or -1 for a diagonal ship."""
        return np.array([_slant(self.cut(box)) for box in self.known_boxes], np.float32)

    def cut(self, box: NDArray[Any]) -> NDArray[np.float32]:
        """A copy of the pixels of one box, with no-data as zero."""
        x0, y0, x1, y1 = np.maximum(np.round(box), 0).astype(int)
        return np.nan_to_num(self.amplitude[y0:y1, x0:x1].astype(np.float32))


def _slant(pixels: NDArray[np.float32]) -> float:
    ys, xs = np.nonzero(pixels > (pixels.mean() + pixels.max()) / 2) if pixels.size else ((), ())
    if len(xs) < 4 or np.ptp(xs) == 0 or np.ptp(ys) == 0:
        return 0.0
    return float(np.corrcoef(xs, ys)[0, 1])


def simulated_pictures(count: int, seed: int) -> list[Picture]:
    """Unsaturated scenes, from calm to rough and from one look to five: empty sea, coasts, ships and plain hulls."""
    rng = np.random.default_rng(seed)
    pictures = []
    for index in range(count):
        if index % 5 >= 3:
            pictures.append(_plain_hulls(rng))
            continue
        simulator = Simulator(
            Scene(
                rows=512,
                cols=640,
                # Clear of the small seeds that demos, tests and benchmarks use.
                seed=int(rng.integers(1 << 20, 1 << 30)),
                sea_shape=float(np.exp(rng.uniform(np.log(1.0), np.log(25)))),
                looks=int(rng.choice([1, 1, 2, 5])),
                land_share=0.45 * (index % 3 == 1),
                targets_per_mpx=25.0 * (index % 3 > 0),
                target_db=(11.0, 32.0),
                target_length_px=(9.0, 260.0),
            )
        )
        pictures.append(Picture(np.abs(simulator.read()), simulator.boxes()))
    return pictures


def _plain_hulls(rng: np.random.Generator) -> Picture:
    """Evenly bright shapes on plain speckle. Without them, a large one passes for an island."""

    def speckle(looks: float) -> NDArray[np.float32]:
        return np.sqrt(rng.gamma(looks, 1 / looks, (640, 640))).astype(np.float32)

    pixels, boxes = speckle(rng.choice([1, 2, 4, 16])), as_boxes([])
    ys, xs = np.indices(pixels.shape, np.float32) + 0.5
    for _ in range(6):
        length = np.exp(rng.uniform(np.log(14), np.log(380)))
        width = max(length / rng.uniform(3.5, 8), 4)
        x, y = rng.uniform(length / 2, 640 - length / 2, 2)
        angle = rng.uniform(0, np.pi) if rng.random() < 0.7 else rng.integers(2) * np.pi / 2
        along, across = (
            (xs - x) * np.cos(angle) + (ys - y) * np.sin(angle),
            (ys - y) * np.cos(angle) - (xs - x) * np.sin(angle),
        )
        squareness = rng.choice([2, 3, 20])
        hull = (
            np.minimum(np.abs(2 * along / length), 2) ** squareness
            + np.minimum(np.abs(2 * across / width), 2) ** squareness
            <= 1
        )
        box = as_boxes([xs[hull].min() - 1.5, ys[hull].min() - 1.5, xs[hull].max() + 1.5, ys[hull].max() + 1.5])
        if not intersections(box, boxes).any():
            level = np.exp(rng.uniform(np.log(3.5), np.log(30)))
            pixels[hull] = level * np.minimum(speckle(rng.choice([1, 4, 100]))[hull], rng.choice([0.8, 9]))
            boxes = np.vstack([boxes, box])
    return Picture(pixels, boxes)
