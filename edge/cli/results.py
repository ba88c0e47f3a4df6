"""Detections on standard output, in the format that the user chose."""

from collections.abc import Iterable
from typing import Literal

from edge.cli.tables import print_table
from edge.protocol.events import Detection, Event, to_json

Format = Literal["table", "jsonl"]


class Results:
    """`jsonl` is printed as it comes; the other formats at the end."""

    def __init__(self, format: Format) -> None:
        self._format = format
        self._detections: list[Detection] = []
        self.count = 0

    def add(self, events: Iterable[Event]) -> list[Detection]:
        """Take the detections among `events`, and give them back."""
        detections = [event for event in events if isinstance(event, Detection)]
        for detection in detections:
            self.count += 1
            if self._format == "jsonl":
                print(to_json(detection, self.count).decode(), flush=True)
            else:
                self._detections.append(detection)
        return detections

    def finish(self) -> None:
        if self._format == "table" and self._detections:
            known = [
                key
                for key in ("lat", "lon", "length_m", "width_m", "heading_deg")
                if any(getattr(each, key) is not None for each in self._detections)
            ]
            rows = (
                (
                    each.stream,
                    each.id,
                    *map(round, each.box),
                    f"{each.score:.2f}",
                    *("" if getattr(each, key) is None else getattr(each, key) for key in known),
                    " ".join(each.flags),
                )
                for each in self._detections
            )
            print_table(("stream", "id", "x0", "y0", "x1", "y1", "score", *known, "flags"), rows)
