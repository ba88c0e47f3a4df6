"""Precision, recall, false alarms, COCO AP, and the stage at which each missed target was lost."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.boxes import Boxes, intersections, ious
from edge.scoring.outcome import Outcome

STAGES = ("cfar", "scene gate", "boxes", "cwbc", "score")


def match(outcome: Outcome, min_iou: float) -> NDArray[np.intp]:
    """For each detection, best first, the target that it claims, or -1 for a false alarm."""
    overlap = ious(outcome.boxes, outcome.truth)
    claims = np.full(len(overlap), -1)
    for detection in np.flatnonzero((overlap >= min_iou).any(axis=1)):
        target = overlap[detection].argmax()
        if overlap[detection, target] >= min_iou:
            claims[detection], overlap[:, target] = target, -1
    return claims


@dataclass(frozen=True)
class Tally:
    """The counts at one score threshold. A ratio with nothing to count is NaN."""

    targets: int
    hits: int
    false_alarms: int
    megapixels: float

    @property
    def precision(self) -> float:
        return _ratio(self.hits, self.hits + self.false_alarms)

    @property
    def recall(self) -> float:
        return _ratio(self.hits, self.targets)

    @property
    def f1(self) -> float:
        return _ratio(2 * self.hits, self.targets + self.hits + self.false_alarms)

    @property
    def false_alarms_per_mpx(self) -> float:
        return _ratio(self.false_alarms, self.megapixels)


class Ranking:
    """The detections of many images, best first, each marked as a hit or a false alarm."""

    def __init__(self, outcomes: Sequence[Outcome], min_iou: float = 0.5) -> None:
        scores = np.concatenate([np.empty(0, np.float32), *(outcome.scores for outcome in outcomes)])
        hits = np.concatenate([np.empty(0, bool), *(match(outcome, min_iou) >= 0 for outcome in outcomes)])
        order = np.argsort(-scores, kind="stable")
        self.scores, self.is_hit = scores[order], hits[order]
        self.targets = sum(len(outcome.truth) for outcome in outcomes)
        self.megapixels = sum(outcome.pixels for outcome in outcomes) / 1e6

    def at(self, min_score: float) -> Tally:
        reported = self.is_hit[self.scores >= np.float32(min_score)]
        return Tally(self.targets, int(reported.sum()), int((~reported).sum()), self.megapixels)

    def curve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Recall and precision as the threshold falls."""
        hits = np.cumsum(self.is_hit)
        return hits / max(self.targets, 1), hits / np.arange(1, len(hits) + 1)


def coco_ap(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """AP50 and AP50:95, by pycocotools, with no cap on the detections of an image."""
    from pycocotools.coco import COCO
    from pycocotools.cocoeval import COCOeval

    if not any(len(outcome.truth) for outcome in outcomes):
        return np.nan, np.nan

    def as_coco(entries: list[tuple[int, list[float], float]]) -> COCO:
        coco = COCO()
        annotations = [
            {
                "id": number,
                "image_id": image,
                "category_id": 1,
                "bbox": [x0, y0, x1 - x0, y1 - y0],
                "area": (x1 - x0) * (y1 - y0),
                "iscrowd": 0,
                "score": score,
            }
            for number, (image, (x0, y0, x1, y1), score) in enumerate(entries, 1)
        ]
        coco.dataset = {
            "images": [{"id": image} for image in range(len(outcomes))],
            "categories": [{"id": 1}],
            "annotations": annotations,
        }
        coco.createIndex()
        return coco

    truth = [(image, box, 1.0) for image, outcome in enumerate(outcomes) for box in outcome.truth.tolist()]
    found = [
        (image, *pair)
        for image, outcome in enumerate(outcomes)
        for pair in zip(outcome.boxes.tolist(), outcome.scores.tolist(), strict=True)
    ]
    with contextlib.redirect_stdout(io.StringIO()):
        evaluation = COCOeval(as_coco(truth), as_coco(found), "bbox")
        evaluation.params.maxDets = [max(len(found), 1)]
        evaluation.params.areaRng, evaluation.params.areaRngLbl = [[0, 1e10]], ["all"]
        evaluation.evaluate()
        evaluation.accumulate()
    precision = evaluation.eval["precision"]
    return float(precision[0].mean()), float(precision.mean())


def misses(outcome: Outcome, min_score: float, min_iou: float) -> dict[int, str]:
    """Each target that was not reported, and the first of `STAGES` that it did not pass."""
    claims = match(outcome, min_iou)
    reported = set(claims[outcome.scores >= np.float32(min_score)].tolist())

    def fitted(boxes: Boxes) -> NDArray[np.bool_]:
        return np.asarray((ious(outcome.truth, boxes) >= min_iou).any(axis=1))

    # A box that a neighbour claimed, or that was never scored, was not CWBC's doing.
    scored_low = np.isin(np.arange(len(outcome.truth)), claims) | fitted(outcome.kept["box"][~outcome.kept["accepted"]])
    vetoed = fitted(outcome.proposed["box"]) & ~fitted(outcome.kept["box"])
    passed = np.column_stack(
        [
            intersections(outcome.truth, outcome.woken).any(axis=1),
            intersections(outcome.truth, outcome.passed).any(axis=1),
            scored_low | vetoed,
            ~vetoed,
            np.zeros(len(outcome.truth), bool),
        ]
    )
    return {
        target: STAGES[int(passed[target].argmin())] for target in range(len(outcome.truth)) if target not in reported
    }


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else np.nan
