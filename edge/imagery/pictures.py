"""Pictures for people: grey imagery, with boxes drawn on it."""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from edge.imagery.source import Source
from edge.stream.codes import NO_DATA, Codes, amplitudes, encode
from edge.stream.levels import background

Picture = NDArray[np.uint8]
Colour = tuple[int, int, int]
GREEN, RED, AMBER = (90, 230, 60), (70, 70, 255), (0, 190, 255)
OVERVIEW_PX = 4096


def grey_levels(codes: Codes, shrink: int = 1) -> Picture:
    """Sea comes out dark grey, and ships white, at any gain. `shrink` pixels along each side become one."""
    sea = np.float32(background(np.ascontiguousarray(codes), 0, 0, codes.shape[1], len(codes), 16))
    values = np.where(codes == NO_DATA, 0, amplitudes(codes) / sea).clip(0, 1e3)
    if shrink > 1:
        # The root mean square keeps a small ship visible, where a plain mean would wash it out.
        size = (-(-codes.shape[1] // shrink), -(-len(codes) // shrink))
        values = np.sqrt(cv2.resize(values * values, size, interpolation=cv2.INTER_AREA))
    return np.asarray(np.minimum(330 * values / (values + 4.5), 255), np.uint8)


def overview(source: Source) -> tuple[Picture, int]:
    """A whole image, in colour so that it can be drawn on, and how many times it was shrunk to fit."""
    shrink = -(-max(source.rows, source.cols) // OVERVIEW_PX)
    step = shrink * max(256 // shrink, 1)
    parts = []
    for row in range(0, source.rows, step):
        values = np.nan_to_num(
            amplitudes(
                encode(source.read(row, min(row + step, source.rows)), source.scale or "amplitude", source.nodata)
            )
        )
        size = (-(-source.cols // shrink), -(-len(values) // shrink))
        parts.append(
            np.sqrt(cv2.resize(np.square(values, dtype=np.float64), size, interpolation=cv2.INTER_AREA)).astype(
                np.float32
            )
        )
    return in_colour(grey_levels(encode(np.concatenate(parts)))), shrink


def in_colour(grey: Picture) -> Picture:
    return np.asarray(cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR), np.uint8)


def draw_boxes(picture: Picture, boxes: Iterable[Sequence[float]], colour: Colour, labels: Sequence[str] = ()) -> None:
    """Each outline goes just outside its box, so that it hides nothing of a small target."""
    for index, box in enumerate(boxes):
        x0, y0, x1, y1 = (round(side) for side in box)
        cv2.rectangle(picture, (x0 - 1, y0 - 1), (x1, y1), colour)
        if labels:
            place = (min(x0, picture.shape[1] - 30), y0 - 4 if y0 > 14 else y1 + 12)
            cv2.putText(picture, labels[index], place, cv2.FONT_HERSHEY_SIMPLEX, 0.38, colour, 1, cv2.LINE_AA)


def as_png(picture: Picture) -> bytes:
    return cv2.imencode(".png", picture)[1].tobytes()


def as_jpeg(picture: Picture, quality: int) -> bytes:
    return cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1])[1].tobytes()
