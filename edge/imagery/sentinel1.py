"""Sentinel-1 GRD products, as a .SAFE folder or its zip."""

import logging
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path
from xml.etree import ElementTree

from edge.errors import InputError
from edge.imagery.geotiff import open_raster
from edge.imagery.source import Source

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

        # The grid counts pixel centres.
        grid = [
            (
                number(point, "line") + 0.5,
                number(point, "pixel") + 0.5,
                number(point, "latitude"),
                number(point, "longitude"),
            )
            for point in product.iter("geolocationGridPoint")
        ]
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
        open_raster(path, None, address), scale="amplitude", tie_points=grid, spacing_m=spacing_m, timing=timing
    )
