"""What a raw camera costs in scores: real imagery through a simulated one, calibrated in June.

    python -m benchmarks.camera_reach [train|test] [BUNDLE]

It reads the imagery in $TILEWATCH_DATA.
Each place is flown twice: as it is, and as raw counts with every fault, under a sun that sinks from June's
to October's and with band offsets that drift on each frame.
"""

import os
import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.own_alignment import clear_ground, own_offsets_px
from ground.calibration import calibrate
from ground.imagery import read_frame
from ground.labels.event_tiles import cut_tiles, label_tiles
from ground.labels.labelled_events import find_events
from ground.labels.quiet_places import find_quiet_places
from onboard import Bundle, Runtime
from onboard.camera import correct
from onboard.camera.gain_watch import FEWEST_WITNESSES, drifts_in, testimony, witnesses
from onboard.camera.sections import SECTION_ROWS
from sim.camera import made_up_camera
from tests.raw_frames import JUNE, OCTOBER, PLACE, clean, raw_of, roughly, under_cloud

DATA = Path(os.environ["TILEWATCH_DATA"])
SITE = DATA / "events/train/urban/pisa/S2"
LAG_ROWS, MARGIN_PX, DRIFT_PX, NOISE_COUNTS = 300, 8, 0.5, 2
MOST_EVENTS_A_GROUP, MOST_FRAMES, QUIET_SHARE, LEAST_CLEAR_SHARE = 16, 6, 0.01, 0.3


def cameras():
    """The true camera, and its fit to one June frame with a fifth under cloud, shadow or change."""
    now, later = (read_frame(path) for path in sorted(SITE.glob("*.tif")))
    ground = now.reflectance()
    seen = under_cloud(ground, (250, 300), 110)
    seen[:, 500:650, 100:400] = later.reflectance()[:, 500:650, 100:400]
    true = made_up_camera(now.bands, now.shape[1], LAG_ROWS, np.random.default_rng(0))
    raw = roughly(raw_of(clean(seen, bands=now.bands), true, noise_counts=NOISE_COUNTS))
    return true, calibrate([raw], clean(ground, bands=now.bands)).camera


def part_of(camera, bands, columns):
    """A narrow place is seen by some of the columns, and a wide one by them all and their mirror image."""
    taken = np.pad(np.arange(camera.columns), (0, max(columns - camera.columns, 0)), "symmetric")[:columns]
    figures = {
        band: replace(
            each, flat=each.flat[taken], dead_columns=np.flatnonzero(np.isin(taken, each.dead_columns))
        )
        for band, each in camera.bands.items()
        if band in bands
    }
    return replace(camera, bands=figures, columns=columns)


def misalignments(ground, bands, anchor, misses_px):
    """For each band: its miss, the imagery's own, and what is left of the first. None under much cloud."""
    hub, anchor = bands.index("green"), bands.index(anchor)
    if (clear := clear_ground(ground, hub)).mean() < LEAST_CLEAR_SHARE:
        return []
    own_px = own_offsets_px(ground, hub, clear)
    own_px -= own_px[anchor]
    return np.delete(np.linalg.norm([misses_px, own_px, misses_px - own_px], axis=2).T, anchor, 0).tolist()


def through_camera(frame, time, true, fitted, rng, misalignments_px):
    margins = (0, 0), (MARGIN_PX, LAG_ROWS + MARGIN_PX), (MARGIN_PX, MARGIN_PX)
    ground = frame.reflectance()
    wide = clean(np.pad(ground, margins, "symmetric"), time, PLACE, frame.bands)
    true, fitted = (part_of(camera, frame.bands, wide.shape[1]) for camera in (true, fitted))
    lags = {band: np.array([each.offset_rows, each.offset_columns]) for band, each in true.bands.items()}
    anchor = min(frame.bands, key=lambda band: np.hypot(*lags[band]))
    drift_px = np.array([rng.normal(0, DRIFT_PX, 2) * (band != anchor) for band in frame.bands])
    corrected = correct(raw_of(wide, true, drift_px, NOISE_COUNTS, rng.integers(1 << 30)), fitted)
    used = [(fitted.bands[band].offset_rows, fitted.bands[band].offset_columns) for band in frame.bands]
    first = corrected.sections.measured(range(1))[0]
    misses = used + first.drift_px - drift_px - [lags[band] for band in frame.bands]
    misalignments_px += misalignments(
        ground[:, : SECTION_ROWS - MARGIN_PX, :512], frame.bands, anchor, misses
    )
    counts = corrected.counts[:, MARGIN_PX : MARGIN_PX + frame.shape[0], MARGIN_PX:-MARGIN_PX]
    counts[np.isnan(ground)] = 0
    return replace(frame, counts=counts, scale=corrected.scale, offset=corrected.offset, nodata=0)


def fly(frames, bundle):
    with Runtime.open(None, bundle) as runtime:
        return [runtime.process(frame).scores for frame in frames][1:]


def gain_alarms(frames, bundle):
    """For each pair of dates with enough clear ground: is drift told as it is, and with NIR 25 % lower?"""
    heard = []
    with Runtime.open(None, bundle) as runtime:
        for frame in frames if "nir" in frames[0].bands else ():
            result = runtime.process(frame)
            chosen = witnesses(result.tiles, np.isin(result.status, ("new", "scored")))
            pixels = cut_tiles(frame.reflectance(), result.left[chosen], result.top[chosen]).swapaxes(0, 1)
            said = testimony(result.tiles[chosen], frame.bands, pixels) if len(chosen) else None
            heard.append(dict(zip(said.names, said.levels, strict=True)) if said else {})
    for before, after in pairwise(heard):
        if len(both := before.keys() & after.keys()) >= FEWEST_WITNESSES:
            rises, nir = (
                np.concatenate([after[name] - before[name] for name in both]),
                frames[0].bands.index("nir"),
            )
            fallen = rises + np.log(0.75) * (np.arange(rises.shape[1]) == nir)
            yield bool(drifts_in(rises, frames[0].bands)[0]), nir in drifts_in(fallen, frames[0].bands)[0]


def quiet_score(places):
    scores = [each[np.isfinite(each)] for each in places if np.isfinite(each).any()]
    weights = np.concatenate([np.full(len(each), 1 / len(each) / len(scores)) for each in scores])
    order = np.argsort(-np.concatenate(scores))
    return np.concatenate(scores)[order][np.searchsorted(np.cumsum(weights[order]), QUIET_SHARE)]


def main(split="test", bundle=None):
    warnings.simplefilter("ignore")
    bundle, rng, (true, fitted) = Bundle.load(bundle), np.random.default_rng(1), cameras()
    misalignments_px, pairs, in_line = [], defaultdict(list), []

    def both_ways(frames):
        frames = [replace(frame, counts=frame.counts[:, :, :]) for frame in frames]
        times = [
            JUNE + timedelta(days=round((OCTOBER - JUNE).days * step / (len(frames) - 1)))
            for step in range(len(frames))
        ]
        first = len(misalignments_px)
        raw = [
            through_camera(*each, true, fitted, rng, misalignments_px)
            for each in zip(frames, times, strict=True)
        ]
        scores = np.array([fly(frames, bundle), fly(raw, bundle)])
        own_px = [each[1] for each in misalignments_px[first:]]
        if len(own_px) == len(frames) * (len(frames[0].bands) - 1) and max(own_px) <= 0.3:
            in_line.append(scores.reshape(2, -1))
        return scores

    quiet = [
        both_ways(place.read()[:MOST_FRAMES]).reshape(2, -1)
        for place in find_quiet_places(DATA / "quiet" / split)
    ]
    pairs["quiet"] = quiet
    thresholds, areas, groups = (
        np.array([quiet_score([each[way] for each in quiet]) for way in (0, 1)]),
        {},
        defaultdict(list),
    )
    for event in find_events(DATA / "events" / split):
        groups[event.group].append(event)
    for group, events in groups.items():
        for event in events[:: -(-len(events) // MOST_EVENTS_A_GROUP)] if group != "urban" else ():
            frames, mask = event.read()
            scores, tiles = both_ways(frames)[:, -1], label_tiles(frames, mask, gaps_are_nan=False)
            found = (scores[:, tiles.index] > thresholds[:, None]) @ tiles.changed_px
            areas[group] = areas.get(group, 0) + np.array([*found, tiles.changed_px.sum()])
            pairs[group].append(scores)

    pairs["all"] = [each for group in list(pairs.values()) for each in group]
    pairs["in line as it is"] = in_line  # places whose own bands are within 0.3 px on every date
    print(f"{'':16}{'tiles':>7}{'within 0.05':>13}{'found, clean':>14}{'found, raw':>12}")
    shares = {group: area[:2] / area[2] for group, area in areas.items()}
    shares["all"] = np.mean(list(shares.values()), axis=0)
    for group, parts in pairs.items():
        scores = np.concatenate(parts, axis=1)
        scores = scores[:, np.isfinite(scores).any(axis=0)]  # a tile that is withheld one way only is a miss
        found = "{:14.1%}{:12.1%}".format(*shares[group]) if group in shares else ""
        print(f"{group:16}{scores.shape[1]:7}{np.mean(np.abs(scores[0] - scores[1]) <= 0.05):13.1%}{found}")
    kinds = "from the simulated offsets", "in the imagery as it is", "after correction, all told"
    for kind, misses_px in zip(kinds, np.transpose(misalignments_px), strict=True):
        within, middle = np.mean(misses_px <= 0.3), np.median(misses_px)
        print(f"{len(misses_px)} bands, {kind}: {within:.0%} within 0.3 px, median {middle:.2f} px")
    places = find_quiet_places(DATA / "quiet" / split, *sorted(DATA.glob("series/iberia*")))
    alarms = np.array([each for place in places for each in gain_alarms(place.read(), bundle)])
    print(
        "of {} pairs of dates, drift is told of {}, and of {} with NIR 25 % lower".format(
            len(alarms), *alarms.sum(0)
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
