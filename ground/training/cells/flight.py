"""Flying a scene with the float network, as the runtime does with the int8 one."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ground.training.cells.network import NORMALISATION, CellNetwork, source_of_each_band
from ground.training.cells.scenes import CHANGE_PLANE, COUNTS_PER_REFLECTANCE, UNKNOWN, Scene
from onboard.choices import HAZARDS
from onboard.frames.bands import SIX_BANDS
from onboard.frames.grid import TILE_PX, TileSet
from onboard.kernels.binning import look_up_binned
from onboard.kernels.lookup import code_curve, look_up
from onboard.model.context import cloudy_sky, with_neighbours
from onboard.model.cutter import read_only

# The runtime's memory keeps about this many views of a tile.
REMEMBERED_VIEWS = 2


class SceneTiles(NamedTuple):
    """`codes` is (view, tile, patch, band, pixel); `has_gap` (view, tile); `changed_px` is the last's."""

    tiles: TileSet
    codes: torch.Tensor
    has_gap: NDArray[np.bool_]
    changed_px: NDArray[np.int64]

    def with_bands(self, present: Sequence[bool] | NDArray[np.bool_]) -> torch.Tensor:
        """The encoder's input (view, tile, byte) from a camera with just these of the six bands."""
        return self.codes[:, :, :, source_of_each_band(list(compress(SIX_BANDS, present)))].flatten(2)


def scene_tiles(scene: Scene, bin_px: int) -> SceneTiles:
    """The scene cut as the runtime cuts a frame with no position."""
    tops, lefts = (np.minimum(np.arange(0, size, TILE_PX), size - TILE_PX) for size in scene.views.shape[1:3])
    top, left = np.repeat(tops, len(lefts)), np.tile(lefts, len(tops))
    gaps = []
    for view in scene.views:
        lacking = (view[..., CHANGE_PLANE] == UNKNOWN) & (
            view[..., :CHANGE_PLANE][..., scene.bands] == 0
        ).any(-1)
        gaps.append(sliding_window_view(lacking, (TILE_PX, TILE_PX))[top, left].any(axis=(1, 2)))
    changed = sliding_window_view(scene.views[-1, ..., CHANGE_PLANE] == 1, (TILE_PX, TILE_PX))[top, left]
    codes = np.stack([_codes(view, top, left, bin_px) for view in scene.views])
    tiles = TileSet(np.zeros_like(top), left, top, None)
    return SceneTiles(tiles, torch.from_numpy(codes), np.stack(gaps), changed.sum(axis=(1, 2)))


def _codes(view: NDArray[np.uint16], top: NDArray, left: NDArray, bin_px: int) -> NDArray[np.uint8]:
    """(tile, patch, band, pixel), from the runtime's kernel: an exact logarithm differs in a few codes."""
    counts = read_only(np.ascontiguousarray(np.moveaxis(view[..., :CHANGE_PLANE], -1, 0)))
    bands, (_, height, width) = np.arange(CHANGE_PLANE), counts.shape
    curves = [
        code_curve(*NORMALISATION.of_band(band), 1 / COUNTS_PER_REFLECTANCE, 0) for band in bands.tolist()
    ]
    codes = np.empty((len(top), CHANGE_PLANE * (TILE_PX // bin_px) ** 2), np.uint8)
    unused = np.empty(len(top), np.bool_), np.empty(len(top), np.float32)
    starts = bands * (height * width), top * width + left
    read = look_up_binned if bin_px == 2 else look_up
    read(counts, *starts, width, np.array(curves, np.float32), bands, -1, codes, *unused)
    return codes.reshape(len(top), 64, CHANGE_PLANE, -1)


@torch.no_grad()
def fly(
    network: CellNetwork, scene: SceneTiles, present: NDArray[np.bool_], *, screen: bool = True
) -> NDArray[np.float32]:
    """Scores as (view, tile, hazard), NaN where a tile is withheld or new. `screen` is the cloud screen."""
    count, rules = len(scene.tiles), network.rules
    bands = torch.from_numpy(present).float().expand(count, -1)
    scores = np.full((len(scene.codes), count, len(HAZARDS)), np.nan, np.float32)
    memory: list[torch.Tensor] = []
    held = torch.zeros(count, dtype=torch.long)
    for view, codes in enumerate(scene.with_bands(present)):
        outputs, seen = network(codes), ~scene.has_gap[view]
        latents = network.remembered(outputs) if screen else network.cloudless(network.remembered(outputs))
        kept = torch.from_numpy(seen) & ~(network.withheld(outputs) & screen)
        clear, sky = network.clear_cells(latents), np.zeros(count, np.float32)
        if rules is not None:
            sky = cloudy_sky(
                scene.tiles, torch.where(kept, (~clear).sum(1), clear.shape[1]).numpy(), seen, rules
            )
        cells = torch.full((*clear.shape, len(HAZARDS)), torch.inf)
        for slot, before in enumerate(memory):
            shares = network.changed_shares(before, latents, bands, torch.from_numpy(sky))
            if rules is None:
                shares = shares.mean(1, keepdim=True)
            usable = clear & network.clear_cells(before) & (held > slot)[:, None]
            cells = torch.where(usable[..., None], torch.minimum(cells, shares), cells)
        known = cells.isfinite()
        means = (
            cells.where(known, 0).sum(1) / known.sum(1).clamp(min=rules.least_cells if rules else 1)
        ).numpy()
        means[~(kept & (held > 0)).numpy()] = np.nan
        scores[view] = means if rules is None else with_neighbours(scene.tiles, means, rules)
        newer, older = [latents, *memory], [*memory, latents]
        memory = [torch.where(kept[:, None, None], *pair) for pair in zip(newer, older, strict=True)]
        memory, held = memory[:REMEMBERED_VIEWS], held + kept
    return scores
