"""Sockets that connect, and keep on connecting."""

import contextlib
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import zmq

from edge.errors import InputError
from edge.protocol.binding import Socket, checked_endpoint, new_socket
from edge.protocol.keys import read_key

RETRY_AFTER_S = 0.5


@dataclass(frozen=True)
class ClientKeys:
    """Our key pair, and the public key of the one server that we trust."""

    public: bytes
    secret: bytes
    server: bytes

    @classmethod
    def read(cls, secret_key: str | Path | None, server_key: str | Path | None) -> "ClientKeys | None":
        if not secret_key and not server_key:
            return None
        if not secret_key or not server_key:
            raise InputError("a locked connection needs both our --secret-key and the daemon's public --server-key")
        return cls(read_key(secret_key), read_key(secret_key, "secret"), read_key(server_key))


def client_socket(context: zmq.Context[Socket], kind: int, endpoint: str, keys: ClientKeys | None) -> Socket:
    """A socket that is ready to connect to `endpoint`."""
    socket = new_socket(context, kind, endpoint)
    if kind == zmq.SUB:
        socket.subscribe(b"")
    if keys:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys.public, keys.secret, keys.server
    return socket


class Connection:
    """A SUB or PULL socket that comes back from anything.

    After a frame that is too large, or a failed handshake, libzmq drops the peer and never tries again.
    That would be a silent gap for the rest of the flight, so such a drop is noticed, counted and repaired.
    `queue` is how many messages may wait to be read, and `max_bytes` is the largest frame.
    """

    def __init__(
        self,
        context: zmq.Context[Socket],
        kind: int,
        endpoint: str,
        keys: ClientKeys | None,
        queue: int,
        max_bytes: int = -1,
    ) -> None:
        self.rejections = 0
        self._dropped_at: float | None = None
        self._endpoint = checked_endpoint(endpoint)
        self._socket = client_socket(context, kind, endpoint, keys)
        self._socket.rcvhwm, self._socket.maxmsgsize = queue, max_bytes
        address = f"inproc://monitor-{uuid.uuid4()}"
        self._socket.monitor(address, zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_CONNECTED)
        self._monitor = context.socket(zmq.PAIR)
        # With a limit, unread events would block libzmq's I/O thread, and with it every other socket.
        self._monitor.rcvhwm = 0
        self._monitor.connect(address)
        try:
            self._reconnect()
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"cannot connect to {endpoint} ({error.strerror}): name one host and port, as in tcp://127.0.0.1:5556"
            ) from None

    @property
    def has_waiting(self) -> bool:
        return bool(self._socket.poll(0))

    def receive(self, timeout_s: float) -> list[memoryview] | None:
        """The next message's frames, not copied; or None if none came in time."""
        if self._socket.poll(int(timeout_s * 1000)):
            return [frame.buffer for frame in self._socket.recv_multipart(copy=False)]
        while self._monitor.poll(0):
            event = int.from_bytes(self._monitor.recv_multipart()[0][:2], "little")
            self._dropped_at = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None
        if self._dropped_at is not None and time.monotonic() - self._dropped_at > RETRY_AFTER_S:
            self.rejections += 1
            self._reconnect()
        return None

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()

    def _reconnect(self) -> None:
        self._dropped_at = None
        with contextlib.suppress(zmq.ZMQError):  # there may be nothing to disconnect
            self._socket.disconnect(self._endpoint)
        self._socket.connect(self._endpoint)
