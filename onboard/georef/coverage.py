"""Where in a frame a fit is trusted: the error to expect at each place, from all that may cause one."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from onboard.frames.position import Position
from onboard.georef.correction import Correction, Drift
from onboard.georef.fitting import DRIFT_LOG_EVIDENCE, DRIFT_SHAPES_PX, flexible_models
from onboard.georef.north_up import Image, Points
from onboard.georef.sheet import Scene
from onboard.georef.strain import CALM_PX, LARGEST_PX, Strain, beyond
from onboard.georef.terrain import interpolate

# Root mean square, in frame pixels: 3 px is then three times as far.
MOST_DOUBT_PX = 1.0
LONE_MISS_PX = 2.0
NOISY = (1.7, 4.0)  # times the usual error of a match, with few witnesses and with many
FEW_AND_MANY = (15, 30)
NOISE_TAILS = 0.15
NOISY_INSET_SPACINGS = 0.5
OUTSIDE_SPACINGS = 0.6  # a doubt doubles this far beyond the outermost witnesses
BELL_SPACINGS = 0.8  # how far a witness speaks for the ground round it
RELIEF_TAILS = 1.7  # relief has longer tails than the error of a fit
HIDDEN_RELIEF = 4.0
ROUGHEST_PX = 4.5
UNWATCHED_ROUGH_PX = 1.5
UNKNOWN_RELIEF_PX = 50.0
STRIP_RATIO = 3
# What the frame's roughness counts for at any place, and at a keypoint not found, against 1 for a match.
ROUGHNESS_WEIGHT = 0.012
SILENCE_WEIGHT = 0.05
UNSEEN_STRIP_PX = 1600
WATCHED_PX = 150
PROBES_ACROSS = 9
NODES_APART_PX = (12, 48)
MOST_NODES = 60_000
RIM_PX = 1.0


@dataclass(frozen=True, eq=False)
class Coverage:
    """The expected error at the nodes of a lattice, whose outer ones are on the rim of a frame of `size`."""

    doubt_px: Image
    size: complex

    def covers(self, columns: NDArray[np.float64], rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        width, height = self.size.real, self.size.imag
        inside = (abs(columns - width / 2) <= width / 2 + RIM_PX) & (
            abs(rows - height / 2) <= height / 2 + RIM_PX
        )
        down, across = np.subtract(self.doubt_px.shape, 1)
        doubt_px = interpolate(self.doubt_px, columns * (across / width) + 0.5, rows * (down / height) + 0.5)
        return np.asarray(inside & (doubt_px <= MOST_DOUBT_PX))

    @property
    def share(self) -> float:
        return float((self.doubt_px <= MOST_DOUBT_PX).mean())

    def is_whole(self, scene: Scene) -> bool:
        """Whether it covers every part of the frame that has data."""
        unsure = _nodes(self.size, self.doubt_px.shape)[self.doubt_px > MOST_DOUBT_PX]
        reach = complex(
            self.size.real / (self.doubt_px.shape[1] - 1), self.size.imag / (self.doubt_px.shape[0] - 1)
        )
        return not any(_has_data(scene, pixel, reach / 2) for pixel in unsure.tolist())


def coverage_of(
    fit: Correction, chosen: Correction, position: Position, strain: Strain, *, faint: bool, wary: bool
) -> Coverage:
    """Where `position`, which is that of `chosen`, holds. `fit` is the same with shear and parallax free.

    Relief would not have shown among `faint` matches. To be `wary` is to allow for drift and relief that the
    matches do not show, wherever they could not have shown it.
    """
    scene = fit.scene
    # Many matches outweigh their noise, unless relief may hide both in it and among those not found.
    watched = scene.terrain is not None or len(strain.silent) < len(strain.witnesses) / 4
    witnesses = watched * len(strain.witnesses)
    noisy = bool(wary and strain.noise > np.interp(witnesses, FEW_AND_MANY, NOISY))
    faint = faint or noisy or (wary and len(strain.silent) > len(strain.witnesses))
    if _may_follow_hills(fit, wary):
        strain = replace(strain, rough_px=ROUGHEST_PX)
    rivals = _rivals(fit) if wary or faint else []
    # Where the ground itself has moved, as shores do, the matches that a fit keeps flatter it.
    tails = max(1.0, (strain.noise + NOISE_TAILS * (strain.noise - 1)) / max(fit.scatter, 1))
    if strain.calm and not (wary or faint) and strain.excess_px2.max(initial=0) < LARGEST_PX**2:
        # A whole fix bears noise and a stray match, as it must to hold for any real frame.
        tails, strain = 1.0, replace(strain, excess_px2=np.minimum(strain.excess_px2, CALM_PX**2))
    if strain.calm and not (faint or chosen.leans) and strain.excess_px2.max(initial=0) < LONE_MISS_PX**2:
        probes = _nodes(scene.size, (PROBES_ACROSS, PROBES_ACROSS))
        doubt_px, known = _doubt_of_fit(fit, chosen, rivals, position, probes)
        if tails * doubt_px.max() <= MOST_DOUBT_PX and (scene.terrain is None or known.all()):
            return Coverage((tails * doubt_px).astype(np.float32), scene.size)

    spacing_px = scene.spacing_px * scene.axes.zoom
    sparsest_px = math.sqrt(math.prod(scene.frame.shape) / MOST_NODES)
    apart_px = max(np.clip(spacing_px / 4, *NODES_APART_PX), sparsest_px)
    nodes = _nodes(scene.size, tuple(math.ceil(side / apart_px) + 1 for side in scene.frame.shape))
    doubt_px, known = _doubt_of_fit(fit, chosen, rivals, position, nodes)
    doubt_px = np.maximum(tails * doubt_px, ~known * UNKNOWN_RELIEF_PX * abs(chosen.lean))
    unknown_px = max(
        UNWATCHED_ROUGH_PX * faint,
        # A frame that shows relief where it has matches may hide more where it has none.
        strain.rough_px + HIDDEN_RELIEF * max(strain.rough_px - CALM_PX, 0),
    )
    relief_px2 = _relief_px2(
        scene, strain, nodes, np.minimum(np.where(known, strain.rough_px, unknown_px), ROUGHEST_PX)
    )
    if noisy or not strain.calm:
        outside = beyond(scene.to_frame(strain.witnesses), nodes) / spacing_px + noisy * NOISY_INSET_SPACINGS
        outside = np.maximum(outside, 0) / OUTSIDE_SPACINGS
        doubt_px *= 1 + noisy * outside
        relief_px2 *= np.where(known, 1, 1 + outside**2)
    doubt_px = np.maximum(doubt_px, np.sqrt(0.5 * doubt_px**2 + RELIEF_TAILS**2 * relief_px2))
    return Coverage(np.minimum(doubt_px, 9 * MOST_DOUBT_PX).astype(np.float32), scene.size)


def _may_follow_hills(fit: Correction, wary: bool) -> bool:
    """No camera wobbles across its own lines, so a fit that does is suspect, but for a sideways strip."""
    drift, size = fit.model.drift, fit.scene.size
    wobbles = drift is not None and drift.along == "columns" and drift.length_px < DRIFT_SHAPES_PX[-1][0]
    return wobbles and (wary or size.real < STRIP_RATIO * size.imag)


def _relief_px2(
    scene: Scene, strain: Strain, nodes: Points, rough_px: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The mean square of what the witnesses near each node leave unexplained, or with none, of `rough_px`."""

    def near(pixels: Points, values: NDArray[np.float64] | float) -> Image:
        sigma_px = BELL_SPACINGS * scene.spacing_px * scene.axes.zoom
        return _spread_out(pixels, values, scene.size, nodes.shape, sigma_px)

    witnesses, in_frame = scene.to_frame(strain.witnesses), near(nodes.ravel(), 1.0)
    # Near the rim there are fewer keypoints to hear from.
    unheard = ROUGHNESS_WEIGHT * in_frame / in_frame.max()
    unheard += near(scene.to_frame(strain.silent), SILENCE_WEIGHT)
    return (near(witnesses, strain.excess_px2) + unheard * rough_px**2) / (near(witnesses, 1.0) + unheard)


def _doubt_of_fit(
    fit: Correction, chosen: Correction, rivals: list[Correction], position: Position, pixels: Points
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The error that the scatter of the matches leaves at pixels, and whether their heights are known."""
    scene, shape, pixels = fit.scene, pixels.shape, pixels.ravel()
    seen, heights_px, known = scene.to_plane(pixels), np.zeros(len(pixels)), np.zeros(len(pixels), bool)
    if scene.terrain is not None:
        x, y = position.frame_to_map(pixels.real, pixels.imag)
        heights_px, known = scene.height_px(scene.from_map(x, y)), scene.terrain.is_known(x, y)
    predicted = chosen.to_predicted(seen, heights_px)
    doubts_px = [
        each.uncertainty_px(seen, heights_px) + np.abs(each.to_predicted(seen, heights_px) - predicted) / 3
        for each in (fit, *rivals)
    ]
    # Along a strip, drift cannot be ruled out far from the nearest match.
    along = np.imag if scene.size.imag >= scene.size.real else np.real
    matched = np.sort(along(scene.to_frame(fit.matches.seen)))
    bearable_px = max(UNSEEN_STRIP_PX, min(scene.frame.shape), np.ptp(matched) / 2)
    unseen = _gaps(along(pixels), matched) > bearable_px
    doubt_px = np.where(unseen, np.inf, scene.axes.zoom * np.max(doubts_px, axis=0))
    return doubt_px.reshape(shape), known.reshape(shape)


def _rivals(fit: Correction) -> list[Correction]:
    """Fits with drift or a bend that the matches do not rule out, if there is room for one to hide."""
    scene, pixels = fit.scene, fit.scene.to_frame(fit.matches.seen)
    rivals = []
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


def _gaps(places: NDArray[np.float64], rising: NDArray[np.float64]) -> NDArray[np.float64]:
    after = np.searchsorted(rising, places).clip(1, len(rising) - 1)
    return np.minimum(np.abs(places - rising[after - 1]), np.abs(places - rising[after]))


def _nodes(size: complex, shape: tuple[int, ...]) -> Points:
    return np.linspace(0, size.real, shape[1]) + 1j * np.linspace(0, size.imag, shape[0])[:, None]


def _spread_out(
    pixels: Points,
    values: NDArray[np.float64] | float,
    size: complex,
    shape: tuple[int, ...],
    sigma_px: float,
) -> Image:
    """The sum, at each node, of a bell of each value's height round its pixel."""
    per_px = (shape[0] - 1) / size.imag, (shape[1] - 1) / size.real
    rows, columns = (
        np.rint(at * scale).astype(int).clip(0, count - 1)
        for at, scale, count in zip((pixels.imag, pixels.real), per_px, shape, strict=True)
    )
    sums = np.zeros(shape, np.float32)
    np.add.at(sums, (rows, columns), values)
    down, across = (
        np.exp(-0.5 * (np.arange(-reach, reach + 1) / (sigma_px * scale)) ** 2)
        for scale, count in zip(per_px, shape, strict=True)
        for reach in [min(count, math.ceil(4 * sigma_px * scale))]
    )
    return np.asarray(cv2.sepFilter2D(sums, -1, across, down, borderType=cv2.BORDER_CONSTANT))


def _has_data(scene: Scene, pixel: complex, reach: complex) -> bool:
    """Whether the part of the frame that a node stands for holds any data."""
    frame = scene.frame
    if frame.nodata is None:
        return True
    low, high = pixel - reach, pixel + reach
    rows, columns = (
        slice(max(0, int(low.imag)), int(high.imag) + 1),
        slice(max(0, int(low.real)), int(high.real) + 1),
    )
    return bool((np.asarray(frame.counts[:, rows, columns])[scene.band] != frame.nodata).any())
