"""The thread that answers subscribers who ask for what they missed."""

import threading
from typing import Annotated, Literal

import msgspec

from edge.protocol.binding import Socket
from edge.protocol.strips import VERSION
from edge.service.journal import Journal


class _Request(msgspec.Struct):
    v: Literal[1]
    seq: Annotated[int, msgspec.Meta(ge=0, le=1 << 62)]


def default_endpoint(output: str) -> str:
    """Beside the output: a free port on the same address, or a second socket file."""
    return f"{output.rpartition(':')[0]}:*" if output.startswith("tcp://") else f"{output}.catch-up"


def serve_catch_up(socket: Socket, journal: Journal, stop: threading.Event) -> None:
    """A REP socket drops the replies of a peer that does not read them, so no peer can hold up another."""
    while not stop.is_set():
        if socket.poll(100):
            socket.send_multipart(_answer(socket.recv_multipart(), journal))


def _answer(frames: list[bytes], journal: Journal) -> list[bytes]:
    try:
        if len(frames) != 2 or frames[0] != b"since":
            raise ValueError("a request is the two frames 'since' and JSON")
        request = msgspec.json.decode(frames[1], type=_Request)
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        return [msgspec.json.encode({"v": VERSION, "error": str(error)})]
    entries = journal.page(request.seq)
    return [
        msgspec.json.encode({"v": VERSION, "count": len(entries)}),
        *(text.encode() for _, *texts in entries for text in texts),
    ]
