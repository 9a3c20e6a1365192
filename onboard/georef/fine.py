"""From a first fix to the whole frame: small views round a bounded number of keypoints, working outwards."""

import numpy as np

from onboard.georef.correction import Correction
from onboard.georef.fitting import best_fit, without_outliers
from onboard.georef.sheet import Scene, spread
from onboard.georef.sightings import APART_PX, INSET_PX, Sightings

MATCHES_WANTED = 32
MATCHES_PER_PX = 32 / 2048  # of a long frame's length, to follow its drift
MOST_MATCHES = 1024
TRIES_PER_MATCH = 4
WATCHERS_PER_MATCH = 2
GLANCE_PX = 4
NOISY_SCATTER = 1.5
UNSURE_PX = 0.6  # of the fit alone, which leaves little room for any other error
STEP_PX = 700
DRIFT_SLOPE = 0.02
WIDEST_SEARCH_PX = 96
# Three matches that chance cannot give, or eleven that it can but that all agree.
LEAST_EVIDENCE = 2.75
WEAK_MATCH_EVIDENCE = 0.25


def grow(guide: Correction, sightings: Sightings) -> Correction | None:
    """The correction that a fit to seeds leads to, if any."""
    scene, seeds = guide.scene, guide.matches.seen
    wanted = _wanted(scene)
    queue = sightings.in_frame(guide, TRIES_PER_MATCH * wanted)
    targets, queue = queue[:wanted], queue[wanted:]
    fitted, anchors = None, seeds
    while len(targets):
        expected = guide.to_seen(targets)
        gap_px = np.abs(expected[:, None] - anchors).min(axis=1)
        now = gap_px <= gap_px.min() + STEP_PX
        doubt_px = 3 * guide.uncertainty_px(expected[now], scene.heights_px[targets[now]])
        sightings.look(
            guide, targets[now], np.minimum(4 + doubt_px + DRIFT_SLOPE * gap_px[now], WIDEST_SEARCH_PX)
        )
        targets, matches = targets[~now], sightings.matches()
        if len(matches.seen) >= 3:
            fitted = best_fit(scene, matches)
            # A few scattered matches guide no better than the seeds did.
            if len(fitted.matches.seen) >= min(len(seeds), 6):
                guide, anchors = fitted, np.concatenate([fitted.matches.seen, seeds])
        if not len(targets) and len(matches.seen) < 0.7 * wanted:
            targets, queue = np.split(queue, [wanted - len(matches.seen)])
    if guide is fitted and len(stale := sightings.stale(guide)):
        sightings.look(
            guide,
            stale,
            6 + 3 * guide.uncertainty_px(guide.to_seen(stale), scene.heights_px[stale]).clip(0, 8),
        )
        matches = sightings.matches()
        return best_fit(scene, matches) if len(matches.seen) >= 3 else None
    return fitted


def is_evident(fit: Correction) -> bool:
    """Whether the matches of narrow searches are too many or too good for chance."""
    strength = fit.scene.features.strength(fit.matches.cost)
    evidence = (WEAK_MATCH_EVIDENCE + (1 - WEAK_MATCH_EVIDENCE) * strength).sum()
    return bool(evidence >= LEAST_EVIDENCE + fit.leans * WEAK_MATCH_EVIDENCE)


def watched(fit: Correction, sightings: Sightings) -> Correction:
    """The fit after a glance at more keypoints: where it is unsure, and where only they can show a hill."""
    scene, seen = fit.scene, fit.to_seen()
    wanted = ~sightings.tried & (scene.inset_px(seen) > INSET_PX)
    count = _wanted(scene) * WATCHERS_PER_MATCH if (wanted & ~scene.has_height).any() else _wanted(scene) // 2
    if scene.terrain is not None and fit.scatter < NOISY_SCATTER:
        wanted &= ~scene.has_height | (fit.uncertainty_px(seen, scene.heights_px) > UNSURE_PX)
    more = np.flatnonzero(wanted)[spread(seen[wanted], count, APART_PX, seen[sightings.tried])]
    if not len(more):
        return fit
    sightings.look(fit, more, GLANCE_PX)
    return without_outliers(fit.refitted(sightings.matches()))


def _wanted(scene: Scene) -> int:
    length_px = max(scene.frame.shape) / scene.axes.zoom
    return int(np.clip(MATCHES_PER_PX * length_px, MATCHES_WANTED, MOST_MATCHES))
