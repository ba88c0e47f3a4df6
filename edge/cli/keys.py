"""`sar-edge keys`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge.protocol.keys import make_keys


def keys(
    names: Annotated[list[str], Argument(help="One for each peer, such as: unit sensor ground.")],
    out: Annotated[Path, Option(help="The folder to write them to.")] = Path(),
) -> None:
    """Make CURVE key pairs. Hand out NAME.key; keep NAME.key_secret on that peer alone."""
    for name in names:
        print(*make_keys(name, out), sep="\n")
