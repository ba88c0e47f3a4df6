"""The reference back end: Numba kernels and ONNX Runtime, with the work of a band shared among threads."""

import itertools
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from edge.backends.cfar_plan import CfarPlan, band_gain
from edge.backends.cpu.cfar import mask_block
from edge.backends.cpu.clusters import blank_mask, cluster
from edge.backends.cpu.lanes import whole_steps
from edge.backends.cpu.networks import Networks
from edge.backends.cpu.workers import Workers, results_of
from edge.backends.interface import Clusters, TileForecast, TileOutput, Windows
from edge.models.bundle import Bundle, ChipOutput
from edge.stream.codes import Codes
from edge.stream.levels import window_levels

CHIP_BATCH = 32
# Enough for a head start on each of four polarisations.
BANDS_AHEAD = 4
# A narrow block spends much of its time on its margins, and a wide one outgrows the cache.
MIN_BLOCK_COLS, MAX_BLOCK_COLS = 1024, 8192

Rows = tuple[int, int, CfarPlan]
Tile = tuple[tuple[int, ...], float, bool]
"""A window, the gate's logit, and whether boxes are wanted."""


@dataclass
class _Band:
    """With the work that was started on it early, filed under all that the result depends on."""

    codes: Codes
    rank: int
    clusters: dict[Rows, Future[Clusters]] = field(default_factory=dict)
    tiles: dict[Tile, Future[TileOutput]] = field(default_factory=dict)

    def drop_tiles(self) -> None:
        while self.tiles:
            self.tiles.popitem()[1].cancel()


class CpuBackend:
    """Each thread takes whole tiles, which scales better than splitting every layer. `threads` 0 uses all cores."""

    name = "cpu"

    def __init__(self, bundle: Bundle | None, precision: str = "fp32", threads: int = 0) -> None:
        self.precision = precision
        self._networks = Networks(bundle, precision) if bundle else None
        self._workers = Workers(threads)
        self._scouts = ThreadPoolExecutor(2, "sar-edge-ahead")
        self._ranks = itertools.count()
        self._band = _Band(np.zeros((0, 1), np.uint16), next(self._ranks))
        self._ahead: deque[_Band] = deque()

    def prefetch(self, codes: Codes, first: int, end: int, plan: CfarPlan, tiles: TileForecast | None = None) -> None:
        """Its CFAR and its tiles fill the gaps that the present band leaves on the cores."""
        if self._workers.count > 1 and not any(band.codes is codes for band in self._ahead):
            band, rows = _Band(codes, next(self._ranks)), (first, end, plan)
            band.clusters[rows] = self._scouts.submit(self._scout, band, rows, tiles)
            self._ahead.append(band)
            while self._ahead[0].rank <= band.rank - BANDS_AHEAD:  # it was dropped, or its stream ended first
                self._ahead.popleft().drop_tiles()

    head_start = prefetch

    def load(self, codes: Codes) -> None:
        self._band.drop_tiles()
        early = next((index for index, band in enumerate(self._ahead) if band.codes is codes), None)
        if early is None:
            self._band = _Band(codes, self._band.rank)
        else:
            self._band = self._ahead[early]
            del self._ahead[early]

    def mask(self, first: int, end: int, plan: CfarPlan) -> NDArray[np.uint8]:
        return self._padded_mask(self._band, first, end, plan)[:, : self._band.codes.shape[1]]

    def clusters(self, first: int, end: int, plan: CfarPlan) -> Clusters:
        early = self._band.clusters.pop((first, end, plan), None)
        return early.result() if early else self._clusters(self._band, first, end, plan)

    def tiles(self, windows: Windows, gate_logit: float, *, boxes: bool) -> list[TileOutput]:
        band, tiles = self._band, [(tuple(window), gate_logit, boxes) for window in windows.tolist()]
        if not band.tiles:
            return self._workers.map(partial(self._tile, band), tiles, band.rank)
        futures = [band.tiles.pop(tile) if tile in band.tiles else self._start_tile(band, tile) for tile in tiles]
        band.drop_tiles()
        return results_of(futures)

    def chips(self, windows: Windows, output: ChipOutput = "clutter") -> NDArray[np.float32]:
        networks, band = self._loaded(), self._band

        def run(batch: Windows) -> NDArray[np.float32]:
            return networks.cwbc(window_levels(band.codes, batch, networks.chip_px), output)

        batches = [windows[first : first + CHIP_BATCH] for first in range(0, len(windows), CHIP_BATCH)]
        return np.concatenate(self._workers.map(run, batches, band.rank))

    def close(self) -> None:
        self._scouts.shutdown()
        self._workers.close()

    def _loaded(self) -> Networks:
        assert self._networks, "this back end was opened without a bundle"
        return self._networks

    def _scout(self, band: _Band, rows: Rows, forecast: TileForecast | None) -> Clusters:
        clusters = self._clusters(band, *rows)
        if forecast:
            for window in forecast.windows(clusters).tolist():
                tile = tuple(window), forecast.gate_logit, forecast.boxes
                band.tiles[tile] = self._start_tile(band, tile)
        return clusters

    def _start_tile(self, band: _Band, tile: Tile) -> Future[TileOutput]:
        return self._workers.start(partial(self._tile, band, tile), band.rank)

    def _tile(self, band: _Band, tile: Tile) -> TileOutput:
        networks, (window, gate_logit, boxes) = self._loaded(), tile
        # One tile is a batch of its own: its activations just fit a core's cache, and two would not.
        scene, features = networks.gate(window_levels(band.codes, np.array([window]), networks.tile_px))
        shut = not boxes or scene[0] < gate_logit
        return TileOutput(float(scene[0]), None if shut else networks.head(features)[0])

    def _clusters(self, band: _Band, first: int, end: int, plan: CfarPlan) -> Clusters:
        return cluster(self._padded_mask(band, first, end, plan), band.codes.shape[1], plan.merge_px, plan.min_area_px)

    def _padded_mask(self, band: _Band, first: int, end: int, plan: CfarPlan) -> NDArray[np.uint8]:
        codes, threads = band.codes, self._workers.count
        gain, mask = band_gain(codes, first, end), blank_mask(end - first, codes.shape[1])
        cols = mask.shape[1]
        blocks = -(-cols // (MAX_BLOCK_COLS * threads)) * threads
        width = whole_steps(max(-(-cols // blocks), MIN_BLOCK_COLS))

        def fill(x0: int) -> None:
            mask_block(codes, gain, first, x0, min(x0 + width, cols), plan, mask)

        self._workers.map(fill, range(0, cols, width), band.rank)
        return mask
