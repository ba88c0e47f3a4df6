"""The CUDA back end: pixels go to the GPU once, and only clusters, scores and boxes come back."""

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from edge.backends.cfar_plan import CfarPlan
from edge.backends.cuda.bands import BandSlots, DeviceBand
from edge.backends.cuda.device import Device
from edge.backends.cuda.networks import Networks
from edge.backends.cuda.prescreen import Prescreener
from edge.backends.interface import Clusters, TileForecast, TileOutput, Windows
from edge.models.bundle import Bundle, ChipOutput
from edge.stream.codes import Codes


class CudaBackend:
    """Only the thread that opens it may use it. Any CUDA error comes out as `UnitError`, and is final."""

    name = "cuda"

    def __init__(self, bundle: Bundle | None, precision: str = "fp16", engine_folder: str | None = None) -> None:
        self.precision = precision
        device = self._device = Device.acquire()
        self._band = DeviceBand(0, 0, 0)
        with ExitStack() as stack, device.working():
            stack.callback(device.release)
            self._networks = Networks(device, bundle, precision, engine_folder) if bundle else None
            if self._networks:
                stack.callback(self._networks.free)
            self._slots, self._prescreener = BandSlots(device), Prescreener(device)
            stack.callback(self._slots.free)
            stack.callback(self._prescreener.free)
            self._cleanup = stack.pop_all()

    def prefetch(self, codes: Codes, first: int, end: int, plan: CfarPlan, tiles: TileForecast | None = None) -> None:
        """Only the upload starts early."""
        with self._device.working():
            self._slots.prefetch(codes)

    def head_start(self, codes: Codes, first: int, end: int, plan: CfarPlan, tiles: TileForecast | None) -> None:
        """A band is uploaded once and whole, so nothing can start yet."""

    def load(self, codes: Codes) -> None:
        with self._device.working():
            self._band = self._slots.load(codes)

    def mask(self, first: int, end: int, plan: CfarPlan) -> NDArray[np.uint8]:
        with self._device.working():
            return self._prescreener.mask(self._band, first, end, plan)

    def clusters(self, first: int, end: int, plan: CfarPlan) -> Clusters:
        with self._device.working():
            return self._prescreener.clusters(self._band, first, end, plan)

    def tiles(self, windows: Windows, gate_logit: float, *, boxes: bool) -> list[TileOutput]:
        assert self._networks, "this back end was opened without a bundle"
        with self._device.working():
            return self._networks.tiles(self._band, windows, gate_logit, boxes=boxes)

    def chips(self, windows: Windows, output: ChipOutput = "clutter") -> NDArray[np.float32]:
        assert self._networks, "this back end was opened without a bundle"
        with self._device.working():
            return self._networks.chips(self._band, windows, output)

    def close(self) -> None:
        with self._device.working():
            self._cleanup.close()
