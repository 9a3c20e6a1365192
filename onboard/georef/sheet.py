"""A frame and the keypoints that may be in it, on one flat sheet of coordinates.

That sheet, the plane, is the frame's own pixel grid made north-up at the database's pixel size by one
linear map, with its origin at the frame's centre. An error of heading or height is a similarity there,
even where the frame's pixels are sheared or not square.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.frames.frame import Frame
from onboard.frames.position import LONLAT, Coordinates, Position
from onboard.georef.brief import BriefFeatures
from onboard.georef.edges import EdgeFeatures
from onboard.georef.layout import Keypoints, Recipe
from onboard.georef.matching import Features
from onboard.georef.north_up import LEVEL, Axes, Bulge, Image, Points, choose_band, project, render, sampled
from onboard.georef.terrain import Terrain
from onboard.kernels.jit import kernel

FEATURES: dict[str, type[Features]] = {"brief": BriefFeatures, "edges": EdgeFeatures}


class Scene:
    def __init__(
        self, frame: Frame, prior: Position, recipe: Recipe, keypoints: Keypoints, terrain: Terrain | None
    ) -> None:
        self.frame, self.prior, self.recipe, self.terrain = frame, prior, recipe, terrain
        self.spacing_px = 1000 / math.sqrt(recipe.density_per_km2) / recipe.gsd_m
        self.features = FEATURES[recipe.kind]
        self.band = choose_band(frame.bands, recipe.band)
        self.size = complex(frame.shape[1], frame.shape[0])
        self.axes = self.axes_at(self.size / 2)
        self.corners = self.to_plane(np.array([0, self.size.real, self.size, 1j * self.size.imag]))
        self.radius_px = float(np.abs(self.corners).max())

        places, axes = project(prior, keypoints.lon, keypoints.lat, recipe.gsd_m)
        mapped = np.isfinite(places) & np.isfinite(axes.east) & np.isfinite(axes.south)
        self.descriptors = keypoints.descriptors[mapped]
        self.predicted: Points = self.to_plane(places[mapped])
        # North turns across a large frame, so each keypoint has its own axes in the plane.
        self.keypoint_axes = Axes(*(self.axes.to_view(axis[mapped]) for axis in axes))
        self.datum_m, self.heights_px = 0.0, np.zeros(len(self.predicted))
        self.has_height = np.zeros(len(self.predicted), bool)
        if terrain is not None:
            self.datum_m, place = float(terrain.heights_m[::4, ::4].mean()), self.to_map(self.predicted)
            self.heights_px, self.has_height = self.height_px(*place), terrain.is_known(*place)

    def to_map(self, points: Points) -> Coordinates:
        """Where the prior puts points of the plane."""
        pixels = self.to_frame(points)
        return self.prior.frame_to_map(pixels.real, pixels.imag)

    def height_px(self, x: Any, y: Any) -> NDArray[np.float64]:
        """The ground above the datum, in pixels of the plane, at places in the prior's CRS."""
        assert self.terrain is not None
        return (self.terrain.height_m(x, y) - self.datum_m) / self.recipe.gsd_m

    def heights_round(self, keypoints: NDArray[np.int64], halves_px: list[int]) -> Iterator[Image]:
        """North-up views of the ground's height in metres above each keypoint."""
        assert self.terrain is not None
        steps = np.array([0 * keypoints, *(axis[keypoints] for axis in self.keypoint_axes)])
        columns, rows = self.terrain.samples_at(*self.to_map(self.predicted[keypoints] + steps))
        for (at, east, south), half in zip((columns + 1j * rows).T.tolist(), halves_px, strict=True):
            east, south = east - at, south - at
            origin = at - half * (east + south)
            heights_m = sampled(self.terrain.heights_m, origin, east, south, 2 * half + 1, *LEVEL, True)
            heights_m -= heights_m[half, half]
            yield heights_m

    def axes_at(self, pixel: complex) -> Axes:
        lon, lat = self.prior.to_crs(LONLAT, pixel.real, pixel.imag)
        return Axes(*map(complex, project(self.prior, lon, lat, self.recipe.gsd_m)[1]))

    def to_plane(self, pixel: Any) -> Any:
        return self.axes.to_view(pixel - self.size / 2)

    def to_frame(self, point: Any) -> Any:
        return self.axes.to_frame(point) + self.size / 2

    def inset_px(self, points: Points) -> Any:
        """How far inside the frame points of the plane are; negative outside."""
        pixels = self.axes.to_frame(points)
        inset = np.minimum(self.size.real / 2 - abs(pixels.real), self.size.imag / 2 - abs(pixels.imag))
        return inset / self.axes.zoom

    def look(self, pixel: complex, axes: Axes, half_px: int, bulge: Bulge | None = None) -> Features | None:
        """A view in which keypoints can be found up to `half_px` from its centre."""
        view = render(self.frame, self.band, pixel, axes, half_px + self.features.reach_px, bulge)
        return None if view is None else self.features(view)


def spread(
    points: Points, count: int, apart_px: float = 0.0, taken: Points | None = None
) -> NDArray[np.int64]:
    """Up to `count` points, each the farthest from those `taken` or before it, by `apart_px` or more."""
    return _spread(points, count, apart_px, points[:0] if taken is None else taken)


@kernel
def _spread(points: Points, count: int, apart_px: float, taken: Points) -> NDArray[np.int64]:
    chosen = np.empty(min(count, len(points)), np.int64)
    squared, farthest, largest = np.full(len(points), np.inf), 0, np.inf
    for number in range(-len(taken), len(chosen)):
        if number >= 0:
            if largest < apart_px**2:
                return chosen[:number]
            chosen[number] = farthest
        latest, largest = taken[number] if number < 0 else points[farthest], -1.0
        for i in range(len(points)):
            step = points[i] - latest
            squared[i] = min(squared[i], step.real**2 + step.imag**2)
            if squared[i] > largest:
                largest, farthest = squared[i], i
    return chosen
