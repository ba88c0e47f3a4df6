"""Total variation denoising, by Chambolle's projection algorithm (2004)."""

import numpy as np
from numpy.typing import NDArray

from edge.jit import kernel

Image = NDArray[np.float32]
STEP = 0.25


def denoise(image: NDArray[np.floating], weight: float, iterations: int) -> Image:
    """Approach the u that minimises TV(u) + |u - image|**2 / (2 weight)."""
    return _chambolle(np.ascontiguousarray(image, np.float32), np.float32(weight), iterations)


@kernel()
def _chambolle(image: Image, weight: np.float32, iterations: int) -> Image:
    rows, cols = image.shape
    # The dual field, with a row and a column of zeros before the first.
    down, across = np.zeros((rows + 1, cols), np.float32), np.zeros((rows, cols + 1), np.float32)
    result = np.empty((rows, cols + 1), np.float32)
    for iteration in range(iterations):
        # One sweep does both halves of an iteration, the second a row behind, while the rows are in cache.
        for y in range(rows + 1):
            if y < rows:
                _primal(image[y], down[y], down[y + 1], across[y], result[y])
            if y > 0 and iteration < iterations - 1:
                _dual(result[y - 1], result[min(y, rows - 1)], weight, down[y], across[y - 1, 1:])
    return np.ascontiguousarray(result[:, :cols])


@kernel()
def _primal(image: Image, above: Image, below: Image, across: Image, result: Image) -> None:
    for x in range(image.size):
        result[x] = image[x] + above[x] - below[x] + across[x] - across[x + 1]
    result[image.size] = result[image.size - 1]


@kernel()
def _dual(row: Image, next_row: Image, weight: np.float32, down: Image, across: Image) -> None:
    step = np.float32(STEP)
    for x in range(down.size):
        dy, dx = next_row[x] - row[x], row[x + 1] - row[x]
        shrink = weight / (weight + step * np.sqrt(dy * dy + dx * dx))
        down[x] = (down[x] - step * dy) * shrink
        across[x] = (across[x] - step * dx) * shrink
