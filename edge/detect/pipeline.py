"""The pipeline: strips in, events out. It has no sockets and no clock."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.backends.choose import open_backend
from edge.config import Config, Profile
from edge.detect.report import detections_of
from edge.detect.search import Carry, Searcher, Timer, Trace
from edge.models.bundle import Bundle
from edge.protocol.events import Detection, Event
from edge.protocol.strips import Scale, Strip
from edge.stream.band import Band, Take
from edge.stream.ledger import Ledger
from edge.stream.streams import Streams


class Chain:
    """A config with its bundle and back end, ready to search."""

    def __init__(self, config: Config, timer: Timer | None = None, bundle: Bundle | None = None) -> None:
        self.config = config
        self.bundle = None if config.profile == "cfar" else bundle or Bundle.open(config.models)
        self.finest_spacing_m = self.bundle.manifest.finest_spacing_m if self.bundle else None
        choice = open_backend(config, self.bundle)
        self.backend, self.fallback = choice.backend, choice.fallback
        self.searcher = Searcher(config, self.backend, self.bundle and self.bundle.manifest, timer)


@dataclass
class _Progress:
    ledger: Ledger
    carry: Carry = field(default_factory=Carry)
    next_id: int = 0


class Pipeline:
    """Feed it strips of any height, of any number of streams. One thread at a time may call `push`.

    `push` is `streams.push` and then `search` on each band. The daemon runs those two on a thread each.
    """

    def __init__(self, config: Config | None = None, *, chain: Chain | None = None) -> None:
        self.chain = chain or Chain(config or Config())
        self.streams = Streams(self.chain.config.limits, self.chain.finest_spacing_m)
        self.on_trace: Callable[[Trace], None] | None = None
        self._takes: dict[Take, _Progress] = {}

    def push(self, strip: Strip) -> list[Event]:
        """The events that this strip completes. Raises `InputError` for one that is repeated or past a limit."""
        return self._search_all(self.streams.push(strip))

    def finish(self, stream: str | None = None) -> list[Event]:
        """End a stream, or all streams, whose last strip will not come."""
        names = self.streams.open_names if stream is None else [stream]
        return [event for name in names for event in self._search_all(self.streams.finish(name))]

    def detect(self, pixels: NDArray[Any], scale: Scale = "amplitude", stream: str = "image") -> list[Detection]:
        """The detections in one whole image, shape (rows, cols)."""
        events = self.push(Strip(stream, 0, np.asarray(pixels), scale, last=True))
        return [event for event in events if isinstance(event, Detection)]

    def search(self, band: Band, profile: Profile | None = None) -> list[Event]:
        """Search the next band of a take. With a `profile` other than the config's, its rows are `degraded`."""
        chain = self.chain
        profile = profile or chain.config.profile
        progress = self._takes.get(band.take) or self._takes.setdefault(band.take, _Progress(Ledger(band.take)))
        trace = Trace(band.top, band.take.looks)
        targets, settled_row = chain.searcher.search(band, progress.carry, profile, trace)
        detections = detections_of(targets, band, progress.next_id)
        progress.next_id += len(detections)
        progress.ledger.enter(band, "searched" if profile == chain.config.profile else "degraded")
        if band.last:
            coverage = self._takes.pop(band.take).ledger.close(band.rows[1])
        else:
            coverage = progress.ledger.report(settled_row * band.take.looks[0])
        if self.on_trace:
            self.on_trace(trace)
        band.release()
        return [*detections, *coverage]

    def swap(self, chain: Chain) -> None:
        """Go on with other settings and models, between two bands. No stream is disturbed."""
        self.chain, old = chain, self.chain
        self.streams.finest_spacing_m = chain.finest_spacing_m
        old.backend.close()

    def close(self) -> None:
        """Give back the threads and the GPU."""
        self.chain.backend.close()

    def __enter__(self) -> "Pipeline":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _search_all(self, bands: Iterator[Band]) -> list[Event]:
        return [event for band in bands for event in self.search(band)]
