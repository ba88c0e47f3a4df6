"""The pipeline: strips in, events out. It has no sockets and no clock."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from edge.backends.choose import open_backend
from edge.config import Config, Profile
from edge.detect.ghosts import GhostWatch
from edge.detect.ground import Ground, open_land
from edge.detect.report import brightness, detections_of, quicklook_of
from edge.detect.search import Carry, Job, Searcher, Timer, Trace
from edge.models.bundle import Bundle
from edge.models.svm import feeding_an_svm
from edge.protocol.events import Detection, Event
from edge.protocol.strips import Scale, Strip
from edge.stream.band import Band, Preview, Take
from edge.stream.ledger import Ledger
from edge.stream.streams import Streams

log = logging.getLogger(__name__)


class Chain:
    """A config with its bundle and back end, ready to search."""

    def __init__(self, config: Config, timer: Timer | None = None, bundle: Bundle | None = None) -> None:
        self.bundle = None if config.profile == "cfar" else bundle or Bundle.open(config.models)
        self.manifest = self.bundle.manifest if self.bundle else None
        svm = self.manifest.svm if self.manifest else None
        config = feeding_an_svm(config) if svm else config
        config = self.config = replace(config, detector=config.detector or (svm.detector if svm else "two-parameter"))
        self.finest_spacing_m = self.manifest.finest_spacing_m if self.manifest else None
        self.land = open_land(config.land)
        choice = open_backend(config, self.bundle)
        self.backend, self.fallback = choice.backend, choice.fallback
        self.searcher = Searcher(config, self.backend, self.manifest, timer)


@dataclass
class _Progress:
    ledger: Ledger
    carry: Carry = field(default_factory=Carry)
    next_id: int = 0
    ghosts: GhostWatch | None = None


class Pipeline:
    """Feed it strips of any height, of any number of streams. One thread at a time may call `push`.

    `push` is `streams.push` and then `search` on each band. The daemon runs those two on a thread each.
    """

    def __init__(self, config: Config | None = None, *, chain: Chain | None = None) -> None:
        self.chain = chain or Chain(config or Config())
        self.streams = Streams(self.chain.config.limits)
        self._tell_streams()
        self.on_trace: Callable[[Trace], None] | None = None
        self._warned_of: set[str] = set()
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

    def search(self, band: Band, profile: Profile | None = None, following: Band | None = None) -> list[Event]:
        """Search the next band of a take. With a `profile` other than the config's, its rows are `degraded`.

        `following` is the band that will be searched after it, of any take. Work on that may start meanwhile.
        """
        chain, config = self.chain, self.chain.config
        profile = profile or config.profile
        if following:
            self._look_ahead(following, profile)
        progress = self._takes.get(band.take) or self._takes.setdefault(band.take, _Progress(Ledger(band.take)))
        job = Job(
            band, profile, Ground(band, chain.land, config.land), progress.carry, Trace(band.top, band.take.looks)
        )
        for lack in sorted(_lacks(job, config) - self._warned_of):
            self._warned_of.add(lack)
            log.warning("stream %r, and any other like it, has %s", band.take.name, lack)
        targets, settled_row = chain.searcher.search(job)
        settled_row *= band.take.looks[0]
        detections = detections_of(
            targets, band, job.ground, progress.next_id, chips=config.publish.chip_bytes_per_s > 0
        )
        progress.next_id += len(detections)
        if progress.ghosts is None and config.radar.prf_hz and band.annotations.spacing_m:
            progress.ghosts = GhostWatch(config.radar, band.annotations.spacing_m[0], band.take.cols)
        if progress.ghosts:
            for detection, box in zip(detections, targets["box"].tolist(), strict=True):
                progress.ghosts.add(detection, brightness(box, band))
            detections, settled_row = progress.ghosts.release(settled_row, last=band.last)

        progress.ledger.enter(band, "searched" if profile == config.profile else "degraded")
        coverage = (
            self._takes.pop(band.take).ledger.close(band.rows[1]) if band.last else progress.ledger.report(settled_row)
        )
        for covered in coverage:
            covered.footprint = job.ground.footprint(covered.rows)
        quicklook = quicklook_of(band, config.publish.quicklook_px) if config.publish.quicklook_px else []
        if self.on_trace:
            self.on_trace(job.trace)
        band.release()
        return [*quicklook, *detections, *coverage]

    def head_start(self, preview: Preview, profile: Profile) -> None:
        """Start on a band while its last rows are on their way. That changes no event, and brings them sooner."""
        self._look_ahead(preview.band, profile, preview.ready_rows)

    def swap(self, chain: Chain) -> None:
        """Go on with other settings and models, between two bands. No stream is disturbed."""
        self.chain, old = chain, self.chain
        self._tell_streams()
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

    def _look_ahead(self, band: Band, profile: Profile, ready_rows: int | None = None) -> None:
        ground = Ground(band, self.chain.land, self.chain.config.land)
        self.chain.searcher.look_ahead(band, profile, ground, ready_rows)

    def _tell_streams(self) -> None:
        self.streams.finest_spacing_m = self.chain.finest_spacing_m
        self.streams.keep_phases = self.chain.config.detector == "tv-meanshift"

    def _search_all(self, bands: Iterator[Band]) -> list[Event]:
        return [event for band in bands for event in self.search(band)]


def _lacks(job: Job, config: Config) -> set[str]:
    """What was asked for, and cannot be done on this band."""
    band = job.band
    lacks = {
        "no usable tie points, so its land is not masked": config.land.polygons and job.ground.locator is None,
        "no spacing_m, so azimuth ghosts are not flagged": config.radar.prf_hz and not band.annotations.spacing_m,
        "no phases, so tv-meanshift runs its amplitude steps alone": config.detector == "tv-meanshift"
        and band.phases is None,
    }
    return {text for text, applies in lacks.items() if applies and band.codes is not None}
