import json
import shutil
import stat
import subprocess
import sys

import numpy as np
import pytest
import zmq
import zmq.auth

from edge import Subscriber
from edge.protocol.binding import is_local
from edge.protocol.keys import read_key
from tests.scenes import add_ship, sea
from tests.service.outsider import free_endpoint, sar_edge

LOCKED = '[security]\nsecret_key = "unit.key_secret"\nallowed_keys = "allowed"\nsensor_key = "sensor.key"'


def test_only_listed_keys_get_anything_from_any_socket(new_unit, tmp_path):
    assert sar_edge("keys", "unit", "sensor", "ground", "stranger", "--out", tmp_path).returncode == 0
    for folder, name in (("allowed", "ground"), ("units", "unit")):
        (tmp_path / folder).mkdir()
        shutil.copy(tmp_path / f"{name}.key", tmp_path / folder)
    pixels, radar = sea(200, 200), free_endpoint()
    add_ship(pixels, 100, 100, 40)
    np.save(tmp_path / "s.npy", pixels)
    flags = (
        "--profile",
        "cfar",
        "--min-score",
        "0.5",
        "--journal",
        tmp_path / "journal.db",
        "--input",
        radar,
        "--input-socket",
        "sub",
    )
    unit = new_unit(*flags, config=LOCKED).start(wait=False)

    def client(name):
        return Subscriber(unit.output, 0, secret_key=tmp_path / f"{name}.key_secret", server_key=tmp_path / "unit.key")

    with client("ground") as ground, client("stranger") as stranger:
        health = ground.receive(120)
        impostor = sar_edge("replay", tmp_path / "s.npy", "--to", radar, "--wait", "1")
        assert (impostor.returncode, "nothing subscribed" in impostor.stderr) == (1, True)
        keys = ["--secret-key", tmp_path / "sensor.key_secret", "--allowed-keys", tmp_path / "units"]
        subprocess.run(
            [sys.executable, "-m", "edge", "replay", tmp_path / "s.npy", "--to", radar, *keys], check=True, timeout=60
        )
        assert next(message for message in ground if message.topic != "health").topic == "detection"
        assert stranger.receive(0.2) is None
    assert unit.receive(0) is None

    answered = {}
    for name in ("ground", "stranger", None):
        asker = unit.socket(zmq.DEALER)
        if name:
            asker.curve_publickey, asker.curve_secretkey = zmq.auth.load_certificate(tmp_path / f"{name}.key_secret")
            asker.curve_serverkey = zmq.auth.load_certificate(tmp_path / "unit.key")[0]
        asker.connect(health.body["catch_up"])
        asker.send_multipart([b"", b"since", json.dumps({"v": 1, "seq": 0}).encode()])
        answered[name] = bool(asker.poll(20_000 if name == "ground" else 700))
    assert answered == {"ground": True, "stranger": False, None: False}


def test_keys_are_private_never_overwritten_and_read_in_zeromqs_own_format(tmp_path):
    sar_edge("keys", "unit", "--out", tmp_path)
    secret = (tmp_path / "unit.key_secret").read_text()
    assert stat.S_IMODE((tmp_path / "unit.key_secret").stat().st_mode) == 0o600
    assert sar_edge("keys", "unit", "--out", tmp_path).returncode == 2
    assert (tmp_path / "unit.key_secret").read_text() == secret
    for index in range(30):
        _, path = zmq.auth.create_certificates(tmp_path, f"theirs{index}")
        assert (read_key(path), read_key(path, "secret")) == zmq.auth.load_certificate(path)


@pytest.mark.parametrize(
    "flags",
    [
        ("run", "--output", "tcp://*:*"),
        ("run", "--output", "tcp://127.0.0.1:*", "--metrics", "0.0.0.0:0"),
        ("replay", __file__, "--to", "tcp://0.0.0.0:*"),
    ],
)
def test_binding_beyond_loopback_without_keys_is_refused(flags):
    done = sar_edge(*flags)
    assert (done.returncode, "--allow-unlocked" in done.stderr) == (2, True)


def test_what_counts_as_local():
    assert all(
        map(is_local, ["tcp://127.0.0.1:1", "tcp://127.9.9.9:*", "tcp://[::1]:1", "tcp://localhost:1", "ipc:///run/x"])
    )
    assert not any(
        map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://eth0:1", "tcp://127.0.0.1.example:1"])
    )
