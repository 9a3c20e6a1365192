"""Where in a frame a fit is trusted: the error to expect at each place, from all that may cause one.

There are three causes: the uncertainty of the fit, relief that the matches show or may hide, and detail that
the stored heights lack.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from onboard.frames.position import Position
from onboard.georef.correction import Correction, Drift
from onboard.georef.fitting import DRIFT_LOG_EVIDENCE, DRIFT_SHAPES_PX, flexible_models
from onboard.georef.fix import MOST_DOUBT_PX, Coverage
from onboard.georef.north_up import Points
from onboard.georef.positions import WarpedPosition
from onboard.georef.sheet import Scene
from onboard.georef.strain import CALM_PX, LARGEST_PX, Strain, beyond
from onboard.georef.terrain import Terrain, Values

PROBES_ACROSS = 9
NODES_APART_PX = (12, 48)
MOST_NODES = 60_000

NOISY = (1.7, 4.0)  # times the usual error of a match, with few witnesses and with many
FEW_AND_MANY = (15, 30)
NOISE_TAILS = 0.15
NOISY_INSET_SPACINGS = 0.5
LONE_LEVERAGE = 0.6
WATCHED_PX = 150  # no drift can hide this near a match
UNSEEN_STRIP_PX = 1600
STRIP_RATIO = 3

RELIEF_TAILS = 1.7  # relief has longer tails than the error of a fit
LONE_MISS_PX = 1.7  # with those tails, a smaller miss stays under 3 px
OUTSIDE_SPACINGS = 0.6  # a doubt doubles this far beyond the outermost witnesses
BELL_SPACINGS = (0.8, 2.0)  # how far a witness speaks for the ground among others, and beyond them all
# What the frame's roughness counts for at any place, and at a keypoint not found, against 1 for a match.
ROUGHNESS_WEIGHT = 0.012
SILENCE_WEIGHT = 0.05
HIDDEN_RELIEF = 4.0
UNWATCHED_ROUGH_PX = 1.5
ROUGHEST_PX = 4.5
UNKNOWN_HEIGHT_PX = 50.0

SHARP_AND_BLURRED = (0.49, 0.57)  # `Terrain.smoothness`
MOST_MISSING_DETAIL = 6.0  # times the detail that is left
PATCH_DILUTION = 4.0  # a match shows only a part of an error that is narrower than its patch


def coverage_of(
    fit: Correction, chosen: Correction, position: Position, strain: Strain, *, faint: bool, wary: bool
) -> Coverage:
    """Where `position`, which is that of `chosen`, holds. `fit` is the same with shear and parallax free.

    Relief would not have shown among `faint` matches. To be `wary` is to allow for drift and relief that the
    matches do not show, wherever they could not have shown it.
    """
    scene = fit.scene
    noisy = wary and not chosen.leans and _is_noisy(scene, strain)
    faint = faint or noisy or (wary and len(strain.silent) > len(strain.witnesses))
    if _may_follow_hills(fit, wary):
        strain = replace(strain, rough_px=ROUGHEST_PX)
    fits = [fit, *_rivals(fit, faint)] if wary or faint else [fit]
    # Where the ground itself has moved, as shores do, the matches that a fit keeps flatter it.
    tails = max(1.0, (strain.noise + NOISE_TAILS * (strain.noise - 1)) / max(fit.scatter, 1))
    if strain.calm and not (wary or faint) and strain.excess_px2.max(initial=0) < LARGEST_PX**2:
        # A whole fix bears noise and a stray match, as it must to hold for any real frame.
        tails, strain = 1.0, replace(strain, excess_px2=np.minimum(strain.excess_px2, CALM_PX**2))
    terrain = position.terrain if isinstance(position, WarpedPosition) else None
    coarseness = 0.0 if terrain is None else _coarseness_px_per_m(chosen, terrain)

    slight = strain.excess_px2 < LONE_MISS_PX**2
    if strain.calm and not (faint or coarseness):
        strain = replace(
            strain, excess_px2=np.where(slight, strain.excess_px2.clip(0, CALM_PX**2), strain.excess_px2)
        )
    if strain.calm and not faint and slight.all():
        # An easy frame is settled by a few places, each at the lowest and the highest ground.
        probes = _nodes(scene.size, (PROBES_ACROSS, PROBES_ACROSS))
        levels_m = np.array(scene.terrain.limits_m if scene.terrain else [0.0]) - scene.datum_m
        doubt_px = _doubt_of_fits(fits, chosen, probes, levels_m[:, None, None] / scene.recipe.gsd_m)
        coarse_px = coarseness * terrain.rugged_m.max() if terrain and coarseness else 0.0
        doubt_px = np.hypot(tails * doubt_px.max(axis=0), coarse_px)
        if doubt_px.max() <= MOST_DOUBT_PX and (terrain is None or terrain.known is None):
            return Coverage(doubt_px, scene.size)

    spacing_px = scene.spacing_px * scene.axes.zoom
    sparsest_px = math.sqrt(math.prod(scene.frame.shape) / MOST_NODES)
    apart_px = max(np.clip(spacing_px / 3, *NODES_APART_PX), sparsest_px)
    nodes = _nodes(scene.size, tuple(math.ceil(side / apart_px) + 1 for side in scene.frame.shape))
    heights_px, coarse_px, outside = np.zeros((3, *nodes.shape))
    known = np.zeros(nodes.shape, bool)
    if scene.terrain is not None:
        place = position.frame_to_map(nodes.real, nodes.imag)
        heights_px, known = scene.height_px(*place), scene.terrain.is_known(*place)
        if terrain and coarseness:
            coarse_px = coarseness * terrain.read(terrain.rugged_m, *place)
    if noisy or not strain.calm:
        outside = beyond(scene.to_frame(strain.witnesses), nodes) / spacing_px + noisy * NOISY_INSET_SPACINGS
        outside = np.maximum(outside, 0) / OUTSIDE_SPACINGS
    doubt_px = tails * _doubt_of_fits(fits, chosen, nodes, heights_px)
    doubt_px = np.maximum(doubt_px, ~known * UNKNOWN_HEIGHT_PX * abs(chosen.lean)) * (1 + noisy * outside)
    unseen_px2 = RELIEF_TAILS**2 * _relief_px2(scene, strain, nodes, known, outside, faint) + coarse_px**2
    doubt_px = np.maximum(doubt_px, np.sqrt(0.5 * doubt_px**2 + unseen_px2))
    return Coverage(np.minimum(doubt_px, 9 * MOST_DOUBT_PX), scene.size)


def is_whole(coverage: Coverage, scene: Scene) -> bool:
    """Whether it covers every part of the frame that has data."""
    frame, (down, across) = scene.frame, coverage.doubt_px.shape
    reach = complex(scene.size.real / (across - 1), scene.size.imag / (down - 1)) / 2
    for pixel in _nodes(scene.size, (down, across))[coverage.doubt_px > MOST_DOUBT_PX].tolist():
        low, high = pixel - reach, pixel + reach
        rows = slice(max(0, int(low.imag)), int(high.imag) + 1)
        columns = slice(max(0, int(low.real)), int(high.real) + 1)
        if (
            frame.nodata is None
            or (frame.counts[scene.band : scene.band + 1, rows, columns] != frame.nodata).any()
        ):
            return False
    return True


def _nodes(size: complex, shape: tuple[int, ...]) -> Points:
    return np.linspace(0, size.real, shape[1]) + 1j * np.linspace(0, size.imag, shape[0])[:, None]


def _is_noisy(scene: Scene, strain: Strain) -> bool:
    """Many matches outweigh their noise, unless relief may hide both in it and among those not found."""
    watched = scene.terrain is not None or len(strain.silent) < len(strain.witnesses) / 4
    return bool(strain.noise > np.interp(watched * len(strain.witnesses), FEW_AND_MANY, NOISY))


def _may_follow_hills(fit: Correction, wary: bool) -> bool:
    """No camera drifts across its own lines, so a fit that does is suspect, but for a sideways strip."""
    drift, size = fit.model.drift, fit.scene.size
    if drift is None or drift.along == "rows":
        return False
    sideways = size.real >= STRIP_RATIO * size.imag
    if drift.length_px < DRIFT_SHAPES_PX[-1][0]:
        return wary or not sideways
    return wary and not (sideways or fit.leans)


def _rivals(fit: Correction, faint: bool) -> list[Correction]:
    """Other fits that the matches do not rule out, such as with drift or a bend that has room to hide."""
    scene, pixels = fit.scene, fit.scene.to_frame(fit.matches.seen)
    rivals = []
    if faint and len(pixels) > 3 and fit.leverage.max() > LONE_LEVERAGE:
        # A match that settles a term alone may be an accident, and no other would show it.
        rivals.append(fit.refitted(fit.matches.take(np.argsort(fit.leverage)[:-1])))
    for model in flexible_models(scene):
        if model.drift is not None and model.drift.along == "columns":
            continue
        along = np.real if model.bend else np.imag
        places, extent_px = np.sort(along(pixels)), float(along(scene.size))
        gap_px = max(places[0], extent_px - places[-1], np.diff(places).max() / 2)
        if gap_px > max(WATCHED_PX, model.bend * extent_px / 6):
            rival = fit.remodelled(bend=True) if model.bend else fit.remodelled(drift=model.drift)
            slow = model.drift == Drift("rows", *DRIFT_SHAPES_PX[-1])
            if slow or rival.log_evidence > fit.log_evidence - DRIFT_LOG_EVIDENCE / 2:
                rivals.append(rival)
    return rivals


def _doubt_of_fits(fits: list[Correction], chosen: Correction, pixels: Points, heights_px: Values) -> Values:
    """The error that the scatter of the matches leaves at pixels, which broadcast with their heights."""
    scene, shape = chosen.scene, np.broadcast_shapes(pixels.shape, heights_px.shape)
    pixels, heights_px = np.broadcast_to(pixels, shape).ravel(), np.broadcast_to(heights_px, shape).ravel()
    seen, doubt_px = scene.to_plane(pixels), np.zeros(len(pixels))
    for fit in fits:
        apart_px = (
            0.0
            if fit is chosen
            else np.abs(fit.to_predicted(seen, heights_px) - chosen.to_predicted(seen, heights_px))
        )
        doubt_px = np.maximum(doubt_px, fit.uncertainty_px(seen, heights_px) + apart_px / 3)
    # Along a strip, drift cannot be ruled out far from the nearest match.
    along = np.imag if scene.size.imag >= scene.size.real else np.real
    places, matched = along(pixels), np.sort(along(scene.to_frame(chosen.matches.seen)))
    after = np.searchsorted(matched, places).clip(1, len(matched) - 1)
    gap_px = np.minimum(np.abs(places - matched[after - 1]), np.abs(places - matched[after]))
    bearable_px = max(UNSEEN_STRIP_PX, min(scene.frame.shape), np.ptp(matched) / 2)
    return np.where(gap_px > bearable_px, np.inf, scene.axes.zoom * doubt_px).reshape(shape)


def _relief_px2(
    scene: Scene, strain: Strain, nodes: Points, known: NDArray[np.bool_], outside: Values, faint: bool
) -> Values:
    """The mean square of the error from relief, at nodes that may be `outside` all the witnesses."""
    # A frame that shows relief where it has matches may hide more where it has none.
    hidden_px = strain.rough_px + HIDDEN_RELIEF * max(strain.rough_px - CALM_PX, 0)
    rough_px = np.where(known, strain.rough_px, max(hidden_px, UNWATCHED_ROUGH_PX * faint)).clip(
        0, ROUGHEST_PX
    )
    among_px2 = _unexplained_px2(scene, strain, nodes, rough_px, BELL_SPACINGS[0])
    if not outside.any():
        return among_px2
    beyond_px2 = np.maximum(among_px2, _unexplained_px2(scene, strain, nodes, rough_px, BELL_SPACINGS[1]))
    return among_px2 + ~known * outside**2 * beyond_px2


def _unexplained_px2(
    scene: Scene, strain: Strain, nodes: Points, rough_px: Values, bell_spacings: float
) -> Values:
    """The mean square of what the witnesses near each node leave unexplained, or with none, of `rough_px`."""
    sigma_px = bell_spacings * scene.spacing_px * scene.axes.zoom

    def bells(first: Values, second: Values) -> NDArray[np.float32]:
        # The limit keeps clear of denormal numbers, which are slow.
        return np.exp(-0.5 * np.minimum(((first[:, None] - second) / sigma_px) ** 2, 60), dtype=np.float32)

    def near(places: Points, values: Values | float) -> Values:
        pixels = scene.to_frame(places)
        return np.asarray(
            (bells(rows, pixels.imag) * np.float32(values)) @ bells(pixels.real, columns), np.float64
        )

    rows, columns = nodes[:, 0].imag, nodes[0].real
    # Near the rim there are fewer keypoints to hear from.
    in_frame = np.outer(*(bells(each, each).sum(axis=1) for each in (rows, columns)))
    unheard = ROUGHNESS_WEIGHT * in_frame / in_frame.max() + near(strain.silent, SILENCE_WEIGHT)
    heard = near(strain.witnesses, strain.excess_px2)
    return np.asarray((heard + unheard * rough_px**2) / (near(strain.witnesses, 1.0) + unheard))


def _coarseness_px_per_m(fit: Correction, terrain: Terrain) -> float:
    """The error to expect from detail that the stored heights lack, for each metre of their ruggedness.

    It takes two signs. The heights are smoother than real mountains are. And as a coarse model lowers ridges
    and fills valleys, matches on ridges may miss with the lean, and those in valleys against it.
    """
    scene, matches, lean_px_per_m = fit.scene, fit.matches, fit.lean / fit.scene.recipe.gsd_m
    missing = float(np.interp(terrain.smoothness, SHARP_AND_BLURRED, (0, MOST_MISSING_DETAIL)))
    if missing:
        ridges_m = terrain.read(terrain.ridges_m, *scene.to_map(scene.predicted[matches.keypoints]))
        noise_px = matches.error_px * fit.noise / math.sqrt(2)
        expected = lean_px_per_m * ridges_m / noise_px
        precision = np.vdot(expected, expected).real + 1e-9
        slope = np.vdot(expected, fit.misses(matches) / noise_px).real / precision
        missing = min(missing, PATCH_DILUTION * (max(slope, 0) + 2 / math.sqrt(precision)))
    return missing * abs(lean_px_per_m) * scene.axes.zoom
