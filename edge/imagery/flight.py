"""A made-up flight that gives simulated imagery a place and a time."""

from dataclasses import replace

import numpy as np

from edge.geo.earth import east_north, to_lat_lon, to_vectors
from edge.imagery.source import Source

SPACING_M = 3.0
START_LAT, START_LON, TRACK_DEG = 45.0, -20.0, 150.0
TIE_STEP_ROWS = 1024


def flown(source: Source, start_time: float, rows_per_s: float) -> Source:
    """`source`, imaged along a straight track over the open Atlantic."""
    start = to_vectors(np.array([START_LAT]), np.array([START_LON]))
    rows, cols = (
        grid.ravel()
        for grid in np.meshgrid(
            np.linspace(0, source.rows, min(source.rows // TIE_STEP_ROWS + 3, 1000)), np.linspace(0, source.cols, 3)
        )
    )
    sin, cos = np.sin(np.radians(TRACK_DEG)), np.cos(np.radians(TRACK_DEG))
    metres = SPACING_M * np.column_stack([rows * sin - cols * cos, rows * cos + cols * sin])
    points = np.column_stack([rows, cols, *to_lat_lon(start + metres @ east_north(start)[0])])
    return replace(
        source,
        spacing_m=(SPACING_M, SPACING_M),
        tie_points=[tuple(point) for point in points.tolist()],
        timing=(start_time, 1 / rows_per_s),
    )
