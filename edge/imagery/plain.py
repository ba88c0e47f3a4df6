"""Files that hold pixels and nothing else: PNG, JPEG, plain TIFF and NumPy arrays."""

import logging
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge.errors import InputError
from edge.imagery.source import Source

log = logging.getLogger(__name__)


def open_picture(path: Path) -> Source:
    """Decoded whole, by OpenCV. Colour becomes grey, and what is fully transparent becomes no-data."""
    try:
        content = np.fromfile(path, np.uint8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        pixels = None if _cut_off(content.tobytes()) else cv2.imdecode(content, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(
            f"{path} is cut off, damaged, over 2**30 pixels, or not a PNG, JPEG or TIFF: copy or export it again"
        )
    if content[:2].tobytes() in (b"II", b"MM"):
        # OpenCV takes no name that is not UTF-8.
        warn_of_pages(path, cv2.imcount(str(path)) if str(path).isprintable() else 1)
    if pixels.ndim == 3:
        opaque = pixels[..., -1] != 0 if pixels.shape[2] in (2, 4) else np.True_
        pixels = grey(pixels[..., 2::-1]) if pixels.shape[2] >= 3 else pixels[..., 0]
        if not opaque.all():
            pixels = np.where(opaque, pixels.astype(np.float32), np.float32(np.nan))
    return Source.of_array(path.stem, pixels)


def warn_of_pages(path: Path, pages: int) -> None:
    if pages > 1:
        log.warning("%s has %d pages, and only the first is searched: save each as a file of its own", path, pages)


def _cut_off(content: bytes) -> bool:
    """libjpeg would fill the missing rows with grey, and they would be reported as searched."""
    if content.startswith(b"\xff\xd8"):
        return content.rfind(b"\xff\xd9") < content.rfind(b"\xff\xda")
    return content.startswith(b"\x89PNG") and b"IEND" not in content


def grey(rgb: NDArray[Any]) -> NDArray[Any]:
    """The luminance of (rows, cols, 3) pixels."""
    if rgb.dtype not in (np.uint8, np.uint16):
        rgb = rgb.astype(np.float32)
    return np.asarray(cv2.cvtColor(np.ascontiguousarray(rgb), cv2.COLOR_RGB2GRAY))


def open_npy(path: Path) -> Source:
    """Read in windows. Each read maps the file afresh, so that the pages already read do not pile up."""

    def mapped() -> NDArray[Any]:
        try:
            pixels: NDArray[Any] = np.lib.format.open_memmap(path, mode="r")
        except (OSError, ValueError, EOFError) as error:
            raise InputError(f"{path} is cut off, or is not a NumPy array of numbers ({error})") from None
        if pixels.ndim > 2:
            pixels = pixels.squeeze()
        if pixels.ndim != 2 or pixels.dtype.kind not in "uifc":
            raise InputError(
                f"{path} holds {pixels.dtype} of shape {pixels.shape}: expected numbers, as (rows, columns)"
            )
        return np.asarray(pixels)

    rows, cols = mapped().shape
    native = mapped().dtype.newbyteorder("=")
    return Source(path.stem, rows, cols, lambda first, end: mapped()[first:end].astype(native, order="C"))
