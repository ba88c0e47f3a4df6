"""Pixel to ground, by a spline through the tie points near some rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.geo.earth import Floats, east_north, to_lat_lon, to_vectors

MAX_POINTS, MAX_ACROSS, CLOSEST_ROWS = 256, 24, 128
# Beyond the tie points, positions are extrapolated for this many rows or for their own span, whichever is more.
REACH_ROWS = 1024


class Locator:
    """Takes points as rows of (x, y) in the stream's pixels."""

    def __init__(self, to_ground: Callable[[Floats], Floats]) -> None:
        self.vectors = to_ground

    @classmethod
    def near(cls, tie_points: Floats, row: float) -> "Locator | None":
        """None if the points, rows of (row, col, lat, lon), lie on a line or are far from `row`."""
        if len(tie_points) < 3:
            return None
        spans = np.maximum(np.ptp(tie_points[:, :2], axis=0), 1e-6)
        if abs(row - np.clip(row, tie_points[0, 0], tie_points[-1, 0])) > max(REACH_ROWS, spans[0]):
            return None
        # Points much closer than their neighbours would turn their rounding into waves.
        cells = np.round(tie_points[:, :2] / [min(CLOSEST_ROWS, spans[0] / 8), spans[1] / MAX_ACROSS])
        points = tie_points[np.unique(cells, axis=0, return_index=True)[1]]
        points = points[np.argsort(np.abs(points[:, 0] - row), kind="stable")[:MAX_POINTS]]
        origin, size = points[:, 1::-1].mean(axis=0), np.ptp(points[:, :2], axis=0).max()
        places = (points[:, 1::-1] - origin) / max(size, 1e-6)
        x, y = (places / np.maximum(np.ptp(places, axis=0), 1e-9)).T
        terms = np.column_stack([x**power * y ** (total - power) for total in range(4) for power in range(total + 1)])
        # The highest degree that the points pin down; but a cubic is not to be trusted beyond them.
        options = ((3, 10), (2, 6), (1, 3))[0 if tie_points[0, 0] <= row <= tie_points[-1, 0] else 1 :]
        degree = next(
            (degree for degree, count in options if np.linalg.matrix_rank(terms[:, :count], tol=1e-2) == count), None
        )
        if degree is None:
            return None
        from scipy.interpolate import RBFInterpolator  # slow to import, and many streams have no tie points

        try:
            spline = RBFInterpolator(places, to_vectors(points[:, 2], points[:, 3]), kernel="cubic", degree=degree)
        except np.linalg.LinAlgError:
            return None
        return cls(lambda xy: np.asarray(spline((xy - origin) / size)))

    def lat_lon(self, xy: NDArray[Any]) -> tuple[Floats, Floats]:
        return to_lat_lon(self.vectors(xy))

    def metres_per_pixel(self, xy: NDArray[Any]) -> Floats:
        """For each point, the matrix that turns a step (x, y) into metres (east, north). Shape (n, 2, 2)."""
        here = self.vectors(xy)
        steps = np.stack([self.vectors(xy + step) - here for step in np.eye(2)], axis=2)
        return np.asarray(east_north(here) @ steps)


def spacing_from(tie_points: NDArray[Any]) -> tuple[float, float] | None:
    """The metres between rows and between columns, in the middle of the points."""
    if not len(tie_points):
        return None
    middle = tie_points[:, 1::-1].mean(axis=0)
    locator = Locator.near(tie_points[np.argsort(tie_points[:, 0])], middle[1])
    if locator is None:
        return None
    across, along = np.linalg.norm(locator.metres_per_pixel(middle[None])[0], axis=0).round(4).tolist()
    return (along, across) if 1e-3 <= min(along, across) <= max(along, across) <= 1e5 else None
