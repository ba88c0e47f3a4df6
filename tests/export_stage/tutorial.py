"""Running the commands that the manual shows."""

import re
import shlex
import subprocess
import sys

from tests.conftest import ROOT


def commands_under(page, heading):
    section = re.split(r"(?m)^## ", (ROOT / "docs" / page).read_text().split(f"## {heading}")[1])[0]
    return [
        shlex.split(line, comments=True)
        for line in section.splitlines()
        if line.startswith(("sar-edge ", "sar-export "))
    ]


def run_command(command, folder, status=0):
    package = {"sar-edge": "edge", "sar-export": "export"}[command[0]]
    done = subprocess.run(
        [sys.executable, "-m", package, *command[1:]],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
        timeout=600,
    )
    assert done.returncode == status, done.stderr
    return done
