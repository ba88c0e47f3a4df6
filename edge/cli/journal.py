"""`sar-edge journal`."""

from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Option

from edge.cli.results import Format, Results
from edge.errors import InputError
from edge.protocol.events import Detection


def journal(
    path: Annotated[Path, Argument(help="A daemon's journal. The daemon may be running.")],
    format: Annotated[Format, Option(help="`table` for people; the others for programs and maps.")] = "table",
    stream: Annotated[str | None, Option(help="This stream alone.")] = None,
) -> None:
    """Print the detections in a journal."""
    from edge.service.journal import read_journal

    results = Results(format)
    for body in read_journal(path, "detection"):
        try:
            detection = msgspec.json.decode(body, type=Detection)
        except msgspec.MsgspecError as error:
            raise InputError(f"{path} holds a damaged message ({error})") from None
        if stream not in (None, detection.stream):
            continue
        if format == "jsonl":
            print(body)  # with the seq that it was published under
        else:
            results.add([detection])
    results.finish()
