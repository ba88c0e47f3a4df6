"""The chain of stages, run on one band after another."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np

from edge.backends.cfar_plan import CfarPlan
from edge.backends.interface import Backend
from edge.boxes import Boxes, as_boxes, long_sides
from edge.config import Config, Profile
from edge.detect.box_head import MIN_SSD_SCORE, boxes_of, look_again
from edge.detect.candidates import Candidates, distinct, new_candidates, no_candidates, overlaps, shifted
from edge.detect.discriminator import chip_windows, fused_score, is_target
from edge.detect.salience import is_salient
from edge.detect.seams import ClusterStitcher, Stats
from edge.detect.tiles import Tiles, tile_grid
from edge.models.bundle import Manifest, Thresholds
from edge.stream.band import HALO_ROWS, MARGIN_PX, Band

Timer = Callable[[str], AbstractContextManager[object]]
"""Wraps each stage, given its name. The pipeline has no clock of its own."""

# A cluster of this energy scores 0.5 in the `cfar` profile.
HALF_SCORE_ENERGY = 500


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


@dataclass
class Trace:
    """What passed each stage of one band, for finding out where a target was lost. Rows count from `top`."""

    top: int
    looks: tuple[int, int]
    woken: Boxes = field(default_factory=lambda: as_boxes([]))
    passed: Boxes = field(default_factory=lambda: as_boxes([]))
    scene_logits: list[float] = field(default_factory=list)
    clusters: Boxes = field(default_factory=lambda: as_boxes([]))
    proposed: Candidates = field(default_factory=no_candidates)
    kept: Candidates = field(default_factory=no_candidates)


class Searcher:
    """Holds no state of any stream, so that one can replace another between two bands."""

    def __init__(self, config: Config, backend: Backend, manifest: Manifest | None, timer: Timer | None = None) -> None:
        self._config, self._backend, self._manifest = config, backend, manifest
        self._plan = CfarPlan.of(config)
        self._timed: Timer = timer or (lambda _stage: nullcontext())

    def min_score(self, profile: Profile) -> float:
        """The user's, or the bundle's. Scores of different profiles do not compare, so the user's is for one alone."""
        if self._config.min_score is not None and profile == self._config.profile:
            return self._config.min_score
        return 0.0 if profile == "cfar" else self._thresholds.min_score[profile]

    def search(self, band: Band, carry: Carry, profile: Profile, trace: Trace) -> tuple[Candidates, int]:
        """The targets that are now final, and the first grid row that a later one could touch."""
        carry.move_to(band.top)
        # An empty band that stands for a long gap starts far above its top, and nothing is open by then.
        first, end = max(band.core[0] - band.top, 0), band.core[1] - band.top
        if band.codes is None:
            # Clusters that were cut off by the gap have no pixels left for a network to judge.
            left_open = carry.stitcher.close() + np.array([0, first, 0, first, 0, 0], np.int32)
            unjudged = (left_open[:, 5] >= self._config.clusters.wake_energy) & (profile in ("cfar", "fast"))
            table = np.concatenate([carry.held, self._by_energy(self._ship_sized(left_open[unjudged]))])
            carry.held = no_candidates()
            return table[table["accepted"]], band.core[1] - HALO_ROWS

        with self._timed("cfar"):
            self._backend.load(band.codes)
            complete, still_open = carry.stitcher.add(
                self._backend.clusters(first, end, self._plan), end - first, last=band.last
            )
            found = np.concatenate([complete, still_open]) + np.array([0, first, 0, first, 0, 0], np.int32)
            counts = found[:, 4] >= self._plan.min_area_px
            trace.clusters = as_boxes(found[counts, :4])
            counts[counts] = is_salient(
                found[counts], self._config.clusters.wake_energy, 2 if profile == "never-miss" else 1
            )
            waking, clusters = found[counts], self._ship_sized(found[: len(complete)][counts[: len(complete)]])
        if profile == "cfar":
            trace.woken = trace.passed = as_boxes(waking[:, :4])
            table = trace.kept = trace.proposed = distinct(
                np.concatenate([carry.held, self._by_energy(clusters)]), carry.published
            )
        else:
            table = trace.proposed = self._propose(band, carry, profile, clusters, waking, trace)
            with self._timed("cwbc"):
                table = trace.kept = self._judge(table, profile)
        table = table[table["accepted"]]

        waits = (table["box"][:, 3] > end - MARGIN_PX) & (profile in ("balanced", "never-miss")) & (not band.last)
        carry.held, final = table[waits], table[~waits]
        carry.published = np.concatenate([carry.published, final])
        may_be_ships = still_open[long_sides(still_open) <= self._config.clusters.max_length_px]
        settled = min(
            end - HALO_ROWS, carry.held["box"][:, 1].min(initial=end), first + may_be_ships[:, 1].min(initial=end)
        )
        return final, band.top + int(np.floor(settled))

    @property
    def _thresholds(self) -> Thresholds:
        assert self._manifest
        return self._manifest.variants[self._backend.precision].thresholds

    def _ship_sized(self, stats: Stats) -> Candidates:
        stats = stats[
            (stats[:, 4] >= self._plan.min_area_px) & (long_sides(stats) <= self._config.clusters.max_length_px)
        ]
        table = new_candidates(stats[:, :4])
        table["cfar_area"], table["cfar_energy"] = stats[:, 4], stats[:, 5]
        return table

    def _by_energy(self, clusters: Candidates) -> Candidates:
        clusters["score"] = clusters["cfar_energy"] / (clusters["cfar_energy"] + HALF_SCORE_ENERGY)
        clusters["accepted"] = clusters["score"] >= self.min_score("cfar")
        return clusters

    def _propose(
        self, band: Band, carry: Carry, profile: Profile, clusters: Candidates, waking: Stats, trace: Trace
    ) -> Candidates:
        assert self._manifest and band.codes is not None
        shape, tile_px = (band.codes.shape[0], band.codes.shape[1]), self._manifest.tile_px
        first, end = band.core[0] - band.top, band.core[1] - band.top
        with self._timed("ssd"):
            tiles = tile_grid(first, end, shape, tile_px).touched_by(np.concatenate([waking[:, :4], carry.held["box"]]))
            outputs = self._backend.tiles(tiles.windows, self._thresholds.gate_logit, boxes=profile != "fast")
            scene_logits = np.array([output.scene_logit for output in outputs], np.float32)
            is_open = ~(scene_logits < self._thresholds.gate_logit)
            trace.woken, trace.passed, trace.scene_logits = tiles.cores, tiles.cores[is_open], scene_logits.tolist()
            table = np.concatenate([carry.held, boxes_of(tiles, outputs, shape, tile_px, carry.views + 1)])
            carry.views += len(tiles)
            table = distinct(table, carry.published)
            table, carry.views = (
                look_again(table, self._backend, shape, end, tile_px, carry.views + 1),
                carry.views + len(table),
            )
            carry.views %= 1 << 30
        return _with_clusters(table, clusters, waking, tiles[is_open], scene_logits[is_open], first, carry)

    def _judge(self, table: Candidates, profile: Profile) -> Candidates:
        assert self._manifest
        share = 1.0 if profile == "fast" else self._manifest.cwbc_share
        ssd = np.nan_to_num(table["ssd"], nan=MIN_SSD_SCORE)
        # The cheaper filter first: no chip is cut for a box that could not reach the score even if CWBC were sure.
        due = np.isnan(table["score"]) & (ssd ** (1 - share) >= self.min_score(profile))
        logits = self._backend.chips(chip_windows(table["box"][due], self._manifest.chip_px))
        table["clutter_logit"][due], table["score"][due] = logits, fused_score(ssd[due], logits, share)
        table["accepted"][due] = table["score"][due] >= self.min_score(profile)
        return np.asarray(table[is_target(table["clutter_logit"], self._thresholds.clutter_logit)])


def _with_clusters(
    boxes: Candidates, clusters: Candidates, waking: Stats, passed: Tiles, scene_logits: Boxes, first: int, carry: Carry
) -> Candidates:
    """The boxes, each with the size of its cluster, and the clusters in passed tiles that no box covers."""
    cluster, tile, _ = overlaps(clusters["box"], passed.cores)
    clusters["scene_logit"][cluster] = scene_logits[tile]
    # A cluster that began in the band before may be a target whose bulk that band's gate saw, and this one does not.
    clusters = clusters[np.isin(np.arange(len(clusters)), cluster) | (clusters["box"][:, 1] < first)]
    box, cluster, _ = overlaps(boxes["box"], waking[:, :4])
    np.maximum.at(boxes["cfar_area"], box, waking[cluster, 4])
    return distinct(np.concatenate([boxes, clusters]), carry.published)
