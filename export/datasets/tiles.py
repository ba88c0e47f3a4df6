"""Batches of augmented tiles for the attention-SSD."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edge.boxes import Boxes, areas, as_boxes, intersections, long_sides
from edge.stream.codes import encode
from edge.stream.levels import window_levels
from export.datasets.augment import Augmenter, View, pick_target
from export.datasets.pictures import Picture

SIMULATED_SHARE = 0.14
EMPTY_SHARE = 0.15
COAST_WEIGHT, LONG_SHIP_PX = 3.0, 80
# A target with less than this share in view is neither asked for nor punished.
VISIBLE_SHARE = 0.3


@dataclass(frozen=True)
class Tile:
    """Levels of shape (1, side, side). `boxes` is None where all that is known is "has targets"."""

    levels: NDArray[np.float32]
    boxes: Boxes | None
    ignored: Boxes


class TileSampler:
    """A batch depends on the seed and the step alone, so a resumed run sees what an unbroken one would."""

    def __init__(self, pictures: list[Picture], simulated: list[Picture], seed: int) -> None:
        self._boxed = [picture for picture in pictures if picture.boxes is not None]
        self._unboxed = [picture for picture in pictures if picture.boxes is None]
        self._simulated = simulated
        self._seed = seed
        weights = np.array([_weight(picture) for picture in self._boxed])
        # Pictures of nothing are cheap to come by, and must not crowd out the targets.
        empty = np.array([not len(picture.known_boxes) for picture in self._boxed])
        weights[empty] *= min(1, EMPTY_SHARE * weights[~empty].sum() / max(weights[empty].sum(), 1))
        self._cumulative_weights = np.cumsum(weights / weights.sum())[:-1]
        self._unboxed_share = min(len(self._unboxed) / len(pictures), 0.3)
        self._augmenter = Augmenter(self._boxed)

    def batch(self, step: int, count: int, side_px: int, harshness: float = 1.0) -> list[Tile]:
        self._augmenter.harshness = harshness
        self._augmenter.rng = np.random.default_rng([self._seed, step])
        return [
            self._unboxed_tile(side_px) if self._augmenter.chance(self._unboxed_share) else self._tile(side_px)
            for _ in range(count)
        ]

    def _unboxed_tile(self, side: int) -> Tile:
        augmenter = self._augmenter
        picture = self._unboxed[augmenter.rng.integers(len(self._unboxed))]
        # The target could be anywhere, so all of the picture must be in view.
        size = np.array(picture.amplitude.shape[::-1], np.float32)
        view = augmenter.view(picture, size / 2, min(side / size.max(), 1.5), side, side, plain=True)
        return Tile(_levels(view), None, as_boxes([]))

    def _tile(self, side: int) -> Tile:
        augmenter = self._augmenter
        empty = augmenter.chance(EMPTY_SHARE)
        xs, ys = [0, side], [0, side]
        for cuts in (xs, ys):
            if augmenter.chance(0.4):
                cuts.insert(1, int(augmenter.rng.uniform(0.3, 0.7) * side))
        tile = View(np.empty((side, side), np.float32), as_boxes([]))
        ignored = [as_boxes([])]
        mosaic = len(xs) + len(ys) > 4
        for y0, y1 in pairwise(ys):
            for x0, x1 in pairwise(xs):
                view = self._empty_piece(y1 - y0, x1 - x0) if empty else self._piece(y1 - y0, x1 - x0)
                if mosaic:
                    sample = view.pixels[::4, ::4]
                    mean_root = np.sqrt(sample[np.isfinite(sample)]).mean() if np.isfinite(sample).any() else 1
                    view.pixels *= np.float32(augmenter.log_uniform(0.5, 2) / mean_root**2)
                tile.pixels[y0:y1, x0:x1] = view.pixels
                clipped = np.clip(view.boxes, 0, [x1 - x0, y1 - y0] * 2) + [x0, y0] * 2
                visible = areas(clipped) / np.maximum(areas(view.boxes), 1e-6)
                asked = (visible >= VISIBLE_SHARE) & (areas(clipped) >= 9)
                tile.boxes = as_boxes(np.vstack([tile.boxes, clipped[asked]]))
                ignored.append(as_boxes(clipped[~asked & (visible > 0)]))
        if augmenter.chance(0.08):
            augmenter.blank_wedge(tile)
        return Tile(_levels(tile), tile.boxes, np.vstack(ignored))

    def _picture(self) -> Picture:
        rng = self._augmenter.rng
        if self._simulated and self._augmenter.chance(SIMULATED_SHARE):
            return self._simulated[rng.integers(len(self._simulated))]
        return self._boxed[np.searchsorted(self._cumulative_weights, rng.random())]

    def _piece(self, rows: int, cols: int) -> View:
        augmenter, rng = self._augmenter, self._augmenter.rng
        picture = self._picture()
        size = np.array(picture.amplitude.shape[::-1])
        if augmenter.chance(0.8) and picture.boxes is not None and len(picture.boxes):
            centre, target_px = pick_target(picture, rng)
            zoom = augmenter.zoom(target_px, 1.2 * max(rows, cols))
            centre = centre + rng.uniform(-0.45, 0.45, 2) * max(min(rows, cols) - 0.5 * target_px * zoom, 16) / zoom
        else:
            zoom, centre = augmenter.zoom(None, 0), rng.random(2) * size
        if augmenter.chance(0.7):  # mostly keep the view full of pixels
            reach = np.minimum(min(rows, cols) / zoom, size) / 2
            centre = np.clip(centre, reach, size - reach)
        return augmenter.view(picture, centre, zoom, rows, cols)

    def _empty_piece(self, rows: int, cols: int) -> View:
        """Land or sea with no target, if one of a few dozen tries finds it: labelled sets hold little of it."""
        augmenter = self._augmenter
        for _ in range(8):
            picture, zoom = self._picture(), augmenter.zoom(None, 0)
            middles = (0.1 + 0.8 * augmenter.rng.random((8, 2))) * picture.amplitude.shape[::-1]
            reach = 0.58 * max(rows, cols) / zoom
            touched = intersections(np.hstack([middles - reach, middles + reach]), picture.known_boxes).any(axis=1)
            if not touched.all():
                break
        return augmenter.view(picture, middles[touched.argmin()], zoom, rows, cols, plain=True)


def _weight(picture: Picture) -> float:
    """Harbours and long ships are rare, and hard."""
    boxes = picture.known_boxes
    length = np.clip(long_sides(boxes).max(initial=0) / LONG_SHIP_PX, 1, 3)
    return float(np.sqrt(max(len(boxes), 1)) * length) * (COAST_WEIGHT if picture.has_land else 1)


def _levels(view: View) -> NDArray[np.float32]:
    side = len(view.pixels)
    return np.asarray(window_levels(encode(view.pixels), np.array([[0, 0, side]], np.int32), side)[0])
