"""The real daemon, seen by a client that imports nothing of ours."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import zmq


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def frames(pixels, row=0, stream="s", **header):
    shape = {"rows": pixels.shape[0], "cols": pixels.shape[1], "dtype": pixels.dtype.name}
    return [b"strip", json.dumps({"v": 1, "stream": stream, "row": row} | shape | header).encode(), pixels.tobytes()]


def messages(pixels, height, stream="s", last=True, **header):
    return [
        frames(pixels[row : row + height], row, stream, last=last and row + height >= len(pixels), **header)
        for row in range(0, len(pixels), height)
    ]


def of_topic(topic, received):
    return [message for message in received if message["topic"] == topic]


class Unit:
    """A daemon, its sensor and one subscriber. `seen` is all that the subscriber has had."""

    def __init__(self, folder, *flags, config="", pull=True, variables=None, prelude=""):
        self.folder, self.output, self.seen = folder, free_endpoint(), []
        self.config, self.log_path = folder / "unit.toml", folder / "daemon.log"
        self.config.write_text(config)
        self.context = zmq.Context()
        self.sensor = self.socket(zmq.PUSH if pull else zmq.XPUB)
        self.sensor.bind("tcp://127.0.0.1:*")
        self.input = self.sensor.last_endpoint.decode()
        self.subscriber = self.socket(zmq.SUB)
        self.subscriber.subscribe(b"")
        self.subscriber.connect(self.output)
        sockets = ["--input", self.input, "--output", self.output, "--input-socket", "pull" if pull else "sub"]
        program = f"{prelude}\nfrom edge.cli.app import main; main()"
        self._command = [
            sys.executable,
            "-c",
            program,
            "run",
            "--backend",
            "cpu",
            "--config",
            str(self.config),
            *sockets,
            *map(str, flags),
        ]
        self._variables, self._pull = os.environ | (variables or {}), pull
        self.process = None

    def socket(self, kind):
        made = self.context.socket(kind)
        made.linger, made.sndtimeo, made.rcvtimeo, made.reconnect_ivl = 0, 60_000, 120_000, 10
        return made

    def start(self, wait=True):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(self._command, stderr=log, env=self._variables)
        if wait:
            started = time.time()
            self.until(lambda message: message["topic"] == "health" and message["time"] > started, 120)
            if not self._pull:
                assert self.sensor.recv() == b"\x01"
        return self

    @property
    def log(self):
        return self.log_path.read_text()

    def send(self, some_messages):
        for message in some_messages:
            self.sensor.send_multipart(message)

    def receive(self, timeout_s):
        if not self.subscriber.poll(int(timeout_s * 1000)):
            return None
        topic, body = self.subscriber.recv_multipart()
        self.seen.append({"topic": topic.decode()} | json.loads(body))
        return self.seen[-1]

    def until(self, wanted, timeout_s=60):
        """The messages up to the first that is wanted."""
        first, deadline = len(self.seen), time.monotonic() + timeout_s
        while not ((message := self.receive(0.3)) and wanted(message)):
            assert message or self.process.poll() is None, f"the daemon ended:\n{self.log}"
            assert time.monotonic() < deadline, f"it never came:\n{self.seen[-3:]}\n{self.log}"
        return self.seen[first:]

    def until_last(self, stream="s"):
        return self.until(lambda message: message.get("last") and message["stream"] == stream)

    def search(self, pixels, height=256, stream="s", **header):
        self.send(messages(pixels, height, stream, **header))
        return self.until_last(stream)

    def health(self, wanted=lambda _health: True):
        return self.until(lambda message: message["topic"] == "health" and wanted(message), 30)[-1]

    def peak_memory_mb(self):
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def close(self):
        if self.process and self.process.poll() is None:
            self.stop(signal.SIGKILL)
        self.context.destroy(0)


def sar_edge(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "edge", *map(str, arguments)],
        capture_output=True,
        text=True,
        check=False,
        timeout=200,
        **options,
    )
