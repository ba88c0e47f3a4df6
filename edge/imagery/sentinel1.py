"""Sentinel-1 GRD products, as a .SAFE folder or its zip."""

import logging
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from edge.errors import InputError
from edge.imagery.geotiff import open_raster
from edge.imagery.source import Source
from edge.protocol.strips import TiePoint

log = logging.getLogger(__name__)

MEASUREMENT = re.compile(r"(?:^|/)measurement/s1[a-z]-\w+-(\w+)-([hv]{2})-[^/]*\.tiff?$", re.IGNORECASE)
# Ships stand out better from the sea in the cross-polarised channels.
PREFERRED = ("vh", "hv", "hh", "vv")


def open_sentinel1(path: Path, polarisation: str | None) -> Source:
    try:
        root = path if path.is_dir() else zipfile.Path(path)
        names = (
            [each.relative_to(path).as_posix() for each in path.glob("measurement/*")]
            if path.is_dir()
            else zipfile.ZipFile(path).namelist()
        )
    except (zipfile.BadZipFile, OSError):
        raise InputError(f"{path} is cut off, or is not a zip: download it again") from None
    matches = [match for name in names if (match := MEASUREMENT.search(name))]
    channels = {match[2].lower(): match.string for match in matches if match[1].lower() == "grd"}
    if not channels:
        found = (
            f"is a Sentinel-1 {matches[0][1].upper()} product" if matches else "has no Sentinel-1 files in measurement/"
        )
        raise InputError(f"{path} {found}, and only GRD products are read")
    chosen = polarisation.lower() if polarisation else next(each for each in PREFERRED if each in channels)
    if chosen not in channels:
        raise InputError(
            f"{path} has no {chosen.upper()} channel: pass --polarisation with one of {', '.join(channels).upper()}"
        )
    if not polarisation and len(channels) > 1:
        log.info("%s: using %s; --polarisation picks another", path, chosen.upper())
    folder, _, image = channels[chosen].rpartition("measurement/")
    annotation = f"{folder}annotation/{Path(image).stem}.xml"
    try:
        product = ElementTree.fromstring((root / annotation).read_bytes())

        def number(parent: ElementTree.Element, tag: str) -> float:
            return float(parent.findtext(f".//{tag}", ""))

        tags = ("line", "pixel", "latitude", "longitude", "height", "incidenceAngle")
        grid = np.array([[number(point, tag) for tag in tags] for point in product.iter("geolocationGridPoint")])
        started = datetime.fromisoformat(product.findtext(".//productFirstLineUtcTime", "")).replace(
            tzinfo=timezone.utc
        )
        timing = (started.timestamp(), number(product, "azimuthTimeInterval"))
        spacing_m = (number(product, "azimuthPixelSpacing"), number(product, "rangePixelSpacing"))
    except (OSError, KeyError, ValueError, ElementTree.ParseError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path}: {annotation} is missing or damaged: download the product again") from None
    address = (
        str(path.resolve() / channels[chosen]) if path.is_dir() else f"/vsizip/{{{path.resolve()}}}/{channels[chosen]}"
    )
    return replace(
        open_raster(path, None, address),
        scale="amplitude",
        tie_points=_at_sea_level(grid, spacing_m[1]),
        spacing_m=spacing_m,
        timing=timing,
    )


def _at_sea_level(grid: NDArray[np.float64], range_spacing_m: float) -> list[TiePoint]:
    """Grid points on land lie at the terrain's height, which draws them towards the radar. Ships have no such shift."""
    if not len(grid):
        return []
    line, pixel, lat, lon, height, incidence_deg = grid.T
    shift_px = (height - np.percentile(height, 10)) / np.tan(np.radians(incidence_deg)) / range_spacing_m
    # The grid counts pixel centres.
    return [tuple(point) for point in np.column_stack([line + 0.5, pixel + shift_px + 0.5, lat, lon]).tolist()]
