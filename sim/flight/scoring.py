"""Giving an exposure to the flight code, and finding which pixels it took for each tile."""

from typing import Any

import numpy as np

from onboard.camera import CorrectedFrame
from onboard.frames.frame import Frame
from onboard.frames.grid import TILE_PX
from onboard.frames.position import LONLAT
from onboard.frames.tiling import Tiling, tile_frame
from onboard.pipeline.budget import Budget
from onboard.pipeline.result import Result
from onboard.pipeline.runtime import Runtime
from onboard.pipeline.strip_results import as_one
from onboard.pipeline.strip_tiles import joined, names_of, taken

_BLOCK_ROWS = 128


def score(runtime: Runtime, frame: Frame, budget: str | None, **wish: Any) -> tuple[Result, Tiling]:
    """A raw camera's lines go in as they come, unless a budget in bytes needs the whole frame."""
    if not isinstance(frame, CorrectedFrame) or (budget is not None and Budget.parse(budget).share is None):
        result = runtime.process(frame, budget=budget, **wish)
        return result, tile_frame(frame, result.position, result.tiles.gsd_m)
    raw, camera = frame.sections.raw, frame.sections.camera
    stretches: list[Result] = []
    described = {key: getattr(frame, key) for key in ("time", "position", "cloud", "level", "name")}
    with runtime.strip(frame.bands, camera=camera, budget=budget, **wish, **described) as strip:
        for top in range(0, raw.shape[0], _BLOCK_ROWS):
            strip.push(raw.counts[:, top : top + _BLOCK_ROWS, :])
            stretches += strip.results
            strip.results.clear()  # or the older ones would lose their terrain
    stretches += strip.results
    tiling = joined([_tiling_of(stretch) for stretch in stretches])
    whole = as_one(stretches, stretches[len(stretches) // 2].position)
    return whole, taken(tiling, np.argsort(names_of(tiling.tiles)))


def _tiling_of(stretch: Result) -> Tiling:
    """Each tile by three of its corners."""
    assert stretch.position is not None
    corner, east, south = (
        np.column_stack(stretch.position.from_crs(LONLAT, *stretch.tiles.lonlat(*at)))
        for at in ((0, 0), (1, 0), (0, 1))
    )
    axes = np.stack([corner, (east - corner) / TILE_PX, (south - corner) / TILE_PX], axis=1)
    return Tiling(stretch.tiles, axes, np.zeros(len(axes), bool))
