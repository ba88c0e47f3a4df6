"""`sar-edge evaluate`."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
from typer import Argument, Option

from edge.cli import options
from edge.cli.tables import print_table
from edge.errors import InputError
from edge.files import replacing


def evaluate(
    folder: Annotated[Path, Argument(help="Labelled images, in the VOC, COCO or YOLO layout.")],
    iou: Annotated[float, Option(min=0.01, max=1, help="The overlap at which a detection is a hit.")] = 0.5,
    format: Annotated[Literal["table", "json"], Option(help="`table` for people, `json` for programs.")] = "table",
    report: Annotated[
        Path | None, Option(help="Also write an HTML report, with curves and the worst mistakes.")
    ] = None,
    scale: options.ScaleFlag = None,
    config: options.ConfigFile = None,
    profile: options.ProfileFlag = None,
    backend: options.BackendFlag = None,
    models: options.ModelsFlag = None,
    detector: options.DetectorFlag = None,
    min_score: options.MinScoreFlag = None,
    precision: options.PrecisionFlag = None,
) -> None:
    """Score the whole pipeline against labels."""
    from edge.detect.pipeline import Pipeline
    from edge.labels.dataset import read_dataset
    from edge.scoring.evaluate import Summary, lower_threshold_for_ap, observe_dataset, subsets
    from edge.scoring.html_report import Report

    settings = options.pipeline_config(config, profile, backend, models, detector, min_score, precision)
    images = [image for image in read_dataset(folder) if image.boxes is not None]
    if not images:
        raise InputError(f"{folder} has no boxes to score against")
    with Pipeline(settings) as pipeline:
        chain = pipeline.chain
        working_score = lower_threshold_for_ap(chain)
        outcomes = observe_dataset(pipeline, images, scale)
    summaries = {name: Summary.of(part, working_score, iou) for name, part in subsets(outcomes).items()}
    model = f"{chain.bundle.identity} in {chain.backend.precision}" if chain.bundle else "no model"
    title = f"{folder}: {settings.profile} profile, {model}, score from {working_score:g}, IoU from {iou:g}"
    if format == "json":
        print(
            msgspec.json.encode(
                {"profile": settings.profile, "min_score": working_score, "iou": iou} | summaries
            ).decode()
        )
    else:
        print(title)
        columns = [summary.rows() for summary in summaries.values()]
        print_table(("", *summaries), ((label, *(column[label] for column in columns)) for label in columns[0]))
    if report:
        with replacing(report) as file:
            page = Report(title, outcomes, [image.path for image in images], scale, working_score, iou).html(summaries)
            file.write(page.encode(errors="replace"))
