"""Looking for keypoints where a correction expects them, and the record of what was seen."""

from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.georef.correction import Correction, Matches
from onboard.georef.north_up import Axes, Bulge, Image
from onboard.georef.sheet import Scene, spread
from onboard.kernels.jit import kernel

APART_PX = 32.0  # closer keypoints share most of their pixels, and would be counted twice as evidence
INSET_PX = 10
WIDE_PX = 22
AGREEING_PX = 2.0
NEAR_PX = 3
PATCH_HALF_PX = 18
LEAST_SHOWN = 0.6
LEAST_LEAN = 0.03  # below this, no slope distorts a patch by a pixel


class Sightings:
    """The latest look at each keypoint of a scene. One that was looked for and not found is silent."""

    def __init__(self, scene: Scene) -> None:
        self.scene, count = scene, len(scene.predicted)
        self.tried = np.zeros(count, bool)
        self.shown = np.zeros(count, bool)  # the frame has data there
        self.widely = np.zeros(count, bool)
        self._pixels, self._cost = np.zeros(count, np.complex128), np.full(count, np.inf)
        self._lean = np.zeros(count, np.complex128)
        # The mean count, and the typical step between pixels, where each keypoint should be.
        self.level, self.texture = np.full((2, count), np.nan)

    @property
    def found(self) -> NDArray[np.bool_]:
        return np.isfinite(self._cost)

    def matches(self) -> Matches:
        keypoints = np.flatnonzero(self.found)
        cost = self._cost[keypoints]
        return Matches(
            keypoints, self.scene.to_plane(self._pixels[keypoints]), self.scene.features.error_px(cost), cost
        )

    def stale(self, guide: Correction) -> NDArray[np.int64]:
        """The keypoints whose views were unfolded from the terrain by a parallax far from the guide's."""
        return np.flatnonzero(self.shown & (np.abs(self._lean - _lean_of(guide)) > 2 * LEAST_LEAN))

    def in_frame(self, guide: Correction, most: int, among: Any = True) -> NDArray[np.int64]:
        """Keypoints that the guide puts in the frame, each the farthest from those before it."""
        expected = guide.to_seen()
        inside = np.flatnonzero((self.scene.inset_px(expected) > INSET_PX) & among)
        # The keypoints of several dates may share a place, and only one of them may match.
        return inside[spread(expected[inside], most, APART_PX if among is True else 0.0)]

    def look(self, guide: Correction, keypoints: NDArray[np.int64], radii_px: Any = None) -> None:
        """Search within `radii_px` for firm matches or, without them, widely for faint ones too."""
        scene, widely, lean = self.scene, radii_px is None, _lean_of(guide)
        easts, souths = (
            scene.axes.to_frame(guide.step_to_seen(axis[keypoints])) for axis in scene.keypoint_axes
        )
        pixels, rise = (
            scene.to_frame(guide.to_seen(keypoints)),
            scene.axes.to_frame(guide.step_to_seen(-lean)),
        )
        radii = np.broadcast_to(np.ceil(WIDE_PX if widely else radii_px).astype(int), keypoints.shape)
        self.tried[keypoints], self.widely[keypoints], self._cost[keypoints] = True, widely, np.inf
        self._lean[keypoints] = lean
        halves_px = (radii + scene.features.reach_px).tolist()
        rise = complex(rise) / scene.recipe.gsd_m
        bulges = (
            (Bulge(each, rise) for each in scene.heights_round(keypoints, halves_px))
            if rise
            else repeat(None)
        )
        columns = (values.tolist() for values in (keypoints, pixels, easts, souths, radii))
        for keypoint, pixel, east, south, radius, bulge in zip(*columns, bulges, strict=False):
            self._look_at(keypoint, pixel, Axes(east, south), radius, bulge, widely)

    def _look_at(
        self, keypoint: int, pixel: complex, axes: Axes, radius: int, bulge: Bulge | None, faint: bool
    ) -> None:
        scene, descriptor = self.scene, self.scene.descriptors[keypoint]
        features = scene.look(pixel, axes, radius, bulge)
        if features is None:
            return
        self.shown[keypoint], middle = True, features.side // 2 * (1 + 1j)
        self.level[keypoint], self.texture[keypoint] = _appearance(features.view)
        match = features.search(descriptor, middle, radius, faint)
        if match is None:
            return
        whole = complex(match.x, match.y)
        # Far from where it was expected, a match has had many more chances to be an accident.
        is_weak = 2 * match.cost > features.weak_cost + features.sure_cost
        if is_weak and not faint and abs(whole - middle) > NEAR_PX:
            return
        place = features.refine(descriptor, match)
        if place is None and not faint:
            return
        pixel += axes.to_frame((place or whole) - middle)
        if bulge is not None:
            pixel += bulge.rise * bulge.heights_m.item(match.y, match.x)
        self._pixels[keypoint], self._cost[keypoint] = pixel, match.cost


def _lean_of(guide: Correction) -> complex:
    return guide.lean if abs(guide.lean) > max(LEAST_LEAN, 1.5 * guide.lean_doubt) else 0j


@kernel
def _appearance(view: Image) -> tuple[float, float]:
    """Of the middle of a view, or NaN if little of it has data.

    Roots are averaged, so that one edge of a cloud or a shore is not texture.
    """
    first, level, roots, count = len(view) // 2 - PATCH_HALF_PX, 0.0, 0.0, 0
    for y in range(first, first + 2 * PATCH_HALF_PX, 3):
        for x in range(first, first + 2 * PATCH_HALF_PX, 3):
            steps = abs(view[y, x + 2] - view[y, x]) + abs(view[y + 2, x] - view[y, x])
            if not np.isnan(steps):
                level, roots, count = level + view[y, x], roots + np.sqrt(steps), count + 1
    if count < LEAST_SHOWN * (2 * PATCH_HALF_PX / 3) ** 2:
        return np.nan, np.nan
    return level / count, (roots / count) ** 2
