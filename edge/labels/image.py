"""What is known of one image, and the check that every label format shares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from edge.boxes import Boxes
from edge.errors import InputError

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class LabelledImage:
    """`boxes` is None where all that is known is "has targets". In the `sea` mask, land is 0."""

    path: Path
    boxes: Boxes | None
    sea: Path | None = None


def numbers(texts: Sequence[object], where: str) -> list[float]:
    """Finite numbers. Label files have no thousands, so a comma can only be a decimal one."""
    values = []
    for text in texts:
        try:
            value = float(str(text).replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{where}: {text!r} is not a number")
        values.append(value)
    return values


def checked_box(box: Sequence[float], size: tuple[int, int], where: str) -> Box:
    """The box, cut to an image of `size` (rows, cols)."""
    x0, y0, x1, y1 = box
    shown = f"the box from ({x0:g}, {y0:g}) to ({x1:g}, {y1:g})"
    if x1 <= x0 or y1 <= y0:
        raise InputError(f"{where}: {shown} has no area: correct it or remove it")
    rows, cols = size
    if x0 >= cols or y0 >= rows or x1 <= 0 or y1 <= 0:
        raise InputError(f"{where}: {shown} is outside the image, which is {cols} wide and {rows} high")
    return max(x0, 0), max(y0, 0), min(x1, cols), min(y1, rows)
