"""Placing a frame: admit it, correct its position, and find its tiles. Nothing here writes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from onboard.camera import CorrectedFrame
from onboard.frames.frame import Frame
from onboard.frames.grid import TILE_PX, TileSet
from onboard.frames.position import Position
from onboard.frames.tiling import Tiling, tile_frame
from onboard.link.limits import check_carriable
from onboard.memory.keys import Run, runs_of
from onboard.model.cutter import Cutter
from onboard.pipeline.admission import Admission, admit
from onboard.pipeline.setup import Setup
from onboard.stopwatch import Stopwatch

if TYPE_CHECKING:
    from onboard.georef import Fix

Footprint = tuple[Position | None, tuple[int, int], float | None]


@dataclass(frozen=True, eq=False)
class Admitted:
    """A frame that the state can take, with its tiles at the position that it came with."""

    frame: Frame
    admission: Admission
    tiling: Tiling


@dataclass(frozen=True, eq=False)
class Placed:
    """A frame on the ground grid. `located` marks the tiles whose place can be trusted."""

    frame: Frame
    admission: Admission
    fix: "Fix | None"
    position: Position | None
    tiling: Tiling
    runs: list[Run]
    cutter: Cutter
    located: NDArray[np.bool_]

    @property
    def tiles(self) -> TileSet:
        return self.tiling.tiles

    @property
    def centres_px(self) -> NDArray[np.float64]:
        return _centres_px(self.tiling)


def _centres_px(tiling: Tiling) -> NDArray[np.float64]:
    return tiling.axes[:, 0] + TILE_PX / 2 * (tiling.axes[:, 1] + tiling.axes[:, 2])


def footprint_of(frame: Frame, gsd_m: float | None) -> Footprint:
    """All that a frame's tiling depends on."""
    return frame.position, frame.shape, gsd_m


def admission_of(setup: Setup, settings: Mapping[str, Any], frame: Frame) -> Admission:
    return admit(frame, setup.model.bundle, settings, setup.gsd_m, setup.keypoints is not None)


def check(
    setup: Setup, settings: Mapping[str, Any], frame: Frame, known: Mapping[Footprint, Tiling]
) -> Admitted:
    """Everything that can refuse a frame without reading it. A `known` tiling is not worked out again."""
    admission = admission_of(setup, settings, frame)
    tiling = known.get(footprint_of(frame, admission.gsd_m))
    tiling = tiling or tile_frame(frame, frame.position, admission.gsd_m)
    check_carriable(frame, tiling.tiles)
    return Admitted(frame, admission, tiling)


def place(setup: Setup, admitted: Admitted, stopwatch: Stopwatch) -> Placed:
    """Correct the position if there are keypoints, and group the tiles as the memory does."""
    fix, tiling, located = locate_tiles(setup, admitted, stopwatch)
    position = (fix and fix.position) or admitted.frame.position
    placed = on_grid(setup, admitted.frame, admitted.admission, fix, position, tiling, located)
    stopwatch.lap("tile")
    return placed


def locate_tiles(
    setup: Setup, admitted: Admitted, stopwatch: Stopwatch
) -> tuple["Fix | None", Tiling, NDArray[np.bool_]]:
    """The fix if one was sought, the tiles under it, and which of them it holds for."""
    frame, tiling = admitted.frame, admitted.tiling
    stopwatch.lap("tile")
    if setup.keypoints is None or (isinstance(frame, CorrectedFrame) and frame.is_night):
        return None, tiling, np.full(len(tiling.tiles), setup.keypoints is None)
    from onboard.georef import locate

    fix = locate(frame, setup.keypoints, partial=True, **setup.search)
    stopwatch.lap("locate")
    if fix.fixed:
        tiling = tile_frame(frame, fix.position, admitted.admission.gsd_m)
    return fix, tiling, fix.covers(*_centres_px(tiling).T)


def on_grid(
    setup: Setup,
    frame: Frame,
    admission: Admission,
    fix: "Fix | None",
    position: Position | None,
    tiling: Tiling,
    located: NDArray[np.bool_],
) -> Placed:
    """These tiles of a frame, ready to be read."""
    cutter = Cutter(frame, tiling, with_cloud=setup.clouds != "off")
    return Placed(frame, admission, fix, position, tiling, runs_of(tiling.tiles), cutter, located)
