"""Generated heights under a site."""

from pathlib import Path

import numpy as np
import rasterio

from onboard.frames.position import Position
from sim.scene.noise import fractal_noise, soften

_HILL_M, _VALLEY_M = 2500, 250
_DEM_MARGIN_PX = 64


def generate_heights(
    shape: tuple[int, int], gsd_m: float, relief_m: float, seed: int, above_river: np.ndarray | None = None
) -> np.ndarray:
    """Hills from 0 to `relief_m` high, which rise from a level valley if there is a river."""
    heights = fractal_noise(np.random.default_rng([seed, 1]), shape, _HILL_M / gsd_m, 4, 0.4)
    heights -= heights.min()
    if above_river is not None:
        heights = (heights + heights.mean()) * soften(above_river, _VALLEY_M / gsd_m).clip(0) ** 1.5
    return np.asarray((heights - heights.min()) * (relief_m / np.ptp(heights)), np.float32)


def write_dem(path: Path, heights_m: np.ndarray, position: Position) -> Path:
    """As an elevation raster that reaches a little beyond the site."""
    wide = np.pad(heights_m, _DEM_MARGIN_PX, "edge")
    (a, b, _, d, e, _), (x, y) = position.transform, position.frame_to_map(-_DEM_MARGIN_PX, -_DEM_MARGIN_PX)
    place = {"crs": position.crs, "transform": rasterio.Affine(a, b, float(x), d, e, float(y))}
    with rasterio.open(path, "w", "GTiff", *wide.shape[::-1], 1, dtype="float32", **place) as file:
        file.write(wide, 1)
    return path
