"""Scoring whole events with the float network, as the runtime does with the int8 one."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ground.evaluation.events import Event
from ground.evaluation.tiles import label_tiles
from ground.imagery import ReadOptions
from ground.training.cells.network import NORMALISATION, CellNetwork, source_of_each_band
from ground.training.cells.scenes import six_bands
from onboard.bands import SIX_BANDS
from onboard.bundle import BIN_PX, TILE_BINS
from onboard.clouds import CLOUDY_SHARE
from onboard.frame import Frame

ToCodes = Callable[[NDArray[np.float32], NDArray[np.bool_]], torch.Tensor]


class EventTiles(NamedTuple):
    """`codes` is (view, tile, byte); `clear` (earlier view, tile) says which can serve as a memory."""

    codes: torch.Tensor
    bands: torch.Tensor
    clear: NDArray[np.bool_]
    changed_px: NDArray[np.int64]


def plane_codes(tiles: NDArray[np.float32], present: NDArray[np.bool_]) -> torch.Tensor:
    """Reflectance (band, tile, row, column) as codes in the `planes` layout."""
    sources = source_of_each_band(list(compress(SIX_BANDS, present)))
    codes = [NORMALISATION.codes(band, np.nan_to_num(tiles[at])) for band, at in enumerate(sources)]
    return torch.from_numpy(np.stack(codes, axis=1)).flatten(1)


def patch_codes(tiles: NDArray[np.float32], present: NDArray[np.bool_]) -> torch.Tensor:
    """Reflectance (band, tile, 32, 32) as codes in the `patches` layout."""
    bins = tiles.reshape(*tiles.shape[:2], TILE_BINS, BIN_PX, TILE_BINS, BIN_PX).mean(axis=(3, 5))
    split = plane_codes(bins, present).view(-1, len(SIX_BANDS), 4, 2, 2, 4, 2, 2)
    return split.permute(0, 2, 5, 3, 6, 1, 4, 7).flatten(1)


def event_tiles(event: Event, options: ReadOptions, to_codes: ToCodes = patch_codes) -> EventTiles:
    """The tiles of an event that count, as the encoder's input."""
    return frame_tiles(*event.read(options), to_codes, gaps_are_nan=event.gaps_are_nan)


def frame_tiles(
    frames: Sequence[Frame], mask: NDArray[np.uint8], to_codes: ToCodes, *, gaps_are_nan: bool = False
) -> EventTiles:
    """The same, of frames that have been read."""
    tiles = label_tiles(frames, mask, gaps_are_nan=gaps_are_nan)
    images, presences = zip(*map(six_bands, frames), strict=True)
    present = np.all(presences, axis=0)
    codes = torch.stack([to_codes(tiles.cut(image), present) for image in images])
    return EventTiles(codes, torch.from_numpy(present).float(), tiles.clear, tiles.changed_px)


@torch.no_grad()
def tile_scores(network: CellNetwork, tiles: EventTiles) -> NDArray[np.float32]:
    """(tile, hazard): the least score against any clear earlier view."""
    *earlier, after = (network.cells(codes)[0] for codes in tiles.codes)
    bands = tiles.bands.expand(len(after), -1)
    scores = [network.probabilities(network.compare(before, after, bands)).mean(1) for before in earlier]
    return np.where(tiles.clear[..., None], torch.stack(scores).numpy(), np.inf).min(axis=0)


@torch.no_grad()
def without_cloud(network: CellNetwork, tiles: EventTiles) -> EventTiles:
    """Only the tiles and views that the network's own cloud output lets through."""
    passed = np.array(
        [network.cells(codes)[1].sigmoid().mean(1).numpy() < CLOUDY_SHARE for codes in tiles.codes]
    )
    clear = tiles.clear & passed[:-1]
    kept = passed[-1] & clear.any(axis=0)
    return EventTiles(tiles.codes[:, kept], tiles.bands, clear[:, kept], tiles.changed_px[kept])
