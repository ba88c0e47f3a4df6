"""`sar-edge demo`."""

import logging
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from edge.cli import options
from edge.cli.tables import print_table
from edge.errors import UnitError

log = logging.getLogger(__name__)

# A hit is a box that shares this much with a ship's. Loose, because the `cfar` and `fast` boxes take in sidelobes.
HIT_IOU = 0.3
SHIPS_LISTED = 40


def demo(
    rows: Annotated[int, Option(min=256, help="The length of the pass.")] = 4096,
    cols: Annotated[int, Option(min=256, max=16_384, help="The width of the swath.")] = 2048,
    seed: Annotated[int, Option(min=0)] = 1,
    draw: Annotated[Path | None, Option(help="Also save the scene, with its boxes drawn, as this PNG.")] = None,
    profile: options.ProfileFlag = None,
    backend: options.BackendFlag = None,
) -> None:
    """A simulated sensor, the real daemon and a subscriber, over real sockets."""
    import numpy as np

    from edge.boxes import as_boxes, ious
    from edge.imagery.simulator import Scene, Simulator
    from edge.service.rig import Rig

    simulator = Simulator(Scene(rows, cols, seed, land_share=0.15))
    log.info("starting the daemon; the first start compiles its kernels, which takes up to a minute")
    with Rig(["--profile", profile or "balanced", "--backend", backend or "auto"]) as rig:
        log.info("streaming a simulated pass of %d x %d complex pixels", rows, cols)
        started = time.monotonic()
        messages = list(rig.stream(simulator.source("simulated-pass").strips()))
    seconds = time.monotonic() - started
    found = [message.body for message in messages if message.topic == "detection"]
    boxes, ships = as_boxes([each["box"] for each in found]), simulator.targets()
    overlap = np.pad(ious(simulator.boxes(), boxes), ((0, 0), (0, 1)))
    claims = [int(row.argmax()) if row.max() >= HIT_IOU else None for row in overlap]
    results = ["MISSED" if claim is None else f"hit, score {found[claim]['score']:.2f}" for claim in claims]
    table = [
        (f"ship {number}", round(ship.x), round(ship.y), round(ship.length_px), f"{ship.level_db:.0f}", result)
        for number, (ship, result) in enumerate(zip(ships, results, strict=True), 1)
    ]
    print_table(
        ("simulated", "x", "y", "length (px)", "above sea (dB)", "result"),
        [row for index, row in enumerate(table) if index < SHIPS_LISTED or row[-1] == "MISSED"],
    )
    hits = {claim for claim in claims if claim is not None}
    searched = sum(
        message.body["rows"][1] - message.body["rows"][0]
        for message in messages
        if message.body.get("state") == "searched"
    )
    print(
        f"\n{len(hits)} hits, {len(ships) - len(hits)} misses, {len(found) - len(hits)} false alarms. {searched} of {rows} rows searched, in {seconds:.1f} s."
    )
    if draw:
        from edge.files import replacing
        from edge.imagery.pictures import GREEN, RED, as_png, draw_boxes, overview

        picture, shrink = overview(simulator.source("simulated-pass"))
        draw_boxes(picture, boxes / shrink, GREEN, [f"{each['score']:.2f}" for each in found])
        draw_boxes(picture, simulator.boxes()[[claim is None for claim in claims]] / shrink, RED)
        with replacing(draw) as file:
            file.write(as_png(picture))
    if searched != rows:
        raise UnitError("the daemon did not search every row")
