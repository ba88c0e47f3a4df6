"""Joining clusters across the seam between two bands, exactly as if there were none."""

import numpy as np
from numpy.typing import NDArray

from edge.backends.disjoint_sets import merge_stats, unite
from edge.backends.interface import Clusters
from edge.jit import kernel

Stats = NDArray[np.int32]
"""Rows of (x0, y0, x1, y1, hits, energy)."""
# A coast can stay one cluster for hours. Past these it is no target, and 32 bits need not count further.
FARTHEST_ROWS, MOST_HITS = 1 << 20, 1 << 24


class ClusterStitcher:
    """Holds the clusters that reach the end of one band's core. Rows count from the start of the present core."""

    def __init__(self) -> None:
        self.open: Stats = np.empty((0, 6), np.int32)
        self._bottom = np.empty((0, 0), np.int32)

    def add(self, clusters: Clusters, rows: int, *, last: bool) -> tuple[Stats, Stats]:
        """Take the clusters of the next `rows` rows. Gives those that are now complete, and those still open."""
        stats = np.concatenate([self.open, clusters.stats])
        parents = np.arange(len(stats), dtype=np.int32)
        if len(self.open):
            _link(self._bottom, clusters.top, len(self.open), parents)
        merge_stats(parents, stats)
        on_edge = clusters.bottom >= 0
        edge_roots = parents[clusters.bottom[on_edge] + len(self.open)]
        is_open = np.zeros(len(stats), bool)
        is_open[edge_roots] = not last
        self._bottom = np.full_like(clusters.bottom, -1)
        self._bottom[on_edge] = np.cumsum(is_open)[edge_roots] - 1
        self.open = np.clip(stats[is_open] - [0, rows, 0, rows, 0, 0], -FARTHEST_ROWS, MOST_HITS).astype(np.int32)
        return stats[(parents == np.arange(len(stats))) & ~is_open], stats[is_open]

    def close(self) -> Stats:
        """The open clusters, for when the next rows will not be searched."""
        closed, self.open = self.open, self.open[:0]
        return closed


@kernel()
def _link(above: NDArray[np.int32], below: NDArray[np.int32], below_offset: int, parents: NDArray[np.int32]) -> None:
    merge_px, cols = below.shape
    for y in range(merge_px):
        for x in range(cols):
            if below[y, x] >= 0:
                for upper_y in range(max(len(above) - merge_px + y, 0), len(above)):
                    for upper_x in range(max(x - merge_px, 0), min(x + merge_px + 1, cols)):
                        if above[upper_y, upper_x] >= 0:
                            unite(parents, above[upper_y, upper_x], below[y, x] + below_offset)
