"""Reading elevation rasters, and adding their heights to the cells of a database."""

import heapq
import math
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from ground.imagery.pixels.gdal import FILE_DRIVERS, GdalSource
from onboard.errors import InputError, TilewatchWarning
from onboard.frames.position import LONLAT, Position
from onboard.georef.heights import Heights, encode_heights, samples_across
from onboard.georef.layout import CELLS_PER_DEGREE, Keypoints, corner_of
from onboard.georef.region import Region, footprint

DRIVERS = (*FILE_DRIVERS, "SRTMHGT", "DTED", "USGSDEM", "AAIGrid", "EHdr")
SUFFIXES = (".tif", ".tiff", ".hgt", ".dt0", ".dt1", ".dt2", ".dem", ".asc", ".bil", ".img", ".jp2")
# Copernicus delivers masks and error maps beside each tile.
COMPANIONS = ("_EDM", "_FLM", "_HEM", "_WBM", "_QL", "_NUM")
LAND_M = (-500, 9000)  # a value outside this marks a void, whether or not the file says so
FOOT_M = 0.3048
MOST_UNCOVERED_SHARE = 0.1
READ_FINER = 3  # than the stored samples, at most


class _Raster:
    """One file of heights."""

    def __init__(self, path: Path) -> None:
        try:
            self._source = GdalSource(str(path.absolute()), str(path), DRIVERS)
        except InputError as error:
            raise InputError(
                f"{path}: is cut off, damaged or not an elevation raster. Copy it again, or give a GeoTIFF, "
                "an SRTM .hgt, DTED or ASCII grid file, or a folder of them."
            ) from error
        position, shape = self._source.position, self._source.shape
        if position is None:
            raise InputError(f"{path}: has no position. Give an elevation raster with a CRS and a transform.")
        with self._source.opened() as dataset:
            if dataset.count > 2:
                raise InputError(
                    f"{path}: has {dataset.count} bands, like a picture. Give one band of heights."
                )
            in_feet = (dataset.units[0] or "").lower() in ("ft", "foot", "feet", "us survey foot", "ftus")
            unit_m = FOOT_M if in_feet else 1.0
            self._scale, self._offset = dataset.scales[0] * unit_m, dataset.offsets[0] * unit_m
        self.region = footprint(position, shape, 0)
        # Longitudes wrap round a position's origin, and a raster may span the globe.
        a, b, _, d, e, _ = position.transform
        x, y = position.frame_to_map(shape[1] / 2, shape[0] / 2)
        self._from_centre = Position(position.crs, (a, b, float(x), d, e, float(y)))

    def sample(self, lon: NDArray[np.float64], lat: NDArray[np.float64]) -> Heights:
        """The mean height round each place of a square lattice; NaN where the raster has none."""
        height, width = self._source.shape
        column, row = self._from_centre.from_crs(LONLAT, lon, lat)
        column, row = column + width / 2, row + height / 2
        inside = (column >= 0) & (column <= width) & (row >= 0) & (row <= height)
        if not inside.any():
            return np.full(lon.shape, np.nan, np.float32)
        with np.errstate(invalid="ignore"):
            steps = [
                np.nanmedian(np.hypot(np.diff(at, axis=0)[:, 1:], np.diff(at)[1:])) for at in (column, row)
            ]
        margins = (math.ceil(step) + 2 for step in steps)
        (left, right), (top, bottom) = window = [
            (max(0, int(at[inside].min()) - margin), min(size, int(at[inside].max()) + margin + 1))
            for at, size, margin in zip((column, row), (width, height), margins, strict=True)
        ]
        columns, rows = (
            math.ceil((end - start) / max(1, step / READ_FINER))
            for (start, end), step in zip(window, steps, strict=True)
        )
        with self._source.opened() as dataset:
            values = dataset.read(
                1, window=Window.from_slices(*window[::-1]), out_shape=(rows, columns), masked=True
            )
        heights = values.astype(np.float64).filled(np.nan) * self._scale + self._offset
        known = (heights > LAND_M[0]) & (heights < LAND_M[1])
        # Weights are blurred with the heights, so that a void does not pull its rim down.
        layers = np.dstack([np.where(known, heights, 0), known]).astype(np.float32)
        across, down = (max(0.3 * min(step, READ_FINER), 0.1) for step in steps)
        blurred = cv2.GaussianBlur(
            layers, (0, 0), sigmaX=across, sigmaY=down, borderType=cv2.BORDER_REPLICATE
        )
        places = np.dstack([(column - left) * columns / (right - left), (row - top) * rows / (bottom - top)])
        places = np.where(inside[..., None], places - 0.5, 0).astype(np.float32)
        sums = cv2.remap(
            blurred, places[..., 0], places[..., 1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
        weight = np.where(inside & (sums[..., 1] > 0.5), sums[..., 1], np.nan)
        return np.asarray(sums[..., 0] / weight, np.float32)


class Elevation:
    """Elevation rasters, or folders of them, in any CRS. Where they overlap, the first given wins."""

    def __init__(self, paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> None:
        given = [Path(each) for each in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
        self._name = ", ".join(map(str, given[:3])) + (" and others" if len(given) > 3 else "")
        self._rasters = [_Raster(file) for path in given for file in _files_in(path)]
        self._bounds = np.array(
            [[r.west, r.south, r.width_deg, r.north] for r in (e.region for e in self._rasters)]
        )

    def _touching(self, region: Region) -> list[_Raster]:
        west, south, width, north = self._bounds.T
        beside = ((region.west - west) % 360 <= width) | ((west - region.west) % 360 <= region.width_deg)
        return [
            self._rasters[i]
            for i in np.flatnonzero(beside & (south <= region.north) & (north >= region.south))
        ]

    def check_reaches(self, region: Region, name: str) -> None:
        if not self._touching(region):
            raise InputError(
                f"{self._name}: the DEM does not cover {name}, which lies in {region}. "
                "Give the elevation tiles of that ground."
            )

    def with_heights(
        self,
        cells: Iterable[tuple[int, Keypoints]],
        gsd_m: float,
        regions: Sequence[Region],
        box: Region | None,
    ) -> Iterator[tuple[int, Keypoints]]:
        """The cells in rising order, with the heights in `regions`, as far as the cells of `box` go."""
        wanted = defaultdict(list)
        for region in regions:
            for cell in chain.from_iterable(region.cell_spans()):
                wanted[cell].append(region)
        in_box = wanted.keys() if box is None else wanted.keys() & chain.from_iterable(box.cell_spans())
        bare = ((cell, Keypoints.none({})) for cell in sorted(in_box))
        total, uncovered = 0, 0
        for cell, group in groupby(heapq.merge(cells, bare, key=itemgetter(0)), key=itemgetter(0)):
            keypoints = Keypoints.join([each for _, each in group])
            heights = self._heights_of(cell, samples_across(gsd_m), wanted.get(cell, []))
            row, column = (
                np.clip((at - start) % 360 * CELLS_PER_DEGREE * len(heights), 0, len(heights) - 1).astype(int)
                for at, start in zip((keypoints.lat, keypoints.lon), corner_of(cell)[::-1], strict=True)
            )
            total += len(keypoints)
            if code := encode_heights(heights, gsd_m):
                keypoints = replace(keypoints, heights={cell: code})
            uncovered += int(np.isnan(heights[row, column]).sum())
            yield cell, keypoints
        lack = f"has no height under {uncovered:,} of the {total:,} keypoints"
        if uncovered > MOST_UNCOVERED_SHARE * total:
            raise InputError(
                f"{self._name}: the DEM does not cover the reference: it {lack}. "
                "Give the missing elevation tiles, or keep to the covered part with --region."
            )
        if uncovered:
            message = f"{self._name}: {lack}. Relief there gives no fix off nadir."
            warnings.warn(message, TilewatchWarning, stacklevel=2)

    def _heights_of(self, cell: int, side: int, regions: Sequence[Region]) -> Heights:
        (west, south), size_deg = corner_of(cell), 1 / CELLS_PER_DEGREE
        steps = (np.arange(side) + 0.5) * size_deg / side
        lon, lat = np.meshgrid(west + steps, south + steps)
        heights = np.full((side, side), np.nan, np.float32)
        for raster in self._touching(Region(west, south, west + size_deg, south + size_deg)):
            if np.isnan(heights).any():
                heights = np.where(np.isnan(heights), raster.sample(lon, lat), heights)
        if regions:
            heights[~np.any([region.holds(lon, lat) for region in regions], axis=0)] = np.nan
        return heights


def _files_in(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"{path}: does not exist. Give an elevation raster, or a folder of them.")
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.suffix.lower() in SUFFIXES
        and not file.name.startswith(".")
        and not file.stem.upper().endswith(COMPANIONS)
    ]
    if not files:
        raise InputError(
            f"{path}: holds no elevation raster. Give a folder of {', '.join(SUFFIXES[:3])} files."
        )
    return files
