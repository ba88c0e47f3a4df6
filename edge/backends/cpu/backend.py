"""The reference back end: Numba kernels and ONNX Runtime, with the work of a band shared among threads."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from edge.backends.cfar_plan import CfarPlan, band_gain
from edge.backends.cpu.cfar import mask_block
from edge.backends.cpu.clusters import blank_mask, cluster
from edge.backends.cpu.lanes import whole_steps
from edge.backends.cpu.networks import Networks
from edge.backends.interface import Clusters, TileOutput, Windows
from edge.models.bundle import Bundle, ChipOutput
from edge.stream.codes import Codes
from edge.stream.levels import window_levels

CHIP_BATCH = 32
# A narrow block spends much of its time on its margins, and a wide one outgrows the cache.
MIN_BLOCK_COLS, MAX_BLOCK_COLS = 1024, 8192
Part = TypeVar("Part")
Result = TypeVar("Result")


class CpuBackend:
    """Each thread takes whole tiles, which scales better than splitting every layer. `threads` 0 uses all cores."""

    name = "cpu"

    def __init__(self, bundle: Bundle | None, precision: str = "fp32", threads: int = 0) -> None:
        self.precision = precision
        self._networks = Networks(bundle, precision) if bundle else None
        self._threads = threads or (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        )
        self._pool = ThreadPoolExecutor(self._threads, "sar-edge-cpu")
        self._scouts = ThreadPoolExecutor(2, "sar-edge-ahead")
        self._ahead: deque[tuple[Codes, tuple[int, int, CfarPlan], Future[Clusters]]] = deque(maxlen=2)
        self._codes: Codes = np.zeros((0, 1), np.uint16)

    def prefetch(self, codes: Codes, first: int, end: int, plan: CfarPlan) -> None:
        """Its CFAR fills the gaps that the present band leaves on the cores."""
        if self._threads > 1:
            self._ahead.append(
                (codes, (first, end, plan), self._scouts.submit(self._clusters, codes, first, end, plan))
            )

    def load(self, codes: Codes) -> None:
        self._codes = codes

    def mask(self, first: int, end: int, plan: CfarPlan) -> NDArray[np.uint8]:
        return self._padded_mask(self._codes, first, end, plan)[:, : self._codes.shape[1]]

    def clusters(self, first: int, end: int, plan: CfarPlan) -> Clusters:
        for index, (codes, asked, result) in enumerate(self._ahead):
            if codes is self._codes and asked == (first, end, plan):
                del self._ahead[index]
                return result.result()
        return self._clusters(self._codes, first, end, plan)

    def tiles(self, windows: Windows, gate_logit: float, *, boxes: bool) -> list[TileOutput]:
        networks = self._loaded()

        def run(window: Windows) -> TileOutput:
            # One tile is a batch of its own: its activations just fit a core's cache, and two would not.
            scene, features = networks.gate(window_levels(self._codes, window[None], networks.tile_px))
            shut = not boxes or scene[0] < gate_logit
            return TileOutput(float(scene[0]), None if shut else networks.head(features)[0])

        return self._map(run, list(windows))

    def chips(self, windows: Windows, output: ChipOutput = "clutter") -> NDArray[np.float32]:
        networks = self._loaded()

        def run(batch: Windows) -> NDArray[np.float32]:
            return networks.cwbc(window_levels(self._codes, batch, networks.chip_px), output)

        batches = [windows[first : first + CHIP_BATCH] for first in range(0, len(windows), CHIP_BATCH)]
        return np.concatenate(self._map(run, batches))

    def close(self) -> None:
        self._scouts.shutdown()
        self._pool.shutdown()

    def _loaded(self) -> Networks:
        assert self._networks, "this back end was opened without a bundle"
        return self._networks

    def _clusters(self, codes: Codes, first: int, end: int, plan: CfarPlan) -> Clusters:
        return cluster(self._padded_mask(codes, first, end, plan), codes.shape[1], plan.merge_px, plan.min_area_px)

    def _padded_mask(self, codes: Codes, first: int, end: int, plan: CfarPlan) -> NDArray[np.uint8]:
        gain, mask = band_gain(codes, first, end), blank_mask(end - first, codes.shape[1])
        cols = mask.shape[1]
        blocks = -(-cols // (MAX_BLOCK_COLS * self._threads)) * self._threads
        width = whole_steps(max(-(-cols // blocks), MIN_BLOCK_COLS))
        self._map(lambda x: mask_block(codes, gain, first, x, min(x + width, cols), plan, mask), range(0, cols, width))
        return mask

    def _map(self, work: Callable[[Any], Result], parts: Sequence[Part]) -> list[Result]:
        alone = self._threads == 1 or len(parts) < 2
        return list(map(work, parts) if alone else self._pool.map(work, parts))
