"""Random views of a picture, as other sensors at other resolutions might have seen it."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from edge.boxes import Boxes, as_boxes, centres, intersections, long_sides
from export.datasets.pictures import Picture

Pixels = NDArray[np.float32]
SPECKLE_BANK_PX = 1024


@dataclass
class View:
    """Amplitudes, NaN for no-data, and the boxes of all the picture's targets, in view or not."""

    pixels: Pixels
    boxes: Boxes


class Augmenter:
    """All randomness comes from `rng`, which the caller replaces for each batch. `harshness` is from 0 to 1."""

    def __init__(self, donors: list[Picture]) -> None:
        self.rng = np.random.default_rng(0)
        self.harshness = 1.0
        self._donors = [
            picture for picture in donors if picture.boxes is not None and len(picture.boxes) and not picture.has_land
        ]
        shape = (SPECKLE_BANK_PX, SPECKLE_BANK_PX)
        self._speckle = [
            np.sqrt(self.rng.gamma(looks, 1 / looks, shape)).astype(np.float32) for looks in (1, 2, 4, 4, 4, 8, 16)
        ]

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def distorts(self, probability: float) -> bool:
        """A chance that falls with `harshness`."""
        return self.chance(probability * self.harshness)

    def log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def zoom(self, target_px: float | None, largest_px: float) -> float:
        """A scale that leaves a target of this size large enough to see, and small enough to fit."""
        zoom = self.log_uniform(0.38, 2.2) if self.distorts(0.45) else self.log_uniform(0.8, 1.25)
        return zoom if target_px is None else float(np.clip(zoom, 7 / target_px, max(largest_px, 7) / target_px))

    def view(
        self, picture: Picture, centre: NDArray[np.floating], zoom: float, rows: int, cols: int, *, plain: bool = False
    ) -> View:
        """`picture` round `centre`: flipped, turned, stretched, and with another radiometry.

        A `plain` view turns by right angles alone, and gets no pasted targets.
        """
        angle = self.rng.integers(4) * np.pi / 2 + (
            self.rng.uniform(-0.8, 0.8) if not plain and self.distorts(0.3) else 0
        )
        stretch = self.log_uniform(0.85, 1.18)
        rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        linear = rotation @ np.diag([zoom * stretch * (-1 if self.chance(0.5) else 1), zoom / stretch])
        shift = np.array([cols, rows]) / 2 - linear @ centre
        reach = np.abs(np.linalg.inv(linear)) @ [cols / 2, rows / 2] + 3
        corner = np.clip(centre - reach, 0, np.array(picture.amplitude.shape[::-1]) - 1).astype(int)
        part = np.s_[
            corner[1] : max(int(centre[1] + reach[1]), corner[1]) + 1,
            corner[0] : max(int(centre[0] + reach[0]), corner[0]) + 1,
        ]
        source = picture.amplitude[part].astype(np.float32)
        if zoom < 0.7 and self.chance(0.6):
            source = np.asarray(cv2.GaussianBlur(source, (3, 3), 0.35 / zoom), np.float32)
        # OpenCV puts pixel centres on whole numbers; boxes put pixel corners there.
        matrix = np.column_stack([linear, shift + linear @ (corner + 0.5) - 0.5])
        smoothing = cv2.INTER_NEAREST if self.chance(0.2) else cv2.INTER_LINEAR
        pixels = np.asarray(
            cv2.warpAffine(source, matrix, (cols, rows), flags=smoothing, borderValue=(np.nan,)), np.float32
        )
        view = View(pixels, _moved_boxes(picture, linear, shift))
        if not plain and picture.sea is not None and self._donors and self.distorts(0.35 if picture.has_land else 0.1):
            sea = cv2.warpAffine(picture.sea[part].view(np.uint8), matrix, (cols, rows), flags=cv2.INTER_NEAREST)
            self._paste_targets(view, np.asarray(sea, np.uint8), zoom)
        view.pixels = self._restyle(view.pixels, display=picture.amplitude.dtype == np.uint8)
        return view

    def blank_wedge(self, view: View) -> None:
        """Put no-data beyond a slanted line, as at the edge of a swath, unless that would touch a target."""
        rows, cols = view.pixels.shape
        angle = self.rng.uniform(0, 2 * np.pi)
        along_x, along_y, reach = np.cos(angle), np.sin(angle), self.rng.uniform(0.05, 0.5) * rows
        xs, ys = view.boxes[:, [0, 2, 0, 2]] - cols / 2, view.boxes[:, [1, 1, 3, 3]] - rows / 2
        in_view = intersections(view.boxes, as_boxes([0, 0, cols, rows]))[:, 0] > 0
        if not (xs * along_x + ys * along_y > reach)[in_view].any():
            depth = (np.arange(cols) - cols / 2) * along_x + (np.arange(rows)[:, None] - rows / 2) * along_y
            view.pixels[depth > reach] = np.nan

    def _paste_targets(self, view: View, sea: NDArray[np.uint8], zoom: float) -> None:
        rows, cols = sea.shape
        for _ in range(self.rng.integers(1, 4)):
            donor = self._donors[self.rng.integers(len(self._donors))]
            assert donor.boxes is not None
            if donor.amplitude.dtype != np.uint8:
                continue
            cut = np.rot90(donor.cut(donor.boxes[self.rng.integers(len(donor.boxes))]), int(self.rng.integers(4)))
            height, width = np.round(np.array(cut.shape) * zoom * self.log_uniform(0.6, 1.2)).astype(int)
            if min(height, width) < 5 or height >= rows or width >= cols:
                continue
            # Only what stands above the donor's sea is carried over, so that no rectangle shows.
            floor = 1.3 * np.median(np.concatenate([cut[0], cut[-1], cut[:, 0], cut[:, -1]]))
            echo = cv2.resize(np.maximum(cut - floor, 0) * (255 / max(255 - floor, 64)), (width, height))
            xs, ys = self.rng.integers(cols - width, size=12), self.rng.integers(rows - height, size=12)
            places = as_boxes(np.column_stack([xs, ys, xs + width, ys + height]))
            afloat = np.array([sea[y : y + height : 2, x : x + width : 2].mean() for x, y in zip(xs, ys, strict=True)])
            free = (afloat > 0.8) & ~intersections(places, view.boxes).any(axis=1)
            if free.any():
                # The place nearest the shore: ships at a quay are the rare and hard case.
                best = np.where(free, afloat, 2).argmin()
                patch = view.pixels[ys[best] : ys[best] + height, xs[best] : xs[best] + width]
                if np.isfinite(patch).all():
                    np.maximum(patch, echo, out=patch)
                    view.boxes = np.vstack([view.boxes, places[best]])

    def _restyle(self, pixels: Pixels, *, display: bool) -> Pixels:
        missing = np.isnan(pixels)
        pixels[missing] = 0
        if display:
            pixels = self._redisplay(pixels)
        elif self.chance(0.4):
            pixels = np.minimum(pixels, np.float32(pixels[::4, ::4].mean() * self.log_uniform(3, 20)))
        if self.distorts(0.5):
            pixels = np.power(pixels, np.float32(self.log_uniform(0.5, 1.8) if display else self.log_uniform(0.6, 1.2)))
        if display and self.distorts(0.25):
            ceiling = pixels.max() if self.chance(0.6) else np.inf
            pixels = np.minimum(pixels * self._noise(pixels), ceiling)
        # Off zero, or a dark patch could pass for a zero-filled border.
        pixels += np.float32(1e-6)
        pixels[missing] = np.nan
        return pixels

    def _redisplay(self, pixels: Pixels) -> Pixels:
        if self.distorts(0.15):  # a brighter sea, or a higher noise floor
            pixels = np.minimum(np.hypot(pixels, self._noise(pixels) * np.float32(self.log_uniform(6, 60))), 255)
        if self.distorts(0.15):  # a harder stretch
            pixels = np.minimum(pixels * np.float32(self.rng.uniform(1, 1.8)), 255)
        elif self.distorts(0.2):  # no stretch: put back the dynamic range that 8 bits cut off
            excess = np.square(np.square(pixels / 255)) * np.float32(self.log_uniform(0.5, 8))
            pixels = pixels * (1 + excess * self._noise(pixels))
        elif self.distorts(0.1):  # a dark product, with few grey levels in its sea
            pixels = np.round(np.square(pixels) / 255)
        return pixels

    def _noise(self, like: Pixels) -> Pixels:
        rows, cols = like.shape
        y, x = self.rng.integers(SPECKLE_BANK_PX - rows + 1), self.rng.integers(SPECKLE_BANK_PX - cols + 1)
        return self._speckle[self.rng.integers(len(self._speckle))][y : y + rows, x : x + cols]


def _moved_boxes(picture: Picture, linear: NDArray[np.float64], shift: NDArray[np.float64]) -> Boxes:
    """Each box is taken as the bounds of a slanted ellipse, so that it stays tight under any turn."""
    if picture.boxes is None or not len(picture.boxes):
        return as_boxes([])
    half = (picture.boxes[:, 2:] - picture.boxes[:, :2]) / 2
    cross = 0.92 * picture.slants * half[:, 0] * half[:, 1]
    moved_half = np.sqrt(half**2 @ (linear**2).T + 2 * cross[:, None] * linear.prod(axis=1))
    middle = centres(picture.boxes) @ linear.T + shift
    return as_boxes(np.hstack([middle - moved_half, middle + moved_half]))


def pick_target(picture: Picture, rng: np.random.Generator) -> tuple[NDArray[np.floating], float]:
    """The centre and the long side of a random one of the picture's boxes."""
    assert picture.boxes is not None
    box = picture.boxes[[rng.integers(len(picture.boxes))]]
    return centres(box)[0], float(long_sides(box)[0])
