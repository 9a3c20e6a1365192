"""The first fix: search a few windows of the frame for every keypoint that may lie in them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.georef.correction import Correction, Matches
from onboard.georef.fitting import without_outliers
from onboard.georef.matching import Features
from onboard.georef.north_up import Axes, Points
from onboard.georef.sheet import Scene, spread

KEYPOINTS_ACROSS_WINDOW = 3.6
WINDOW_LIMITS_PX = (256, 1024)
MOST_WINDOWS = 40
MOST_CANDIDATES = 40
FEWEST_SEEDS = 3
EARLY_MATCHES = 8  # if nearly all of so many agree, the rest of the window need not be searched
# A similarity through two matches misses the others by the shear, in proportion to their distance.
SHEAR = 0.03
SLACK_PX = 3.0


def seeded(scene: Scene, keypoints: NDArray[np.int64], seen: Points) -> Correction:
    """The fit to keypoints that were seen to the nearest pixel."""
    ones = np.ones(len(seen))
    return without_outliers(Correction(scene, Matches(keypoints, seen, ones, ones)))


def find_seeds(scene: Scene, shift_px: float, distortion: float) -> Iterator[Correction]:
    """Fits to sets of agreeing matches, as more and more windows are searched.

    The prior may be out by `shift_px` at any one point, plus `distortion` times the distance from there.
    """
    reach_px = shift_px + distortion * (np.abs(scene.predicted) + scene.radius_px) + SLACK_PX
    centres, half_px = windows(scene, KEYPOINTS_ACROSS_WINDOW)
    candidates: dict[int, tuple[float, complex]] = {}
    for centre in centres:
        found = 0
        for view, keypoint, near in views_of(scene, centre, half_px, reach_px):
            match = view.features.search(scene.descriptors[keypoint], near, float(reach_px[keypoint]))
            if match and match.cost < candidates.get(keypoint, (math.inf,))[0]:
                candidates[keypoint] = match.cost, view.to_plane(complex(match.x, match.y))
                found += 1
                if found == EARLY_MATCHES:
                    yield from _agreed(scene, candidates, distortion, EARLY_MATCHES - 1)
        if found:
            yield from _agreed(scene, candidates, distortion, FEWEST_SEEDS)


def _agreed(
    scene: Scene, candidates: dict[int, tuple[float, complex]], distortion: float, fewest: int
) -> Iterator[Correction]:
    """The fit to the candidates that agree, if there are enough."""
    if len(candidates) >= fewest:
        keypoints = np.array(sorted(candidates, key=lambda k: candidates[k][0])[:MOST_CANDIDATES])
        seen = np.array([candidates[keypoint][1] for keypoint in keypoints])
        agreed = consensus(scene.predicted[keypoints], seen, distortion + SHEAR)
        if agreed.sum() >= fewest:
            yield seeded(scene, keypoints[agreed], seen[agreed])


def consensus(predicted: Points, seen: Points, distortion: float) -> NDArray[np.bool_]:
    """The matches that agree with the best similarity: RANSAC, on so few that it tries every pair."""
    shifts = seen - predicted
    first, second = np.triu_indices(len(seen), 1)
    baseline, change = predicted[second] - predicted[first], shifts[second] - shifts[first]
    allowed = (np.abs(change) <= distortion * np.abs(baseline) + SLACK_PX) & (np.abs(baseline) > 4 * SLACK_PX)
    if not allowed.any():
        return np.zeros(len(seen), bool)
    first, second, turn = first[allowed, None], second[allowed, None], change[allowed] / baseline[allowed]
    from_first = predicted - predicted[first]
    miss = np.abs(shifts - shifts[first] - turn[:, None] * from_first)
    lever = np.minimum(np.abs(from_first), np.abs(predicted - predicted[second]))
    tolerance = SLACK_PX + SHEAR * np.minimum(lever, 400)
    best = np.maximum(1 - (miss / tolerance) ** 2, 0).sum(axis=1).argmax()
    return miss[best] < tolerance[best]


def windows(scene: Scene, keypoints_across: float) -> tuple[list[complex], int]:
    """Centres of windows that tile the frame: those rich in keypoints first, and far from each other."""
    side_px = np.clip(keypoints_across * scene.spacing_px, *WINDOW_LIMITS_PX)
    extent = 2 * np.abs([scene.corners.real, scene.corners.imag]).max(axis=1)
    counts = np.ceil(extent / side_px - 0.25).clip(1).astype(int)
    steps = extent / counts
    x, y = ((np.arange(count) - (count - 1) / 2) * step for count, step in zip(counts, steps, strict=True))
    centres = (x[:, None] + 1j * y).ravel()
    limits = [(-half, half) for half in extent / 2]
    expected = np.histogram2d(scene.predicted.real, scene.predicted.imag, counts.tolist(), limits)[0].ravel()
    half_px = math.ceil(steps.max() / 2) + 1
    inset_px = scene.inset_px(centres)
    rich = (expected >= expected.max() / 2) & (inset_px > 0)
    ordered: list[complex] = []
    for group in (centres[rich], centres[~rich & (inset_px > -half_px)]):
        central_first = group[np.argsort(np.abs(group))]
        ordered += central_first[spread(central_first, MOST_WINDOWS - len(ordered))].tolist()
    return ordered, half_px


class View(NamedTuple):
    """A window of the frame, north-up round one of its pixels."""

    scene: Scene
    features: Features
    pixel: complex
    axes: Axes

    def to_plane(self, place: complex) -> complex:
        middle = self.features.side // 2 * (1 + 1j)
        return complex(self.scene.to_plane(self.pixel + self.axes.to_frame(place - middle)))


def views_of(
    scene: Scene, centre: complex, half_px: int, reach_px: NDArray[np.float64], most: int | None = None
) -> Iterator[tuple[View, int, complex]]:
    """A window, with the `most` central keypoints that may lie in it, and where the prior puts each."""
    pixel = scene.to_frame(centre)
    axes = scene.axes_at(pixel)
    offsets = axes.to_view(scene.to_frame(scene.predicted) - pixel)
    distance_px = np.maximum(abs(offsets.real), abs(offsets.imag))
    in_reach = np.flatnonzero(distance_px < half_px + reach_px - 8)
    in_reach = in_reach[np.argsort(distance_px[in_reach])[:most]]
    features = scene.look(pixel, axes, half_px) if len(in_reach) else None
    if features is not None:
        view, middle = View(scene, features, pixel, axes), features.side // 2 * (1 + 1j)
        for keypoint in in_reach.tolist():
            yield view, keypoint, complex(offsets[keypoint]) + middle
