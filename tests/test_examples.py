import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from edge.boxes import as_boxes, ious
from tests.conftest import ROOT, require
from tests.service.outsider import free_endpoint

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("language", ["python", "c"])
def test_the_example_subscriber_gets_the_example_sensors_ship(new_unit, tmp_path, language):
    sensor, radar = [sys.executable, EXAMPLES / "sensor.py"], free_endpoint()
    if language == "c":
        require(Path("/usr/include/zmq.h").exists(), "libzmq's header is not installed (libzmq3-dev)")
        sensor = [tmp_path / "sensor"]
        subprocess.run(["cc", "-Wall", "-Werror", EXAMPLES / "sensor.c", "-o", *sensor, "-lzmq", "-lm"], check=True)
    unit = new_unit("--input", radar, "--input-socket", "sub").start()
    subscriber = subprocess.Popen(
        [sys.executable, EXAMPLES / "subscriber.py", unit.output], stdout=subprocess.PIPE, text=True
    )
    try:
        assert subscriber.stdout.readline() == "listening\n"
        subprocess.run([*sensor, radar], check=True, timeout=60)
        (line,) = subscriber.communicate(timeout=60)[0].splitlines()
    finally:
        subscriber.kill()
    box = json.loads(re.fullmatch(rf"from-{language}: target at (.*), score .*", line)[1])
    assert ious(as_boxes(box), as_boxes([300, 500, 311, 560])) > 0.45


def test_the_python_in_the_api_page_finds_the_simulated_ship(capsys):
    (block, *_) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    exec(block, {})
    assert capsys.readouterr().out.count("target at") == 1
