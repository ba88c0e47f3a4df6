"""systemd's notify protocol: one datagram for each change of state. Without NOTIFY_SOCKET it does nothing."""

import logging
import os
import socket
import time

log = logging.getLogger(__name__)


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1)
            channel.sendto("\n".join(assignments).encode(), "\0" + address[1:] if address.startswith("@") else address)
    except OSError as error:
        log.warning("cannot reach systemd at %s: %s", address, error)


class Watchdog:
    """Fed only when every stage has come round its loop since the last feeding.

    A stage with nothing to do still comes round, so a quiet sensor feeds it, and a stuck stage starves it.
    """

    def __init__(self, *stages: str) -> None:
        self._beats = dict.fromkeys(stages, time.monotonic())
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._period_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 4e6 if ours else 0
        self._fed_at = 0.0

    def beat(self, stage: str, busy_for_s: float = 0.0) -> None:
        self._beats[stage] = time.monotonic() + busy_for_s

    def silent_for(self, seconds: float) -> list[str]:
        return [stage for stage, at in self._beats.items() if time.monotonic() - at > seconds]

    def feed(self) -> None:
        now = time.monotonic()
        if self._period_s and now - self._fed_at >= self._period_s and min(self._beats.values()) > self._fed_at:
            notify("WATCHDOG=1")
            self._fed_at = now
