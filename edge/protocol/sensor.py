"""Sending strips, as a sensor would."""

import logging
import time
from collections.abc import Iterable

import zmq

from edge.config import SecurityConfig
from edge.errors import UnitError
from edge.protocol.binding import Server
from edge.protocol.strips import Strip, encode_strip

log = logging.getLogger(__name__)

SENSOR_RATE_MPX_S = 16.9


class Sensor:
    """Binds PUB, or with `push` PUSH. It waits for its receiver, at the start and whenever that falls behind."""

    def __init__(
        self, endpoint: str, *, push: bool = False, wait_s: float = 60.0, security: SecurityConfig | None = None
    ) -> None:
        self._server = Server(security or SecurityConfig())
        try:
            self._socket = self._server.bind(zmq.PUSH if push else zmq.XPUB, endpoint, send_queue=16)
        except Exception:
            self._server.close()
            raise
        self._push, self._wait_s, self._subscribed = push, wait_s, False
        self._socket.sndtimeo = int(wait_s * 1000)
        if not push:
            self._socket.xpub_nodrop = True
        self.endpoint: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def play(self, strips: Iterable[Strip], rate_mpx_s: float = 0.0) -> None:
        """Send each strip when a sensor of that rate would have finished it. Rate 0 is as fast as they are taken."""
        due = None
        for strip in strips:
            self._await_subscriber()
            if rate_mpx_s:
                # After a stall, go on at the rate: a burst to catch up is nothing that a radar does.
                now = time.monotonic()
                due = max(due or now, now - 0.25) + strip.pixels.size / rate_mpx_s / 1e6
                time.sleep(max(due - now, 0))
            try:
                self._socket.send_multipart(encode_strip(strip), copy=False)
            except zmq.Again:
                raise UnitError(
                    f"nothing took a strip from {self.endpoint} for {self._wait_s:g} s: is the daemon running?"
                ) from None

    def close(self, *, flush: bool = True) -> None:
        self._socket.close(linger=int(self._wait_s * 1000) if flush else 0)
        self._server.close()

    def _await_subscriber(self) -> None:
        """PUB drops what nobody has subscribed to. XPUB says when somebody has, and when the last one has gone."""
        while not self._push and (not self._subscribed or self._socket.poll(0)):
            if not self._socket.poll(1000):
                log.info("waiting for a daemon to subscribe to %s", self.endpoint)
                if not self._socket.poll(int(self._wait_s * 1000)):
                    raise UnitError(
                        f"nothing subscribed to {self.endpoint} in {self._wait_s:g} s: "
                        f"start `sar-edge run --input {self.endpoint}`"
                    )
            self._subscribed = self._socket.recv()[:1] == b"\x01"
