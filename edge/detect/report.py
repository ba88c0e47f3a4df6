"""Final candidates to detection messages: measured, located and flagged."""

import math

import numpy as np

from edge.boxes import centres
from edge.detect.candidates import Candidates
from edge.detect.discriminator import sigmoid
from edge.detect.ground import Ground
from edge.detect.measure import measure
from edge.geo.earth import Floats
from edge.imagery.pictures import as_jpeg, grey_levels
from edge.protocol.events import Detection, Quicklook, Stages
from edge.stream.band import Band
from edge.stream.codes import NO_DATA, Codes, amplitudes

EDGE_PX = 2
SEA_REACH_PX = 24
CHIP_PX, CHIP_QUALITY, QUICKLOOK_QUALITY = 64, 60, 55


def detections_of(table: Candidates, band: Band, ground: Ground, first_id: int, *, chips: bool) -> list[Detection]:
    take, (row_looks, col_looks) = band.take, band.take.looks
    middles = centres(table["box"])
    columns = (
        table["box"],
        table["score"],
        table["cfar_area"],
        sigmoid(table["scene_logit"]),
        table["ssd"],
        table["clutter_logit"],
        ground.is_near_land(middles),
    )
    detections: list[Detection] = []
    for box, score, area, scene, ssd, logit, near_land in zip(*(column.tolist() for column in columns), strict=True):
        x0, x1 = (round(min(x * col_looks, take.cols), 2) for x in box[::2])
        y0, y1 = (round((y + band.top) * row_looks, 2) for y in box[1::2])
        y1 = min(y1, band.rows[1]) if band.last else y1
        time = band.annotations.time_at((y0 + y1) / 2)
        detections.append(
            Detection(
                stream=take.name,
                take=take.number,
                id=first_id + len(detections),
                box=(float(x0), y0, float(x1), float(y1)),
                score=round(score, 4),
                stages=Stages(area or None, _known(scene), _known(ssd), _known(logit)),
                flags=["edge"] * _at_edge(box, band) + ["near_land"] * near_land,
                time=None if time is None else round(time, 3),
                chip=_chip(box, band) if chips else None,
            )
        )
    if detections and ground.locator:
        places = ground.to_stream(middles)
        for detection, lat, lon in zip(detections, *np.round(ground.locator.lat_lon(places), 7).tolist(), strict=True):
            detection.lat, detection.lon = lat, lon
        _add_hulls(detections, table, band, ground.locator.metres_per_pixel(places), "north")
    elif spacing_m := band.annotations.spacing_m:
        _add_hulls(
            detections, table, band, np.tile(np.diag([spacing_m[1], -spacing_m[0]]), (len(table), 1, 1)), "image"
        )
    return detections


def brightness(box: list[float], band: Band) -> float:
    """The amplitude of a target's brightest pixels, in the sensor's units; 0 if they are gone."""
    codes = _cut(box, band, 0)
    return float(np.percentile(np.nan_to_num(amplitudes(codes)), 95)) if codes.size else 0.0


def quicklook_of(band: Band, width_px: int) -> list[Quicklook]:
    if band.codes is None:
        return []
    core = band.codes[slice(*band.own_core)]
    jpeg = as_jpeg(grey_levels(core, -(-core.shape[1] // width_px)), QUICKLOOK_QUALITY)
    return [Quicklook(stream=band.take.name, take=band.take.number, rows=band.rows, cols=band.take.cols, jpeg=jpeg)]


def _add_hulls(
    detections: list[Detection], table: Candidates, band: Band, to_metres: Floats, heading_from: str
) -> None:
    for detection, box, matrix in zip(detections, table["box"].tolist(), to_metres, strict=True):
        around = _cut(box, band, SEA_REACH_PX)
        sea = amplitudes(around[around != NO_DATA])
        pixels = _cut(box, band, EDGE_PX)
        if not sea.size or not pixels.size or not np.linalg.det(matrix):
            continue
        if hull := measure(
            amplitudes(pixels), max(float(np.median(sea)), float(sea.mean()) / 50), matrix * band.take.looks[::-1]
        ):
            detection.length_m, detection.width_m = round(hull.length_m, 1), round(hull.width_m, 1)
            detection.heading_deg, detection.heading_from = round(hull.heading_deg, 1) % 180, heading_from


def _cut(box: list[float], band: Band, margin_px: float) -> Codes:
    x0, y0, x1, y1 = (max(round(side + sign * margin_px), 0) for side, sign in zip(box, (-1, -1, 1, 1), strict=True))
    return np.empty((0, 0), np.uint16) if band.codes is None else band.codes[y0:y1, x0:x1]


def _chip(box: list[float], band: Band) -> bytes | None:
    x, y = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    shrink = math.ceil(1.3 * max(box[2] - box[0], box[3] - box[1]) / CHIP_PX)
    codes = _cut([x, y, x, y], band, shrink * CHIP_PX / 2)
    return as_jpeg(grey_levels(codes, shrink), CHIP_QUALITY) if codes.size else None


def _known(value: float) -> float | None:
    return round(value, 4) if math.isfinite(value) else None


def _at_edge(box: list[float], band: Band) -> bool:
    """The target may go on where there are no pixels: beyond the image, or in no-data."""
    if band.codes is None:
        return True
    rows, cols = band.codes.shape
    if min(box[0], box[1] + band.top, cols - box[2], rows - box[3]) < EDGE_PX:
        return True
    return bool(_cut(box, band, EDGE_PX).min(initial=1) == NO_DATA)
