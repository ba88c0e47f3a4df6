"""Finding image files, and opening each with the reader for its format."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.imagery.plain import open_npy, open_picture
from edge.imagery.source import Source
from edge.protocol.strips import MAX_COLS, Scale

log = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".npy")


def find_images(paths: Iterable[Path]) -> list[Path]:
    """The files named, and the images in and below the folders named."""
    found = []
    for path in paths:
        inside = list(_images_below(path)) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"{path} holds no images: expected {', '.join(IMAGE_SUFFIXES)}")
        found += inside
    return list(dict.fromkeys(found))


def _images_below(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir():
            yield from _images_below(path)
        elif path.suffix.lower() in IMAGE_SUFFIXES:
            yield path


@contextmanager
def open_image(path: Path, scale: Scale | None = None, *, quiet: bool = False) -> Iterator[Source]:
    """The image in a file. Without `scale`, it is worked out and, unless `quiet`, said where it could be wrong."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    source = open_npy(path) if path.suffix.lower() == ".npy" else open_picture(path)
    try:
        if source.rows == 0 or not 1 <= source.cols <= MAX_COLS:
            raise InputError(f"{path} is {source.cols} x {source.rows} pixels; the width must be 1 to {MAX_COLS}")
        yield replace(source, scale=scale or source.scale or _guess_scale(path, source, quiet))
    finally:
        source.close()


def _guess_scale(path: Path, source: Source, quiet: bool) -> Scale:
    if source.read(0, 1).dtype.kind in "uc":
        return "amplitude"
    rows = np.unique(np.linspace(0, source.rows - 1, 7).astype(int))
    sample = np.concatenate([source.read(row, row + 1).ravel() for row in rows])
    sample = sample[(np.abs(sample) < 1000) & (sample != 0) & (sample != source.nodata)]
    # Noise subtraction leaves a few small negative intensities; in dB, much of the sea is well below zero.
    decibels = len(sample) > 0 and np.mean(sample < -1) > 0.1 and np.ptp(sample[sample < -1]) > 0
    if not quiet:
        reason = (
            "its values are negative, so they are taken as dB" if decibels else "its values are taken as amplitudes"
        )
        log.info("%s: %s; --scale overrules that", path, reason)
    return "db" if decibels else "amplitude"
