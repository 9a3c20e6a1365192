"""Real pairs of dates, and frames made from them whose true position is known."""

import cmath
import json
import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ground.imagery import read_frame, read_frames
from onboard.frames.bands import SIX_BANDS
from onboard.frames.frame import Frame
from onboard.frames.position import LONLAT, Position
from onboard.georef.north_up import Axes, choose_band, project
from sim.scene.weather import cloud_layer, under_cloud

LARGEST_FRAME_PX = 1400


@dataclass(frozen=True)
class Pair:
    """`frame.position` is the truth: the file's, moved so that the frame lies on the reference."""

    group: str
    name: str
    reference: Frame
    frame: Frame
    seed: int = 0  # of its terrain


def real_pairs(data_dir, groups=("train", "test", "rural", "desert")):
    """Each place twice, with either date as the reference."""
    places = [
        (split, city / "S2")
        for split in ("train", "test")
        for city in sorted((data_dir / "events" / split / "urban").iterdir())
    ]
    places += [(name, data_dir / "georef" / name) for name in ("rural", "desert")]
    for group, folder in places:
        if group in groups:
            dates = read_frames(sorted(folder.iterdir()), need_names=False)
            name = folder.parent.name if folder.name == "S2" else group
            for number, (reference, frame) in enumerate((dates, dates[::-1])):
                yield Pair(group, f"{name}-{number}", reference, _registered(frame, reference))


def seasonal_pairs(data_dir):
    """By name, the two ways round of each pair that is seasons, years or sensors apart."""
    pairs = {}
    for name in ("pennsylvania-seasons", "dakota-ten-years", "karoo-two-sensors"):
        folder = data_dir / "georef" / name
        reference, frame = (
            read_frame(folder / f"{each}.tif", need_names=False) for each in ("reference", "frame")
        )
        east_m, north_m = json.loads((folder / "truth.json").read_text())["offset_m"]
        a, b, x, d, e, y = frame.position.transform
        frame = replace(frame, position=Position(frame.position.crs, (a, b, x + east_m, d, e, y + north_m)))
        pairs[name] = [Pair(name, f"{name}-0", reference, frame), Pair(name, f"{name}-1", frame, reference)]
    return pairs


def _registered(frame, reference):
    """The frame, cut to the reference's footprint, and moved by the offset that phase correlation finds."""
    left, top = np.rint(frame.position.map_to_frame(*reference.position.frame_to_map(0, 0))).astype(int)
    rows = min(frame.shape[0], top + reference.shape[0]) - max(top, 0)
    columns = min(frame.shape[1], left + reference.shape[1]) - max(left, 0)
    frame = cut(frame, max(left, 0), max(top, 0), columns, rows)
    reference = cut(reference, max(-left, 0), max(-top, 0), columns, rows)
    offset = phase_offset(*(one_band(each).counts[0] for each in (reference, frame)))
    return replace(frame, position=moved(reference.position, lambda pixel: pixel + offset))


def phase_offset(reference, image):
    """What to add to a pixel of `image` to get the reference's, to 0.01 px."""
    both = cv2.erode(
        ((reference > 0) & (image > 0)).astype(np.uint8), np.ones((41, 41), np.uint8), borderValue=0
    )
    taper = cv2.GaussianBlur(both.astype(np.float32), (0, 0), 5)
    logs = (np.log(each.astype(np.float32) + 200) for each in (reference, image))
    first, second = (np.fft.fft2((each - cv2.GaussianBlur(each, (0, 0), 4)) * taper) for each in logs)
    cross = first * second.conj()
    down, across = np.fft.fftfreq(cross.shape[0]), np.fft.fftfreq(cross.shape[1])
    # Near the Nyquist frequency the phase is mostly aliasing.
    cross *= (np.hypot(down[:, None], across) < 0.35) / (np.abs(cross) + 1e-9)
    shifts = np.arange(-3, 3, 0.01)
    surface = (
        np.exp(2j * np.pi * np.outer(shifts, down)) @ cross @ np.exp(2j * np.pi * np.outer(across, shifts))
    )
    row, column = np.unravel_index(surface.real.argmax(), surface.shape)
    return complex(shifts[column], shifts[row])


def one_band(frame, band=""):
    index = choose_band(frame.bands, band)
    numbers = {"scale": frame.scales[index], "offset": frame.offsets[index]}
    return replace(frame, counts=frame.counts[index : index + 1], bands=[frame.bands[index]], **numbers)


def moved(position, source_of):
    """The position of an image whose pixel p shows pixel `source_of(p)` of the old one; an affine map."""
    pixels = source_of(np.array([0, 1000, 1000j]))
    x, y = position.frame_to_map(pixels.real, pixels.imag)
    return Position(position.crs, (*(x[1:] - x[0]) / 1000, x[0], *(y[1:] - y[0]) / 1000, y[0]))


def cut(frame, left, top, columns, rows):
    counts = np.ascontiguousarray(frame.counts[:, top : top + rows, left : left + columns])
    return replace(frame, counts=counts, position=moved(frame.position, lambda p: p + complex(left, top)))


def any_part(frame, rng, side_px=LARGEST_FRAME_PX):
    rows, columns = np.minimum(frame.shape, side_px)
    top, left = rng.integers(0, np.subtract(frame.shape, (rows, columns)) + 1)
    return cut(frame, left, top, columns, rows)


def resampled(frame, source_of, shape):
    """The frame as a camera would see it whose pixel p falls on `source_of(p)`."""
    row, column = np.indices(shape) + 0.5
    source = source_of(column + 1j * row) - (0.5 + 0.5j)
    maps = source.real.astype(np.float32), source.imag.astype(np.float32)
    valid = cv2.erode((frame.counts[0] > 0).astype(np.uint8), np.ones((7, 7), np.uint8), borderValue=0)
    counts = np.stack([cv2.remap(band, *maps, cv2.INTER_LANCZOS4).clip(1) for band in frame.counts])
    counts *= cv2.remap(valid, *maps, cv2.INTER_NEAREST)
    return replace(frame, counts=counts, position=moved(frame.position, source_of))


def any_heading(frame, rng):
    """Turned by any angle, and squeezed by a tenth in any direction, as from 25 degrees off nadir."""
    turn, squeeze = (cmath.rect(size, rng.uniform(0, 2 * math.pi)) for size in (1.05, 0.05))
    middle = complex(*frame.shape[::-1]) / 2
    return resampled(
        frame, lambda p: middle + turn * (p - middle) + squeeze * np.conj(p - middle), frame.shape
    )


def ground_axes(frame):
    """The frame's steps for a metre east and a metre south, at its centre."""
    lon, lat = frame.position.to_crs(LONLAT, frame.shape[1] / 2, frame.shape[0] / 2)
    return Axes(*map(complex, project(frame.position, lon, lat, 1.0)[1]))


def displaced(frame, rng, shift_m=1000.0, rotation_deg=3.0, scale=0.03, shear=0.0):
    """The same pixels with a prior that is out by all of these at once, on the ground, in any direction."""
    middle = complex(*frame.shape[::-1]) / 2
    metre = ground_axes(frame)
    shift, skew = (cmath.rect(size, rng.uniform(0, 2 * math.pi)) for size in (shift_m, shear / 2))
    turn = cmath.rect(1 + scale * rng.choice([-1, 1]), math.radians(rotation_deg) * rng.choice([-1, 1]))

    def source_of(pixel):
        ground = metre.to_view(pixel - middle)
        return middle + metre.to_frame(turn * ground + skew * ground.conj() + shift)

    return replace(frame, position=moved(frame.position, source_of))


def clouded(frame, rng, share):
    """Under generated cloud and its shadow, with no mask to say where."""
    bands = [SIX_BANDS.index(band if band in SIX_BANDS else "red") for band in frame.bands]
    reflectance = under_cloud(
        np.nan_to_num(frame.reflectance()), *cloud_layer(rng, frame.shape, share), bands
    )
    counts = np.rint(reflectance / frame.scales[:, None, None]).clip(1, 65535).astype(np.uint16)
    return replace(frame, counts=counts * (frame.counts > 0))


def tile_errors_px(position, covers, truth, to_map=None):
    """The error at the centre of each 32 px tile that has data, and whether the fix trusts that tile."""
    row, column = np.meshgrid(*(np.arange(16.0, side - 15, 32) for side in truth.shape))
    shown = truth.counts[0, row.astype(int), column.astype(int)] > 0
    column, row = column[shown], row[shown]
    found_column, found_row = position.map_to_frame(*(to_map or truth.position.frame_to_map)(column, row))
    trusted = covers(column, row) if covers else np.ones(len(row), bool)
    return np.hypot(found_column - column, found_row - row), trusted


def errors_px(position, truth, to_map=None):
    """Root mean square and worst error over an 11 x 11 grid of the frame, where it has data."""
    rows, columns = truth.shape
    row, column = np.meshgrid(np.linspace(0.5, rows - 0.5, 11), np.linspace(0.5, columns - 0.5, 11))
    shown = truth.counts[0, row.astype(int), column.astype(int)] > 0
    true_place = (to_map or truth.position.frame_to_map)(column, row)
    found_column, found_row = position.map_to_frame(*true_place)
    errors = np.hypot(found_column - column, found_row - row)[shown]
    return float(np.sqrt(np.mean(errors**2))), float(errors.max())
