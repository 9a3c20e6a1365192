"""One frame's way: place, encode, and then in one transaction compare, select, offer and remember."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.frames.frame import Frame
from onboard.frames.tiling import Tiling
from onboard.memory.rule import KNOWN, NO_TIME, Verdicts
from onboard.model.cloud_classifier import CloudClassifier
from onboard.model.encoder import Encoded
from onboard.pipeline.camera_checks import camera_notes, hear_witnesses, night_note
from onboard.pipeline.handover import fill_in
from onboard.pipeline.notes import Note, Notes, log_events
from onboard.pipeline.offering import Offer
from onboard.pipeline.outcome import Outcome, doubts, result_of
from onboard.pipeline.placing import Admitted, Footprint, Placed, check, place
from onboard.pipeline.result import NEW, NODATA, UNLOCATED, Result
from onboard.pipeline.selection import Limits, limits_of, select
from onboard.pipeline.setup import Setup, Wish
from onboard.pipeline.sweep import Findings, Progress, compare, encode, looks_of
from onboard.pipeline.workers import spreader
from onboard.state.state import State
from onboard.stopwatch import Stopwatch
from onboard.storage.checksums import checksum
from onboard.storage.counters import Counter


@dataclass(frozen=True, eq=False)
class Halo:
    """The tiles around a stretch of a strip, with the stretch's `own` among them.

    Those in the runs of `placed` are compared. The rest keep the scores in `alone`: the memory has learned
    the tiles behind the stretch by now, and would find no change in them.
    """

    placed: Placed
    encoded: Encoded
    alone: NDArray[np.float32]
    own: NDArray[np.bool_]


class _Repeated(Exception):
    """Rolls back the transaction of a frame that the state has already."""


class Prepared(NamedTuple):
    """All of a frame's way that needs no state. A frame that will be skipped is not `encoded`."""

    placed: Placed
    encoded: Encoded | None
    stopwatch: Stopwatch


def prepare(
    setup: Setup,
    settings: Mapping[str, Any],
    admitted: Admitted,
    progress: Progress | None,
    stopwatch: Stopwatch,
) -> Prepared:
    """Place and encode a frame. This may run on any thread."""
    placed = place(setup, admitted, stopwatch)
    encoded = None if _why_skipped(placed) else encode_for(setup, settings, placed, stopwatch, progress)
    return Prepared(placed, encoded, stopwatch)


def pass_frame(
    setup: Setup,
    state: State,
    given: Frame | Prepared,
    known: Mapping[Footprint, Tiling],
    wish_for: Callable[[Sequence[str]], Wish],
    progress: Progress | None,
) -> Result:
    """Take a frame through the pipeline, or a prepared one through the rest of it, and commit it."""
    settings, stopwatch = state.store.settings, Stopwatch()
    checked = given if isinstance(given, Prepared) else check(setup, settings, given, known)
    bands = (checked.placed if isinstance(checked, Prepared) else checked).admission.bands
    wish = wish_for(bands)
    limits = limits_of(setup.model, bands, setup.hazard, wish)
    placed, encoded, stopwatch = (
        checked if isinstance(checked, Prepared) else prepare(setup, settings, checked, progress, stopwatch)
    )
    stopwatch.lap(None)
    outcome = (
        skip(setup, state, placed, limits)
        if encoded is None
        else commit(setup, state, placed, encoded, limits, wish, stopwatch)
    )
    assert outcome is not None
    return result_of(setup, placed, encoded, outcome, wish, stopwatch)


def _why_skipped(placed: Placed) -> tuple[Counter, int, Note] | None:
    """The counter, the tiles' status and the note of a frame that cannot be scored."""
    if note := night_note(placed):
        return Counter.FRAMES_NIGHT, NODATA, note
    if placed.located.any():
        return None
    reason = (placed.fix and placed.fix.reason) or "it holds at no tile"
    return Counter.FRAMES_UNLOCATED, UNLOCATED, Notes.NO_FIX(reason=reason)


def skip(setup: Setup, state: State, placed: Placed, limits: Limits) -> Outcome | None:
    """Count a frame that was taken at night or has no fix. None for any other."""
    if (why := _why_skipped(placed)) is None:
        return None
    counter, status, note = why
    count, notes = len(placed.tiles), (note,)

    def work() -> None:
        state.begin_frame(placed.frame.time)
        state.store.count(counter)
        log_events(state.store, notes)

    state.store.run(work)
    scores = np.full((count, len(setup.model.bundle.hazards)), np.nan, np.float32)
    found = Findings(np.full(count, status, np.uint8), scores, scores, np.zeros(count, KNOWN))
    return Outcome(found, limits, np.zeros(count, bool), notes)


def encode_for(
    setup: Setup,
    settings: Mapping[str, Any],
    placed: Placed,
    stopwatch: Stopwatch,
    progress: Progress | None = None,
) -> Encoded:
    """Encode, and screen cloud as a state's settings ask."""
    stored = settings.get("cloud_classifier")
    classifier = stored and CloudClassifier(**stored)
    return encode(setup, setup.model, placed, placed.admission.bands, classifier, stopwatch, progress)


def commit(
    setup: Setup,
    state: State,
    placed: Placed,
    encoded: Encoded,
    limits: Limits,
    wish: Wish,
    stopwatch: Stopwatch,
    halo: Halo | None = None,
) -> Outcome:
    """The one transaction of a frame, or of a stretch."""
    store, heard = state.store, hear_witnesses(placed, encoded)
    damaged_before = store.counted(Counter.MEMORY_DAMAGED)

    def work() -> Outcome:
        outcome = _transact(setup, state, placed, encoded, limits, wish, stopwatch, halo)
        damaged = store.counted(Counter.MEMORY_DAMAGED) - damaged_before
        alarms = outcome.found.scores[:, setup.hazard_index] >= outcome.limits.alarm_score
        notes = (
            *outcome.notes,
            *doubts(setup, placed, encoded, outcome.found, damaged),
            *camera_notes(store, placed, encoded, heard, alarms),
        )
        log_events(store, notes)
        return replace(outcome, notes=notes)

    try:
        outcome = store.run(work)
    except _Repeated as repeat:
        outcome = repeat.args[0]
    stopwatch.lap("commit")
    return outcome


def _transact(
    setup: Setup,
    state: State,
    placed: Placed,
    encoded: Encoded,
    limits: Limits,
    wish: Wish,
    stopwatch: Stopwatch,
    halo: Halo | None,
) -> Outcome:
    frame, store, memory, looks = placed.frame, state.store, state.memory, looks_of(encoded)
    number = state.begin_frame(frame.time)
    store.settings.update(placed.admission.settings())
    moment = memory.cover(
        placed.runs, NO_TIME if frame.time is None else round(frame.time.timestamp() * 1000)
    )

    against = memory, memory.shelf, moment, stopwatch
    if halo is None:
        found = compare(setup, setup.model, placed, encoded, *against)
    else:
        found = compare(setup, setup.model, halo.placed, halo.encoded, *against, halo.alone)[halo.own]
    fingerprint = _fingerprint(placed, encoded, found, moment.time_ms)
    found, limits = fill_in(setup, placed, found, limits, wish, memory, moment, stopwatch)
    # Ground that is new again was evicted or damaged, and is worth learning from a repeat.
    if state.has_seen(fingerprint) and not (found.status == NEW).any():
        raise _Repeated(Outcome(found, limits, np.zeros(len(placed.tiles), bool), (Notes.REPEATED(),), True))
    state.log_frame(fingerprint, number)

    scores, offer = found.scores[:, setup.hazard_index], Offer(setup, placed, found.scores, number, stopwatch)
    chosen = select(offer.weighted_scores(state.queue.weights), limits, offer.cost_bytes)
    chosen = np.union1d(chosen, np.flatnonzero(looks.usable & state.queue.requested(placed.tiles)))
    stopwatch.lap("select")
    queued, intake = offer.make(chosen, state.queue)
    stopwatch.lap("queue")

    lessons = memory.shelf.rule.lessons(found.known, looks, Verdicts(scores, limits.alarm_score, queued))
    declined, refused = memory.learn(placed.runs, looks, lessons, moment, spreader(setup, "store", stopwatch))
    late_tiles = int(found.known["is_late"].sum())
    store.count(Counter.FRAMES_OLDER, late_tiles > 0)
    store.count(Counter.TILES_SEEN, int(looks.usable.sum()))
    stopwatch.lap("store")

    notes = [Notes.OLDER_THAN_MEMORY(tiles=late_tiles, declined=declined)] if late_tiles else []
    if refused:
        notes.append(Notes.MEMORY_FULL(blocks=refused))
    if intake.refused or intake.dropped:
        notes.append(Notes.QUEUE_OVERFLOW(refused=intake.refused, dropped=intake.dropped))
    return Outcome(found, limits, queued, tuple(notes))


def _fingerprint(placed: Placed, encoded: Encoded, found: Findings, time_ms: int) -> int:
    fingerprint, tiles = time_ms, placed.tiles
    for part in (encoded.latents, found.status <= NEW, tiles.zone, tiles.column, tiles.row):
        fingerprint = checksum(fingerprint, part)
    return fingerprint
