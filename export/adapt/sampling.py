"""Which samples are most worth labelling, by sampling theory on their neighbourhood graph."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg
from sklearn.decomposition import PCA
from sklearn.neighbors import kneighbors_graph

NEIGHBOURS = 10
POWER = 2
# Makes the Laplacian invertible, and is far below any eigenvalue that matters.
SHIFT = 1e-6
# The factors of a graph in many dimensions fill in, so a large one is built on three principal components.
LARGE_GRAPH, LARGE_GRAPH_DIMENSIONS = 3000, 3


def laplacian(points: NDArray[np.floating]) -> sparse.csc_array:
    """The symmetric normalised Laplacian of the nearest-neighbour graph, with Gaussian weights."""
    if len(points) > LARGE_GRAPH and points.shape[1] > LARGE_GRAPH_DIMENSIONS:
        points = PCA(LARGE_GRAPH_DIMENSIONS, random_state=0).fit_transform(points)
    weights = sparse.csr_array(
        kneighbors_graph(points.astype(np.float64), min(NEIGHBOURS, len(points) - 1), mode="distance")
    )
    # Each sample's own scale: under one for all, outliers come loose from the graph and get picked first.
    scale = np.maximum(weights.max(axis=1).toarray().ravel(), 1e-9)
    weights.data = np.exp(-((weights.data / np.repeat(scale, np.diff(weights.indptr))) ** 2))
    weights = weights.maximum(weights.T)
    inverse_root = sparse.diags_array(weights.sum(axis=1) ** -0.5)
    return sparse.csc_array(sparse.eye_array(len(points)) - inverse_root @ weights @ inverse_root)


def propose(points: NDArray[np.floating], count: int) -> list[int]:
    """Greedily: the sample at which the smoothest signal that is zero on those already chosen is largest.

    That signal is the lowest eigenvector of L**POWER without the chosen rows and columns. The inverse of
    that matrix follows from the inverse of the whole by a Schur complement, so L is factorised just once.
    """
    size = len(points)
    if size <= max(count, 3):
        return list(range(min(size, count)))
    shifted = sparse.csc_array(laplacian(points) + SHIFT * sparse.eye_array(size))
    factors = linalg.splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    removed = np.empty((size, 0))

    def inverse(signal: NDArray[np.float64]) -> NDArray[np.float64]:
        result = signal
        for _ in range(POWER):
            result = factors.solve(result)
        return np.asarray(result - removed @ (removed.T @ signal))

    chosen: list[int] = []
    operator, start = (
        linalg.LinearOperator((size, size), inverse, dtype=np.float64),
        np.random.default_rng(0).random(size),
    )
    while len(chosen) < count:
        energy = linalg.eigsh(operator, k=1, v0=start, ncv=min(8, size - 1), tol=1e-5)[1][:, 0] ** 2
        energy[chosen] = -1
        chosen.append(int(energy.argmax()))
        column = inverse((np.arange(size) == chosen[-1]).astype(np.float64))
        removed = np.column_stack([removed, column / np.sqrt(column[chosen[-1]])])
    return chosen
