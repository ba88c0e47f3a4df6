"""An image, of whatever format, as something that gives strips."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.protocol.strips import Scale, Strip, TiePoint


@dataclass(frozen=True)
class Source:
    """`read(first, end)` gives those rows. `scale` is None unless the file itself shows it."""

    name: str
    rows: int
    cols: int
    read: Callable[[int, int], NDArray[Any]]
    scale: Scale | None = None
    spacing_m: tuple[float, float] | None = None
    tie_points: Sequence[TiePoint] = ()
    timing: tuple[float, float] | None = None
    """The Unix time of row 0, and the seconds from one row to the next."""
    close: Callable[[], None] = lambda: None

    @classmethod
    def of_array(cls, name: str, pixels: NDArray[Any]) -> "Source":
        rows, cols = pixels.shape
        return cls(name, rows, cols, lambda first, end: np.asarray(pixels[first:end]))

    def strips(self, height: int = 256) -> Iterator[Strip]:
        """The image as one stream."""
        for row in range(0, self.rows, height):
            end = min(row + height, self.rows)
            yield Strip(
                self.name,
                row,
                self.read(row, end),
                self.scale or "amplitude",
                last=end == self.rows,
                time=self.timing and self.timing[0] + row * self.timing[1],
                spacing_m=self.spacing_m,
                tie_points=() if row else self.tie_points,
            )
