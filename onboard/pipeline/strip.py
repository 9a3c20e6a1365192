"""A strip that comes line by line, and is committed a stretch at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.camera import Camera
from onboard.camera.sections import SECTION_ROWS
from onboard.errors import InputError, StateError
from onboard.frames.frame import Frame
from onboard.frames.grid import TILE_PX
from onboard.frames.position import Position
from onboard.memory.keys import runs_of
from onboard.pipeline.admission import admit
from onboard.pipeline.budget import Budget
from onboard.pipeline.frame_pass import Halo, commit, encode_for, skip
from onboard.pipeline.outcome import result_of
from onboard.pipeline.placing import Placed, on_grid
from onboard.pipeline.selection import limits_of
from onboard.pipeline.setup import Setup, Wish
from onboard.pipeline.strip_lines import StripLines
from onboard.pipeline.strip_placing import Fresh, StripPlacer
from onboard.pipeline.strip_results import StripResults
from onboard.pipeline.strip_tiles import MARGIN_PX, StripTiles, names_of, taken
from onboard.state.state import State
from onboard.stopwatch import Stopwatch

# Work is done at fixed rows, so that the outcome does not depend on how the lines were pushed.
STEP_ROWS, _FIRST_STEP_ROWS = SECTION_ROWS, 3 * SECTION_ROWS
# The most lines that come between a tile's last and its commit. With fewer, a north-up block would be split.
_WAITING_ROWS = 864


class Strip:
    """Takes the lines of one strip. Make one with `Runtime.strip`, and use it as a context manager.

    Leaving the `with` block finishes the strip. If an exception ends it, the stretches that were finished
    stay, and the lines after them are dropped.

    Attributes:
        results: A `Result` for each stretch that has been finished, in which `left`, `top` and `position`
            count from the strip's first line. It reads like a list, and `results.clear()` empties it.
    """

    def __init__(
        self,
        open_setup: Callable[[], Setup],
        state: State,
        wish_for: Callable[[Sequence[str]], Wish],
        camera: Camera | None,
        bands: Sequence[str],
        described: dict[str, Any],
    ) -> None:
        self.results = StripResults()
        self._open_setup, self._state, self._camera = open_setup, state, camera
        self._whole_cloud = described.pop("cloud", None)
        self._like = Frame(np.zeros((len(bands), TILE_PX, TILE_PX), np.uint16), bands, **described)
        setup = open_setup()
        admission = admit(
            self._like, setup.model.bundle, state.store.settings, setup.gsd_m, setup.keypoints is not None
        )
        self._model, self._wish = setup.model, wish_for(admission.bands)
        self._limits = limits_of(setup.model, admission.bands, setup.hazard, self._wish)
        if self._wish.budget is not None and self._wish.budget.share is None:
            raise InputError(
                "a strip's length is not known, so a budget in bytes cannot be shared out along it. Give a "
                "share, such as 10%; the queue sends the best tiles first in any case."
            )
        self._under_way: tuple[StripLines, StripPlacer] | None = None
        self._tiles: StripTiles | None = None
        self._stepped_rows, self._next_rows, self._is_open = 0, _FIRST_STEP_ROWS, True
        self._committed_tiles = self._selected_tiles = 0
        self._stopwatch = Stopwatch()

    def push(
        self, lines: NDArray[Any], *, position: Position | None = None, cloud: NDArray[Any] | None = None
    ) -> None:
        """Take the next lines, and commit every stretch that they complete.

        Args:
            lines: Counts as (band, any number of rows, column). They are copied.
            position: A new position, which is that of the first of these lines and holds from there on.
            cloud: A mask of (row, column) that is true under cloud. Give it with every push, or with none.

        Raises:
            InputError: The lines do not continue the strip. None of them was taken, and the strip goes on.
            StateError: A stretch could not be committed. The strip ends with the stretches before it.
        """
        if not self._is_open:
            raise StateError("the strip is finished. Start another with Runtime.strip.")
        setup, lines = self._open_setup(), np.asarray(lines)
        if lines.ndim == 3 and not lines.shape[1] and position is None:
            return
        if cloud is None and self._whole_cloud is not None and lines.ndim == 3:
            top = self._under_way[0].shape[0] if self._under_way else 0
            cloud = self._whole_cloud[top : top + lines.shape[1], :]
        cloud = None if cloud is None else np.asarray(cloud, bool)
        block = replace(self._like, counts=lines, cloud=cloud, position=position or self._like.position)
        if position is not None and self._like.position is None:
            block.refuse("began with no position. Give Runtime.strip the position of its first line.")
        if self._under_way is None:
            held = StripLines(block, self._camera)
            self._under_way = held, StripPlacer(setup, held)
        held = self._under_way[0]
        held.check(block)
        if position is not None and held.track is not None:
            held.track.update(held.shape[0], position, held.shape[1])
        start = 0
        while start < lines.shape[1]:
            stop = start + self._next_rows + held.lag_rows - held.shape[0]
            held.append(lines[:, start:stop], None if cloud is None else cloud[start:stop])
            if stop <= lines.shape[1]:
                self._is_open = False  # and so it stays, if the step fails
                self._step(setup, *self._under_way, self._next_rows, is_last=False)
                self._is_open, self._next_rows = True, self._next_rows + STEP_ROWS
            start = stop

    def close(self) -> None:
        """Commit the rest of the strip."""
        was_open, under_way = self._is_open, self._under_way
        self._is_open, self._under_way = False, None
        if was_open and under_way is not None:
            self._step(self._open_setup(), *under_way, under_way[0].shape[0], is_last=True)
        self._tiles = None

    def __enter__(self) -> "Strip":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_open &= kind is None
        self.close()

    def _step(self, setup: Setup, lines: StripLines, placer: StripPlacer, rows: int, is_last: bool) -> None:
        """Encode the tiles that the first `rows` complete, and commit those that are ready."""
        if setup.model is not self._model:
            raise StateError(
                "the bundle was changed during a strip. Start another with the lines that follow."
            )
        self._stopwatch.lap(None)
        known = np.empty(0, np.int64) if self._tiles is None else names_of(self._tiles.tiling.tiles)
        new, settings = range(self._stepped_rows, rows), self._state.store.settings
        fresh = placer.fresh(new, known, is_last, settings, self._stopwatch)
        self._stepped_rows = rows
        if count := len(fresh.located):
            frame = lines.frame(range(rows), fresh.position, max(new.start - 1, 0))
            placed = on_grid(setup, frame, fresh.admission, None, None, fresh.tiling, fresh.located)
            encoded = encode_for(setup, self._state.store.settings, placed, self._stopwatch)
            alone = np.full((count, len(setup.model.bundle.hazards)), np.nan, np.float32)
            more = StripTiles(fresh.tiling, fresh.located, encoded, alone, np.zeros(count, bool))
            self._tiles = more if self._tiles is None else self._tiles.with_more(more)
        first_needed_row = rows - placer.overlap_rows
        if (tiles := self._tiles) is not None:
            own = ~tiles.done if is_last else tiles.ready(rows, rows + STEP_ROWS - _WAITING_ROWS)
            if own.any():
                self._commit(setup, lines, fresh, tiles, own)
            first_needed_row = tiles.first_waiting_row(first_needed_row)
            self._tiles = tiles.within_reach_of(first_needed_row)
        lines.forget_before(max(first_needed_row - MARGIN_PX, 0))

    def _commit(
        self, setup: Setup, lines: StripLines, fresh: Fresh, tiles: StripTiles, own: NDArray[np.bool_]
    ) -> None:
        middle_row = int(np.median(tiles.tiling.axes[own, 0, 1]))
        frame = lines.frame(range(self._stepped_rows), fresh.position, max(middle_row, 0))

        def placed(part: StripTiles) -> Placed:
            return on_grid(
                setup, frame, fresh.admission, fresh.fix, fresh.position, part.tiling, part.located
            )

        compared = np.flatnonzero(tiles.next_to(own))
        runs = [replace(run, tiles=compared[run.tiles]) for run in runs_of(tiles.tiling.tiles[compared])]
        halo = Halo(replace(placed(tiles), runs=runs), tiles.encoded, tiles.alone, own)
        stretch, wish, stopwatch = taken(tiles, own), self._wish_for(int(own.sum())), self._stopwatch
        part, limits = placed(stretch), replace(self._limits, budget=wish.budget)
        outcome = skip(setup, self._state, part, limits)
        outcome = outcome or commit(setup, self._state, part, stretch.encoded, limits, wish, stopwatch, halo)
        result = result_of(setup, part, stretch.encoded, outcome, wish, stopwatch)
        tiles.alone[own], tiles.done[own] = outcome.found.alone, True
        self._committed_tiles += len(result.tiles)
        self._selected_tiles += int(result.selected.sum())
        self._stopwatch = Stopwatch()
        self.results.append(result)

    def _wish_for(self, tiles: int) -> Wish:
        """What earlier stretches left of the budget, as under cloud, goes to this one."""
        if self._wish.budget is None or self._wish.budget.share is None:
            return self._wish
        allowed = math.floor(self._wish.budget.share * (self._committed_tiles + tiles) + 1e-9)
        return replace(self._wish, budget=Budget(share=min((allowed - self._selected_tiles) / tiles, 1)))
