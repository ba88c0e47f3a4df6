"""Mean shift in the joint space of position and value (Comaniciu and Meer, 2002), with a flat kernel."""

import numpy as np
from numpy.typing import NDArray

from edge.jit import kernel

MAX_STEPS, SETTLED = 100, 1e-3


@kernel()
def modes(
    image: NDArray[np.float32], wanted: NDArray[np.bool_], spatial_px: float, value_range: float
) -> NDArray[np.float32]:
    """For each wanted pixel, the value of the mode that it climbs to. The others keep their own."""
    result = image.copy()
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            if wanted[y, x]:
                result[y, x] = _climb(image, float(y), float(x), float(image[y, x]), spatial_px, value_range)
    return result


@kernel(inline=True)
def _climb(
    image: NDArray[np.float32], y: float, x: float, value: float, spatial_px: float, value_range: float
) -> float:
    per_px, per_value = 1 / spatial_px**2, 1 / value_range**2
    for _ in range(MAX_STEPS):
        count, move_y, move_x, move_value = 0, 0.0, 0.0, 0.0
        for row in range(max(int(y - spatial_px), 0), min(int(y + spatial_px) + 1, image.shape[0])):
            for col in range(max(int(x - spatial_px), 0), min(int(x + spatial_px) + 1, image.shape[1])):
                dy, dx, dv = row - y, col - x, image[row, col] - value
                if (dy * dy + dx * dx) * per_px + dv * dv * per_value <= 1:
                    count, move_y, move_x, move_value = count + 1, move_y + dy, move_x + dx, move_value + dv
        if count == 0:
            break
        y, x, value = y + move_y / count, x + move_x / count, value + move_value / count
        if (move_y**2 + move_x**2) * per_px + move_value**2 * per_value <= (SETTLED * count) ** 2:
            break
    return value
