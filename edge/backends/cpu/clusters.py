"""Label, merge and cluster CFAR hits, in time that follows the hits and not the pixels.

Dilating by a square of side `merge_px` and labelling the result joins just those hits that are at most
`merge_px` apart along both axes. That is done here on runs of hits, with no dilated image.
"""

import numpy as np
from numpy.typing import NDArray

from edge.backends.disjoint_sets import merge_stats, unite
from edge.backends.interface import Clusters
from edge.jit import kernel

Ints = NDArray[np.int32]
WORD_PX = 8


def blank_mask(rows: int, cols: int) -> NDArray[np.uint8]:
    """A mask to fill, padded with zeros to whole words so that empty sea is skipped a word at a time."""
    mask = np.empty((rows, -(-cols // WORD_PX) * WORD_PX), np.uint8)
    mask[:, cols:] = 0
    return mask


def cluster(mask: NDArray[np.uint8], cols: int, merge_px: int, min_area_px: int) -> Clusters:
    """The clusters of a filled `blank_mask`."""
    return Clusters(*_cluster(mask, mask.view(np.uint64), cols, merge_px, min_area_px))


@kernel()
def _cluster(
    mask: NDArray[np.uint8], words: NDArray[np.uint64], cols: int, merge_px: int, min_area_px: int
) -> tuple[Ints, Ints, Ints]:
    rows = len(mask)
    runs, starts = _find_runs(mask, words, merge_px)
    parents = _join_runs(runs, starts, merge_px)
    stats = runs.copy()
    merge_stats(parents, stats)
    large_or_open = (stats[:, 4] >= min_area_px) | (stats[:, 1] < merge_px) | (stats[:, 3] > rows - merge_px)
    kept = (parents == np.arange(len(runs))) & large_or_open
    numbers = np.cumsum(kept) - 1
    edges = np.full((2, merge_px, cols), -1, np.int32)
    for edge, first in enumerate((0, rows - merge_px)):
        for y in range(max(first, 0), min(first + merge_px, rows)):
            for run in range(starts[y], starts[y + 1]):
                for x in range(runs[run, 0], runs[run, 2]):
                    if mask[y, x]:
                        edges[edge, y - first, x] = numbers[parents[run]]
    return stats[kept], edges[0], edges[1]


@kernel()
def _find_runs(mask: NDArray[np.uint8], words: NDArray[np.uint64], merge_px: int) -> tuple[Ints, NDArray[np.int64]]:
    """Rows of (x0, y0, x1, y1, hits, energy), with small gaps bridged, and the index of each mask row's first run."""
    runs = np.empty((mask.shape[1], 6), np.int32)
    starts = np.zeros(len(mask) + 1, np.int64)
    for y in range(len(mask)):
        count = starts[y]
        if count + mask.shape[1] > len(runs):
            runs = np.concatenate((runs, np.empty_like(runs)))
        starts[y + 1] = count + _runs_of_row(mask[y], words[y], y, merge_px, runs[count:])
    return runs[: starts[-1]], starts


@kernel()
def _runs_of_row(hits: NDArray[np.uint8], words: NDArray[np.uint64], y: int, merge_px: int, runs: Ints) -> int:
    run, end = -1, -merge_px
    for word in range(words.size):
        if words[word]:
            for x in range(word * WORD_PX, (word + 1) * WORD_PX):
                if hits[x]:
                    if x - end >= merge_px:
                        run += 1
                        runs[run, 0], runs[run, 1], runs[run, 3] = x, y, y + 1
                        runs[run, 4] = runs[run, 5] = 0
                    end = runs[run, 2] = x + 1
                    runs[run, 4] += 1
                    runs[run, 5] += hits[x]
    return run + 1


@kernel()
def _join_runs(runs: Ints, starts: NDArray[np.int64], merge_px: int) -> Ints:
    parents = np.arange(len(runs)).astype(np.int32)
    for y in range(1, len(starts) - 1):
        for above in range(max(y - merge_px, 0), y):
            upper, lower = starts[above], starts[y]
            while upper < starts[above + 1] and lower < starts[y + 1]:
                if runs[upper, 0] - runs[lower, 2] < merge_px and runs[lower, 0] - runs[upper, 2] < merge_px:
                    unite(parents, upper, lower)
                if runs[upper, 2] < runs[lower, 2]:
                    upper += 1
                else:
                    lower += 1
    return parents
