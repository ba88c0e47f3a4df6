"""What is wrong right now, for `health`; and logs that do not flood."""

import logging
import threading
import time

log = logging.getLogger(__name__)


class Alarms:
    """Each subject has at most one alarm. Any thread may call."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._active: dict[str, tuple[str, float]] = {}

    def sound(self, subject: str, text: str, for_s: float = float("inf")) -> None:
        """It lasts until it is cleared, or for `for_s`."""
        with self._lock:
            is_new = self._active.get(subject, ("", 0.0))[1] < time.monotonic()
            self._active[subject] = (text, time.monotonic() + for_s)
        if is_new:
            log.error("%s: %s", subject, text)

    def clear(self, subject: str) -> None:
        with self._lock:
            was = self._active.pop(subject, None)
        if was:
            log.info("%s: well again", subject)

    def active(self) -> list[str]:
        with self._lock:
            return [f"{subject}: {text}" for subject, (text, until) in self._active.items() if until > time.monotonic()]


class FloodFilter(logging.Filter):
    """Lets each line of code log a few times a minute. The next line to pass says how many were left out."""

    BURST, PERIOD_S = 10, 60.0

    def __init__(self) -> None:
        super().__init__()
        self._sites: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        site = (record.pathname, record.lineno)
        since, count = self._sites.get(site, (record.created, 0))
        if abs(record.created - since) >= self.PERIOD_S:
            if count > self.BURST:
                record.msg = f"{record.msg} (and {count - self.BURST} more like it)"
            since, count = record.created, 0
        self._sites[site] = (since, count + 1)
        return count < self.BURST
