"""What a person labels: a page for the keyboard, and a CSV for a spreadsheet."""

import base64
import csv
import io
import re
from html import escape
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.files import read_text
from edge.imagery.pictures import as_png
from edge.protocol.map_formats import as_spreadsheet_text
from export.adapt.chip_set import ChipSet

TEMPLATE = Path(__file__).with_name("sheet.html")
WORDS = dict.fromkeys(("target", "t", "ship", "vehicle", "yes", "y", "true", "1"), True) | dict.fromkeys(
    ("clutter", "c", "no", "n", "false", "0"), False
)
SKIPPED = ("", "?", "-", "skip", "unsure")


def labels_csv(chips: ChipSet, proposed: list[int], spare: list[int]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["chip", "label", "priority", "stream", "x0", "y0", "x1", "y1"])
    for index in proposed + spare:
        priority = "proposed" if index in proposed else "spare"
        writer.writerow(
            [
                f"{chips.prefix}{index}",
                "",
                priority,
                as_spreadsheet_text(str(chips.streams[index])),
                *map(int, chips.boxes[index]),
            ]
        )
    # The mark tells Excel that it is UTF-8.
    return text.getvalue().encode("utf-8-sig")


def sheet_html(chips: ChipSet, proposed: list[int], spare: list[int]) -> bytes:
    def figures(indices: list[int]) -> str:
        return "".join(_figure(chips, index) for index in indices)

    before, middle, after = re.split("<!-- proposed -->|<!-- spare -->", TEMPLATE.read_text("utf-8"))
    return (before + figures(proposed) + middle + figures(spare) + after).encode()


def _figure(chips: ChipSet, index: int) -> str:
    picture = base64.b64encode(as_png(np.minimum(1.25 * chips.levels[index], 255).astype(np.uint8))).decode()
    x0, y0, x1, y1 = chips.boxes[index]
    name = f"{chips.prefix}{index}"
    return (
        f'<figure id="{name}" tabindex="0"><img alt="" src="data:image/png;base64,{picture}">'
        f"<figcaption><b></b>{name}<br>{escape(str(chips.streams[index]))} ({x0:.0f}, {y0:.0f}), "
        f"{x1 - x0:.0f} x {y1 - y0:.0f} px</figcaption></figure>"
    )


def read_labels(path: Path, chips: ChipSet) -> dict[int, bool]:
    """Whether each labelled chip is a target, from the CSV as a spreadsheet saved it."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path} is a workbook: save it as CSV")
    try:
        lines = read_text(path).split("\n")
    except InputError:
        # The two columns that count are ASCII, so any code page reads right as Latin-1.
        lines = read_text(path, "latin-1").split("\n")
    headers = (
        (number, separator, [cell.strip(' "').lower() for cell in line.split(separator)])
        for number, line in enumerate(lines)
        for separator in ",;\t|"
    )
    header = next((each for each in headers if {"chip", "label"} <= set(each[2])), None)
    if header is None:
        raise InputError(f"{path} has no header row with the columns `chip` and `label`")
    number, separator, names = header
    reader = csv.reader(io.StringIO("\n".join(lines[number + 1 :])), delimiter=separator, skipinitialspace=True)
    labels: dict[int, bool] = {}
    for row in reader:
        where = f"{path}:{number + 1 + reader.line_num}"
        name, word = ((row + [""] * len(names))[names.index(column)].strip().lower() for column in ("chip", "label"))
        if word in SKIPPED or (name, word) == ("chip", "label"):
            continue
        digits = name.removeprefix(chips.prefix)
        if digits == name or not digits.isdecimal() or int(digits) >= len(chips):
            raise InputError(f"{where}: {name!r} is not a chip of this proposal, whose names start with {chips.prefix}")
        is_target = WORDS.get(re.sub(r"[.,]0+$", "", word))
        if is_target is None:
            raise InputError(f"{where}: the label {word!r} is unknown: write target or clutter, or leave it empty")
        if labels.setdefault(int(digits), is_target) != is_target:
            raise InputError(f"{where}: {name} is labelled both target and clutter")
    return labels
