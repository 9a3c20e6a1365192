"""Following the band offsets along a frame, as the attitude moves them from their calibrated values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from onboard.camera.peak import summit
from onboard.kernels.edges import MOST_SHIFT_PX, PATCH_PX, agreement, edge_fields

MAX_DRIFT_PX = MOST_SHIFT_PX - 1
_NEAR_PX = 2
# Patches are read a few at a time, until every band's offset is known well enough.
_BATCH, _MOST_PATCHES, _FAR_PATCHES = 3, 24, 4
_FIRST_ERROR_PX, _LATER_ERROR_PX = 0.07, 0.12
# The least height of a peak, in standard deviations of chance, and the error of one that is 1 high.
_LEAST_PROMINENCE, _ERROR_PX = 4.0, 1.2
_WANDER_PX = 0.1  # from one section to the next
# Bands that are aligned seem this far apart, because their edges are not quite the same edges.
_SCENE_NOISE_PX = 0.2
# Cloud is high, and bands see it at different moments, so it is out of line where the ground is not.
_CLOUD_REFLECTANCE, _DARKEST_REFLECTANCE = 0.22, 0.02
_KNEE, _LEAST_ENERGY = 0.02, 20
_HUBS, _SCREENS = ("green", "red", "blue", "pan"), ("blue", "green", "red", "pan")
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class _Edges:
    """A patch's `fields`, and for each band the variance of its agreement with the hub by chance."""

    fields: NDArray[np.float32]
    chances: NDArray[np.float64]


@dataclass(frozen=True)
class _Sighting:
    rows: float
    columns: float
    variance_px2: float


def patches_of(rows: range, columns: range) -> Iterator[tuple[int, int, int, int]]:
    """Boxes of (top, bottom, left, right), in such an order that the first few are spread over all."""
    down, across = (max(round(len(span) / PATCH_PX), 1) for span in (rows, columns))
    count = down * across
    stride = next(step for step in range(round(count * _GOLDEN), count + 2) if math.gcd(step, count) == 1)
    for number in range(min(count, _MOST_PATCHES)):
        column, row = divmod((count // 8 + number * stride) % count, down)
        top, left = rows[row * len(rows) // down], columns[column * len(columns) // across]
        yield top, min(top + PATCH_PX, rows.stop), left, min(left + PATCH_PX, columns.stop)


class OffsetTracker:
    """Takes the patches of each section of a frame in turn, and weighs what they show against earlier ones.

    Every band is compared with one hub. The band with the least offset, whose position the frame's is, stays.
    """

    def __init__(self, bands: Sequence[str], offsets_px: NDArray[np.float64]) -> None:
        self._offsets_px, self._anchor = offsets_px, int(np.hypot(*offsets_px.T).argmin())
        self._hub = next((bands.index(hub) for hub in _HUBS if hub in bands), self._anchor)
        self._screen = next((bands.index(band) for band in _SCREENS if band in bands), None)
        self._others = np.delete(np.arange(len(bands)), self._hub)
        self._from_hub_px, self._variances_px2 = np.zeros((len(bands), 2)), [math.inf] * len(bands)

    def whole_px(self) -> NDArray[np.int64]:
        """The offsets at which to cut the next section's patches."""
        return np.rint(self._offsets_px + self._from_hub_px).astype(np.int64)

    def follow(
        self, patches: Iterator[NDArray[np.uint16]], scales: NDArray[np.float64], pedestals: NDArray[np.int64]
    ) -> None:
        """Take as many as it needs. Their reflectance is (count - pedestal) * scale."""
        self._variances_px2 = [variance + _WANDER_PX**2 for variance in self._variances_px2]
        hub, screen, blacks = self._hub, self._screen or 0, pedestals - _DARKEST_REFLECTANCE / scales
        cloud = math.inf if self._screen is None else pedestals[screen] + _CLOUD_REFLECTANCE / scales[screen]
        surfaces, chances = np.zeros((len(blacks), 2 * _NEAR_PX + 1, 2 * _NEAR_PX + 1)), np.zeros(len(blacks))
        unsure, kept = self._others, []
        seen: dict[int, _Sighting | None] = {}
        while len(unsure) and (batch := list(islice(patches, _BATCH))):
            for patch in batch:
                fields, energies = edge_fields(patch, blacks, screen, cloud, _KNEE)
                if energies[hub] > _LEAST_ENERGY:
                    kept.append(_Edges(fields, energies * energies[hub] / PATCH_PX**2))
                    surfaces[unsure] += agreement(fields, hub, unsure, _NEAR_PX)
                    chances += kept[-1].chances
            seen |= {band: _sighting(surfaces[band], chances[band]) for band in unsure.tolist()}
            unsure = unsure[[not self._is_enough(band, seen[band]) for band in unsure.tolist()]]
        cut_px = self.whole_px() - self._offsets_px
        for band, near in seen.items():
            if sighting := near or self._further_off(band, kept):
                found_px = np.add(cut_px[band] - cut_px[hub], (sighting.rows, sighting.columns))
                self._weigh_in(band, found_px, sighting.variance_px2)

    def _further_off(self, band: int, patches: list[_Edges]) -> _Sighting | None:
        """The wide search is slow, so it takes only the patches with the most edges."""
        surface, chance = np.zeros((2 * MOST_SHIFT_PX + 1,) * 2), 0.0
        for patch in sorted(patches, key=lambda each: -each.chances[band])[:_FAR_PATCHES]:
            surface += agreement(patch.fields, self._hub, np.array([band]), MOST_SHIFT_PX)[0]
            chance += patch.chances[band]
        return _sighting(surface, chance)

    def _is_enough(self, band: int, sighting: _Sighting | None) -> bool:
        if sighting is None:
            return False
        earlier_px2 = self._variances_px2[band]
        wanted_px = _LATER_ERROR_PX if math.isfinite(earlier_px2) else _FIRST_ERROR_PX
        return 1 / sighting.variance_px2 + 1 / earlier_px2 >= wanted_px**-2

    def _weigh_in(self, band: int, found_px: NDArray[np.float64], variance_px2: float) -> None:
        if max(map(abs, found_px.tolist())) > MAX_DRIFT_PX + 0.5:
            return
        earlier_px2, step_px = self._variances_px2[band], found_px - self._from_hub_px[band]
        if math.hypot(*step_px.tolist()) > 4 * math.sqrt(earlier_px2 + variance_px2):  # a jolt
            earlier_px2 = math.inf
        self._variances_px2[band] = 1 / (1 / earlier_px2 + 1 / variance_px2)
        self._from_hub_px[band] += step_px * (self._variances_px2[band] / variance_px2)

    def is_confirmed(self) -> NDArray[np.bool_]:
        """Which bands have been measured so far."""
        measured = np.isfinite(self._variances_px2)
        measured[self._hub] = measured.any()
        return np.asarray(measured)

    def drift_px(self) -> NDArray[np.float64]:
        """(band, 2): the rows and columns to add to each calibrated offset."""
        drift = self._from_hub_px - self._from_hub_px[self._anchor]
        is_real = self.is_confirmed() & (np.hypot(*drift.T) > _SCENE_NOISE_PX)
        return np.where(is_real[:, None], drift, 0.0)


def _sighting(surface: NDArray[np.float64], chance_variance: float) -> _Sighting | None:
    """The peak of a surface, if it stands out from the 5 x 5 values round it, and is not on the border."""
    side = len(surface)
    row, column = divmod(int(surface.argmax()), side)
    if not (0 < row < side - 1 and 0 < column < side - 1 and chance_variance > 0):
        return None
    near = surface[max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3].ravel().tolist()
    near.sort()  # the highest nine are the peak's own
    prominence = (near[-1] - near[-10]) / math.sqrt(chance_variance)
    if prominence < _LEAST_PROMINENCE:
        return None
    down, across = summit((surface[row - 1 : row + 2, column - 1 : column + 2] - near[2]).tolist())
    return _Sighting(row - side // 2 + down, column - side // 2 + across, (_ERROR_PX / prominence) ** 2)
