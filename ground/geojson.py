"""Writing GeoJSON as RFC 7946 asks: degrees, outer rings anticlockwise, and nothing past 180 degrees."""

import json
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from onboard.frames.grid import TileSet
from onboard.frames.position import LONLAT

Geometry = dict[str, Any]
Ring = Sequence[Sequence[float]]
DEGREE_DECIMALS = 7  # a centimetre
CLOSING = b"\n]}\n"
_SPHERE_RADIUS_M = 6_378_137
_CORNERS = ((0, 0), (0, 1), (1, 1), (1, 0))  # (across, down), anticlockwise on the map


def tile_outlines(tiles: TileSet, decimals: int = DEGREE_DECIMALS) -> list[str]:
    """As JSON: a polygon for each tile, two for one on the antimeridian, and null for an unplaced one."""
    corners = [tiles.lonlat(*corner) for corner in _CORNERS]
    rings = np.transpose([*corners, corners[0]], (2, 0, 1)).round(decimals)
    placed = np.isfinite(rings).all(axis=(1, 2))
    rings[~placed] = 0
    # One template for all: a granule has 118,000 tiles, and `json` takes ten times as long over each.
    polygon = (
        '{"type":"Polygon","coordinates":[[' + ",".join([f"[%.{decimals}f,%.{decimals}f]"] * 5) + "]]}\n"
    )
    outlines = (polygon * len(tiles) % tuple(rings.ravel().tolist())).splitlines()
    for number in np.flatnonzero(~placed):
        outlines[number] = "null"
    for number in np.flatnonzero(np.ptp(rings[..., 0], axis=1) > 180):
        outlines[number] = json.dumps(_cut(rings[number], decimals), separators=(",", ":"))
    return outlines


def _cut(ring: NDArray[np.float64], decimals: int) -> Geometry:
    """The parts of a convex ring on each side of the antimeridian."""
    points = np.column_stack([ring[:, 0] % 360 - 180, ring[:, 1]])  # degrees east of it
    parts = []
    for side in (-1, 1):
        kept = []
        for start, end in pairwise(points):
            if start[0] * side >= 0:
                kept.append(start)
            if start[0] * end[0] < 0:
                kept.append(np.array([0, start[1] + (end[1] - start[1]) * start[0] / (start[0] - end[0])]))
        if any(point[0] for point in kept):
            parts.append([np.subtract([*kept, kept[0]], (180 * side, 0)).round(decimals).tolist()])
    if len(parts) == 1:  # it only touches
        return {"type": "Polygon", "coordinates": parts[0]}
    return {"type": "MultiPolygon", "coordinates": parts}


def multipolygon(parts: Sequence[Sequence[Ring]], crs: str | None) -> Geometry:
    """Polygons, each an outer ring and its holes, from `crs` to degrees. With None they stay as they are."""
    if crs is not None:
        parts = [piece for part in parts for piece in _in_degrees(part, crs)]
    rings = [[_wound(ring, anticlockwise=index == 0) for index, ring in enumerate(part)] for part in parts]
    return {"type": "MultiPolygon", "coordinates": rings}


def _in_degrees(polygon: Sequence[Ring], crs: str) -> list[Sequence[Ring]]:
    from rasterio.warp import transform_geom

    moved = _polygons(transform_geom(crs, LONLAT, {"type": "Polygon", "coordinates": polygon}))
    lon = np.array([point[0] for part in moved for point in part[0]])
    if np.abs(lon).max() <= 180:
        return moved
    # GDAL cuts shapes of any form at the antimeridian, but only on their way out of a projection.
    middle = float(lon.min() + lon.max()) / 2
    plane = f"+proj=eqc +lon_0={middle} +R={_SPHERE_RADIUS_M}"
    flat = [
        [(_SPHERE_RADIUS_M * np.radians(np.subtract(ring, (middle, 0)))).tolist() for ring in part]
        for part in moved
    ]
    return _polygons(transform_geom(plane, LONLAT, {"type": "MultiPolygon", "coordinates": flat}))


def _polygons(geometry: Geometry) -> list[Sequence[Ring]]:
    if geometry["type"] == "GeometryCollection":  # a cut along an edge leaves a line as well
        return [part for member in geometry["geometries"] for part in _polygons(member)]
    if geometry["type"] == "Polygon":
        return [geometry["coordinates"]]
    return geometry["coordinates"] if geometry["type"] == "MultiPolygon" else []


def _wound(ring: Ring, anticlockwise: bool) -> list[list[float]]:
    x, y = (np.array(ring) - ring[0]).T
    turn = 1 if (x[:-1] @ y[1:] > y[:-1] @ x[1:]) == anticlockwise else -1
    return np.round(ring, DEGREE_DECIMALS)[::turn].tolist()


def feature_line(geometry: Geometry | None, properties: Mapping[str, Any], **members: Any) -> bytes:
    """One feature as one line of ASCII, without its end."""
    feature = {"type": "Feature", **members, "geometry": geometry, "properties": properties}
    return json.dumps(feature, separators=(",", ":"), allow_nan=False).encode()


class FeatureWriter:
    """Writes a FeatureCollection with one feature a line, so that its size does not matter."""

    def __init__(self, file: BinaryIO, **members: Any) -> None:
        self._file, self.is_empty = file, True
        collection = {"type": "FeatureCollection", **members, "features": []}
        file.write(json.dumps(collection, separators=(",", ":"), allow_nan=False)[:-2].encode())

    def add(self, lines: bytes) -> None:
        """One line from `feature_line`, or several that are joined by a comma and a line end."""
        self._file.write(b"\n" if self.is_empty else b",\n")
        self._file.write(lines)
        self.is_empty = False

    def finish(self) -> None:
        self._file.write(CLOSING)
