"""Before, after, scores and what was sent, for the pass that first showed each event well."""

from dataclasses import dataclass

import cv2
import numpy as np
from matplotlib import colormaps

from ground.pictures import colour_bands
from onboard.frames.grid import TILE_PX
from sim.flight.mission import Flight
from sim.flight.policies import TITLES
from sim.flight.seen_frames import View, take_picture
from sim.places import Change, Place
from sim.pointing import Tilted, project
from sim.report.wording import duration

SCORE_COLOURS = "inferno"
DEADLINE_H = 24
MAX_EXHIBITS = 12
_OUTLINE_RGB = (0, 229, 255)
_BACKDROP_RGB = (34, 40, 49)
_UNSCORED_RGB = (150, 156, 165)


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    rgb: np.ndarray


@dataclass(frozen=True)
class Exhibit:
    title: str
    panels: list[Panel]


def make_exhibits(flight: Flight) -> list[Exhibit]:
    shown: dict[View, list[Change]] = {}
    for place in flight.plan.places:
        for change in sorted(place.changes, key=lambda change: change.time):
            seen_px = {view: view.seen_px(change) for view in flight.views if view.shot.place is place}
            seen_px = {view: px for view, px in seen_px.items() if px and "scored" in view.status} or seen_px
            if most_px := max(seen_px.values(), default=0):
                shown.setdefault(next(view for view in seen_px if seen_px[view] >= 0.7 * most_px), []).append(
                    change
                )
    return [_exhibit(flight, view, changes) for view, changes in list(shown.items())[:MAX_EXHIBITS]]


def _exhibit(flight: Flight, after: View, changes: list[Change]) -> Exhibit:
    place, first_change = after.shot.place, min(change.time for change in changes)
    earlier = [view for view in flight.views if view.shot.place is place and view.time < first_change]
    after_rgb = _picture(flight, after)
    outlined = after_rgb.copy()
    for change in place.changes:
        if change.time <= after.time:
            contours, _ = cv2.findContours(
                change.mask.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE
            )
            cv2.drawContours(
                outlined, contours, -1, _OUTLINE_RGB, 1 + max(outlined.shape) // 400, cv2.LINE_AA
            )
    colours = colormaps[SCORE_COLOURS](after.scores, bytes=True)[:, :3]
    colours[np.isnan(after.scores)] = _UNSCORED_RGB
    heat = _paint_tiles(place, after.place_tile, colours)
    panels = [
        Panel("After", f"{after.time:%d %b %H:%M}, the true change outlined", outlined),
        Panel(
            "Scores on board",
            "brighter is more change; grey is unscored",
            cv2.addWeighted(heat, 0.8, after_rgb, 0.2, 0),
        ),
        *(
            _sent(flight, after, after_rgb, policy)
            for policy in ("tilewatch", "fifo")
            if policy in flight.ledgers
        ),
    ]
    if earlier:
        before = min(reversed(earlier), key=lambda view: round(view.cloud_share, 1))
        panels.insert(0, Panel("Before", f"{before.time:%d %b %H:%M}", _picture(flight, before)))
    return Exhibit("; ".join(change.name for change in changes), panels)


def _deadline_s(flight: Flight, view: View) -> float:
    """When nine in ten of the tiles that tilewatch selected had arrived, or else a day after the pass."""
    arrival_s = flight.ledgers["tilewatch"].arrival_s
    times_s = sorted(
        arrival_s.get((view.number, index), np.inf) for index in np.flatnonzero(view.selected).tolist()
    )
    latest_s = view.shot.overpass.time_s + DEADLINE_H * 3600
    return min(times_s[len(times_s) * 9 // 10], latest_s) if times_s else latest_s


def _sent(flight: Flight, view: View, rgb: np.ndarray, policy: str) -> Panel:
    taken_s, deadline_s = view.shot.overpass.time_s, _deadline_s(flight, view)
    arrival_s = flight.ledgers[policy].arrival_s
    arrived = [
        index for index in range(len(view.tiles)) if arrival_s.get((view.number, index), np.inf) <= deadline_s
    ]
    covered = _paint_tiles(view.shot.place, view.place_tile[arrived], np.full((len(arrived), 3), 255)) == 255
    ghost = (0.12 * rgb.mean(axis=2, keepdims=True) + _BACKDROP_RGB).astype(np.uint8)
    caption = f"{len(arrived)} of {len(view.tiles)} tiles, within {duration((deadline_s - taken_s) / 3600)}"
    return Panel(f"Sent: {TITLES[policy].lower()}", caption, np.where(covered, rgb, ghost))


def _paint_tiles(place: Place, tiles: np.ndarray, colours: np.ndarray) -> np.ndarray:
    canvas = np.full((place.tile_count, 3), _BACKDROP_RGB, np.uint8)
    canvas[tiles] = colours
    canvas = canvas.reshape(*place.tile_shape, 3).repeat(TILE_PX, axis=0).repeat(TILE_PX, axis=1)
    (top, left), (rows, columns) = place.inset_px, place.ground.shape
    return np.ascontiguousarray(canvas[top : top + rows, left : left + columns])


def _picture(flight: Flight, view: View) -> np.ndarray:
    """The frame turned north up. The stretch is the cloud-free ground's, so dates and skies compare."""
    ground, bands = view.shot.place.ground, colour_bands(flight.plan.bands)
    exposure = take_picture(flight.plan, view.number)
    planes = exposure.frame.reflectance(bands)
    seen = np.stack(
        [project(plane, exposure.true_position, ground.position, ground.shape) for plane in planes]
    )
    if isinstance(exposure.true_position, Tilted):
        seen = np.stack([exposure.true_position.upright(plane) for plane in seen])
    reference = view.shot.place.reflectance(flight.plan.scenario.start, bands)[0][:, ::4, ::4]
    black = 0.75 * np.nanpercentile(reference, 1, axis=(1, 2), keepdims=True)
    white = 1.15 * np.nanpercentile(reference - black, 99.5)
    shade = np.clip((seen - black) / white, 0, 1).transpose(1, 2, 0) ** 0.75
    return np.where(np.isnan(shade), _BACKDROP_RGB, 255 * shade).astype(np.uint8, order="C")
