"""Finding image files, and opening each with the reader for its format."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from edge.errors import InputError
from edge.imagery.plain import open_npy, open_picture
from edge.imagery.scale_guess import guess_scale
from edge.imagery.source import Source
from edge.protocol.strips import MAX_COLS, Scale

log = logging.getLogger(__name__)

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".npy")
SICD_SUFFIXES = (".nitf", ".ntf", ".sicd")
# From this many pixels a PNG is read in windows, if rasterio is there to do it.
LARGE_PNG_PX = 50_000_000
GEO_EXTRA = 'in the sar-edge checkout, run `pip install ".[geo]"`'

Guard = Callable[[], AbstractContextManager[object]]


def find_images(paths: Iterable[Path], guard: Guard = nullcontext) -> list[Path]:
    """The files and products named, and those in and below the folders named.

    `guard` is entered for each folder, and may swallow its error so that the others are still found.
    """
    found = []
    for path in paths:
        with guard():
            product = path.parent if path.name.lower() == "manifest.safe" else path
            inside = list(_images_below(path, guard)) if path.is_dir() and not _is_sentinel1(path) else [product]
            if not inside:
                suffixes = ", ".join(IMAGE_SUFFIXES + SICD_SUFFIXES)
                raise InputError(f"{path} holds no images: expected {suffixes}, or Sentinel-1 products")
            found += inside
    return list(dict.fromkeys(found))


def _images_below(folder: Path, guard: Guard) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name.endswith(".boxes.png"):
            continue
        if path.is_dir():
            with guard():
                yield from [path] if _is_sentinel1(path) else _images_below(path, guard)
        elif path.suffix.lower() in IMAGE_SUFFIXES + SICD_SUFFIXES or (
            _is_sentinel1(path) and path.name.upper().startswith("S1")
        ):
            yield path


def _is_sentinel1(path: Path) -> bool:
    return (
        path.suffix.lower() == ".safe" or (path / "manifest.safe").exists()
        if path.is_dir()
        else path.suffix.lower() == ".zip"
    )


@contextmanager
def open_image(
    path: Path, scale: Scale | None = None, polarisation: str | None = None, *, quiet: bool = False
) -> Iterator[Source]:
    """The image in a file. Without `scale`, it is worked out and, unless `quiet`, said where it could be wrong."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    try:
        source = _open(path, polarisation)
    except ModuleNotFoundError as error:
        raise InputError(f"reading {path} needs {error.name}: {GEO_EXTRA}") from None
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    try:
        if source.rows == 0 or not 1 <= source.cols <= MAX_COLS:
            raise InputError(f"{path} is {source.cols} x {source.rows} pixels; the width must be 1 to {MAX_COLS}")
        if scale is None:
            scale, reason = (source.scale, "as its metadata says") if source.scale else guess_scale(path, source)
            if reason and not quiet:
                log.info("%s: taken as %s, %s; --scale overrules that", path, scale.replace("db", "dB"), reason)
        yield replace(source, scale=scale)
    finally:
        source.close()


def _open(path: Path, polarisation: str | None) -> Source:
    """By what the file holds, not by its name. The readers that need the `geo` extra are imported on demand."""
    if _is_sentinel1(path):
        from edge.imagery.sentinel1 import open_sentinel1

        return open_sentinel1(path, polarisation)
    with path.open("rb") as file:
        start = file.read(24)
    is_tiff = start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))
    is_large_png = (
        start.startswith(b"\x89PNG")
        and int.from_bytes(start[16:20], "big") * int.from_bytes(start[20:24], "big") > LARGE_PNG_PX
    )
    if (is_tiff or is_large_png) and find_spec("rasterio"):
        from edge.imagery.geotiff import open_raster

        return open_raster(path, polarisation, driver="GTiff" if is_tiff else "PNG")
    if polarisation:
        log.warning("%s is read as one image, so --polarisation picks nothing in it", path)
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return open_npy(path)
    if start.startswith((b"NITF", b"NSIF")):
        from edge.imagery.sicd import open_sicd

        return open_sicd(path)
    if is_tiff:
        log.warning(
            "%s is read as a plain picture. For its positions, bands, no-data and complex samples: %s", path, GEO_EXTRA
        )
    return open_picture(path)
