"""`sar-edge view`."""

import contextlib
import threading
from typing import Annotated

from typer import Option

from edge.cli import options
from edge.cli.listen import DEFAULT_ENDPOINT, Endpoint
from edge.protocol.subscriber import Subscriber


def view(
    endpoint: Endpoint = DEFAULT_ENDPOINT,
    port: Annotated[int, Option(min=0, max=65_535, help="Of the page. 0 takes a free one.")] = 8765,
    host: Annotated[str, Option(help="The address to serve it on.")] = "127.0.0.1",
    since: Annotated[int | None, Option(min=0, help="Start after this seq, from the daemon's journal.")] = None,
    secret_key: options.SecretKey = None,
    server_key: options.ServerKey = None,
    allow_unlocked: options.AllowUnlocked = False,
) -> None:
    """Serve the operator's page for a daemon, near or far."""
    from edge.view.server import serving

    with (
        Subscriber(endpoint, since, secret_key=secret_key, server_key=server_key) as subscriber,
        serving(subscriber, host, port, allow_unlocked=allow_unlocked) as address,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(address, flush=True)
        threading.Event().wait()
