"""North-up views of a frame at the database's pixel size, whatever the frame's heading, CRS and shear.

Points are complex numbers here: column + row * 1j in a frame, east + south * 1j in a view.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from onboard.frames.bands import common_name
from onboard.frames.frame import Frame
from onboard.frames.position import LONLAT, Position
from onboard.kernels.jit import kernel

Points = NDArray[np.complex128]
Image = NDArray[np.float32]

EQUATOR_RADIUS_M = 6378137.0
ECCENTRICITY_SQUARED = 6.69437999014e-3

# Roads, roofs and soil look alike across these bands and stay so through the year; the near infrared,
# where leaves are bright, looks like none of them and comes last.
_LIKE_RED = ("red", "pan", "green", "yellow", "blue", "rededge1", "rededge", "coastal", "swir22", "swir16")
_LIKE_NIR = ("nir", "nir08", "rededge3", "rededge2", "nir09")


def choose_band(bands: Sequence[str], wanted: str = "") -> int:
    """Index of the wanted band, or else of the band most like it."""
    alike = (*_LIKE_NIR, "swir16", *_LIKE_RED) if wanted in _LIKE_NIR else (*_LIKE_RED, *_LIKE_NIR)
    for name in (common_name(wanted) or wanted, *alike):
        if name in bands:
            return bands.index(name)
    return 0


class Axes(NamedTuple):
    """A linear map from a view to a frame: the frame's step for one pixel east, and for one south."""

    east: Any
    south: Any

    def to_frame(self, step: Any) -> Any:
        return self.east * step.real + self.south * step.imag

    def to_view(self, step: Any) -> Any:
        area = (self.east.conjugate() * self.south).imag
        return ((step.conjugate() * self.south).imag + 1j * (self.east.conjugate() * step).imag) / area

    @property
    def zoom(self) -> float:
        """Frame pixels to one pixel of the view."""
        return math.sqrt(abs((self.east.conjugate() * self.south).imag))


class Bulge(NamedTuple):
    """The ground's height at each pixel of a view, and the frame's step for each metre of it."""

    heights_m: Image
    rise: complex


LEVEL = Bulge(np.zeros((0, 0), np.float32), 0j)


def metres_per_degree(lat: Any) -> tuple[Any, Any]:
    """Of longitude and of latitude, on WGS 84."""
    flattening = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(lat)) ** 2
    radius = math.radians(EQUATOR_RADIUS_M) / np.sqrt(flattening)
    return radius * np.cos(np.radians(lat)), radius * (1 - ECCENTRICITY_SQUARED) / flattening


def project(position: Position, lon: Any, lat: Any, gsd_m: float) -> tuple[Points, Axes]:
    """Where places fall in a frame, and the axes of a north-up view at each."""
    lon_m, lat_m = metres_per_degree(lat)
    columns, rows = position.from_crs(
        LONLAT, np.stack([lon, lon + gsd_m / lon_m, lon]), np.stack([lat, lat, lat - gsd_m / lat_m])
    )
    with np.errstate(invalid="ignore"):  # a place that the CRS cannot reach is infinite
        place, east, south = columns + 1j * rows
        return place, Axes(east - place, south - place)


def render(
    frame: Frame, band: int, centre: complex, axes: Axes, half_px: int, bulge: Bulge | None = None
) -> Image | None:
    """A view of a band's counts, 2 * half_px + 1 a side, NaN off the frame and under cloud or no-data.

    Its central pixel is centred on `centre`. `bulge` moves each pixel's source, to undo the terrain.
    None where the frame has nothing to show.
    """
    margin_px = 0.0 if bulge is None else abs(bulge.rise) * cv2.norm(bulge.heights_m, cv2.NORM_INF)
    window = window_of(frame, centre, axes, half_px, margin_px)
    if window is None:
        return None
    cloud = None if frame.cloud is None else np.asarray(frame.cloud[window], bool)
    if cloud is not None and cloud.all():
        return None
    # Copying the rows first is the quicker way through a large frame's memory.
    pixels = np.ascontiguousarray(frame.counts[band : band + 1, window[0], window[1]])[0].astype(np.float32)
    if frame.nodata is not None and not _blank(pixels, float(frame.nodata)):
        return None
    if cloud is not None:
        np.putmask(pixels, cloud, np.nan)
    return _warp(pixels, centre - complex(window[1].start, window[0].start), axes, half_px, bulge)


@kernel
def _blank(pixels: Image, nodata: float) -> int:
    """Turn no-data into NaN, and count the pixels that are left."""
    flat, left = pixels.ravel(), 0
    for i in range(len(flat)):
        has_data = flat[i] != np.float32(nodata)
        flat[i] = flat[i] if has_data else np.float32(np.nan)
        left += has_data
    return left


def window_of(
    frame: Frame, centre: complex, axes: Axes, half_px: int, margin_px: float = 0.0
) -> tuple[slice, slice] | None:
    """The rows and columns that a view needs."""
    east, south = axes
    reach_x = (half_px + 2) * (abs(east.real) + abs(south.real)) + 1 + margin_px
    reach_y = (half_px + 2) * (abs(east.imag) + abs(south.imag)) + 1 + margin_px
    if not math.isfinite(reach_x + reach_y + abs(centre)):
        return None
    rows, columns = frame.shape
    left, right = max(0, int(centre.real - reach_x)), min(columns, int(centre.real + reach_x) + 1)
    top, bottom = max(0, int(centre.imag - reach_y)), min(rows, int(centre.imag + reach_y) + 1)
    if min(right - left, bottom - top) < 2 * axes.zoom + 2:
        return None
    return slice(top, bottom), slice(left, right)


def _warp(pixels: Image, centre: complex, axes: Axes, half_px: int, bulge: Bulge | None) -> Image:
    """The view of an array. Finer pixels are averaged first, or they would alias."""
    east, south = axes
    factor = int(axes.zoom + 0.25)
    if factor > 1:
        rows, columns = pixels.shape[0] // factor, pixels.shape[1] // factor
        whole = pixels[: rows * factor, : columns * factor]
        pixels = np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA))
        centre, east, south = centre / factor, east / factor, south / factor
    origin = centre - half_px * (east + south) - (0.5 + 0.5j)
    heights_m, rise = bulge or LEVEL
    return sampled(
        pixels,
        complex(origin),
        complex(east),
        complex(south),
        2 * half_px + 1,
        heights_m,
        rise / max(factor, 1),
        False,
    )


@kernel
def sampled(
    image: Image,
    origin: complex,
    east: complex,
    south: complex,
    side: int,
    heights_m: Image,
    rise: complex,
    extended: bool,
) -> Image:
    """A square of bilinear values, from an image whose pixel centres are whole numbers.

    Each place is moved by `rise` times its height. Past the rim the image is NaN, or else `extended`. Only
    the fetching of a row's pixels is scalar. On views this small, OpenCV takes twice as long.
    """
    rows, columns = image.shape
    flat, view = image.ravel(), np.empty((side, side), np.float32)
    if min(rows, columns) < 2:
        raise IndexError("an image needs two pixels a side")
    lanes = (side + 31) // 32 * 32  # so that no vector loop has a scalar tail
    steps, firsts = np.arange(lanes).astype(np.float32), np.empty(lanes, np.int32)
    xs, ys, ground = np.empty(lanes, np.float32), np.empty(lanes, np.float32), np.zeros(lanes, np.float32)
    upper, lower = np.zeros(2 * lanes, np.float32), np.zeros(2 * lanes, np.float32)
    step, lift, zero = np.complex64(east), np.complex64(rise), np.float32(0)
    right, bottom = np.float32(columns - 1), np.float32(rows - 1)
    one, width = np.uint64(1), np.uint64(columns)
    for row in range(side):
        start = np.complex64(origin + row * south)
        for i in range(side if rise else 0):
            ground[i] = heights_m[row, i]
        for i in range(lanes):
            x = start.real + step.real * steps[i] + lift.real * ground[i]
            y = start.imag + step.imag * steps[i] + lift.imag * ground[i]
            near_x, near_y = min(x, right) if x > zero else zero, min(y, bottom) if y > zero else zero
            left = np.int32(min(near_x, right - np.float32(1)))
            top = np.int32(min(near_y, bottom - np.float32(1)))
            firsts[i], ys[i] = top * np.int32(columns) + left, near_y - np.float32(top)
            inside = extended | ((near_x == x) & (near_y == y))
            xs[i] = near_x - np.float32(left) if inside else np.float32(np.nan)
        for i in range(side):
            at = np.uint64(firsts[i])
            upper[2 * i], upper[2 * i + 1] = flat[at], flat[at + one]
            lower[2 * i], lower[2 * i + 1] = flat[at + width], flat[at + width + one]
        for i in range(lanes):
            above = upper[2 * i] + xs[i] * (upper[2 * i + 1] - upper[2 * i])
            below = lower[2 * i] + xs[i] * (lower[2 * i + 1] - lower[2 * i])
            xs[i] = above + ys[i] * (below - above)
        for i in range(side):
            view[row, i] = xs[i]
    return view
