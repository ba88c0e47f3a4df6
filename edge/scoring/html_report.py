"""An evaluation as one HTML file that needs nothing beside it."""

import base64
from dataclasses import dataclass
from html import escape
from pathlib import Path

import cv2
import numpy as np

from edge.boxes import Boxes, centres, ious, long_sides
from edge.imagery.pictures import AMBER, GREEN, RED, as_jpeg, draw_boxes, grey_levels, in_colour
from edge.imagery.readers import open_image
from edge.protocol.strips import Scale
from edge.scoring.evaluate import Summary, subsets
from edge.scoring.metrics import STAGES, Ranking, match, misses
from edge.scoring.outcome import Outcome
from edge.stream.codes import encode

WORST, CROP_PX = 24, 208
COLOURS = ("#1f6feb", "#1a7f37", "#bc4c00")
STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1f2328;max-width:1120px;margin:2rem auto;padding:0 1rem}
.row{display:flex;flex-wrap:wrap;gap:12px 40px;align-items:flex-start} .crops{gap:12px}
table{border-collapse:collapse} td,th{padding:2px 12px;text-align:right;border-bottom:1px solid #d8dee4}
td:first-child{text-align:left} figure{margin:0;width:208px} figcaption{font-size:13px;overflow-wrap:anywhere}
svg text{font-size:12px;fill:#57606a} meter{width:260px}
"""


@dataclass(frozen=True)
class Report:
    """`paths` gives each outcome's image, in the same order."""

    title: str
    outcomes: list[Outcome]
    paths: list[Path]
    scale: Scale | None
    min_score: float
    min_iou: float

    def html(self, summaries: dict[str, Summary]) -> str:
        columns = [summary.rows() for summary in summaries.values()]
        head = "".join(f"<th>{name}</th>" for name in ("", *summaries))
        body = "".join(
            f"<tr><td>{label}</td>{''.join(f'<td>{column[label]}</td>' for column in columns)}</tr>"
            for label in columns[0]
        )
        return f"""<!doctype html><html lang="en"><meta charset="utf-8"><title>sar-edge evaluation</title>
<style>{STYLE}</style>
<h1>sar-edge evaluation</h1><p>{escape(self.title)}</p>
<div class="row"><table><tr>{head}</tr>{body}</table>{self._curves()}</div>
<h2>Targets left after each stage</h2>{_funnel(summaries["all"])}
<p>Below, the mistake is red, other labels are green, and other detections are amber.</p>
<h2>Worst misses</h2><div class="row crops">{self._misses()}</div>
<h2>Worst false alarms</h2><div class="row crops">{self._false_alarms()}</div></html>"""

    def _curves(self) -> str:
        def place(recall: float, precision: float) -> tuple[float, float]:
            return round(50 + 420 * recall, 1), round(350 - 340 * precision, 1)

        marks = []
        for tick in np.linspace(0, 1, 6):
            x, y = place(tick, tick)
            marks.append(
                f'<path d="M{x} 10V350M50 {y}H470" stroke="#d8dee4"/><text x="{x - 8}" '
                f'y="366">{tick:.1f}</text><text x="26" y="{y + 4}">{tick:.1f}</text>'
            )
        for index, ((name, outcomes), colour) in enumerate(zip(subsets(self.outcomes).items(), COLOURS, strict=False)):
            ranking = Ranking(outcomes, self.min_iou)
            points = " ".join("{},{}".format(*place(*point)) for point in zip(*ranking.curve(), strict=True))
            tally = ranking.at(self.min_score)
            x, y = place(*np.nan_to_num([tally.recall, tally.precision]))
            marks.append(
                f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/><circle cx="{x}" '
                f'cy="{y}" r="5" fill="{colour}"/>'
            )
            marks.append(f'<text x="64" y="{300 + 18 * index}" style="fill:{colour}">{name}</text>')
        marks.append('<text x="150" y="386">Recall (dots: the working threshold)</text>')
        marks.append('<text transform="translate(12 205) rotate(-90)">Precision</text>')
        drawing = "".join(marks)
        return f'<svg width="490" height="392" role="img" aria-label="Precision against recall">{drawing}</svg>'

    def _misses(self) -> str:
        """Those lost earliest first, and of those the largest."""
        lost = [
            (STAGES.index(stage), -long_sides(outcome.truth)[target], image, target)
            for image, outcome in enumerate(self.outcomes)
            for target, stage in misses(outcome, self.min_score, self.min_iou).items()
        ]
        figures = (
            self._figure(image, self.outcomes[image].truth[[target]], f"lost at: {STAGES[stage]}")
            for stage, _, image, target in sorted(lost)[:WORST]
        )
        return "".join(figures) or "None."

    def _false_alarms(self) -> str:
        alarms = [
            (-float(outcome.scores[index]), image, index)
            for image, outcome in enumerate(self.outcomes)
            for index in np.flatnonzero(
                (match(outcome, self.min_iou) < 0) & (outcome.scores >= np.float32(self.min_score))
            )
        ]
        figures = []
        for score, image, index in sorted(alarms)[:WORST]:
            box = self.outcomes[image].boxes[[index]]
            figures.append(
                self._figure(
                    image, box, f"score {-score:.2f}, IoU {ious(box, self.outcomes[image].truth).max(initial=0):.2f}"
                )
            )
        return "".join(figures) or "None."

    def _figure(self, image: int, box: Boxes, caption: str) -> str:
        outcome = self.outcomes[image]
        with open_image(self.paths[image], self.scale, quiet=True) as source:
            side = int(min(max(2 * long_sides(box)[0], CROP_PX / 2), max(source.rows, source.cols)))
            x0, y0 = np.clip(
                centres(box)[0] - side / 2, 0, np.maximum([source.cols - side, source.rows - side], 0)
            ).astype(int)
            codes = encode(
                source.read(y0, min(y0 + side, source.rows))[:, x0 : x0 + side],
                source.scale or "amplitude",
            )
        grey = np.pad(grey_levels(codes), [(0, side - size) for size in codes.shape])
        picture = in_colour(np.asarray(cv2.resize(grey, (CROP_PX, CROP_PX), interpolation=cv2.INTER_AREA), np.uint8))
        for boxes, colour in (
            (outcome.truth, GREEN),
            (outcome.boxes[outcome.scores >= np.float32(self.min_score)], AMBER),
            (box, RED),
        ):
            draw_boxes(picture, (boxes - [x0, y0, x0, y0]) * CROP_PX / side, colour)
        data = base64.b64encode(as_jpeg(picture, 90)).decode()
        picture_tag = f'<img alt="" src="data:image/jpeg;base64,{data}">'
        return f"<figure>{picture_tag}<figcaption>{escape(outcome.name)}: {caption}</figcaption></figure>"


def _funnel(summary: Summary) -> str:
    left, rows = summary.targets, []
    for stage, lost in summary.lost_at.items():
        left -= lost
        rows.append(
            f'<tr><td>{stage}</td><td><meter max="{max(summary.targets, 1)}" '
            f'value="{left}"></meter></td><td>{left}</td><td>-{lost}</td></tr>'
        )
    return f"<table>{''.join(rows)}</table>"
