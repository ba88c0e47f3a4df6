"""The chain of stages, run on one band after another."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from edge.backends.cfar_plan import CfarPlan
from edge.backends.interface import Backend, Clusters, TileForecast, Windows
from edge.boxes import Boxes, as_boxes, centres, long_sides
from edge.config import Config, Profile
from edge.detect.box_head import boxes_of, look_again
from edge.detect.candidates import Candidates, distinct, new_candidates, no_candidates, overlaps, shifted
from edge.detect.discriminator import clutter_logits, fused_score, is_target
from edge.detect.ground import Ground
from edge.detect.salience import is_salient
from edge.detect.seams import ClusterStitcher, Stats
from edge.detect.tiles import tile_grid
from edge.detect.tv_meanshift import tv_clusters
from edge.models.bundle import Manifest, Thresholds
from edge.stream.band import HALO_ROWS, MARGIN_PX, Band

Timer = Callable[[str], AbstractContextManager[object]]
"""Wraps each stage, given its name. The pipeline has no clock of its own."""

# A cluster of this energy scores 0.5 in the `cfar` profile.
HALF_SCORE_ENERGY = 500
# A salient cluster counts for this much where the SSD says less, so that CWBC can save a ship that the SSD is blind to.
CLUSTER_BELIEF = 0.2


@dataclass
class Carry:
    """What one band of a take leaves for the next. Rows count from `top`."""

    top: int = 0
    views: int = 0
    stitcher: ClusterStitcher = field(default_factory=ClusterStitcher)
    held: Candidates = field(default_factory=no_candidates)
    """Targets that the next band's tiles will see too, and perhaps better."""
    published: Candidates = field(default_factory=no_candidates)

    def move_to(self, top: int) -> None:
        self.held, self.published = shifted(self.held, self.top - top), shifted(self.published, self.top - top)
        self.published = self.published[self.published["box"][:, 3] > 0]
        self.top = top

    def number_views(self, count: int) -> int:
        """The first of `count` numbers that no recent tile has."""
        first, self.views = self.views + 1, (self.views + count) % (1 << 30)
        return first


@dataclass
class Trace:
    """What passed each stage of one band, for finding out where a target was lost. Rows count from `top`."""

    top: int
    looks: tuple[int, int]
    clusters: Boxes = field(default_factory=lambda: as_boxes([]))
    woken: Boxes = field(default_factory=lambda: as_boxes([]))
    scene_logits: list[float] = field(default_factory=list)
    passed: Boxes = field(default_factory=lambda: as_boxes([]))
    proposed: Candidates = field(default_factory=no_candidates)
    kept: Candidates = field(default_factory=no_candidates)


@dataclass(frozen=True)
class Job:
    """One band to be searched."""

    band: Band
    profile: Profile
    ground: Ground
    carry: Carry
    trace: Trace


class Searcher:
    """Holds no state of any stream, so that one can replace another between two bands."""

    def __init__(self, config: Config, backend: Backend, manifest: Manifest | None, timer: Timer | None = None) -> None:
        self._config, self._backend, self._manifest = config, backend, manifest
        self._timed: Timer = timer or (lambda _stage: nullcontext())

    def min_score(self, profile: Profile) -> float:
        """The user's, or the bundle's. Scores of different profiles do not compare, so the user's is for one alone."""
        if self._config.min_score is not None and profile == self._config.profile:
            return self._config.min_score
        return 0.0 if profile == "cfar" else self._thresholds.min_score[profile]

    def look_ahead(self, band: Band, profile: Profile, ground: Ground, ready_rows: int | None) -> None:
        """Let the back end start on a band whose turn has not come, or of which only `ready_rows` have."""
        if band.codes is None or self._config.detector == "tv-meanshift":
            return
        (first, end), shape, plan, manifest = band.own_core, band.codes.shape, self._plan_for(band), self._manifest
        if ready_rows is not None and ready_rows < end + plan.reach_px + plan.smooth:
            return
        forecast = None
        if profile != "cfar" and manifest and not manifest.svm:

            def windows(pieces: Clusters) -> Windows:
                # What lies across the seam is not known yet, so this may leave out a few.
                found = _moved_down(pieces.stats, first)
                waking = found[self._wakes(found, plan, profile, ground)]
                woken = tile_grid(first, end, shape, manifest.tile_px).touched_by(waking).windows
                return woken if ready_rows is None else woken[woken[:, 1] + woken[:, 2] <= ready_rows]

            forecast = TileForecast(windows, self._thresholds.gate_logit, self._runs_box_head(profile))
        start = self._backend.prefetch if ready_rows is None else self._backend.head_start
        start(band.codes, first, end, plan, forecast)

    def search(self, job: Job) -> tuple[Candidates, int]:
        """The targets that are now final, by their last rows; and the first grid row that a later one could touch."""
        carry, trace, (first, end) = job.carry, job.trace, job.band.own_core
        carry.move_to(job.band.top)
        plan = self._plan_for(job.band)
        with self._timed("cfar"):
            waking, clusters, still_open = self._prescreen(job, plan)
        if job.profile == "cfar" or job.band.codes is None:
            trace.woken = trace.passed = as_boxes(waking[:, :4])
            table = trace.kept = trace.proposed = distinct(
                np.concatenate([carry.held, self._by_energy(clusters)]), carry.published
            )
        elif self._manifest and self._manifest.svm:
            trace.woken = trace.passed = as_boxes(waking[:, :4])
            trace.proposed = distinct(np.concatenate([carry.held, clusters]), carry.published)
            with self._timed("svm"):
                table = trace.kept = self._judge(trace.proposed, job)
        else:
            with self._timed("ssd"):
                table = trace.proposed = self._propose(job, waking, clusters)
            with self._timed("cwbc"):
                table = trace.kept = self._judge(table, job)
        table = table[table["accepted"]]
        table = table[~job.ground.is_masked(centres(table["box"]))]

        may_wait = self._runs_box_head(job.profile) and job.band.codes is not None and not job.band.last
        waits = (table["box"][:, 3] > end - MARGIN_PX) & may_wait
        carry.held, final = table[waits], table[~waits]
        carry.published = np.concatenate([carry.published, final])
        may_be_ships = still_open[long_sides(still_open) <= plan.max_length_px]
        tops = np.concatenate([carry.held["box"][:, 1], first + may_be_ships[:, 1]])
        return final[final["box"][:, 3].argsort(kind="stable")], job.band.top + math.floor(
            tops.min(initial=end - HALO_ROWS)
        )

    @property
    def _thresholds(self) -> Thresholds:
        assert self._manifest
        return self._manifest.variants[self._backend.precision].thresholds

    def _runs_box_head(self, profile: Profile) -> bool:
        return profile in ("balanced", "never-miss") and self._manifest is not None and self._manifest.svm is None

    def _plan_for(self, band: Band) -> CfarPlan:
        spacing_m = band.annotations.spacing_m
        if spacing_m is None:
            return CfarPlan.of(self._config)
        return CfarPlan.of(self._config.for_pixels_of(math.sqrt(math.prod(spacing_m) * math.prod(band.take.looks))))

    def _prescreen(self, job: Job, plan: CfarPlan) -> tuple[Stats, Candidates, Stats]:
        """The clusters that wake tiles; those of them that are complete and of a ship's size; and all that are open."""
        (first, end), codes, stitcher = job.band.own_core, job.band.codes, job.carry.stitcher
        if codes is None:
            # No network can judge what a gap cut off. Where the SSD runs, it has seen those targets already.
            complete, still_open = stitcher.close()[: 0 if self._runs_box_head(job.profile) else None], stitcher.open
        else:
            self._backend.load(codes)
            if self._config.detector == "tv-meanshift":
                pieces = tv_clusters(job.band, first, end, self._config.tv, plan)
            else:
                pieces = self._backend.clusters(first, end, plan)
            complete, still_open = stitcher.add(pieces, end - first, last=job.band.last)
        found = _moved_down(np.concatenate([complete, still_open]), first)
        job.trace.clusters = as_boxes(found[found[:, 4] >= plan.min_area_px, :4])
        wakes = self._wakes(found, plan, job.profile, job.ground)
        ships = found[: len(complete)][wakes[: len(complete)]]
        ships = ships[long_sides(ships) <= plan.max_length_px]
        ships = ships[np.lexsort(ships.T[::-1])]  # back ends list clusters in any order
        clusters = new_candidates(ships[:, :4])
        clusters["cfar_area"], clusters["cfar_energy"] = ships[:, 4], ships[:, 5]
        return found[wakes], clusters, still_open

    def _wakes(self, found: Stats, plan: CfarPlan, profile: Profile, ground: Ground) -> NDArray[np.bool_]:
        wakes = found[:, 4] >= plan.min_area_px
        wakes[wakes] = is_salient(found[wakes], self._config.clusters.wake_energy, 2 if profile == "never-miss" else 1)
        wakes[wakes] = ~ground.is_inland(found[wakes])
        return wakes

    def _by_energy(self, clusters: Candidates) -> Candidates:
        clusters["score"] = clusters["cfar_energy"] / (clusters["cfar_energy"] + HALF_SCORE_ENERGY)
        clusters["accepted"] = clusters["score"] >= self.min_score("cfar")
        return clusters

    def _propose(self, job: Job, waking: Stats, clusters: Candidates) -> Candidates:
        """The SSD's boxes, and the clusters in passed tiles that no box covers."""
        assert self._manifest
        assert job.band.codes is not None
        carry, trace, (first, end), (rows, cols) = job.carry, job.trace, job.band.own_core, job.band.codes.shape
        tile_px, gate_logit = self._manifest.tile_px, self._thresholds.gate_logit
        tiles = tile_grid(first, end, (rows, cols), tile_px).touched_by(
            np.concatenate([waking[:, :4], carry.held["box"]])
        )
        outputs = self._backend.tiles(tiles.windows, gate_logit, boxes=self._runs_box_head(job.profile))
        scene_logits = np.array([output.scene_logit for output in outputs], np.float32)
        is_open = ~(scene_logits < gate_logit)
        trace.woken, trace.passed, trace.scene_logits = tiles.cores, tiles.cores[is_open], scene_logits.tolist()

        boxes = boxes_of(tiles, outputs, (rows, cols), tile_px, carry.number_views(len(tiles)))
        boxes = distinct(np.concatenate([carry.held, boxes]), carry.published)
        boxes = look_again(boxes, self._backend, (rows, cols), end, tile_px, carry.number_views(len(boxes)))
        box, cluster, _ = overlaps(boxes["box"], waking[:, :4])
        np.maximum.at(boxes["cfar_area"], box, waking[cluster, 4])
        return distinct(
            np.concatenate([boxes, _in_tiles(clusters, trace.passed, scene_logits[is_open], first)]), carry.published
        )

    def _judge(self, table: Candidates, job: Job) -> Candidates:
        assert self._manifest
        profile = job.profile
        share = self._manifest.cwbc_share if self._runs_box_head(profile) else 1.0
        ssd = np.fmax(table["ssd"], np.float32(CLUSTER_BELIEF) * (table["cfar_area"] > 0))
        # The cheaper filter first: no chip is cut for a box that could not reach the score even if CWBC were sure.
        due = np.isnan(table["score"]) & (ssd ** (1 - share) >= self.min_score(profile))
        logits = clutter_logits(table["box"][due], job.band, self._backend, self._manifest)
        table["clutter_logit"][due], table["score"][due] = logits, fused_score(ssd[due], logits, share)
        table["accepted"][due] = table["score"][due] >= self.min_score(profile)
        return np.asarray(table[is_target(table["clutter_logit"], self._thresholds.clutter_logit)])


def _moved_down(stats: Stats, rows: int) -> Stats:
    return stats + np.array([0, rows, 0, rows, 0, 0], np.int32)


def _in_tiles(clusters: Candidates, cores: Boxes, scene_logits: NDArray[np.float32], first_row: int) -> Candidates:
    cluster, tile, _ = overlaps(clusters["box"], cores)
    clusters["scene_logit"][cluster] = scene_logits[tile]
    # A cluster that began in the band before may be a target whose bulk that band's gate saw, and this one does not.
    return np.asarray(clusters[np.isin(np.arange(len(clusters)), cluster) | (clusters["box"][:, 1] < first_row)])
