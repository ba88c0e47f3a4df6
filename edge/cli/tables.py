"""Tables for people. What users named stays text: it is never read as markup or as terminal codes."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text("".join(letter if letter.isprintable() else "?" for letter in str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 400).print(table)
