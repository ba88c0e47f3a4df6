"""The client against a scripted publisher."""

import json
from contextlib import closing

import pytest
import zmq

from edge import Subscriber, UnitError
from edge.config import SecurityConfig
from edge.protocol.binding import Server


@pytest.fixture
def server():
    with closing(Server(SecurityConfig())) as opened:
        yield opened


@pytest.fixture
def link(server, tmp_path):
    """A function that publishes, and a subscriber that has had seq 1."""
    socket = server.bind(zmq.XPUB, f"ipc://{tmp_path}/out", 100)
    with Subscriber(f"ipc://{tmp_path}/out", since=1) as subscriber:
        assert socket.poll(10_000)
        yield lambda topic, **body: socket.send_multipart([topic.encode(), json.dumps(body).encode()]), subscriber


def test_a_gap_is_reported_even_if_the_numbering_starts_again_before_it_is_filled(link):
    publish, subscriber = link
    publish("detection", seq=5)
    publish("health", seq=1)
    received = [subscriber.receive(10) for _ in range(3)]
    assert [(message.topic, message.seq) for message in received] == [("gap", 4), ("detection", 5), ("health", 1)]


def test_a_slow_journal_holds_up_no_call_and_loses_nothing(link, server, tmp_path, monkeypatch):
    monkeypatch.setattr("edge.protocol.subscriber.REQUEST_TIMEOUT_S", 600)
    (publish, subscriber), journal = link, server.bind(zmq.REP, f"ipc://{tmp_path}/journal", 4)
    publish("health", seq=3, catch_up=f"ipc://{tmp_path}/journal")
    while not journal.poll(0):
        assert subscriber.receive(0.05) is None
    journal.recv_multipart()
    journal.send_multipart([b"{}", b"detection", b'{"seq": 2}'])
    assert [subscriber.receive(10).seq for _ in range(2)] == [2, 3]


def test_an_ipc_path_in_use_is_not_taken_from_its_owner(server, tmp_path):
    with server.bind(zmq.PUB, f"ipc://{tmp_path}/out", 1), pytest.raises(UnitError, match="is in use"):
        server.bind(zmq.PUB, f"ipc://{tmp_path}/out", 1)
