"""Pascal VOC: one XML file for each image."""

import re
from pathlib import Path
from xml.parsers import expat

from edge.errors import InputError
from edge.files import read_text
from edge.labels.image import Box, checked_box, numbers

CORNERS = ("xmin", "ymin", "xmax", "ymax")


def read_voc(path: Path, size: tuple[int, int]) -> list[Box]:
    """The box of each object, with the numbers taken as pixel edges."""
    with path.open("rb") as file:
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", file.read(200))
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"
    # Editors leave blank lines above the declaration, which XML forbids.
    text = re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", read_text(path, encoding))
    # Expat and not ElementTree, which keeps no line numbers.
    parser = expat.ParserCreate()
    open_tags: list[str] = []
    objects: list[tuple[int, dict[str, str]]] = []

    def start(tag: str, _attributes: object) -> None:
        open_tags.append(tag.lower().rpartition(":")[2])
        if open_tags[0] != "annotation":
            raise InputError(f"{path}:{parser.CurrentLineNumber}: a VOC label starts with <annotation>, not <{tag}>")
        if open_tags[1:] == ["object"]:
            objects.append((parser.CurrentLineNumber, {}))

    def characters(data: str) -> None:
        if open_tags[1:-1] == ["object", "bndbox"]:
            fields = objects[-1][1]
            fields[open_tags[-1]] = fields.get(open_tags[-1], "") + data

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _tag: open_tags.pop()
    parser.CharacterDataHandler = characters
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"{path}:{error.lineno}: bad XML: {expat.ErrorString(error.code)}") from None
    boxes = []
    for line, fields in objects:
        where = f"{path}:{line}"
        if missing := [corner for corner in CORNERS if corner not in fields]:
            raise InputError(f"{where}: this object's <bndbox> has no <{missing[0]}>")
        boxes.append(checked_box(numbers([fields[corner].strip() for corner in CORNERS], where), size, where))
    return boxes
