"""Going through the files that a user named, so that one bad file does not stop the others."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from edge.errors import InputError
from edge.protocol.strips import MAX_NAME_CHARS


def stream_names(paths: list[Path]) -> dict[Path, str]:
    """Each file's stem; or its path, where two share a stem."""
    uses = Counter(path.stem for path in paths)
    names = {path: path.stem if uses[path.stem] == 1 else path.as_posix()[-MAX_NAME_CHARS:] for path in paths}
    # A file's name need not be UTF-8, but a message must be.
    return {path: name.encode(errors="replace").decode() for path, name in names.items()}


class Failures:
    def __init__(self) -> None:
        self._count = 0

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._count += 1
            typer.echo(f"sar-edge: {error}", err=True)

    def exit_if_any(self) -> None:
        if self._count:
            raise typer.Exit(2)
