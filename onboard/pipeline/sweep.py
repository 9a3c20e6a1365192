"""The two sweeps over a frame: encode every tile, then compare each with the memory.

Runs of tiles are computed on worker threads. The store is touched only by the calling thread, in the order of
the runs, so the outcome does not depend on the number of threads.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.memory.keys import Run
from onboard.memory.memory import Memory
from onboard.memory.rule import KNOWN, Looks, Moment
from onboard.memory.shelf import Shelf
from onboard.model.cloud_classifier import CloudClassifier
from onboard.model.encoder import Encoded
from onboard.model.model import Model
from onboard.pipeline.placing import Placed
from onboard.pipeline.result import CLOUDY, NEW, NODATA, SCORED, UNLOCATED
from onboard.pipeline.setup import Setup, hazard_index
from onboard.pipeline.workers import in_order
from onboard.stopwatch import Stopwatch

Progress = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class Findings:
    """What the comparison found, one element a tile: scores (tile, hazard), and what else the memory knew.

    `alone` are the scores before the tile's neighbours had their say.
    """

    status: NDArray[np.uint8]
    scores: NDArray[np.float32]
    alone: NDArray[np.float32]
    known: NDArray[np.void]

    def __getitem__(self, which: Any) -> "Findings":
        return Findings(*(getattr(self, field.name)[which] for field in fields(self)))


def encode(
    setup: Setup,
    model: Model,
    placed: Placed,
    bands: Sequence[str],
    classifier: CloudClassifier | None,
    stopwatch: Stopwatch,
    progress: Progress | None = None,
) -> Encoded:
    """Read each window of the frame, and encode and screen its tiles."""
    encoder = model.encoder(placed.frame, bands, setup.clouds == "auto", classifier)

    def work(run: Run, timing: Stopwatch) -> Encoded:
        return encoder.encode(placed.cutter.window(run.tiles), timing)

    whole: dict[str, NDArray[Any]] = {}
    done_tiles, count = 0, len(placed.tiles)
    for run, part in in_order(setup, work, placed.runs, stopwatch):
        for field in fields(part):
            values = getattr(part, field.name)
            if field.name not in whole:
                whole[field.name] = np.empty((count, *values.shape[1:]), values.dtype)
            whole[field.name][run.tiles] = values
        done_tiles += len(run.tiles)
        if progress is not None:
            progress(done_tiles, count)
    whole["has_gap"] |= ~placed.located
    return Encoded(**whole)


def looks_of(encoded: Encoded) -> Looks:
    """What the memory takes of a frame's encoding."""
    usable = ~(encoded.has_gap | encoded.cloudy)
    return Looks(encoded.latents, usable, encoded.cloud_share, encoded.darkest_reflectance)


def compare(
    setup: Setup,
    model: Model,
    placed: Placed,
    encoded: Encoded,
    memory: Memory,
    shelf: Shelf,
    moment: Moment,
    stopwatch: Stopwatch,
    carried: NDArray[np.float32] | None = None,
) -> Findings:
    """Score each tile against what the shelf remembers of it. One that is in no run has a `carried` score."""
    score, context, looks = model.scorer(shelf.bands), model.context(placed.tiles, encoded), looks_of(encoded)
    scores = np.full((len(placed.tiles), len(model.bundle.hazards)), np.nan, np.float32)
    if carried is not None:
        scores[:] = carried
    known, hazard = np.zeros(len(placed.tiles), KNOWN), hazard_index(model, setup.hazard)

    def loaded() -> Iterator[tuple[Run, list[bytes | None]]]:
        for run in placed.runs:
            rows = memory.read(shelf, run.keys)
            stopwatch.lap("store")
            yield run, rows

    def work(job: tuple[Run, list[bytes | None]], timing: Stopwatch) -> None:
        run, rows = job
        seen, around = looks[run.tiles], context[run.tiles]
        held = shelf.rule.recall(rows, run, seen, moment, setup.aggregate == "recent")
        scores[run.tiles] = own = score(seen.latents, around, held.latents, held.views, setup.aggregate)
        held.known["against_normal"] = own[:, hazard]
        if len(changed := np.flatnonzero(~np.isnan(held.known["queued_score"]))):
            again = score(
                seen.latents[changed], around[changed], held.latents, held.normal_views[changed], "min"
            )
            held.known["against_normal"][changed] = again[:, hazard]
        known[run.tiles] = held.known
        timing.lap("compare")

    deque(in_order(setup, work, loaded(), stopwatch), maxlen=0)
    status = np.where(known["is_held"], SCORED, NEW).astype(np.uint8)
    status[encoded.cloudy], status[encoded.has_gap], status[~placed.located] = CLOUDY, NODATA, UNLOCATED
    findings = Findings(status, model.with_neighbours(placed.tiles, scores), scores, known)
    stopwatch.lap("compare")
    return findings
