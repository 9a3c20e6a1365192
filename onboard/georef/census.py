"""The thorough search, for a frame whose matches are faint or disagree: every keypoint, in a wide view."""

import math

import numpy as np

from onboard.georef.correction import Correction, Matches
from onboard.georef.fitting import best_fit, without_outliers
from onboard.georef.sheet import spread
from onboard.georef.sightings import AGREEING_PX, APART_PX, WIDE_PX, Sightings

MOST_LOOKS = 1500
FIRST_LOOKS = 20
FEWEST_FAINT = 6  # twice the terms of an affine map, or matches on ground that has moved would not show
GAP_DOUBT = 0.01  # of the distance to the nearest match
WIDEST_GATE_PX = 6.0
GATHERINGS = 3
RESTARTS = 10
NEIGHBOURS = 7
CONTENT_SHARE = 0.9
SUPPORT_ERRORS = 2.5
# Straight edges, such as roads, make accidents line up more often than their area says.
ALIGNMENT = 3.0
SURE_MATCH_ODDS = 300.0
LOG_ODDS_A_TERM = 4.0
LEAST_SURPLUS = 12.0


def census(guide: Correction, sightings: Sightings, proven: bool) -> Correction | None:
    """The correction that most keypoints agree on, working outwards from the guide's matches.

    A guide that is not yet `proven` is given up as soon as chance would explain what agrees with it.
    """
    scene = guide.scene
    done = sightings.widely.copy()
    if proven:
        done[guide.matches.keypoints] = True
    waiting, count = sightings.in_frame(guide, MOST_LOOKS, ~done), FIRST_LOOKS * (1 + 3 * proven)
    while True:
        expected = guide.to_seen(waiting)
        gap_px = np.abs(expected[:, None] - guide.matches.seen).min(axis=1)
        order = np.argsort(guide.uncertainty_px(expected, scene.heights_px[waiting]) + GAP_DOUBT * gap_px)
        now, waiting = np.split(waiting[order], [count])
        sightings.look(guide, now)
        guide = _gathered(guide, sightings.matches())
        if len(stale := sightings.stale(guide)):
            sightings.look(guide, stale)
            guide = _gathered(guide, sightings.matches())
        if not proven and _surplus(guide, sightings) < (0 if len(waiting) else LEAST_SURPLUS):
            return None
        guide = _widest_agreement(guide, sightings.matches())
        if not len(waiting):
            return guide if proven or len(guide.matches.seen) >= FEWEST_FAINT else None
        count *= 2


def _surplus(fit: Correction, sightings: Sightings) -> float:
    """The logarithm of the odds against chance putting so many best places of wide searches so near the fit.

    It allows for the choice of those matches among all that were tried, and for the terms fitted to them.
    """
    matches = sightings.matches()
    matches = matches.take(sightings.widely[matches.keypoints] & (np.abs(fit.misses(matches)) < AGREEING_PX))
    matches = matches.take(spread(matches.seen, len(matches.seen), APART_PX))
    chance = ALIGNMENT * math.pi * np.maximum(np.abs(fit.misses(matches)), 0.8) ** 2 / (2 * WIDE_PX - 1) ** 2
    odds = fit.scene.features.strength(matches.cost) * math.log(SURE_MATCH_ODDS) - np.log(chance)
    tried, taken = int((sightings.widely & sightings.shown).sum()), np.arange(len(odds))
    choices = np.log((tried - taken) / (taken + 1))
    terms = 3 + fit.leans + 3 * (fit.model.bend + (fit.model.drift is not None))
    return float(np.cumsum(np.sort(odds)[::-1] - choices).max(initial=0)) - LOG_ODDS_A_TERM * terms


def _gathered(fit: Correction, matches: Matches) -> Correction:
    """The fit to the matches that lie near it, and to those that lie near that."""
    for _ in range(GATHERINGS):
        doubt_px = fit.uncertainty_px(matches.seen, fit.scene.heights_px[matches.keypoints])
        near = np.abs(fit.misses(matches)) < np.minimum(AGREEING_PX + 2 * doubt_px, WIDEST_GATE_PX)
        if near.sum() < 3:
            break
        fit = without_outliers(fit.refitted(matches.take(near)))
    return fit


def _widest_agreement(fit: Correction, matches: Matches) -> Correction:
    """Where many firm matches disagree, another model or another part of the frame may suit more of them."""
    scene = fit.scene
    firm, agreeing = scene.features.strength(matches.cost) > 0.5, np.abs(fit.misses(matches)) < AGREEING_PX
    if (firm | agreeing).sum() < 3:
        return fit
    fits = [fit, _gathered(best_fit(scene, matches.take(firm | agreeing)), matches)]
    if (
        firm & (np.abs(fit.misses(matches)) < AGREEING_PX / 2)
    ).sum() < CONTENT_SHARE * firm.sum() and firm.sum() > NEIGHBOURS:
        sample = matches.take(firm)
        for centre in sample.seen[spread(sample.seen, RESTARTS)]:
            local = Correction(scene, sample.take(np.argsort(np.abs(sample.seen - centre))[:NEIGHBOURS]))
            fits.append(_gathered(without_outliers(local), matches))

    def support(each: Correction) -> float:
        return float(
            np.maximum(1 - (np.abs(each.misses(matches)) / matches.error_px / SUPPORT_ERRORS) ** 2, 0).sum()
        )

    return max(fits, key=support)
