"""tv-meanshift against the detectors that its paper compares with, and its total variation against scikit-image's."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import typer
from numpy.typing import NDArray
from scipy import optimize, special
from skimage import restoration

from benchmarks.peers import ring_mean
from benchmarks.speed import compare, on_cores, rate_of
from edge.backends.cpu.total_variation import denoise
from edge.boxes import Boxes, as_boxes, holds_centre, ious
from edge.config import CfarConfig, ClusterConfig, Config, TvConfig
from edge.detect.pipeline import Pipeline
from edge.imagery.simulator import Scene, Simulator
from edge.labels.dataset import read_dataset
from export.datasets.split import load_picture

Finder = Callable[[NDArray[Any]], Boxes]
Case = tuple[NDArray[Any], Boxes]
LEVELS_DB = (6, 9, 12, 18)
MIN_AREA_PX = 3


def ours(**settings: Any) -> Finder:
    pipeline = Pipeline(Config(profile="cfar", backend="cpu", threads=1, **settings))
    return lambda pixels: as_boxes([each.box for each in pipeline.detect(pixels)])


def boxes_in(mask: NDArray[np.bool_]) -> Boxes:
    _, labels, stats, _ = cv2.connectedComponentsWithStats(
        cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    )
    corners = stats[1:][np.bincount(labels[mask], minlength=len(stats))[1:] >= MIN_AREA_PX, :4]
    return as_boxes(np.hstack([corners[:, :2], corners[:, :2] + corners[:, 2:]]))


def joint_log_normal(pixels: NDArray[Any], pfa: float) -> Boxes:
    """A pixel and a neighbour must both pass a level that correlated log-normal clutter passes with `pfa`."""
    logs = np.log(np.abs(pixels).astype(np.float32) + np.float32(0.01 * np.abs(pixels).mean()))
    mean = ring_mean(logs)
    deviations = (logs - mean) / np.sqrt(np.maximum(ring_mean(logs * logs) - mean * mean, 1e-6))
    mask = np.zeros(logs.shape, bool)
    for step in ((0, 1), (1, 0), (1, 1), (1, -1)):
        beside = np.roll(deviations, step, (0, 1))
        rho = float(np.clip(np.corrcoef(deviations.ravel(), beside.ravel())[0, 1], -0.99, 0.99))

        def excess(level: float, rho: float = rho) -> float:
            return float(special.ndtr(-level) - 2 * special.owens_t(level, np.sqrt((1 - rho) / (1 + rho))) - pfa / 4)

        mask |= np.minimum(deviations, beside) > optimize.brentq(excess, 0, 8)
    return boxes_in(mask)


def tally(find: Finder, cases: list[Case]) -> tuple[float, float]:
    """The share of ships found, and the false alarms in an image.

    A hit is a box whose centre is in a ship's. A second one on the same ship is a false alarm.
    """
    hits = ships = boxes = 0
    for pixels, truth in cases:
        found = find(pixels)
        inside = holds_centre(truth, found)
        fit = np.pad(inside * (1 + ious(truth, found)), ((0, 0), (0, 1)))
        hits += len(set(fit.argmax(axis=1)[fit.max(axis=1) > 0]))
        ships, boxes = ships + len(truth), boxes + len(found)
    return hits / max(ships, 1), (boxes - hits) / len(cases)


def simulated(level_db: float | None) -> list[Case]:
    density, levels = (0, (0, 0)) if level_db is None else (20, (level_db, level_db))
    simulators = (
        Simulator(Scene(512, 512, 100 + seed, shape, targets_per_mpx=density, target_db=levels))
        for seed, shape in enumerate([2, 4, 8, 20] * 4)
    )
    return [(simulator.read(), simulator.boxes()) for simulator in simulators]


def main(data: Path) -> None:
    """DATA holds val/."""
    pictures = (load_picture(image, None) for image in read_dataset(data / "val"))
    sets = {f"{level} dB": simulated(level) for level in LEVELS_DB} | {"Empty sea": simulated(None)}
    sets["`val/`, open sea"] = [
        (picture.amplitude, picture.known_boxes) for picture in pictures if not picture.has_land
    ]
    plain = ClusterConfig(merge_px=5, min_area_px=MIN_AREA_PX, wake_energy=0)
    finders: dict[str, Finder] = {
        "`tv-meanshift`": ours(detector="tv-meanshift"),
        "the same on amplitudes alone": lambda pixels: finders["`tv-meanshift`"](np.abs(pixels)),
        "the paper's rule": ours(detector="tv-meanshift", tv=TvConfig(rule="paper"), clusters=plain),
        **{
            f"Two-parameter CFAR, {pfa:.0e}": ours(cfar=CfarConfig(pfa=pfa, smooth=False), clusters=plain)
            for pfa in (1e-4, 1e-6, 1e-8)
        },
        **{f"Joint log-normal CFAR, {pfa:.0e}": partial(joint_log_normal, pfa=pfa) for pfa in (1e-4, 1e-6)},
        "Fixed threshold, 5 times the mean": lambda pixels: boxes_in(np.abs(pixels) > 5 * np.abs(pixels).mean()),
    }
    print(f"| Detector | {' | '.join(sets)} |\n|{'---|' * (len(sets) + 1)}")
    for name, find in finders.items():
        cells = [
            f"{found:.0%} / " * ("Empty" not in title) + f"{alarms:.1f}"
            for title, cases in sets.items()
            for found, alarms in [tally(find, cases)]
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    sea = Simulator(Scene(2048, 2048, sea_shape=4)).read()
    tile, detected = np.abs(sea[:512, :512]), np.abs(sea)
    with on_cores(1):
        theirs = rate_of(partial(restoration.denoise_tv_chambolle, tile, weight=1.0, eps=0, max_num_iter=25), tile.size)
        compare("Total variation against scikit-image", rate_of(lambda: denoise(tile, 1.0, 25), tile.size), theirs, 5)
        for name, pixels in (("complex", sea), ("detected", detected)):
            print(
                f"tv-meanshift on {name} pixels, one core: "
                f"{rate_of(partial(finders['`tv-meanshift`'], pixels), sea.size)():.1f} Mpx/s"
            )


if __name__ == "__main__":
    typer.run(main)
