"""Progress bars, on standard error and only where a person is watching."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Item = TypeVar("Item")


def progress_bar() -> Progress:
    """Results printed meanwhile stay on standard output."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )


def track(items: Iterable[Item], description: str) -> Iterator[Item]:
    """Go through `items` under a progress bar."""
    with progress_bar() as bar:
        yield from bar.track(items, description=description)
