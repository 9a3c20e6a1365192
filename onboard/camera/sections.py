"""A raw frame in sections of lines, each with its own sun and its own band offsets.

A section's figures depend only on its own lines and earlier ones. So a strip that comes line by line is
corrected just as the whole frame is.
"""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.camera.figures import Camera
from onboard.camera.sun import sun_angles_deg, sunlight
from onboard.frames.frame import Pixels
from onboard.frames.position import LONLAT, Position

SECTION_ROWS = 256
# Within a step, counts are left as the camera gave them.
_SUNLIGHT_STEP = math.log(1.005)
_CHECKED_PATCHES, _FAR_UNDER_DARK = 4, 0.5
_REMEDY = "Give raw frames of that camera, or calibrate this one."


class RawLines(Protocol):
    """A frame, or a strip as far as it has come."""

    @property
    def counts(self) -> Pixels: ...
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def bands(self) -> Sequence[str]: ...
    @property
    def nodata(self) -> int | None: ...
    @property
    def time(self) -> datetime | None: ...
    @property
    def position(self) -> Position | None: ...
    def refuse(self, message: str) -> NoReturn: ...


@dataclass(frozen=True, eq=False)
class Measured:
    """A section's `drift_px` (band, 2) from the calibrated offsets, and which bands bear theirs out."""

    drift_px: NDArray[np.float64]
    is_confirmed: NDArray[np.bool_]
    saturated_share: float
    offsets: NDArray[np.int64]  # with the drift, as `Detectors` takes them


class Sections:
    """Corrects windows of raw lines. It is safe on several threads."""

    def __init__(self, raw: RawLines, camera: Camera) -> None:
        from onboard.camera.detector import Detectors  # numba is slow to import
        from onboard.camera.offsets import OffsetTracker

        _check_fit(raw, camera)
        self.raw, self.camera = raw, camera
        figures = [camera.bands[band] for band in raw.bands]
        self._detectors = Detectors(camera, tuple(raw.bands), raw.counts, raw.nodata)
        self.gains = np.array([each.gain for each in figures])
        self.pedestals = self._detectors.pedestals
        self._offsets_px = np.array([(each.offset_rows, each.offset_columns) for each in figures], np.float64)
        whole_px = np.rint(self._offsets_px).astype(int)
        self._spread_px = np.maximum([-whole_px.min(axis=0), whole_px.max(axis=0)], 0).tolist()
        self._tracker = OffsetTracker(raw.bands, self._offsets_px)
        self._measured: dict[int, Measured] = {}
        self._elevations_deg: dict[int, float] = {}
        self._next_to_measure, self._measuring = 0, threading.Lock()
        self._first_light = self._light(0)

    @property
    def reach_rows(self) -> NDArray[np.int64]:
        """(band, 2): the first and the last raw line that an aligned row may need, counted from that row."""
        from onboard.camera.detector import SUPPORT_PX
        from onboard.camera.offsets import MAX_DRIFT_PX

        margin = SUPPORT_PX + 2 * (MAX_DRIFT_PX + 2)
        return np.floor(self._offsets_px[:, :1] + (-margin, margin + 1)).astype(np.int64)

    def sun_elevation_deg(self, section: int) -> float:
        """Over the middle of a section."""
        if section not in self._elevations_deg:
            raw, elevation_deg = self.raw, self.camera.sun_elevation_deg or 0.0
            if raw.time is not None and raw.position is not None:
                lon, lat = raw.position.to_crs(LONLAT, raw.shape[1] / 2, (section + 0.5) * SECTION_ROWS)
                if not (math.isfinite(lon) and abs(lat) <= 90):
                    raw.refuse("is off the Earth. Check that its CRS and transform belong together.")
                elevation_deg, _ = sun_angles_deg(raw.time, float(lat), float(lon))
            self._elevations_deg[section] = elevation_deg
        return self._elevations_deg[section]

    def is_night(self, rows: range) -> bool:
        """Whether the sun is too low over all these rows."""
        lowest_deg = self.camera.min_sun_elevation_deg
        return all(self.sun_elevation_deg(section) < lowest_deg for section in _sections_of(rows))

    def _light(self, section: int) -> float:
        elevation_deg = max(self.sun_elevation_deg(section), self.camera.min_sun_elevation_deg)
        time = self.raw.time
        return math.sin(math.radians(elevation_deg)) if time is None else sunlight(time, elevation_deg)

    def sunlight(self, section: int) -> float:
        """The light on a section, as a share of that from a sun overhead at 1 au."""
        steps = round(math.log(self._light(section) / self._first_light) / _SUNLIGHT_STEP)
        return self._first_light * math.exp(steps * _SUNLIGHT_STEP)

    def measured(self, rows: range) -> list[Measured]:
        """The sections that these rows lie in."""
        sections = _sections_of(rows)
        self._measure_before(sections.stop)
        return [self._measured[section] for section in sections]

    def _measure_before(self, stop: int) -> None:
        with self._measuring:
            for section in range(self._next_to_measure, stop):
                self._measured[section], self._next_to_measure = self._measure(section), section + 1

    def forget_before(self, row: int) -> int:
        """Let go of the sections that end by this row. Returns the first row that may still be read."""
        first = row // SECTION_ROWS
        self._measure_before(first)
        for known in (self._measured, self._elevations_deg):
            for section in [section for section in known if section < first]:
                del known[section]
        return min(row, self._next_to_measure * SECTION_ROWS)

    def fill(
        self,
        window: NDArray[np.uint16],
        bands: NDArray[np.int64],
        corner: tuple[int, int],
        light: float,
        wanted: NDArray[np.int64] | None = None,
    ) -> None:
        """Correct into `window` (band, row, column), as if all of it lay under this much `light`.

        With `wanted` boxes of (top, bottom, left, right), the rest of it may be left as it is.
        """
        (top, left), detectors = corner, self._detectors
        rows, right = range(top, top + window.shape[1]), left + window.shape[2]
        for section, measured in zip(_sections_of(rows), self.measured(rows), strict=True):
            start, stop = max(section * SECTION_ROWS, top), min((section + 1) * SECTION_ROWS, rows.stop)
            if self.sun_elevation_deg(section) < self.camera.min_sun_elevation_deg:
                window[:, start - top : stop - top] = 0
                continue
            box, brighten = (start, stop, left, right), light / self.sunlight(section)
            held = detectors.hold(box, measured.offsets)
            detectors.align(held, box, wanted, bands, measured.offsets, brighten, window, corner)

    def _measure(self, section: int) -> Measured:
        from onboard.camera.detector import in_steps
        from onboard.camera.offsets import PATCH_PX, patches_of

        tracker, tally = self._tracker, np.tile(np.array([0, 0, 0, 1 << 16, 0]), (len(self.gains), 1))
        rows, columns = self._seen_by_all(section)
        if min(len(rows), len(columns)) >= PATCH_PX // 2 and not self.is_night(rows):
            whole_px = tracker.whole_px()
            patches = (
                self._detectors.patch(box, PATCH_PX, whole_px, tally) for box in patches_of(rows, columns)
            )
            if self.camera.refine_offsets and len(self.gains) > 1:
                tracker.follow(patches, self.gains / self.sunlight(section), self.pedestals)
            else:
                deque(islice(patches, _CHECKED_PATCHES), maxlen=0)
        self._check_counts(tally)
        drift_px, share = tracker.drift_px(), float((tally[:, 1] / tally[:, 0].clip(1)).max())
        return Measured(drift_px, tracker.is_confirmed(), share, in_steps(self._offsets_px + drift_px))

    def _seen_by_all(self, section: int) -> tuple[range, range]:
        """The rows and columns of a section that every band has seen."""
        (up, left), (down, right) = self._spread_px
        rows = range(
            max(section * SECTION_ROWS, up), min((section + 1) * SECTION_ROWS, self.raw.shape[0] - down)
        )
        return rows, range(left, self.raw.shape[1] - right)

    def _check_counts(self, tally: NDArray[np.int64]) -> None:
        """Refuse a sample that this camera cannot have given."""
        camera = self.camera
        for band, pedestal, (known, _, beyond, lowest, highest) in zip(
            self.raw.bands, self.pedestals.tolist(), tally.tolist(), strict=True
        ):
            if beyond > known / 20:
                self.raw.refuse(
                    f"its {band} band has counts of up to {highest}, and {camera.name} saturates at "
                    f"{camera.saturation}. {_REMEDY}"
                )
            if lowest < highest < _FAR_UNDER_DARK * pedestal:
                self.raw.refuse(
                    f"its {band} band has counts of {highest} and less, far under the dark level of "
                    f"{pedestal} in {camera.name}. {_REMEDY}"
                )


def _sections_of(rows: range) -> range:
    return range(rows.start // SECTION_ROWS, -(-rows.stop // SECTION_ROWS))


def _check_fit(raw: RawLines, camera: Camera) -> None:
    if unknown := [band for band in raw.bands if band not in camera.bands]:
        raw.refuse(
            f"has the band {' and '.join(unknown)}, and {camera.name} has figures only for "
            f"{', '.join(camera.bands)}. {_REMEDY}"
        )
    if camera.columns not in (None, raw.shape[1]):
        raw.refuse(f"is {raw.shape[1]} columns wide, and {camera.name} is for {camera.columns}. {_REMEDY}")
    if (raw.time is None or raw.position is None) and camera.sun_elevation_deg is None:
        lacks, give = (
            ("time", "Put it in the file's name, as in 20250604T103000")
            if raw.time is None
            else ("position", "Give it a rough one")
        )
        raw.refuse(
            f"has no {lacks}, so the sun's height is not known. {give}, or set `sun_elevation_deg` in "
            f"{camera.name}."
        )
