"""The kinds of trial. Each makes, from a pair, a frame with a rough prior and the truth to score it by."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from benchmarks.georef_relief import Dem, draped, terrain_of
from benchmarks.georef_trials import (
    any_heading,
    any_part,
    clouded,
    cut,
    displaced,
    moved,
    one_band,
    resampled,
)
from ground.imagery import read_frame
from onboard.frames.frame import Frame


@dataclass(frozen=True)
class Trial:
    """With no `truth`, any fix is wrong. `to_map` is the truth where that is not affine.

    `error` is how the prior was displaced. The database is given `dem`, whose kind is `terrain`.
    """

    frame: Frame
    truth: Frame | None
    to_map: Callable | None = None
    search: dict = field(default_factory=dict)
    error: dict = field(default_factory=dict)
    dem: Dem | None = None
    terrain: str = ""


def _case(change=lambda frame, rng: frame, band="", search=None, **error):
    def make(pair, rng):
        if band and band not in pair.frame.bands:
            return None
        truth = change(one_band(any_part(pair.frame, rng), band), rng)
        return Trial(displaced(truth, rng, **error), truth, search=search or {}, error=error)

    return make


def _drifting(pair, rng, hidden_rows=0):
    """A strip 512 px wide that wanders by 4 px either way, across and along, once in 2,000 rows."""
    rows, columns = pair.frame.shape
    if rows < 1100:
        return None
    strip = cut(one_band(pair.frame), rng.integers(columns // 4, columns - 511), 0, 512, rows)
    across, along = rng.uniform(0, 2 * math.pi, 2)

    def source_of(pixel):
        phase = 2 * math.pi * pixel.imag / 2000
        return pixel + 4 * np.sin(phase + across) + 4j * np.sin(phase + along)

    def to_map(column, row):
        source = source_of(column + 1j * row)
        return strip.position.frame_to_map(source.real, source.imag)

    truth = replace(resampled(strip, source_of, strip.shape), position=strip.position)
    top = rng.integers(0, rows - hidden_rows + 1)
    sea = truth.counts[:, top : top + hidden_rows]
    sea[:] = rng.normal(300, 8, sea.shape) * (sea > 0)
    return Trial(displaced(truth, rng), truth, to_map)


def _over_relief(terrain, least_deg, most_deg, known, band="", cloud=0.0, blur_posts=0.0):
    def make(pair, rng):
        if band and band not in pair.frame.bands:
            return None
        dem = terrain_of(pair.reference, terrain, zlib.crc32(pair.name.encode(), pair.seed))
        frame = one_band(any_part(pair.frame, rng), band)
        truth, to_map = draped(frame, dem, rng, rng.uniform(least_deg, most_deg))
        truth = clouded(truth, rng, cloud) if cloud else truth
        if blur_posts:
            dem = replace(dem, heights_m=cv2.GaussianBlur(dem.heights_m, (0, 0), blur_posts))
        given = {"dem": dem, "terrain": f"{terrain}{blur_posts or ''}"} if known else {}
        return Trial(displaced(truth, rng), truth, to_map, **given)

    return make


def _other_camera(zoom=1.0, blur_px=0.0, noise=0.0):
    """Pixels `zoom` times as wide, then blur, then noise as a share of the mean signal."""

    def change(frame, rng):
        rows, columns = (int(side / zoom) for side in frame.shape)
        frame = cut(frame, 0, 0, round(columns * zoom), round(rows * zoom))
        source = np.where(frame.counts[0] > 0, frame.counts[0], np.nan).astype(np.float32)
        band = cv2.resize(
            source, (columns, rows), interpolation=cv2.INTER_AREA if zoom > 1 else cv2.INTER_CUBIC
        )
        band = cv2.GaussianBlur(band, (0, 0), blur_px) if blur_px else band
        band = band + rng.normal(0, noise * np.nanmean(band), band.shape)
        counts = np.nan_to_num(band.clip(1, 65535)).round().astype(np.uint16)[None]
        return replace(frame, counts=counts, position=moved(frame.position, lambda pixel: zoom * pixel))

    return change


ACCURACY = {
    "clear": _case(),
    "40 % cloud": _case(lambda frame, rng: clouded(frame, rng, 0.4)),
    "any heading, off nadir, 2 % unknown shear": _case(any_heading, shear=0.02),
    "drifting strip": _drifting,
    "drifting strip, 600 rows of it sea": lambda pair, rng: _drifting(pair, rng, 600),
}

RELIEF = {
    "real terrain, 0 to 25 degrees": _over_relief("real", 0, 25, known=True),
    "real terrain, 25 degrees": _over_relief("real", 25, 25, known=True),
    "generated terrain, 0 to 25 degrees": _over_relief("generated", 0, 25, known=True),
    "generated terrain, 25 degrees": _over_relief("generated", 25, 25, known=True),
    "real terrain, 15 degrees, 40 % cloud": _over_relief("real", 15, 15, known=True, cloud=0.4),
    "real terrain, 15 degrees, NIR band": _over_relief("real", 15, 15, known=True, band="nir"),
    "real terrain, 25 degrees, a DEM blurred by 90 m": _over_relief("real", 25, 25, known=True, blur_posts=3),
}

UNKNOWN_RELIEF = {
    "real terrain, 0 to 4 degrees": _over_relief("real", 0, 4, known=False),
    "generated terrain, 4 to 8 degrees": _over_relief("generated", 4, 8, known=False),
    "half plain, 4 to 25 degrees": _over_relief("half", 4, 25, known=False),
    "lone hills, 4 to 25 degrees": _over_relief("hills", 4, 25, known=False),
}

ANY_PART = _case(lambda frame, rng: any_part(frame, rng, round(min(frame.shape) * rng.uniform(0.8, 1))))

WIDE = {
    "5 km, 10 degrees, 8 %, on request": _case(
        shift_m=5000,
        rotation_deg=10,
        scale=0.08,
        search={"max_shift_m": 5000, "max_rotation_deg": 10, "max_scale": 0.08},
    ),
}

OTHER_SENSOR = {
    "green band": _case(band="green"),
    "SWIR band (20 m)": _case(band="swir22"),
    "NIR band": _case(band="nir"),
    "20 m pixels": _case(_other_camera(zoom=2)),
    "30 m pixels": _case(_other_camera(zoom=3)),
    "blur of 1.5 px": _case(_other_camera(blur_px=1.5)),
    "noise at SNR 10": _case(_other_camera(noise=0.1)),
    "green, 15 m, blur of 0.7 px, SNR 30": _case(_other_camera(1.5, 0.7, 1 / 30), band="green"),
}

TABLES = {
    "accuracy": ACCURACY,
    "sensor": OTHER_SENSOR,
    "wide": WIDE,
    "relief": RELIEF,
    "unknown-relief": UNKNOWN_RELIEF,
}

# Cloud and open sea with no ground in sight: (file, left, top, side).
OVERCAST = ("georef/rural/2016-05-29.jp2", 1600, 200, 448)
OPEN_SEA = ("events/train/urban/beirut/S2/2017-10-03.tif", 0, 0, 140)


def hostile_cases(data_dir, pairs):
    """Frames that must get no fix, and frames on which a fix is likely to be wrong."""

    def in_place_of(pair, rng, counts):
        frame = displaced(one_band(any_part(pair.frame, rng)), rng, shift_m=rng.uniform(0, 1000))
        counts = np.rot90(counts, rng.integers(4))
        missing = np.maximum(np.subtract(frame.shape, counts.shape), 0)
        filled = np.pad(counts, [(0, each) for each in missing], mode="symmetric")
        return Trial(
            replace(frame, counts=filled[None, : frame.shape[0], : frame.shape[1]].copy()),
            None,
            error={"shift_m": 300, "rotation_deg": 0, "scale": 0},
        )

    def other_place(pair, rng):
        others = [each for each in pairs if each.name[:-1] != pair.name[:-1]]
        return in_place_of(
            pair, rng, one_band(any_part(others[rng.integers(len(others))].frame, rng)).counts[0]
        )

    def real(path, left, top, side):
        frame = cut(one_band(read_frame(data_dir / path, need_names=False)), left, top, side, side)
        return lambda pair, rng: in_place_of(pair, rng, frame.counts[0])

    return {
        "another place": other_place,
        "all cloud": real(*OVERCAST),
        "open water": real(*OPEN_SEA),
        "60 to 95 % cloud": _case(lambda frame, rng: clouded(frame, rng, rng.uniform(0.6, 0.95))),
        "frames of 256 px": _case(lambda frame, rng: any_part(frame, rng, 256), shear=0.01),
        "prior beyond reach: 2 km, 8 degrees": _case(shift_m=2000, rotation_deg=8),
    }
