"""Union-find on an array of parents, for kernels. A set's root is its lowest member."""

import numpy as np
from numpy.typing import NDArray

from edge.jit import kernel


@kernel(inline=True)
def find(parents: NDArray[np.int32], member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@kernel(inline=True)
def unite(parents: NDArray[np.int32], first: int, second: int) -> None:
    first_root, second_root = find(parents, first), find(parents, second)
    parents[max(first_root, second_root)] = min(first_root, second_root)


@kernel()
def merge_stats(parents: NDArray[np.int32], stats: NDArray[np.int32]) -> None:
    """Fold each member's (x0, y0, x1, y1, hits, energy) into its root's, and point each member straight at its root."""
    for member in range(len(parents)):
        root = parents[member] = parents[parents[member]]
        if root != member:
            for side in range(2):
                stats[root, side] = min(stats[root, side], stats[member, side])
                stats[root, side + 2] = max(stats[root, side + 2], stats[member, side + 2])
                stats[root, side + 4] += stats[member, side + 4]
