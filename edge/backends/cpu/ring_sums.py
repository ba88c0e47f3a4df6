"""The exact sums over CFAR's ring round each pixel of a row, kept up in O(1) a pixel as the rows go by."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.backends.cfar_plan import MAX_STRENGTH, MIN_CLUTTER_PX
from edge.backends.cpu.lanes import Lanes, Row, SplitRow, along_rows, whole_steps
from edge.jit import kernel

CACHE_LINE = 64
OUTER, GUARD, RING = range(3)
Plane = NDArray[np.uint16]
"""16-bit values, in which 0 is no-data. It holds the latest rows alone: row y is at y % len(plane)."""


class RingSums(NamedTuple):
    """Sums of valid pixels, of their values (31 bits at most), and of their squares (47 bits, in split rows).

    Each has three rows. `OUTER` and `GUARD` are sums down the columns of those two squares, after `lead` zeros.
    `RING` is, for each column, the sum over the ring whose right edge is there.
    """

    guard: int
    window: int
    lead: int
    counts: NDArray[np.int32]
    totals: NDArray[np.int32]
    squares: NDArray[np.int64]
    last_change: NDArray[np.int64]
    """The last row whose no-data was not in the same columns as in the row before."""


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.generic]) -> NDArray[Any]:
    """It starts on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)


def new_plane(window: int, width: int) -> Plane:
    """As many rows as a ring spans, and the one that has just left it."""
    return aligned_zeros((2 * window + 2, width), np.uint16)


def new_sums(guard: int, window: int, width: int) -> RingSums:
    lead = whole_steps(2 * window + 1)
    counts, totals = aligned_zeros((2, 3, lead + width), np.int32)
    squares = aligned_zeros((3, 2, (lead + width) // 2), np.int64)
    return RingSums(guard, window, lead, counts, totals, squares, np.zeros(1, np.int64))


@kernel(allocates=False)
def advance(sums: RingSums, clutter: Plane, bottom: int) -> None:
    """Move the rings down by one, to end at row `bottom`. That counts from 0, and before it `clutter` is blank."""
    window, lead, depth = sums.window, sums.lead, len(clutter)
    if _gaps_differ(clutter[bottom % depth], clutter[(bottom - 1) % depth]):
        sums.last_change[0] = bottom
    # While no-data stays in the same columns all down the window, so do the counts.
    recount = sums.last_change[0] >= bottom - 2 * window
    for square, half in ((OUTER, window), (GUARD, sums.guard)):
        entering, leaving = clutter[(bottom - window + half) % depth], clutter[(bottom - window - half - 1) % depth]
        _slide(entering, leaving, sums.totals[square, lead:], _split(sums.squares[square], lead))
        if recount:
            _slide_counts(entering, leaving, sums.counts[square, lead:])
    if bottom < 2 * window:
        return
    # A ring differs from the one on its left by four columns.
    outer_out, guard_in, guard_out = lead - 2 * window - 1, lead - window + sums.guard, lead - window - sums.guard - 1
    for narrow in (sums.totals, sums.counts):
        outer, guard = narrow[OUTER], narrow[GUARD]
        _accumulate(outer[lead:], outer[outer_out:], guard[guard_in:], guard[guard_out:], narrow[RING])
        if not recount:
            break
    wide = sums.squares
    _accumulate_split(
        _split(wide[OUTER], lead),
        _split(wide[OUTER], outer_out),
        _split(wide[GUARD], guard_in),
        _split(wide[GUARD], guard_out),
        _split(wide[RING], 0),
    )


@kernel(allocates=False)
def strengths(sums: RingSums, values: Plane, first: int, sigmas_squared: np.float32, hits: NDArray[np.uint8]) -> None:
    """Test `values`, the rings' middle row, from column `first` on."""
    edge = first + sums.window
    counts, totals, squares = sums.counts[RING, edge:], sums.totals[RING, edge:], _split(sums.squares[RING], edge)
    _decide(values[first:], counts, totals, squares, sigmas_squared, hits)


@kernel(inline=True)
def _split(row: NDArray[np.int64], first: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """A split row from column `first` on. If that is odd, the halves change places."""
    return row[first & 1, first >> 1 :], row[~first & 1, (first + 1) >> 1 :]


@kernel(allocates=False)
def _gaps_differ(first: Plane, second: Plane) -> bool:
    differ = False
    for x in range(first.size):
        differ |= (first[x] == 0) != (second[x] == 0)
    return differ


@along_rows
def _slide(entering: Row, leaving: Row, totals: Row, squares: SplitRow) -> None:
    new, old = entering.load(np.int32), leaving.load(np.int32)
    totals.store(totals.load() + (new - old))
    for half, difference, both in zip(squares, (new - old).widened(), (new + old).widened(), strict=True):
        half.store(half.load() + difference * both)


@along_rows
def _slide_counts(entering: Row, leaving: Row, counts: Row) -> None:
    counts.store(
        counts.load() + (entering.load().at_most(1).astype(np.int32) - leaving.load().at_most(1).astype(np.int32))
    )


def _change(outer_in: Row, outer_out: Row, guard_in: Row, guard_out: Row) -> Lanes:
    return outer_in.load() - outer_out.load() - guard_in.load() + guard_out.load()


@along_rows
def _accumulate(outer_in: Row, outer_out: Row, guard_in: Row, guard_out: Row, rings: Row) -> None:
    rings.store(_change(outer_in, outer_out, guard_in, guard_out).running_sum())


@along_rows
def _accumulate_split(
    outer_in: SplitRow, outer_out: SplitRow, guard_in: SplitRow, guard_out: SplitRow, rings: SplitRow
) -> None:
    even, odd = map(_change, outer_in, outer_out, guard_in, guard_out)
    at_odd = (even + odd).running_sum()
    rings[0].store(at_odd - odd)
    rings[1].store(at_odd)


@along_rows
def _decide(values: Row, counts: Row, totals: Row, squares: SplitRow, sigmas_squared: Lanes, hits: Row) -> None:
    value, count, total = values.load(np.int32), counts.load(), totals.load()
    # count * (value - mean) and count**2 * variance, both exact. Only their ratio is rounded.
    excess = (count * value - total).at_least(0).astype(np.float32)
    even, odd = (
        (n * square.load() - sum_ * sum_).astype(np.float32)
        for n, square, sum_ in zip(count.widened(), squares, total.widened(), strict=True)
    )
    ratio = excess * excess / (sigmas_squared * even.interleaved(odd)).at_least(1)
    strength = ratio.at_most(MAX_STRENGTH).astype(np.int32).where(count > MIN_CLUTTER_PX - 1, MAX_STRENGTH)
    hits.store(strength.where(value > 0, 0))
