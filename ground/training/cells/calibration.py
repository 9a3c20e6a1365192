"""What scores mean, measured on ground and events that training did not see."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ground.labels.metrics import CHANGED_TILE_PX, aurc
from ground.training.cells.flight import fly, scene_tiles
from ground.training.cells.network import CellNetwork, is_usable
from ground.training.cells.scenes import Scene, quiet_scenes, validation_scenes
from ground.training.loop import fit
from ground.training.recipe import Recipe
from onboard.choices import HAZARDS
from onboard.errors import TilewatchWarning
from onboard.frames.bands import SIX_BANDS

RGB = SIX_BANDS[:3]
NO_SWIR = (*RGB, "nir")
# Any usable set of bands holds one of these, and is calibrated by the largest that it holds.
BAND_SETS = (
    SIX_BANDS,
    (*NO_SWIR, "swir16"),
    (*NO_SWIR, "swir22"),
    NO_SWIR,
    ("green", "nir", "swir16"),
    ("green", "red", "nir"),
    ("green", "nir"),
    ("red", "nir"),
    RGB,
)
RATES = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
# A rate is promised only if so many quiet tiles stand behind it, and a group sets a recall only with so many.
LEAST_ALARMS, LEAST_CHANGED_TILES = 3, 50
QUANTILES = 51
WITHHELD = -1.0
# Without quiet ground, the alarm score is what this share of the events' unchanged tiles reach.
FALSE_ALARM_SHARE, LEAST_ALARM_SCORE = 0.05, 0.05


class Flown(NamedTuple):
    """Scores (tile, hazard) of an event's last view, NaN if withheld, or of a quiet place's scored tiles."""

    name: str
    hazard: str | None
    fold: int
    scores: NDArray[np.float32]
    changed_px: NDArray[np.int64]


Flights = dict[tuple[str, ...], list[Flown]]


def calibrate(network: CellNetwork, recipe: Recipe, data: Path) -> dict[str, Any]:
    """Fly each fold with a network trained without it; if there are no folds, what `network` left out."""
    flights: Flights = defaultdict(list)
    for fold, (judge, scenes) in enumerate(_unseen(network, recipe, data)):
        for scene in scenes:
            for bands, flown in fly_with_each_band_set(judge, scene, fold):
                flights[bands].append(flown)
    return summarise(flights, recipe.settings.false_alarms, recipe.settings.hazard_floor)


def _unseen(network: CellNetwork, recipe: Recipe, data: Path) -> Iterator[tuple[CellNetwork, list[Scene]]]:
    settings = recipe.settings
    for number, patterns in enumerate(settings.folds, 1):
        fold = recipe.changed(
            name=f"fold {number} of {len(settings.folds)}",
            steps=max(round(settings.fold_steps_share * recipe.steps), 1),
            validation=(*recipe.validation, *patterns),
        )
        yield fit(fold, data), validation_scenes(fold, data)
    if not settings.folds:
        scenes = validation_scenes(recipe, data)
        if not any(scene.kind == "series" for scene in scenes) and (
            seen := quiet_scenes(recipe, data, "train")
        ):
            warnings.warn(
                f"{recipe.name}: no quiet place was held out, so false alarms are calibrated on ground that "
                "was trained on, and will be more frequent elsewhere. Give two quiet places or more.",
                TilewatchWarning,
                stacklevel=2,
            )
            scenes += seen
        yield network, scenes


def fly_with_each_band_set(
    network: CellNetwork, scene: Scene, fold: int
) -> Iterator[tuple[tuple[str, ...], Flown]]:
    """A scene counts for each set that leaves it enough bands. A quiet place may lack only the set's SWIR.

    Without those that do, the few places with SWIR would be all the evidence, and one could set the rate.
    """
    if not scene.group and scene.kind != "series":
        return
    tiles, done = scene_tiles(scene, network.bin_px), {}
    for bands in BAND_SETS:
        wanted = np.isin(SIX_BANDS, bands)
        present = wanted & scene.measured_bands
        names = tuple(np.array(SIX_BANDS)[present].tolist())
        if not is_usable(names) or not (scene.group or (present == wanted)[: len(NO_SWIR)].all()):
            continue
        if names not in done:
            done[names] = fly(network, tiles, present)
        if scene.group:
            has_data = ~tiles.has_gap[-1] & ~tiles.has_gap[:-1].all(axis=0)
            yield (
                bands,
                Flown(scene.group, scene.kind, fold, done[names][-1, has_data], tiles.changed_px[has_data]),
            )
        elif len(scores := done[names][~np.isnan(done[names][..., 0])]):
            yield bands, Flown(scene.path.name, None, fold, scores, np.zeros(len(scores), np.int64))


def summarise(flights: Flights, false_alarms: float, hazard_floor: float) -> dict[str, Any]:
    """The checkpoint's record of these flights. It is empty if they hold no changed tile and no quiet one."""
    tables = [_table(bands, flown, hazard_floor) for bands, flown in flights.items()]
    tables = sorted(
        (t for t in tables if t["quiet"] or t["changed"]), key=lambda t: BAND_SETS.index(t["bands"])
    )
    if not tables:
        return {}
    events = _pooled([each for each in flights[SIX_BANDS] if each.hazard], "hazard")
    quiet = next((table for table in tables if table["quiet"]), None)
    unchanged = [scores[changed_px == 0, 0] for _, scores, changed_px in events.values()]
    unchanged = [known for scores in unchanged if len(known := scores[~np.isnan(scores)])]
    alarm_score = LEAST_ALARM_SCORE
    if quiet:
        alarm_score = float(np.interp(np.log(false_alarms), np.log(quiet["rates"]), quiet["quiet"]["any"]))
    elif unchanged:
        alarm_score = max(percentiles(unchanged)[round(100 * (1 - FALSE_ALARM_SHARE))], alarm_score)
    return {
        "alarm_score": alarm_score,
        "false_alarms": false_alarms if quiet else None,
        "quantiles": tables[0]["changed"],
        "by_bands": tables,
        "validation": {
            hazard: {
                "changed_tiles": int((changed_px > CHANGED_TILE_PX).sum()),
                "aurc_any": aurc(scores[:, 0], changed_px),
                "aurc_named": aurc(scores[:, HAZARDS.index(hazard)], changed_px),
            }
            for hazard, (_, scores, changed_px) in events.items()
        },
        "haystack": {
            " ".join(bands): _haystack(flights[bands], false_alarms)
            for bands in (SIX_BANDS, NO_SWIR)
            if any(each.hazard is None for each in flights[bands])
        },
    }


def _pooled(events: Sequence[Flown], key: str) -> dict[str, tuple[str, NDArray, NDArray]]:
    """The hazard, scores and changed pixels of each group, or each hazard, that has a changed tile."""
    parts = defaultdict(list)
    for event in events:
        parts[getattr(event, key)].append(event)
    return {
        name: (
            str(part[0].hazard),
            np.concatenate([e.scores for e in part]),
            np.concatenate([e.changed_px for e in part]),
        )
        for name, part in parts.items()
        if any((event.changed_px > CHANGED_TILE_PX).any() for event in part)
    }


def _table(bands: tuple[str, ...], flown: Sequence[Flown], hazard_floor: float) -> dict[str, Any]:
    places = [each.scores for each in flown if each.hazard is None]
    rates = [rate for rate in RATES if rate * sum(map(len, places)) >= LEAST_ALARMS]
    quiet = {
        hazard: scores_at_rates([scores[:, index] for scores in places], rates)
        for index, hazard in enumerate(HAZARDS if rates else ())
    }
    groups = _pooled([each for each in flown if each.hazard], "name").values()
    changed = [(hazard, np.nan_to_num(s[px > CHANGED_TILE_PX], nan=WITHHELD)) for hazard, s, px in groups]
    disasters = [scores for hazard, scores in changed if hazard != "urban"] or [
        scores for _, scores in changed
    ]
    quantiles = {"any": _least_quantiles([scores[:, 0] for scores in disasters])} if changed else {}
    for index, hazard in enumerate(HAZARDS[1:] if changed else (), 1):
        # With no event of its own, all that is known is that a named score is at least this share of `any`.
        floor = 0 if hazard == "urban" else hazard_floor
        own = [scores[:, index] for name, scores in changed if name == hazard]
        least = [round(min(score, floor * score), 5) for score in quantiles["any"]]
        quantiles[hazard] = _least_quantiles(own) if own else least
    return {"bands": bands, "rates": rates, "quiet": quiet, "changed": quantiles}


def scores_at_rates(places: Sequence[NDArray[np.float32]], rates: Sequence[float]) -> list[float]:
    """For each rate, a score that no more than that share of tiles reach, each place weighing the same."""
    scores = np.concatenate(places)
    order = np.argsort(-scores)
    shares = np.concatenate([np.full(len(place), 1 / len(place) / len(places)) for place in places])[
        order
    ].cumsum()
    first_beyond = np.minimum(np.searchsorted(shares, np.add(rates, 1e-9)), len(scores) - 1)
    return ((np.floor(scores[order][first_beyond].astype(float) * 1e5) + 1) / 1e5).tolist()


def _least_quantiles(groups: Sequence[NDArray[np.float32]]) -> list[float]:
    """A recall is promised for the hardest group, not for the average one. Small groups count as one."""
    large = [scores for scores in groups if len(scores) >= LEAST_CHANGED_TILES]
    small = [scores for scores in groups if len(scores) < LEAST_CHANGED_TILES]
    if small and (not large or sum(map(len, small)) >= LEAST_CHANGED_TILES):
        large.append(np.concatenate(small))
    shares = np.linspace(0, 1, QUANTILES)
    least = np.min([np.quantile(scores, shares, method="lower") for scores in large], axis=0)
    return (np.floor(least.astype(float) * 1e5) / 1e5).tolist()


def _haystack(flown: Sequence[Flown], rate: float) -> dict[str, Any]:
    """The changed area found at this rate, and each place's false alarms at the other folds' score."""
    places = [each for each in flown if each.hazard is None]

    def score_of(among: Sequence[Flown]) -> float:
        return scores_at_rates([place.scores[:, 0] for place in among or places], [rate])[0]

    score, groups = score_of(places), _pooled([each for each in flown if each.hazard], "name")
    return {
        "score": score,
        "found": {
            name: float(changed_px[scores[:, 0] >= score].sum() / changed_px.sum())
            for name, (hazard, scores, changed_px) in groups.items()
            if hazard != "urban"
        },
        "aurc": {name: aurc(s[:, HAZARDS.index(hazard)], px) for name, (hazard, s, px) in groups.items()},
        "false_alarms": {
            place.name: float(
                np.mean(place.scores[:, 0] >= score_of([p for p in places if p.fold != place.fold]))
            )
            for place in places
        },
    }


def percentiles(groups: Sequence[NDArray[np.float32]]) -> list[float]:
    """The 0th to 100th percentile, with each group weighing the same whatever its size."""
    evened = np.concatenate([np.quantile(scores, np.linspace(0, 1, 1001)) for scores in groups])
    return np.percentile(evened, np.arange(101)).round(5).tolist()
