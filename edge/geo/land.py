"""The user's land polygons, and which points are on or near them."""

import threading
import warnings
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import shapely
from numpy.typing import NDArray

from edge.errors import InputError
from edge.files import read_text
from edge.geo.earth import Floats, east_north, to_lat_lon, to_vectors

SUFFIXES = (".geojson", ".json", ".shp", ".gpkg", ".zip")
METRES_PER_DEGREE = 110_000
# Straight edges bend when they change projection, so long ones are cut into pieces first.
PIECE_DEGREES, PIECE_METRES = 0.02, 2000


class LandMask:
    def __init__(self, path: str | Path) -> None:
        self._polygons = _read_polygons(Path(path))
        self._index = shapely.STRtree(self._polygons)
        # A look-ahead asks from another thread, and GEOS fills a geometry's caches as it reads it.
        self._lock = threading.Lock()

    def within(self, vectors: Floats, distance_m: float) -> NDArray[np.bool_]:
        """Which Earth-centred points are on land, or at most `distance_m` from it. They must lie within one swath."""
        if not len(vectors):
            return np.zeros(0, bool)
        origin = vectors.mean(axis=0)
        axes = east_north(origin[None])[0].T
        with self._lock:
            pieces = np.concatenate(
                [
                    shapely.clip_by_rect(self._polygons[self._index.query(shapely.box(*box))], *box)
                    for box in _search_boxes(vectors, distance_m)
                ]
            )
        flat = shapely.transform(
            shapely.segmentize(pieces, PIECE_DEGREES), lambda xy: (to_vectors(xy[:, 1], xy[:, 0]) - origin) @ axes
        )
        points = shapely.STRtree(shapely.points((vectors - origin) @ axes))
        near = np.zeros(len(vectors), bool)
        near[points.query(flat, "dwithin", distance=max(distance_m, 1e-3))[1]] = True
        return near


def _search_boxes(vectors: Floats, distance_m: float) -> list[tuple[float, float, float, float]]:
    """Boxes in degrees round the points: one for each side of the antimeridian that they come near."""
    lat, lon = to_lat_lon(vectors)
    margin = (distance_m + 100) / METRES_PER_DEGREE
    south, north = lat.min() - margin, lat.max() + margin
    unwrapped = lon[0] + (lon - lon[0] + 180) % 360 - 180
    margin /= np.cos(np.radians(min(max(-south, north), 89.999)))
    west, east = unwrapped.min() - margin, unwrapped.max() + margin
    if east - west > 150:  # round a pole
        return [(-360, south, 360, north)]
    return [(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]


def _read_polygons(path: Path) -> NDArray[np.object_]:
    """Of every layer, in longitude and latitude."""
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        raise InputError(f"{path} must be an existing GeoJSON, Shapefile or GeoPackage file of land polygons")
    source = read_text(path).strip().encode() if path.suffix.lower() in (".geojson", ".json") else path
    found = [np.empty(0, object)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on rings that it has mended
            layers = [
                pyogrio.raw.read(source, layer=index, columns=[], force_2d=True)
                for index, (_, kind) in enumerate(pyogrio.list_layers(source))
                if kind
            ]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        raise InputError(f"cannot read polygons from {path}: it is damaged, or not what its name says") from None
    try:
        for meta, _, geometry, _ in layers:
            # Twice, since a collection may hold multi-polygons.
            parts = shapely.get_parts(
                shapely.get_parts(shapely.make_valid(shapely.from_wkb(geometry, on_invalid="fix")))
            )
            found.append(
                _in_degrees(
                    parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON], meta["crs"] or "EPSG:4326"
                )
            )
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path} has no CRS that leads to latitude and longitude: give it a CRS") from None
    except shapely.errors.GEOSException:
        raise InputError(f"{path} has coordinates that are not finite, or lie outside its CRS: correct them") from None
    polygons = np.concatenate(found)
    if not len(polygons):
        raise InputError(f"{path} holds no polygons that can be read; a coastline drawn as lines will not do")
    west, south, east, north = shapely.total_bounds(polygons)
    if not (max(-south, north) <= 90.001 and max(-west, east) <= 360.001):
        raise InputError(
            f"{path} has coordinates that are not longitude and latitude, and does not say what they are: give it a CRS"
        )
    return polygons


def _in_degrees(polygons: NDArray[np.object_], crs: str) -> NDArray[np.object_]:
    transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    if pyproj.CRS(crs).is_geographic:  # it has its own say on the antimeridian
        return np.asarray(shapely.transform(polygons, transformer.transform, interleaved=False))

    def ring(outline: shapely.LinearRing, near_lon: float = 0.0) -> Floats:
        lon, lat = transformer.transform(*shapely.get_coordinates(outline).T)
        lon = np.unwrap(lon, period=360)
        lon += 360 * np.round((near_lon - lon.mean()) / 360)
        # A ring round a pole ends a whole turn from its start, and closes through that pole.
        pole = [[end, np.copysign(90, lat[0])] for end in (lon[-1], lon[0]) if abs(lon[-1] - lon[0]) > 180]
        return np.vstack([np.column_stack([lon, lat]), *pole])

    converted = []
    for polygon in shapely.segmentize(polygons, PIECE_METRES):
        shell = ring(polygon.exterior)
        converted.append(shapely.Polygon(shell, [ring(hole, shell[:, 0].mean()) for hole in polygon.interiors]))
    return np.array(converted, object)
