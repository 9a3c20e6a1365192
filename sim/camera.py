"""Render a pass: the ground under haze and cloud, seen through an imperfect camera."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import cv2
import numpy as np

from onboard.camera import BandFigures, correct
from onboard.camera import Camera as Figures
from onboard.camera.sun import sunlight
from onboard.frames.bands import SIX_BANDS
from onboard.frames.frame import Frame
from onboard.frames.position import Position
from sim.orbit.passes import Overpass
from sim.places import Place
from sim.pointing import covering_shape, footprint, project, tilted
from sim.scenario import Camera
from sim.scene import spectra
from sim.scene.weather import cloud_layer, under_cloud

COUNTS_PER_REFLECTANCE = 10_000
_CLOUD_HEIGHT_M = 900
_MAX_SHADOW_PX = 200
_HAZE_DEVIATION = 0.08
_GAIN_DEVIATION = 0.02
# Cloud cover is drawn from a beta distribution this U-shaped: most skies are nearly clear or nearly closed.
_COVER_CONCENTRATION = 1.5
_SATURATION = 4095
_COLUMN_DEVIATION = 0.02
_HIDING_OPACITY = 0.25


@dataclass(frozen=True, eq=False)
class Exposure:
    """A frame with the position that the satellite believes, and the truth that it does not know.

    That of a raw camera has been corrected by the flight code, with the camera's true figures.
    """

    frame: Frame
    true_position: Position
    hidden: np.ndarray


def to_counts(reflectance: np.ndarray) -> np.ndarray:
    """Reflectance x 10,000, where 0 is kept for NaN."""
    counts = np.clip(reflectance * COUNTS_PER_REFLECTANCE + 0.5, 1, 65_535)
    return np.nan_to_num(counts, nan=0).astype(np.uint16)


def made_up_camera(bands: Sequence[str], columns: int, lag_rows: float, rng: np.random.Generator) -> Figures:
    """A 12-bit camera with vignetting, uneven and dead columns, and bands spread over `lag_rows`."""
    across, figures = np.linspace(-1, 1, columns), {}
    for index, band in enumerate(bands):
        vignetting = 1 - rng.uniform(0.1, 0.25) * (across - rng.normal(0, 0.1)) ** 2
        flat = vignetting * rng.normal(1, _COLUMN_DEVIATION, columns)
        flat[rng.integers(columns) :] *= rng.normal(1, _COLUMN_DEVIATION)  # where two detectors join
        lag = lag_rows * index / max(len(bands) - 1, 1)
        figures[band] = BandFigures(
            gain=rng.uniform(0.7, 1.1) / _SATURATION,
            dark=rng.uniform(60, 200),
            flat=flat / np.median(flat),
            dead_columns=sorted(rng.choice(columns, 1 + columns // 400, replace=False).tolist()),
            offset_rows=lag + rng.uniform(-1, 1) if index else 0.0,
            offset_columns=rng.uniform(-3, 3) if index else 0.0,
        )
    return Figures(figures, columns=columns, saturation=_SATURATION, name="the simulated camera")


def digitise(reflectance: np.ndarray, figures: BandFigures, light: float) -> np.ndarray:
    """The counts that one band gives for the reflectance before its detectors. NaN gives 0."""
    response = np.asarray(1 if figures.flat is None else figures.flat, np.float32) * (light / figures.gain)
    counts = np.clip(reflectance * response + np.asarray(figures.dark, np.float32) + 0.5, 1, _SATURATION)
    counts[:, list(figures.dead_columns)] = 0
    return np.nan_to_num(counts, nan=0).astype(np.uint16)


def expose(
    camera: Camera,
    bands: tuple[str, ...],
    place: Place,
    overpass: Overpass,
    time: datetime,
    rng: np.random.Generator,
    *,
    with_cloud_mask: bool = False,
) -> Exposure:
    ground = place.ground
    reflectance, hidden = place.reflectance(time, bands)
    reflectance, clouded = _through_the_sky(reflectance, bands, place, overpass, rng)
    hidden = hidden | clouded

    shape = covering_shape(ground.shape, overpass.heading_deg)
    aim = np.array(ground.position.frame_to_map(ground.shape[1] / 2, ground.shape[0] / 2))
    believed = footprint(tuple(aim), shape, overpass.heading_deg, camera.gsd_m, ground.position.crs)
    true = footprint(
        tuple(rng.normal(aim, camera.pointing_error_m)),
        shape,
        rng.normal(overpass.heading_deg, camera.heading_error_deg),
        camera.gsd_m,
        ground.position.crs,
    )
    if place.heights_m is not None:
        true = tilted(true, ground.position, place.heights_m, rng.choice([-1, 1]) * overpass.off_nadir_deg)
    # A slanted view spreads each pixel over more ground.
    blur_px = camera.blur_px / math.cos(math.radians(overpass.off_nadir_deg)) ** 2
    figures = None
    if camera.raw:
        own_rng = np.random.default_rng(zlib.crc32(overpass.satellite.encode()))
        figures = made_up_camera(bands, shape[1], camera.band_lag_rows, own_rng)
        shape = shape[0] + figures.lag_rows[1], shape[1]  # it scans on until the last band has seen it all
    counts, light = np.empty((len(bands), *shape), np.uint16), sunlight(time, overpass.sun_elevation_deg)
    for index, plane in enumerate(reflectance):
        blurred = cv2.GaussianBlur(plane, (0, 0), blur_px) if blur_px else plane
        shift_px = rng.normal(0, camera.band_shift_px, 2)
        own = figures and figures.bands[bands[index]]
        shift_px -= (own.offset_columns, own.offset_rows) if own else (0, 0)
        seen = project(blurred, ground.position, true, shape, shift_px=tuple(shift_px))
        seen += rng.standard_normal(shape, np.float32) * camera.noise_reflectance
        counts[index] = digitise(seen, own, light) if own else to_counts(seen)
    mask = project(hidden.astype(np.float32), ground.position, true, shape) > 0.5 if with_cloud_mask else None
    name = f"{overpass.satellite} over {place.name} at {time:%F %T}"
    frame = Frame(counts, bands, time=time, position=believed, cloud=mask, level=ground.level, name=name)
    if figures is not None:
        frame = correct(frame, figures)
        frame = replace(frame, counts=frame.counts[:])  # every policy reads it
    return Exposure(frame, true, hidden)


def _through_the_sky(
    reflectance: np.ndarray,
    bands: tuple[str, ...],
    place: Place,
    overpass: Overpass,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The day's haze, light, cloud and shadow; and where the cloud hides the ground."""
    which = [SIX_BANDS.index(band) for band in bands]
    haze, gain = rng.normal(0, _HAZE_DEVIATION), rng.normal(1, _GAIN_DEVIATION)
    reflectance = reflectance * np.float32(gain)
    if place.ground.level != "surface":
        reflectance += spectra.PATH_REFLECTANCE[which] * np.float32(haze)
    cover = place.cloud_share
    if 0 < cover < 1:
        cover = rng.beta(_COVER_CONCENTRATION * cover, _COVER_CONCENTRATION * (1 - cover))
    if cover < 0.005:
        return reflectance, np.zeros(place.ground.shape, bool)
    reach_m = _CLOUD_HEIGHT_M / math.tan(math.radians(max(overpass.sun_elevation_deg, 1)))
    reach_px, azimuth = min(reach_m / place.gsd_m, _MAX_SHADOW_PX), math.radians(overpass.sun_azimuth_deg)
    shadow_px = round(reach_px * math.cos(azimuth)), round(-reach_px * math.sin(azimuth))
    cloud, shadow = cloud_layer(rng, place.ground.shape, cover, shadow_px)
    return under_cloud(reflectance, cloud, shadow, which), cloud >= _HIDING_OPACITY
