"""What the keypoints say that a fit leaves unexplained, such as relief with no heights in the database."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.georef.correction import Correction, Matches
from onboard.georef.north_up import Points
from onboard.georef.sheet import spread
from onboard.georef.sightings import AGREEING_PX, APART_PX, Sightings

DISSENT_PX = 1.5
LONE_DISSENT_PX = 2.5
LARGEST_PX = 5.0
RELIEF_SHARE = 0.3  # of the misses, from which one firm match far off is believed
BRIGHTER, SMOOTHER = 1.6, 2.0  # than the matched ground by so many times is cloud or water
BETWEEN_KEYPOINTS = 1.7  # a match averages its patch and a fit its matches, so relief is worse than they show
LOST_BY_CHANCE = 0.1
LEAST_SILENT_SHARE = 0.08
CALM_PX = 0.4
SHOWN_PX = 0.25  # relief too slight to upset a frame, but plain enough to explain a miss
OUTSTANDING = 2.7  # times the root mean square miss
CHANCE_LINE = (2.0, 4.0)  # chance passes these 14 and 2 times in 100
QUIETEST, NOISIEST = 0.6, 4.5  # times the usual error of a match
ROUND_BELOW = 1.8  # times the usual variance of a match
OVALNESS = 5.0
IN_LINE = 0.4  # the sine of an angle
ALIKE_PX = 3.0
NEIGHBOURS_SPACINGS = 2.3
SAME_SLOT_SPACINGS = 0.6
SECOND_LOOKS = (10, 2)  # on clear ground, and on what may be cloud
MOST_SUSPECTS = 4
_HEADINGS = np.exp(2j * np.pi * np.arange(24) / 24)


@dataclass(frozen=True)
class Strain:
    """Places are in the plane, and sizes in frame pixels.

    `excess_px2` is the part of the square of each witness's miss that noise does not explain. `silent`
    keypoints were not found. `suspects` are firm matches far from the fit. `rough_px` is how far the ground
    is taken to be from the fit where no witness speaks for it. `noise` is that of the matches over the usual.
    """

    witnesses: Points
    excess_px2: NDArray[np.float64]
    silent: Points
    suspects: Points
    rough_px: float
    noise: float

    @property
    def calm(self) -> bool:
        return self.rough_px <= CALM_PX


def strain_of(fit: Correction, sightings: Sightings) -> Strain:
    scene, matches = fit.scene, sightings.matches()
    misses, zoom = fit.misses(matches), scene.axes.zoom
    # A fit leans towards its own matches, and their surprises allow for that.
    own = np.isin(matches.keypoints, fit.matches.keypoints)
    surprises = np.zeros(len(scene.predicted), np.complex128)
    surprises[fit.matches.keypoints] = fit.surprises
    misses[own] = surprises[matches.keypoints[own]] * matches.error_px[own]
    strength, size_px = scene.features.strength(matches.cost), np.abs(misses)
    sample = own | ((strength > 0.5) & (size_px < LARGEST_PX))
    noise, unexplained = _noise(misses[sample] / matches.error_px[sample])
    noise_px = noise * matches.error_px
    off_px, firm = zoom * size_px, strength > 0.5
    far = (off_px > DISSENT_PX) & ((size_px > 3 * noise_px) | (firm & (size_px > LONE_DISSENT_PX)))
    agreeing = ~far & (sample | (size_px < AGREEING_PX))
    suspect = far & firm
    seconded = _seconded(matches.seen, misses, suspect, far & (strength > 0), scene.spacing_px)
    lone = far & (strength >= (0.5 if unexplained > RELIEF_SHARE else 1)) & (off_px > LONE_DISSENT_PX)
    # Where the height is known, one stray match is likelier a shore that a flood has moved than a hill.
    unknown = ~scene.has_height[matches.keypoints]
    lone &= unknown | (unexplained > RELIEF_SHARE)
    dissenting = seconded | lone | (suspect & seconded.any())

    excess_px2 = np.minimum(off_px**2, LARGEST_PX**2) * np.where(far, 1, unexplained)
    weights = agreeing / matches.error_px**2
    rough_px = math.sqrt(weights @ excess_px2 / weights.sum()) if agreeing.any() else LARGEST_PX
    if seconded.any() or dissenting.sum() > max(1, 0.05 * agreeing.sum()):
        rough_px = max(rough_px, math.sqrt(excess_px2[dissenting].mean()))
    witness = agreeing | dissenting
    believed = sample & unknown & (agreeing | suspect) & (rough_px > SHOWN_PX)
    standing_out = sample & unknown & firm & (off_px > DISSENT_PX)
    standing_out &= size_px > OUTSTANDING * math.sqrt(np.mean(size_px[sample] ** 2))
    if standing_out.any():
        # Such a match is believed in its own place, if no other lies beyond to gainsay it.
        believed |= standing_out & (beyond(matches.seen[agreeing & ~standing_out], matches.seen) > 0)
    # Once relief shows at all, all that passes the usual error is laid to it.
    excess_px2[believed] = np.maximum(excess_px2, zoom**2 * (size_px**2 - matches.error_px**2))[believed]
    excess_px2[agreeing & unknown] *= BETWEEN_KEYPOINTS
    witness |= believed
    witnesses, excess_px2 = matches.seen[witness], excess_px2[witness]
    silent, lost = _silent_and_lost(fit, sightings, matches.take(witness))
    if len(lost):
        witnesses, rough_px = np.append(witnesses, lost), LARGEST_PX
        excess_px2 = np.append(excess_px2, np.full(len(lost), LARGEST_PX**2))
    return Strain(witnesses, excess_px2, silent, matches.seen[suspect], rough_px, noise)


def _silent_and_lost(fit: Correction, sightings: Sightings, witnesses: Matches) -> tuple[Points, Points]:
    """Where keypoints were not found, and those of the places at which relief is the likely cause."""
    scene, quiet = fit.scene, sightings.tried.copy()
    quiet[witnesses.keypoints] = False
    keypoints = np.flatnonzero(quiet)
    silent = fit.to_seen(keypoints)
    gap_px = np.abs(silent[:, None] - witnesses.seen).min(axis=1, initial=np.inf)
    keypoints, silent = (each[gap_px > SAME_SLOT_SPACINGS * scene.spacing_px] for each in (keypoints, silent))
    if len(silent) < 2 or len(witnesses.seen) < 3:
        return silent, silent[:0]
    clear = _like_ground(sightings, keypoints, witnesses.keypoints) & ~scene.has_height[keypoints]
    return silent, _lost(witnesses.seen, silent, clear)


def _like_ground(
    sightings: Sightings, keypoints: NDArray[np.int64], found: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Whether the frame shows there what it shows where keypoints were found, and not cloud or water."""
    levels, textures = (
        np.sort(each[found][np.isfinite(each[found])]) for each in (sightings.level, sightings.texture)
    )
    if not len(levels):
        return np.zeros(len(keypoints), bool)
    dark = sightings.level[keypoints] < BRIGHTER * levels[len(levels) // 2]
    return np.asarray(dark & (sightings.texture[keypoints] > textures[len(textures) // 2] / SMOOTHER))


def _lost(witnesses: Points, silent: Points, clear: NDArray[np.bool_]) -> Points:
    """The keypoints missing from `clear` ground that lie together, beyond all that were found.

    That is how mountains look from the side, when their slopes are too distorted to match at all.
    """
    missing = silent[clear]
    missing = missing[beyond(witnesses, missing) > 0] if len(missing) > 1 else missing
    if len(missing) < 2:
        return missing[:0]
    elsewhere = len(silent) - len(missing)
    chance = max(elsewhere / (elsewhere + len(witnesses)), LEAST_SILENT_SHARE)
    third_witness_px = np.partition(np.abs(missing[:, None] - witnesses), 2, axis=1)[:, 2:3]
    together = (np.abs(missing[:, None] - missing) < third_witness_px).sum(axis=1)
    return np.asarray(missing[(len(witnesses) * chance**together < LOST_BY_CHANCE) & (together > 1)])


def beyond(points: Points, places: Points) -> NDArray[np.float64]:
    """About how far outside the convex hull of `points` places are; negative inside."""
    reach = (points[:, None] * _HEADINGS).real.max(axis=0, initial=-1e9)
    return np.asarray(((places[..., None] * _HEADINGS).real - reach).max(axis=-1))


def _noise(misses: Points) -> tuple[float, float]:
    """The noise of matching, in the units of `misses`, and the share of their squares that it leaves.

    Relief moves every point along one line, so the noise is judged across the line of the widest misses.
    """
    total = float(np.mean(np.abs(misses) ** 2)) + 1e-9
    across = total - abs(np.mean(misses**2))
    # Misses that are wide even across that line are misregistration, which is seldom the same both ways.
    across = min(total, across + OVALNESS * max(across - ROUND_BELOW, 0))
    # Few misses always look somewhat like a line, so Rayleigh's test says how far to believe in it.
    headings = misses**2 / (np.abs(misses) ** 2 + total / 2)
    alignment = abs(headings.sum()) ** 2 / (np.vdot(headings, headings).real + 1e-9)
    variance = min(max(np.interp(alignment, CHANCE_LINE, (total, across)), QUIETEST**2), NOISIEST**2)
    return math.sqrt(max(variance, 1)), max(1 - variance / total, 0)


def _seconded(
    places: Points, misses: Points, suspect: NDArray[np.bool_], far: NDArray[np.bool_], spacing_px: float
) -> NDArray[np.bool_]:
    """The `far` matches that miss along the same line as a neighbour, one of the two being a suspect."""
    seconded = np.zeros(len(far), bool)
    if suspect.any():
        gaps, miss, size = np.abs(places[far, None] - places[far]), misses[far], np.abs(misses[far])
        in_line = np.abs((miss[:, None] * miss.conj()).imag) < IN_LINE * np.outer(size, size)
        # Accidents fall anywhere in a wide search, so a weak match must also miss by about as much.
        alike = np.outer(suspect[far], suspect[far]) | (np.abs(miss[:, None] - miss) < ALIKE_PX)
        pairs = (gaps > APART_PX / 2) & (gaps < NEIGHBOURS_SPACINGS * spacing_px) & in_line & alike
        seconded[far] = (pairs & (suspect[far] | suspect[far, None])).any(axis=1)
    return seconded


def probed(fit: Correction, sightings: Sightings) -> Strain:
    """The strain, after more looks where relief would hide: at keypoints not found, and round suspects."""
    scene = fit.scene
    if len(missed := np.flatnonzero(sightings.shown & ~sightings.found)):
        clear = _like_ground(sightings, missed, fit.matches.keypoints)
        groups = zip((missed[clear], missed[~clear]), SECOND_LOOKS, strict=True)
        sightings.look(
            fit, np.concatenate([each[spread(scene.predicted[each], most)] for each, most in groups])
        )
    strain = strain_of(fit, sightings)
    if not (strain.calm and len(strain.suspects)):
        return strain
    gaps = np.abs(fit.to_seen()[:, None] - strain.suspects[:MOST_SUSPECTS]).min(axis=1)
    near = (gaps < 0.7 * NEIGHBOURS_SPACINGS * scene.spacing_px) & ~sightings.found & ~sightings.widely
    sightings.look(fit, sightings.in_frame(fit, 8 * MOST_SUSPECTS, near))
    return strain_of(fit, sightings)
