"""GeoTIFF and COG through rasterio, read in windows."""

import contextlib
import logging
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.warp
from numpy.typing import NDArray
from rasterio.enums import ColorInterp, MaskFlags

from edge.errors import InputError
from edge.geo.locator import spacing_from
from edge.imagery.plain import grey, warn_of_pages
from edge.imagery.source import Source
from edge.protocol.strips import Scale, TiePoint

log = logging.getLogger(__name__)

# Enough for one row of 512-pixel tiles of a wide float scene. GDAL's default is a share of all memory.
CACHE_BYTES = 128 << 20
POLARISATION = re.compile(r"(?i)(?<![a-z])[hv]{2}(?![a-z])")
TIE_STEP_PX, MAX_TIES_PER_SIDE = 1000, 64


def open_raster(path: Path, polarisation: str | None, address: str | None = None, driver: str = "GTiff") -> Source:
    """`address` is GDAL's name for a file inside `path`. The driver is fixed, so that no file can name others."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(address or path.resolve(), driver=driver)
    except rasterio.RasterioIOError:
        raise InputError(f"{path} is cut off, damaged, or not what its name says: copy it again") from None
    try:
        bands = _bands(path, dataset, polarisation)
    except InputError:
        dataset.close()
        raise
    warn_of_pages(path, len(dataset.subdatasets))
    index = bands[0] - 1
    palette = _palette(dataset) if dataset.colorinterp[index] == ColorInterp.palette else None
    gain, offset = dataset.scales[index], dataset.offsets[index]
    masked = dataset.mask_flag_enums[index] != [MaskFlags.all_valid]

    def read(first: int, end: int) -> NDArray[Any]:
        window = ((first, end), (0, dataset.width))
        try:
            with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, GDAL_ERROR_ON_LIBJPEG_WARNING=True):
                layers = dataset.read(bands, window=window)
                # With no-data 0, a sample whose I alone is 0 is as good as any.
                valid = dataset.read_masks(bands, window=window).any(axis=0) if masked else np.True_
        except rasterio.RasterioIOError:
            raise InputError(
                f"{path} is cut off or damaged, so rows {first} onwards were not searched: copy it again"
            ) from None
        if len(bands) == 2:
            layers = (layers[:1] + 1j * layers[1:]).astype(np.complex64)
        pixels = (
            grey(layers.transpose(1, 2, 0)) if len(bands) == 3 else layers[0] if palette is None else palette[layers[0]]
        )
        if (gain, offset) != (1, 0):
            pixels = pixels * np.float32(gain) + np.float32(offset)
        return pixels if valid.all() else np.where(valid, pixels, np.float32(np.nan))

    tie_points = _tie_points(path, dataset)
    spacing_m = spacing_from(np.array(tie_points))
    return Source(
        path.stem,
        dataset.height,
        dataset.width,
        read,
        _declared_scale(path, dataset, index),
        spacing_m=spacing_m,
        tie_points=tie_points,
        close=dataset.close,
    )


def _bands(path: Path, dataset: Any, polarisation: str | None) -> list[int]:
    """One band, two for the parts of complex samples, or three for a colour picture. Numbers start at 1."""
    names = [
        " ".join(
            [
                dataset.descriptions[band - 1] or "",
                *(value for key, value in dataset.tags(band).items() if "polari" in key.lower()),
            ]
        ).strip()
        for band in dataset.indexes
    ]
    if names == [""]:  # one file for each polarisation
        names = [" ".join(POLARISATION.findall(path.stem))]
    listing = ", ".join(f"{band} {name}".strip() for band, name in enumerate(names, 1))
    if polarisation is None:
        if dataset.colorinterp[:3] == (ColorInterp.red, ColorInterp.green, ColorInterp.blue) and not any(names):
            return [1, 2, 3]
        if sum(kind != ColorInterp.alpha for kind in dataset.colorinterp) > 1:
            log.info("%s: using the first of the bands %s; --polarisation picks another", path, listing)
        return _with_quadrature(1, names)
    for band, name in enumerate(names, 1):
        if polarisation.lower() in (str(band), name.lower(), *re.split(r"[^a-z0-9]+", name.lower())):
            return _with_quadrature(band, names)
    if dataset.count == 1 and not POLARISATION.search(names[0]) and not polarisation.isdecimal():
        return [1]
    raise InputError(f"{path} has no band {polarisation!r}: pass --polarisation with one of {listing}")


def _with_quadrature(band: int, names: list[str]) -> list[int]:
    """The band, and the next too if the two are named as the parts of complex samples."""
    first, second = (set(re.split(r"[^a-z]+", name.lower())) for name in [*names, ""][band - 1 : band + 1])
    is_pair = first & {"i", "real", "re"} and second & {"q", "imag", "imaginary", "im"}
    return [band, band + 1] if is_pair else [band]


def _palette(dataset: Any) -> NDArray[Any]:
    colours = dataset.colormap(1)
    table = np.array(
        [colours.get(entry, (0, 0, 0))[:3] for entry in range(np.iinfo(dataset.dtypes[0]).max + 1)], np.uint8
    )
    return np.asarray(grey(table[None])[0])


def _declared_scale(path: Path, dataset: Any, index: int) -> Scale | None:
    tags = dataset.tags() | dataset.tags(index + 1)
    said = [
        dataset.descriptions[index],
        dataset.units[index],
        *(value for key, value in tags.items() if key.lower() in ("scale", "unit", "units", "radiometry")),
    ]
    words = set(re.split(r"[^a-z0-9]+", " ".join(filter(None, said)).lower()))
    clues: dict[Scale, set[str]] = {
        "db": {"db", "decibel", "decibels"},
        "amplitude": {"amplitude", "magnitude"},
        "intensity": {"intensity", "power"},
    }
    scale = next((scale for scale, clue in clues.items() if words & clue), None)
    # Backscatter coefficients come as intensity or as dB under one name; the sign tells which.
    if scale is None and words & {"sigma0", "gamma0", "beta0"} and dataset.dtypes[index].startswith("float"):
        signs = 0.0
        for row in np.linspace(0, dataset.height - 1, 9).astype(int).tolist():
            with contextlib.suppress(rasterio.RasterioIOError):  # the reader names a cut when it gets there
                values = dataset.read(index + 1, window=((row, row + 1), (0, dataset.width)), masked=True)
                signs += np.nansum(np.sign(values.compressed()))
        scale = "intensity" if signs > 0 else None
    return scale


def _tie_points(path: Path, dataset: Any) -> Sequence[TiePoint]:
    controls, crs = dataset.gcps
    if controls and crs:
        controls = controls[:: -(-len(controls) // MAX_TIES_PER_SIDE**2)]
        rows, cols, xs, ys = np.array([(point.row, point.col, point.x, point.y) for point in controls]).T
    elif dataset.crs and not dataset.transform.is_identity:
        steps = (
            np.linspace(0, size, int(np.clip(size // TIE_STEP_PX, 6, MAX_TIES_PER_SIDE))) for size in dataset.shape
        )
        rows, cols = (grid.ravel() for grid in np.meshgrid(*steps, indexing="ij"))
        crs, (xs, ys) = dataset.crs, rasterio.transform.xy(dataset.transform, rows, cols, offset="ul")
    else:
        return ()
    try:
        lons, lats = rasterio.warp.transform(crs, "EPSG:4326", xs, ys)
    except Exception as error:  # GDAL's own errors are not exported
        log.warning("%s: no positions, since its CRS does not lead to latitude and longitude (%s)", path, error)
        return ()
    points = zip(rows.tolist(), cols.tolist(), lats, lons, strict=True)
    return [
        (row, col, lat, (lon + 180) % 360 - 180) for row, col, lat, lon in points if abs(lat) <= 90 and abs(lon) < 1e3
    ]
