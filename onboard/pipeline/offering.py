"""Handing selected tiles to the queue, with their pixels."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from onboard.downlink.batch import TileBatch
from onboard.downlink.contact import tile_wire_bytes
from onboard.downlink.intake import Intake
from onboard.downlink.queue import TileQueue
from onboard.downlink.weights import Weights
from onboard.frames.grid import TILE_PX
from onboard.pipeline.placing import Placed
from onboard.pipeline.selection import rank_order
from onboard.pipeline.setup import Setup
from onboard.pipeline.workers import spreader
from onboard.stopwatch import Stopwatch

# Tiles that were read to be priced are kept for the queue, up to this many bytes.
_KEPT_PIXEL_BYTES = 32 << 20
# Each batch has a fixed cost, and this many bands of tiles take 2 MB.
_BANDS_A_BATCH = 1024


class Offer:
    """The scored tiles of one frame, as the queue takes them."""

    def __init__(
        self,
        setup: Setup,
        placed: Placed,
        scores: NDArray[np.float32],
        frame_number: int,
        stopwatch: Stopwatch,
    ) -> None:
        self._setup, self._placed, self._scores, self._frame_number = setup, placed, scores, frame_number
        self._spread = spreader(setup, "queue", stopwatch)
        self._priced: dict[int, NDArray[np.uint16]] = {}

    def weighted_scores(self, weights: Weights) -> NDArray[np.floating]:
        """What tiles are selected by: their scores, times the weights if those came by command."""
        hazard_index, names = self._setup.hazard_index, self._setup.model.bundle.hazards
        if not weights.selects:
            return self._scores[:, hazard_index]
        hazards = [names[code] for code in _hazards(self._scores, hazard_index)]
        return weights.weigh(self._placed.tiles, self._scores[:, hazard_index], hazards)

    def cost_bytes(self, which: NDArray[np.intp]) -> NDArray[np.int64]:
        """What each of these tiles takes on the link."""
        costs = np.zeros(len(self._scores), np.int64)
        for members, batch in self._batches(which):
            costs[members] = tile_wire_bytes(batch)
            if len(self._priced) * batch.pixels[0].nbytes < _KEPT_PIXEL_BYTES:
                self._priced.update(zip(members.tolist(), batch.pixels, strict=True))
        return costs[which]

    def make(self, which: NDArray[np.intp], queue: TileQueue) -> tuple[NDArray[np.bool_], Intake]:
        """Offer these tiles. Returns which of the frame's tiles are in the queue, and what that cost it."""
        offered = []

        def batches() -> Iterator[TileBatch]:
            for members, batch in self._batches(which):
                offered.append(members)
                yield batch

        intake, queued = queue.offer_all(batches()), np.zeros(len(self._scores), bool)
        for members, taken in zip(offered, intake.queued, strict=True):
            queued[members] = taken
        return queued, intake

    def _pixels(self, group: list[NDArray[np.intp]]) -> NDArray[np.uint16]:
        bands, start = np.arange(len(self._placed.frame.bands)), 0
        pixels = np.empty((sum(map(len, group)), len(bands), TILE_PX, TILE_PX), np.uint16)
        for members in group:
            part, start = pixels[start : start + len(members)], start + len(members)
            if all(tile in self._priced for tile in members.tolist()):
                part[:] = [self._priced[tile] for tile in members.tolist()]
            else:
                self._placed.cutter.window(members).pixels(bands, out=part)
        return pixels

    def _groups(self, which: NDArray[np.intp]) -> Iterator[list[NDArray[np.intp]]]:
        """Run by run, so that a frame on disk is read in order, and several runs to a batch."""
        wanted, group = np.zeros(len(self._scores), bool), []
        wanted[which] = True
        for run in self._placed.runs if len(which) else ():
            if len(members := run.tiles[wanted[run.tiles]]):
                group.append(members[rank_order(self._scores[members, self._setup.hazard_index])])
            if sum(map(len, group)) * len(self._placed.frame.bands) >= _BANDS_A_BATCH:
                yield group
                group = []
        if group:
            yield group

    def _batches(self, which: NDArray[np.intp]) -> Iterator[tuple[NDArray[np.intp], TileBatch]]:
        frame, hazard_index = self._placed.frame, self._setup.hazard_index
        for group, pixels in self._spread(self._pixels, self._groups(which)):
            members = np.concatenate(group)
            tiles, scores = self._placed.tiles[members], self._scores[members]
            batch = TileBatch(
                zone=tiles.zone,
                column=tiles.column,
                row=tiles.row,
                gsd_m=tiles.gsd_m,
                scores=scores[:, hazard_index],
                pixels=pixels,
                bands=frame.bands,
                frame_number=self._frame_number,
                hazard=_hazards(scores, hazard_index),
                hazards=self._setup.model.bundle.hazards,
                scale=frame.scales,
                offset=frame.offsets,
                nodata=frame.nodata,
                level=frame.level,
                time=frame.time,
                frame_shape=frame.shape,
            )
            yield members, batch


def _hazards(scores: NDArray[np.float32], hazard_index: int) -> NDArray[np.intp]:
    """An alert bears the name of the hazard that scored it or, under `any`, of the likeliest one."""
    if hazard_index or scores.shape[1] == 1:
        return np.full(len(scores), hazard_index)
    return scores[:, 1:].argmax(axis=1) + 1
