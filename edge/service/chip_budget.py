"""Keeping the chips of detections within what a thin link can carry."""

import time

from edge.protocol.events import Detection, Event

BURST_S = 10.0


class ChipBudget:
    """A token bucket, in bytes on the wire. A detection whose chip does not fit goes without it."""

    def __init__(self) -> None:
        self._saved_bytes, self._at = float("inf"), time.monotonic()

    def trim(self, events: list[Event], bytes_per_s: int) -> None:
        now = time.monotonic()
        self._saved_bytes, self._at = (
            min(self._saved_bytes + (now - self._at) * bytes_per_s, BURST_S * bytes_per_s),
            now,
        )
        for detection in sorted(
            (event for event in events if isinstance(event, Detection)), key=lambda each: -each.score
        ):
            base64_bytes = -(-len(detection.chip or b"") // 3) * 4
            if base64_bytes > self._saved_bytes:
                detection.chip = None
            else:
                self._saved_bytes -= base64_bytes
