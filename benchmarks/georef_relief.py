"""Real imagery draped on terrain and seen from the side, with the true ground of every pixel."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np
import rasterio
from matplotlib import cbook

from benchmarks.georef_trials import ground_axes, moved, resampled
from onboard.frames.position import Position
from onboard.georef.terrain import bilinear

POST_PX = 3  # of the reference, as Copernicus GLO-30 is to Sentinel-2
MARGIN_PX = 150
RELIEF_M = 1000
BASE_M = 300


@dataclass(frozen=True, eq=False)
class Dem:
    heights_m: np.ndarray
    grid: Position

    def height_m(self, column, row):
        """At places among the posts, whose corners are whole numbers. It is level past the rim."""
        rows, columns = self.heights_m.shape
        at = np.clip(column - 0.5, 0, columns - 1), np.clip(row - 0.5, 0, rows - 1)
        return bilinear(self.heights_m[..., None], *at)[0]

    def write(self, path):
        rows, columns = self.heights_m.shape
        place = {"crs": self.grid.crs, "transform": rasterio.Affine(*self.grid.transform)}
        with rasterio.open(path, "w", "GTiff", columns, rows, 1, dtype="float32", **place) as file:
            file.write(self.heights_m, 1)


def _fractal(rng, shape, longest_posts):
    """Ground whose roughness falls with scale as that of mountains does, with unit spread."""
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    gain = (frequency**2 + longest_posts**-2.0) ** -1.1
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape)) * gain, shape)
    return (field - field.mean()) / field.std()


def _cumberland(rng, shape):
    """The USGS model of the Cumberland Mountains that matplotlib carries, at 90 m, with generated detail."""
    real = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(np.float32)
    real = np.pad(
        cv2.resize(real, None, fx=2.5, fy=3.1, interpolation=cv2.INTER_CUBIC), (0, 300), "symmetric"
    )
    top, left = rng.integers(0, np.maximum(np.subtract(real.shape, shape) - 300, 1))
    return real[top : top + shape[0], left : left + shape[1]] + 2 * _fractal(rng, shape, 6)


def _mountains(rng, shape):
    return _fractal(rng, shape, 250)


def _plain_and_mountains(rng, shape):
    across = np.linspace(0, 1, shape[1])[:: rng.choice([-1, 1])]
    return np.abs(_fractal(rng, shape, 250) + 2) * np.clip(4 * (across - 0.5), 0, 1) ** 2


def _hills(rng, shape):
    """Three lone hills on a plain, each 2 to 4 km across."""
    row, column = np.indices(shape)
    centres = rng.uniform(0.2, 0.8, (3, 2)) * shape
    return 0.3 * sum(
        np.exp(-((row - y) ** 2 + (column - x) ** 2) / (2 * rng.uniform(17, 33) ** 2)) for y, x in centres
    )


TERRAINS = {"real": _cumberland, "generated": _mountains, "half": _plain_and_mountains, "hills": _hills}


@cache
def _heights(kind, shape, seed):
    heights = TERRAINS[kind](np.random.default_rng(seed), shape)
    if kind != "hills":
        inner = heights[(slice(MARGIN_PX // POST_PX, -MARGIN_PX // POST_PX),) * 2]
        heights = (heights - inner.min()) / np.ptp(inner)
    return (BASE_M + RELIEF_M * heights).astype(np.float32)


def terrain_of(reference, kind, seed):
    """Terrain under a reference, stretched to 1,000 m of relief within it; lone hills are 300 m high."""
    shape = tuple((side + 2 * MARGIN_PX) // POST_PX for side in reference.shape)
    grid = moved(reference.position, lambda post: POST_PX * post - MARGIN_PX * (1 + 1j))
    return Dem(_heights(kind, shape, seed), grid)


def draped(frame, dem, rng, off_nadir_deg):
    """The frame seen from any side, with the position of its mean height, and the true map of its pixels."""
    lean = ground_axes(frame).to_frame(
        cmath.rect(math.tan(math.radians(off_nadir_deg)), rng.uniform(0, math.tau))
    )
    posts = np.array(dem.grid.map_to_frame(*frame.position.frame_to_map([0, 1, 0], [0, 0, 1])))
    origin, east, south = posts[0] + 1j * posts[1]
    mean_m = dem.heights_m.mean()

    def ground_of(pixel):
        above_m, step_m = np.zeros(pixel.shape), np.ptp(dem.heights_m) / 2
        for _ in range(12):
            place = pixel + lean * above_m
            post = origin + (east - origin) * place.real + (south - origin) * place.imag
            above_m += np.where(dem.height_m(post.real, post.imag) - mean_m > above_m, step_m, -step_m)
            step_m /= 2
        return pixel + lean * above_m

    def source_of(pixel):
        if pixel.ndim == 1:
            return pixel
        # Every third pixel is traced, which is as fine as the terrain is.
        rows, columns = (math.ceil(side / POST_PX) for side in pixel.shape)
        sparse = POST_PX * (np.arange(columns) + 0.5 + 1j * (np.arange(rows)[:, None] + 0.5))
        shifts = (ground_of(sparse) - sparse)[..., None].view(np.float64)
        dense = cv2.resize(shifts, None, fx=POST_PX, fy=POST_PX).view(np.complex128)[..., 0]
        return pixel + dense[: pixel.shape[0], : pixel.shape[1]]

    def to_map(column, row):
        ground = ground_of(column + 1j * row)
        return frame.position.frame_to_map(ground.real, ground.imag)

    return replace(resampled(frame, source_of, frame.shape), position=frame.position), to_map
