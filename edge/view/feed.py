"""The latest messages of a daemon, for any number of pages to follow."""

import json
import threading
import time
from collections import deque
from itertools import takewhile

from edge.protocol.subscriber import Message

# A page that opens in the middle of a pass gets this much of its past.
KEPT = {"detection": 5000, "coverage": 5000, "quicklook": 300, "health": 1, "gap": 20}
# A page takes any health that it gets for a sign of life.
HEALTH_FRESH_S = 2.0


class Feed:
    """Messages are numbered afresh, since a daemon's `seq` may start again."""

    def __init__(self) -> None:
        self._kept: dict[str, deque[tuple[int, bytes]]] = {topic: deque(maxlen=count) for topic, count in KEPT.items()}
        self._changed = threading.Condition()
        self._latest = 0
        self._health_at = 0.0

    def add(self, message: Message) -> None:
        if message.topic in self._kept:
            with self._changed:
                self._latest += 1
                if message.topic == "health":
                    self._health_at = time.monotonic()
                self._kept[message.topic].append(
                    (self._latest, json.dumps(message.body | {"topic": message.topic}).encode())
                )
                self._changed.notify_all()

    def after(self, number: int, timeout_s: float) -> list[tuple[int, bytes]]:
        """The messages after `number`, in order, as soon as there are any."""
        with self._changed:
            if time.monotonic() - self._health_at > HEALTH_FRESH_S:
                self._kept["health"].clear()
            self._changed.wait_for(
                lambda: any(kept and kept[-1][0] > number for kept in self._kept.values()), timeout_s
            )
            return sorted(
                item
                for kept in self._kept.values()
                for item in takewhile(lambda item: item[0] > number, reversed(kept))
            )
