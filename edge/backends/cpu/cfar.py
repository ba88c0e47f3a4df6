"""CFAR in O(1) a pixel, on exact integer window sums.

The band is worked in blocks of columns that fit the cache. Each block is first made into a plane of
16-bit values with a margin all round, in which 0 is no-data, so that the kernels need no border cases.
Inner loops index fresh slices from 0: that is the form which Numba's compiler vectorises.
"""

import numpy as np
from numpy.typing import NDArray

from edge.backends.cfar_plan import CENSOR_SIGMAS, MAX_STRENGTH, MIN_CLUTTER_PX, CfarPlan, log_table
from edge.backends.cpu.vector_scan import LANES, Sums, scan_differences
from edge.jit import kernel
from edge.stream.codes import NO_DATA, Codes, decode

BLOCK_COLS = 2048
Plane = NDArray[np.uint16]
Mask = NDArray[np.uint8]


def mask_block(codes: Codes, gain: np.float32, first: int, x0: int, x1: int, plan: CfarPlan, mask: Mask) -> None:
    """Fill columns [x0, x1) of `mask`, whose row 0 is row `first` of `codes`."""
    reach, window = plan.reach_px, plan.window_px
    values = np.empty((len(mask) + 2 * reach, x1 - x0 + 2 * reach), np.uint16)
    _make_plane(codes, gain, first - reach, x0 - reach, log_table(), plan.logarithmic, plan.smooth, values)
    clutter = values
    if plan.censored:
        outliers = np.empty((len(values) - 2 * window, values.shape[1] - 2 * window), np.uint8)
        _test_rings(values, values, plan.guard_px, window, np.float32(CENSOR_SIGMAS**2), outliers, 0)
        values = np.ascontiguousarray(values[window:-window, window:-window])
        clutter = values * (outliers == 0)
    _test_rings(values, clutter, plan.guard_px, window, np.float32(plan.sigmas**2), mask, x0)


@kernel()
def _make_plane(
    codes: Codes, gain: np.float32, y0: int, x0: int, table: Plane, logarithmic: bool, smooth: bool, plane: Plane
) -> None:
    rows, cols = plane.shape
    if not smooth:
        for y in range(rows):
            _quantise_row(codes, gain, y0 + y, x0, table, logarithmic, plane[y])
        return
    recent = np.empty((3, cols + 2), np.uint16)
    columns = np.empty(cols + 2, np.int32)
    for y in range(-2, rows):
        _quantise_row(codes, gain, y0 + y + 1, x0 - 1, table, logarithmic, recent[(y + 3) % 3])
        if y >= 0:
            _mean_of_nine(recent[(y + 1) % 3], recent[(y + 2) % 3], recent[y % 3], columns, plane[y])


@kernel()
def _quantise_row(codes: Codes, gain: np.float32, y: int, x0: int, table: Plane, logarithmic: bool, out: Plane) -> None:
    left, right = max(x0, 0), min(x0 + out.size, codes.shape[1])
    if y < 0 or y >= len(codes) or right <= left:
        out[:] = 0
        return
    out[: left - x0] = 0
    out[right - x0 :] = 0
    source, target = codes[y, left:right], out[left - x0 : right - x0]
    for x in range(source.size):
        value = np.int32(min(decode(source[x]) * gain, np.float32(65534)))
        target[x] = 0 if source[x] == NO_DATA else np.uint16(value + 1)
    if logarithmic:
        for x in range(target.size):
            target[x] = table[target[x]]


@kernel()
def _mean_of_nine(above: Plane, middle: Plane, below: Plane, columns: NDArray[np.int32], out: Plane) -> None:
    # One word holds the sum in its low 24 bits, and the count of valid pixels above them.
    for x in range(columns.size):
        valid = min(above[x], np.uint16(1)) + min(middle[x], np.uint16(1)) + min(below[x], np.uint16(1))
        columns[x] = above[x] + middle[x] + below[x] + (valid << 24)
    for x in range(out.size):
        total = np.int32(columns[x] + columns[x + 1] + columns[x + 2])
        mean = np.float32(np.int32(total & 0xFFFFFF)) / np.float32(max(np.int32(total >> 24), np.int32(1)))
        out[x] = np.uint16(np.int32(mean)) if middle[x + 1] else np.uint16(0)


@kernel()
def _test_rings(
    values: Plane, clutter: Plane, guard: int, window: int, sigmas_squared: np.float32, mask: Mask, x0: int
) -> None:
    """Test each of `values`, less a margin of `window`, against the ring of `clutter` round it."""
    width = values.shape[1]
    cols = width - 2 * window
    # Sums down each column of the outer and of the guard square, with zeros before the first and after the last.
    # A `firsts` word holds the sum of values in its low half, and the count of valid pixels in its high half.
    lead = -(-(2 * window + 1) // LANES) * LANES
    work = _aligned_rows(6, lead + width + LANES)
    outer_firsts, outer_squares, guard_firsts, guard_squares = work[0], work[1], work[2], work[3]
    ring_firsts, ring_squares = work[4], work[5]
    outer, inner = (outer_firsts[lead:], outer_squares[lead:]), (guard_firsts[lead:], guard_squares[lead:])
    blank = np.zeros(width, np.uint16)
    for y in range(2 * window):
        _slide(outer[0], outer[1], clutter[y], blank)
    for y in range(window - guard, window + guard):
        _slide(inner[0], inner[1], clutter[y], blank)
    for y in range(len(values) - 2 * window):
        middle = y + window
        _slide(outer[0], outer[1], clutter[middle + window], clutter[y - 1] if y else blank)
        _slide(inner[0], inner[1], clutter[middle + guard], clutter[middle - guard - 1] if y else blank)
        _sum_rings(outer_firsts, guard_firsts, lead, guard, window, width, ring_firsts)
        _sum_rings(outer_squares, guard_squares, lead, guard, window, width, ring_squares)
        _decide(
            values[middle, window:],
            ring_firsts[2 * window :],
            ring_squares[2 * window :],
            sigmas_squared,
            mask[y, x0 : x0 + cols],
        )


@kernel()
def _aligned_rows(rows: int, at_least: int) -> Sums:
    """Zeros, each row starting on a cache line."""
    pitch = -(-at_least // LANES) * LANES
    memory = np.zeros(rows * pitch + LANES, np.int64)
    skip = -np.int64(memory.ctypes.data) % (8 * LANES) // 8
    return memory[skip : skip + rows * pitch].reshape(rows, pitch)


@kernel(inline=True)
def _slide(firsts: Sums, squares: Sums, entering: Plane, leaving: Plane) -> None:
    for x in range(entering.size):
        new, old = np.int64(entering[x]), np.int64(leaving[x])
        firsts[x] += new - old + ((np.int64(new != 0) - np.int64(old != 0)) << 32)
        squares[x] += (new - old) * (new + old)


@kernel(inline=True)
def _sum_rings(outer: Sums, inner: Sums, lead: int, guard: int, window: int, width: int, rings: Sums) -> None:
    """rings[x] is the ring whose right edge is column x. Each differs from the last by four columns."""
    outer_in, outer_out = outer[lead:], outer[lead - 2 * window - 1 :]
    guard_in, guard_out = inner[lead - window + guard :], inner[lead - window - guard - 1 :]
    carry = 0
    for x in range(0, width, LANES):
        carry = scan_differences(outer_in, outer_out, guard_out, guard_in, rings, x, carry)


@kernel(inline=True)
def _decide(values: Plane, firsts: Sums, squares: Sums, sigmas_squared: np.float32, hits: Mask) -> None:
    for x in range(hits.size):
        count, total = firsts[x] >> 32, firsts[x] & 0xFFFFFFFF
        # count * (value - mean) and count**2 * variance, both exact. Only their ratio is rounded.
        excess = np.float32(count * np.int64(values[x]) - total)
        spread = np.float32(count * squares[x] - total * total)
        strength = min(excess * excess / max(sigmas_squared * spread, np.float32(1)), np.float32(MAX_STRENGTH))
        strength = strength if excess > 0 else np.float32(0)
        strength = np.float32(MAX_STRENGTH) if count < MIN_CLUTTER_PX else strength
        hits[x] = np.int32(strength) if values[x] else np.int32(0)
