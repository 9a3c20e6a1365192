"""What a frame from a raw camera says about that camera."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.camera import CorrectedFrame
from onboard.camera.gain_watch import Testimony, testimony, watch_gains, witnesses
from onboard.camera.sections import SECTION_ROWS
from onboard.frames.grid import TILE_PX
from onboard.model.encoder import Encoded
from onboard.pipeline.notes import Note, Notes
from onboard.pipeline.placing import Placed
from onboard.storage.counters import Counter
from onboard.storage.store import Store

_NOTABLE_DRIFT_PX = 2.0
_NOTABLE_SHARE = 0.2


def night_note(placed: Placed) -> Note | None:
    """Only if the sun is too low over all the tiles."""
    frame = placed.frame
    if not isinstance(frame, CorrectedFrame) or not frame.sections.is_night(rows := _rows_of(placed)):
        return None
    sun_deg = frame.sections.sun_elevation_deg((rows.start + len(rows) // 2) // SECTION_ROWS)
    return Notes.NIGHT(sun_deg=round(sun_deg, 1))


def hear_witnesses(placed: Placed, encoded: Encoded) -> Testimony | None:
    """Read the tiles by which the gains are watched."""
    frame = placed.frame
    if not isinstance(frame, CorrectedFrame):
        return None
    if not len(chosen := witnesses(placed.tiles, ~(encoded.has_gap | encoded.cloudy))):
        return None
    corners = np.rint(placed.centres_px[chosen] - TILE_PX / 2).astype(int)
    corners = corners.clip(0, np.subtract(frame.shape[::-1], TILE_PX)).tolist()
    counts = np.array([frame.counts[:, top : top + TILE_PX, left : left + TILE_PX] for left, top in corners])
    scales, offsets = (each.astype(np.float32)[:, None, None] for each in (frame.scales, frame.offsets))
    return testimony(placed.tiles[chosen], frame.bands, counts * scales + offsets)


def camera_notes(
    store: Store, placed: Placed, encoded: Encoded, heard: Testimony | None, alarms: NDArray[np.bool_]
) -> Iterator[Note]:
    """Inside the frame's transaction."""
    frame = placed.frame
    if not isinstance(frame, CorrectedFrame):
        return
    if heard and (drifts := watch_gains(store, heard, store.counted(Counter.FRAMES))):
        store.count(Counter.FRAMES_GAIN_DRIFT)
        band = max(drifts, key=lambda name: abs(drifts[name]))
        yield Notes.GAIN_DRIFT(band=band, change=round(drifts[band], 3), bands=len(drifts))
    sections = frame.sections.measured(_rows_of(placed))
    drifts_px = np.max([np.hypot(*section.drift_px.T) for section in sections], axis=0)
    if drifts_px.max() > _NOTABLE_DRIFT_PX:
        yield Notes.OFFSET_DRIFT(
            band=frame.bands[drifts_px.argmax()], drift_px=round(float(drifts_px.max()), 2)
        )
    doubtful = np.array(frame.bands)[~sections[-1].is_confirmed].tolist()
    if doubtful and frame.sections.camera.refine_offsets and alarms.mean() > _NOTABLE_SHARE:
        yield Notes.OFFSETS_UNCONFIRMED(bands=" and ".join(doubtful))
    saturated_share = float(np.mean([section.saturated_share for section in sections]))
    if saturated_share > np.mean(encoded.cloudy) + _NOTABLE_SHARE:
        yield Notes.SATURATED(share=round(saturated_share, 2))


def _rows_of(placed: Placed) -> range:
    """The raw lines under the tiles' centres."""
    assert isinstance(placed.frame, CorrectedFrame)
    rows = placed.frame.first_row + placed.centres_px[:, 1]
    return range(int(rows.min()), int(rows.max()) + 1)
