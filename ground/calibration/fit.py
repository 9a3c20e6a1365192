"""`calibrate`: from raw frames and a reference to a camera's figures, or to the reason why there are none."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from ground.calibration.defects import (
    Plane,
    blind_level,
    bridged,
    column_medians,
    dead_columns,
    saturation_of,
    stripes,
)
from ground.calibration.evidence import MORE_EVIDENCE, judge, require_area
from ground.calibration.matching import Placement, place
from ground.calibration.reference import Reference
from ground.calibration.response import CELL_PX, BandResponse, fit_responses
from onboard.camera import BandFigures, Camera
from onboard.camera.figures import FLAT_RANGE
from onboard.camera.sun import sun_angles_deg, sunlight
from onboard.errors import InputError, NoAnswer, TilewatchWarning
from onboard.frames.bands import find_band
from onboard.frames.frame import Frame
from onboard.frames.position import LONLAT

MAX_LAG_PX = (1200, 100)  # rows and columns between the bands and the position
_MOST_ROWS, _DARK_ROWS = 3072, 256
_LOWEST_SUN_DEG, _DARK_SUN_DEG = 10.0, -6.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted `camera`, and the evidence for it.

    Attributes:
        anchor: The band that a frame's position refers to. Its offset is zero.
        responses: For each band, what its dark level, gain and flat field were fitted to.
        used: The frames that matched the reference, each with how far out its position was, in pixels.
        dark_frames: The frames, taken at night, that gave the dark levels.
        reference_days: The most days between one of the `used` frames and the reference, if that has a date.
    """

    camera: Camera
    anchor: str
    responses: dict[str, BandResponse]
    used: list[tuple[str, float]]
    dark_frames: list[str]
    reference_days: int | None


@dataclass(frozen=True, eq=False)
class _View:
    """The part of one daylight frame that is used."""

    frame: Frame
    rows: range
    counts: NDArray[np.integer]
    light: float

    def plane(self, band: int, saturation: int | None, keep_cloud: bool = False) -> Plane:
        """NaN where a pixel is lost, clipped or masked."""
        counts = self.counts[band]
        unknown = (counts <= 1) | (counts == self.frame.nodata) | (counts == saturation)
        if self.frame.cloud is not None and not keep_cloud:
            unknown |= np.asarray(self.frame.cloud[self.rows.start : self.rows.stop, :], bool)
        return np.where(unknown, np.float32(np.nan), counts.astype(np.float32))


def calibrate(
    frames: Sequence[Frame],
    reference: Frame,
    *,
    max_shift_m: float = 1000.0,
    max_rotation_deg: float = 3.0,
    max_scale: float = 0.03,
    progress: Callable[[], object] = lambda: None,
) -> Calibration:
    """Fit a camera to its raw frames.

    Args:
        frames: Raw counts, each with a time and a rough position. Those taken at night give the dark levels.
        reference: Reflectance of the same ground in the same bands, with a true position.
        max_shift_m: How far out a rough position may be.
        max_rotation_deg: The same for its heading.
        max_scale: The same for its scale, as a share.
        progress: Called after each frame.

    Raises:
        InputError: The frames are not of one camera, or the reference cannot serve for them.
        NoAnswer: The evidence is too thin.
    """
    _check(frames, reference)
    views, nights = _by_daylight(frames)
    bands, columns = list(frames[0].bands), frames[0].shape[1]
    saturation = saturation_of([view.counts for view in views])
    dead, darks = [], []
    for index in range(len(bands)):
        lines = np.concatenate([view.plane(index, saturation, keep_cloud=True) for view in views])
        dead.append(dead_columns(lines))
        darks.append(_dark_by_column(nights, index, dead[-1]) if nights else blind_level(lines, dead[-1]))
    matched: list[tuple[_View, Reference, Placement]] = []
    failures: list[InputError | NoAnswer] = []
    for view in views:
        assert view.frame.position is not None
        shift_px = math.ceil(max_shift_m / view.frame.position.pixel_size_m(view.frame.shape))
        try:
            near = Reference(
                reference, view.frame, view.rows, (MAX_LAG_PX[0] + shift_px, MAX_LAG_PX[1] + shift_px)
            )
            planes = {
                band: _for_matching(view.plane(index, None), dead[index]) for index, band in enumerate(bands)
            }
            matched.append((view, near, place(planes, near, max_rotation_deg, max_scale)))
        except InputError as error:
            failures.append(error)
        except NoAnswer as reason:
            failures.append(NoAnswer(f"{view.frame.name}: {reason}."))
        progress()
    if not matched:
        raise (
            failures[0] if isinstance(failures[0], InputError) else NoAnswer(f"{failures[0]} {MORE_EVIDENCE}")
        )
    for failure in failures:
        warnings.warn(f"{failure} That frame is left out.", TilewatchWarning, stacklevel=2)

    misses_px = np.array(
        [[_miss_px(view, placement, band) for band in bands] for view, _, placement in matched]
    )
    anchor = _anchor(misses_px)
    offsets_px = np.median(
        [[each.offset_px(band, bands[anchor]) for band in bands] for _, _, each in matched], axis=0
    )
    responses = {}
    for index, band in enumerate(bands):
        parts = [_groups(*each, index, offsets_px[:, 1], dead[index], saturation) for each in matched]
        counts, lit = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        require_area(band, int((np.isfinite(counts) & (lit > 0)).sum()) * CELL_PX)
        dark = None if darks[index] is None else np.asarray(darks[index])
        responses[band] = BandResponse(counts, lit, round(offsets_px[index, 0] / CELL_PX), dark)
    fit_responses(list(responses.values()))

    days = _days_between([view.frame for view, _, _ in matched], reference)
    figures = {}
    for (band, response), offset_px, is_dead in zip(responses.items(), offsets_px, dead, strict=True):
        judge(band, response, days)
        is_dead = is_dead | (response.flat < 2 * FLAT_RANGE[0]) | (response.flat > FLAT_RANGE[1] / 2)
        figures[band] = BandFigures(
            gain=1 / response.slope,
            dark=response.dark if response.known_dark is None else response.known_dark,
            flat=np.where(is_dead, 1.0, response.flat),
            dead_columns=np.flatnonzero(is_dead).tolist(),
            offset_rows=float(offset_px[1]),
            offset_columns=float(offset_px[0]),
        )
    used = [
        (view.frame.name, float(miss[anchor])) for (view, _, _), miss in zip(matched, misses_px, strict=True)
    ]
    camera = Camera(figures, columns=columns, saturation=saturation, name="the fitted camera")
    return Calibration(camera, bands[anchor], responses, used, [frame.name for frame in nights], days)


def _check(frames: Sequence[Frame], reference: Frame) -> None:
    if not frames:
        raise InputError("there is no raw frame to fit to. Give one or more.")
    first = frames[0]
    for frame in frames:
        if frame.time is None:
            frame.refuse(
                "has no time, so the sun's height is not known. Put it in the file's name, as in "
                "20250604T103000."
            )
        if frame.position is None:
            frame.refuse("has no position. Give it a rough one, good to about a kilometre.")
        if (frame.bands, frame.shape[1]) != (first.bands, first.shape[1]):
            frame.refuse(
                f"has {frame.shape[1]} columns of {', '.join(frame.bands)}, and {first.name} has "
                f"{first.shape[1]} of {', '.join(first.bands)}. Give frames of one camera, at its full width."
            )
    if reference.position is None:
        reference.refuse("has no position. Give a georeferenced reference.")
    if missing := [band for band in first.bands if find_band(band, reference.bands) is None]:
        reference.refuse(
            f"has no {' or '.join(missing)} band, only {', '.join(reference.bands)}. Give a reference with "
            "all the camera's bands, or leave those out with --bands."
        )


def _days_between(frames: Sequence[Frame], reference: Frame) -> int | None:
    if reference.time is None:
        return None
    return max(abs((frame.time.date() - reference.time.date()).days) for frame in frames if frame.time)


def _by_daylight(frames: Sequence[Frame]) -> tuple[list[_View], list[Frame]]:
    views, nights, unused = [], [], []
    for frame in frames:
        assert frame.position is not None and frame.time is not None
        top = max(frame.shape[0] - _MOST_ROWS, 0) // 2
        rows = range(top, min(top + _MOST_ROWS, frame.shape[0]))
        frame.position.pixel_size_m(frame.shape)  # refuses a position that is off the Earth
        lon, lat = frame.position.to_crs(LONLAT, frame.shape[1] / 2, frame.shape[0] / 2)
        sun_deg, _ = sun_angles_deg(frame.time, float(lat), float(lon))
        counts = np.asarray(frame.counts[:, rows.start : rows.stop, :])
        if sun_deg >= _LOWEST_SUN_DEG:
            views.append(_View(frame, rows, counts, sunlight(frame.time, sun_deg)))
        elif sun_deg <= _DARK_SUN_DEG and _is_blank(counts):
            nights.append(frame)
        else:
            unused.append(
                f"{frame.name}: at {frame.time:%F %T} UTC the sun is {sun_deg:.0f} degrees high there, "
                f"and it takes {_LOWEST_SUN_DEG:g}. Check that the frame has its time of day, in UTC."
            )
    if not views:
        raise InputError(
            unused[0] if unused else f"{frames[0].name}: was taken at night. Give a frame by daylight."
        )
    for reason in unused:
        warnings.warn(f"{reason} That frame is left out.", TilewatchWarning, stacklevel=3)
    return views, nights


def _is_blank(counts: NDArray[np.integer]) -> bool:
    """Noise differs as much from one line to the next as over many. Ground does not."""
    near, far = (
        np.abs(counts[:, step:_DARK_ROWS] - counts[:, :_DARK_ROWS][:, :-step].astype(np.float32))
        for step in (1, 16)
    )
    return bool(far.size and far.mean() <= 1.2 * near.mean())


def _dark_by_column(nights: Sequence[Frame], band: int, dead: NDArray[np.bool_]) -> NDArray[np.float64]:
    lines = np.concatenate([np.asarray(frame.counts[band, :_DARK_ROWS, :], np.float32) for frame in nights])
    dark = column_medians(lines)
    return np.where(dead, np.median(dark), dark)


def _for_matching(counts: Plane, dead: NDArray[np.bool_]) -> Plane:
    if dead.all():
        return counts
    counts[:, dead] = np.nan
    return bridged(counts * np.exp(-stripes(np.log(counts[::2]))).astype(np.float32), dead)


def _miss_px(view: _View, placement: Placement, band: str) -> float:
    """How far the middle of a band lies from where the rough position has it."""
    middle = np.array([view.frame.shape[1] / 2, len(view.rows) / 2])
    return float(np.hypot(*(placement.to_rough(band) @ (*middle, 1) - middle - (0, view.rows.start))))


def _anchor(misses_px: NDArray[np.float64]) -> int:
    """The first band, unless the frames' positions clearly belong to another."""
    typical_px = np.sqrt(np.mean(misses_px**2, axis=0))
    return int(typical_px.argmin()) if typical_px.min() < typical_px[0] / 2 else 0


def _groups(
    view: _View,
    reference: Reference,
    placement: Placement,
    band: int,
    lags_rows: NDArray[np.float64],
    dead: NDArray[np.bool_],
    saturation: int | None,
) -> tuple[Plane, Plane]:
    """A band's counts and the lit reference, as means of groups of rows that are the same in all bands."""
    name, counts = view.frame.bands[band], view.plane(band, saturation)
    counts[:, dead] = np.nan
    lit = reference.seen(name, placement.to_rough(name), counts.shape) * np.float32(view.light)
    if reference.coarseness > 1.3:  # along the columns only, so that each keeps its own response
        blur = cv2.getGaussianKernel(2 * round(reference.coarseness) + 1, reference.coarseness / 2)
        counts = np.asarray(cv2.sepFilter2D(counts, -1, np.ones(1), blur))
    lags = np.rint(lags_rows).astype(int)
    before, after = lags.max() - lags[band], lags[band] - lags.min()
    after += -(before + len(counts) + after) % CELL_PX
    counts, lit = (
        np.pad(each, ((before, after), (0, 0)), constant_values=np.nan)
        .reshape(-1, CELL_PX, each.shape[1])
        .mean(axis=1)
        for each in (counts, lit)
    )
    return counts, lit
