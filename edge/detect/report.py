"""Final candidates to detection messages."""

import math

from edge.detect.candidates import Candidates
from edge.detect.discriminator import sigmoid
from edge.protocol.events import Detection, Stages
from edge.stream.band import Band
from edge.stream.codes import NO_DATA

EDGE_PX = 2


def detections_of(table: Candidates, band: Band, first_id: int) -> list[Detection]:
    """In the order of their last rows, which is the order in which the sensor completed them."""
    table = table[table["box"][:, 3].argsort(kind="stable")]
    take, (row_looks, col_looks) = band.take, band.take.looks
    columns = (
        table["box"],
        table["score"],
        table["cfar_area"],
        sigmoid(table["scene_logit"]),
        table["ssd"],
        table["clutter_logit"],
    )
    detections = []
    for number, (box, score, area, scene, ssd, logit) in enumerate(
        zip(*(column.tolist() for column in columns), strict=True), first_id
    ):
        x0, x1 = (round(min(x * col_looks, take.cols), 2) for x in box[::2])
        y0, y1 = (round((y + band.top) * row_looks, 2) for y in box[1::2])
        y1 = min(y1, band.rows[1]) if band.last else y1
        time = band.annotations.time_at((y0 + y1) / 2)
        detections.append(
            Detection(
                stream=take.name,
                take=take.number,
                id=number,
                box=(float(x0), y0, float(x1), float(y1)),
                score=round(score, 4),
                stages=Stages(area or None, _known(scene), _known(ssd), _known(logit)),
                flags=["edge"] if _at_edge(box, band) else [],
                time=None if time is None else round(time, 3),
            )
        )
    return detections


def _known(value: float) -> float | None:
    return round(value, 4) if math.isfinite(value) else None


def _at_edge(box: list[float], band: Band) -> bool:
    """The target may go on where there are no pixels: beyond the image, or in no-data."""
    if band.codes is None:
        return True
    x0, y0, x1, y1 = int(box[0]) - EDGE_PX, int(box[1]) - EDGE_PX, int(box[2]) + EDGE_PX, int(box[3]) + EDGE_PX
    rows, cols = band.codes.shape
    if x0 < 0 or x1 > cols or y0 + band.top < 0 or y1 > rows:
        return True
    return y1 > 0 and bool(band.codes[max(y0, 0) : y1, x0:x1].min() == NO_DATA)
