"""Every method's scores for one event. Bundles go through the same runtime that flies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ground.evaluation.baselines import aggregated, baseline_distances
from ground.imagery import ReadOptions
from ground.labels.event_tiles import LabelledTiles, label_tiles
from ground.labels.labelled_events import Event
from onboard.frames.frame import Frame
from onboard.model.bundle import Bundle
from onboard.pipeline.runtime import Runtime


class Method(NamedTuple):
    """A row of the table. `hazard` is None for a baseline, and for a user's `own` scores."""

    name: str
    hazard: str | None
    aggregate: str
    own: bool = False

    @property
    def label(self) -> str:
        return self.name if self.hazard in (None, "any") else f"{self.name} ({self.hazard})"


@dataclass(frozen=True)
class Settings:
    """What to score, and how. With no `hazard`, bundles run as `any` and as the group's own hazard."""

    bundles: Mapping[str, Bundle]
    hazard: str | None = None
    aggregates: tuple[str, ...] = ("min",)
    depth: int = 4
    clouds: str = "auto"
    backend: str = "auto"
    providers: tuple[str, ...] = ()
    read_options: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True, eq=False)
class ScoredEvent:
    """`scores` has one value for each of `tiles`; NaN where the method withheld the tile."""

    event: Event
    tiles: LabelledTiles
    scores: dict[Method, NDArray[np.float64]]
    bands: tuple[str, ...]


def score_event(event: Event, settings: Settings) -> ScoredEvent:
    """Read an event and score it by every bundle and baseline."""
    frames, mask = event.read(settings.read_options)
    tiles = label_tiles(frames, mask, gaps_are_nan=event.gaps_are_nan)
    scores = {}
    for name, bundle in settings.bundles.items():
        named = settings.hazard or event.hazard
        hazards = ["any"] if named not in bundle.hazards else [named] if settings.hazard else ["any", named]
        flown = None
        for aggregate in settings.aggregates:
            if flown is None or len(frames) > 2:  # with one view in memory, the aggregates are the same
                flown = fly(frames, bundle, aggregate, settings)[tiles.index]
            for hazard in hazards:
                scores[Method(name, hazard, aggregate)] = flown[:, bundle.hazards.index(hazard)]
    as_stored = event.with_black_zeros(frames, settings.read_options)
    for name, distances in baseline_distances(as_stored, tiles).items():
        for aggregate in settings.aggregates:
            scores[Method(name, None, aggregate)] = aggregated(
                distances, tiles.clear, aggregate, settings.depth
            )
    return ScoredEvent(event, tiles, scores, tuple(frames[0].bands))


def fly(frames: Sequence[Frame], bundle: Bundle, aggregate: str, settings: Settings) -> NDArray[np.float64]:
    """(tile, hazard): the last frame's scores, from a state that has seen only this event."""
    with Runtime.open(
        None,
        bundle,
        aggregate=aggregate,
        depth=settings.depth,
        clouds=settings.clouds,
        backend=settings.backend,
        providers=settings.providers or None,
    ) as runtime:
        for frame in frames:
            result = runtime.process(frame)
    return result.hazard_scores.astype(np.float64)
