"""One frame, tile by tile, beside the truth about it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from onboard.downlink import TileBatch
from onboard.downlink.contact import tile_wire_bytes
from onboard.frames.frame import Frame
from onboard.frames.grid import TILE_PX, TileSet
from onboard.frames.position import Position
from onboard.frames.tiling import Tiling, tile_frame
from onboard.model.cutter import Cutter
from onboard.pipeline.result import Result
from sim.camera import Exposure, expose
from sim.places import Change
from sim.timetable import Plan, Shot

# A change, and one tile of its place.
ChangedTile = tuple[Change, int]


@dataclass(frozen=True, eq=False)
class View:
    """Arrays have one element for each tile of the frame that has data.

    `place_tile` is the tile of the place that it truly shows most of. `shows` lists, for those that show
    a change, which one and how many changed pixels. `error_m` is how far off the frame's centre was placed.
    `touched` is whether any event so far has reached the tile. In a frame that the board missed, every
    status is `missed`.
    """

    number: int
    shot: Shot
    time: datetime
    position: Position
    tiles: TileSet
    status: np.ndarray
    scores: np.ndarray
    selected: np.ndarray
    wire_bytes: np.ndarray
    place_tile: np.ndarray
    true_cloud_share: np.ndarray
    touched: np.ndarray
    shows: dict[int, dict[ChangedTile, int]]
    cloud_share: float
    located: bool | None
    error_m: float

    def seen_px(self, change: Change) -> int:
        return sum(
            {
                tile: px
                for shown in self.shows.values()
                for (each, tile), px in shown.items()
                if each is change
            }.values()
        )


def take_picture(plan: Plan, number: int) -> Exposure:
    """The exposure of the plan's shot of that number. It is the same every time."""
    scenario, shot = plan.scenario, plan.shots[number]
    time = scenario.start + timedelta(seconds=round(shot.overpass.time_s))
    rng = np.random.default_rng([scenario.seed, number])
    with_mask = scenario.onboard.clouds == "mask"
    return expose(
        scenario.camera, plan.bands, shot.place, shot.overpass, time, rng, with_cloud_mask=with_mask
    )


def batch_of(frame: Frame, number: int, tiles: TileSet, pixels: np.ndarray, scores: np.ndarray) -> TileBatch:
    return TileBatch(
        zone=tiles.zone,
        column=tiles.column,
        row=tiles.row,
        gsd_m=tiles.gsd_m,
        scores=scores,
        pixels=pixels,
        bands=frame.bands,
        frame_number=number + 1,
        scale=frame.scales,
        offset=frame.offsets,
        level=frame.level,
        time=frame.time,
    )


def cut_tiles(frame: Frame, tiling: Tiling) -> tuple[np.ndarray, np.ndarray]:
    """The tiles' counts as the runtime cuts them, and which of them have no gap."""
    window = Cutter(frame, tiling, with_cloud=False).window(np.arange(len(tiling.tiles)))
    pixels = window.pixels(np.arange(len(frame.bands)))
    return pixels, np.asarray(pixels.all(axis=(1, 2, 3)))


def observe(
    number: int, shot: Shot, exposure: Exposure, scored: tuple[Result, Tiling] | None
) -> tuple[View, np.ndarray, np.ndarray]:
    """The view; its tiles' counts (tile, band, 32, 32) as the runtime cuts them; and their true cloud."""
    frame, place = exposure.frame, shot.place
    result, tiling = scored or (None, tile_frame(frame, frame.position, place.gsd_m))
    position = result.position if result else frame.position
    assert frame.time is not None and position is not None
    pixels, kept = cut_tiles(frame, tiling)
    if result is not None:
        kept |= ~np.isin(result.status, ("nodata", "unlocated"))  # whatever may be in the queue
    pixels = pixels[kept]
    tiles = tiling.tiles[kept]

    corner, east, south = tiling.axes[kept, :3].transpose(1, 2, 0)
    true_xy = exposure.true_position.frame_to_map(*(corner + (east + south) * TILE_PX / 2))
    centre_px = place.ground.position.map_to_frame(*true_xy)[::-1]
    place_tile = place.tile_at(*centre_px)
    rows, columns = (
        np.clip(np.rint(centre - TILE_PX / 2).astype(int)[:, None] + np.arange(TILE_PX), 0, side - 1)
        for centre, side in zip(centre_px, exposure.hidden.shape, strict=True)
    )
    cloud = exposure.hidden[rows[:, :, None], columns[:, None]]
    shows: dict[int, dict[ChangedTile, int]] = {}
    touched = np.zeros(len(tiles), bool)
    for change in place.changes:
        if change.time <= frame.time:
            touched |= place.pixels_per_tile(change.mask)[place_tile] > 0
            visible_px = place.visible_px(change, exposure.hidden)[place_tile]
            for index in np.flatnonzero(visible_px).tolist():
                shows.setdefault(index, {})[change, int(place_tile[index])] = int(visible_px[index])
    view = View(
        number=number,
        shot=shot,
        time=frame.time,
        position=position,
        tiles=tiles,
        status=result.status[kept] if result else np.full(len(tiles), "missed"),
        scores=result.scores[kept] if result else np.full(len(tiles), np.nan),
        selected=result.selected[kept] if result else np.zeros(len(tiles), bool),
        wire_bytes=tile_wire_bytes(batch_of(frame, number, tiles, pixels, np.ones(len(tiles)))),
        place_tile=place_tile,
        true_cloud_share=cloud.mean(axis=(1, 2)),
        touched=touched,
        shows=shows,
        cloud_share=float(exposure.hidden.mean()),
        located=None if result is None or result.fix is None else result.fix.fixed,
        error_m=_centre_error_m(position, exposure),
    )
    return view, pixels, cloud


def _centre_error_m(position: Position, exposure: Exposure) -> float:
    rows, columns = exposure.frame.shape
    believed, true = (
        each.to_crs(exposure.true_position.crs, columns / 2, rows / 2)
        for each in (position, exposure.true_position)
    )
    return float(np.hypot(*np.subtract(believed, true)))
