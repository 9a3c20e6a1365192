"""The order of the search: the quick way first, and the thorough way only for a frame that needs it."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from onboard.georef.census import census
from onboard.georef.coarse import find_seeds
from onboard.georef.corrected import corrected_position
from onboard.georef.correction import Correction
from onboard.georef.coverage import coverage_of, is_whole
from onboard.georef.faint import faint_seeds
from onboard.georef.fine import grow, is_evident, watched
from onboard.georef.fitting import simplest
from onboard.georef.fix import Fix
from onboard.georef.sheet import Scene
from onboard.georef.sightings import INSET_PX, Sightings
from onboard.georef.strain import Strain, probed, strain_of

MOST_ATTEMPTS = 3
MOST_FAINT_SCENES = 3
UNVISITED_SHARE = 0.1
LEAST_LEANING_SHARE = 0.15
NO_MATCH = "too few keypoints match: the frame is cloudy, featureless, or not within reach of its position"
TOO_LITTLE = "the {} matched keypoints cover too little of the frame to place {} of it within 3 px"
BENT = "the matched keypoints disagree: the frame is bent by more than shear, drift and {}"
UNKNOWN_RELIEF = "tilt. If it looks at relief from the side, build the database with --dem"


def search(searches: Iterable[tuple[Scene, float]], distortion: float, partial: bool) -> Fix:
    """The fix from the first scene that has one. Each comes with the pixels by which it may be shifted."""
    scenes: list[tuple[Scene, float]] = []
    outcome, doubtful = Fix(None, reason=NO_MATCH), True
    if found := next(_quick_fits(searches, distortion, scenes), None):
        outcome, doubtful = _settled(*found, partial, quickly=True)
    if doubtful and (found := next(_faint_fits(scenes[:MOST_FAINT_SCENES], distortion), None)):
        outcome, _ = _settled(*found, partial, quickly=False)
    return outcome


def _quick_fits(
    searches: Iterable[tuple[Scene, float]], distortion: float, tried: list[tuple[Scene, float]]
) -> Iterator[tuple[Correction, Sightings]]:
    """Fits to firm matches that chance cannot explain. Each scene is added to `tried` in its turn."""
    for scene, shift_px in searches:
        tried.append((scene, shift_px))
        for seeds in islice(find_seeds(scene, shift_px, distortion), MOST_ATTEMPTS):
            sightings = Sightings(scene)
            fit = grow(seeds, sightings)
            if fit is not None and is_evident(fit):
                yield watched(fit, sightings), sightings


def _faint_fits(
    searches: list[tuple[Scene, float]], distortion: float
) -> Iterator[tuple[Correction, Sightings]]:
    for scene, shift_px in searches:
        for seeds in faint_seeds(scene, shift_px, distortion):
            sightings = Sightings(scene)
            if (fit := census(seeds, sightings, proven=False)) is not None:
                yield fit, sightings


def _settled(fit: Correction, sightings: Sightings, partial: bool, quickly: bool) -> tuple[Fix, bool]:
    """The fix or the reason for none, and whether the fit may have the wrong parallax.

    Keypoints of one height agree on any parallax, and then all the others are missed.
    """
    strain = probed(fit, sightings) if quickly else strain_of(fit, sightings)
    fix, whole = _judged(fit, strain, partial, faint=not quickly)
    if quickly and not whole and not (partial and strain.calm and _is_enough(fix, fit, sightings)):
        # More keypoints may reach further, or find a larger part of the frame that agrees.
        fit = census(fit, sightings, proven=True) or fit
        strain = strain_of(fit, sightings)
        fix, whole = _judged(fit, strain, partial, faint=False)
    doubtful = (
        fit.leans and len(strain.silent) > len(strain.witnesses) and fix.covered_share < LEAST_LEANING_SHARE
    )
    if whole or (partial and fix.covered_share > 0 and not doubtful):
        return fix, False
    if strain.calm:
        return Fix(None, reason=TOO_LITTLE.format(fix.inliers, "any" if partial else "all")), doubtful
    return Fix(None, reason=BENT.format("the database's terrain" if fit.leans else UNKNOWN_RELIEF)), doubtful


def _is_enough(fix: Fix, fit: Correction, sightings: Sightings) -> bool:
    """Whether most of the frame's keypoints are covered, and few of the rest have not been looked for."""
    seen = fit.to_seen()
    inside, pixels = fit.scene.inset_px(seen) > INSET_PX, fit.scene.to_frame(seen)
    uncovered = inside & ~fix.covers(pixels.real, pixels.imag)
    unvisited = uncovered & ~sightings.tried
    return bool(uncovered.sum() < inside.sum() / 2 and unvisited.sum() < UNVISITED_SHARE * inside.sum())


def _judged(fit: Correction, strain: Strain, partial: bool, faint: bool) -> tuple[Fix, bool]:
    """The fix as far as it holds, and whether that is the whole frame."""
    chosen = simplest(fit)
    position = corrected_position(chosen)
    coverage = coverage_of(fit, chosen, position, strain, faint=faint, wary=partial)
    residual_px = fit.scene.axes.zoom * math.sqrt(np.mean(chosen.residuals_px**2))
    fix = Fix(position, len(chosen.matches.seen), residual_px, "", coverage)
    return fix, is_whole(coverage, fit.scene)
