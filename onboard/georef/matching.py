"""What the two kinds of database share: finding one descriptor in a view."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from onboard.georef.north_up import Image
from onboard.kernels.jit import inlined, kernel

Descriptor = NDArray[np.uint8]

PEAK_RADIUS_PX = 4
RIVAL_RATIO = 0.9
FAINT_RIVAL_RATIO = 0.98


class Match(NamedTuple):
    """A pixel of the view, its cost (0 the same, 1 unrelated) and the best cost clear of it."""

    x: int
    y: int
    cost: float
    rival_cost: float


class Peak(NamedTuple):
    """A pixel of the view, and by how many standard deviations it fits better than the others."""

    place: complex
    prominence: float


class Features(ABC):
    """A view, prepared for describing and matching."""

    reach_px: ClassVar[int]  # how far a descriptor looks from its keypoint, smoothing included
    faint_cost: ClassVar[float]  # a match up to this cost counts only by agreeing with many others
    weak_cost: ClassVar[float]  # chance matches in a wide search cost about this
    sure_cost: ClassVar[float]  # and never as little as this
    cost_unit: ClassVar[float]

    def __init__(self, view: Image) -> None:
        self.view, self.side = view, view.shape[0]

    @abstractmethod
    def describe(self, x: int, y: int) -> Descriptor: ...

    @abstractmethod
    def costs(self, descriptor: Descriptor, left: int, top: int, columns: int, rows: int) -> NDArray[Any]:
        """The cost, in `cost_unit`, of putting the keypoint at each pixel of a box."""

    @abstractmethod
    def closeness(self, descriptor: Descriptor, x: int, y: int) -> NDArray[Any]:
        """A smooth measure of fit at the 3 x 3 pixels round (x, y), highest where the fit is best."""

    def search(
        self, descriptor: Descriptor, near: complex, radius_px: float, faint: bool = False
    ) -> Match | None:
        """The one pixel of a square that matches, if only `faint`ly, or None.

        A match on the rim does not count, as a better one may lie outside. Nor does one with a close rival,
        which rules out patterns that repeat, such as a street grid, and nearly all chance matches.
        """
        left, top, columns, rows = self._box(near, radius_px)
        if columns < 3 or rows < 3:
            return None
        limit = self.faint_cost if faint else self.weak_cost
        x, y, cost, rival_cost = _two_best(
            self.costs(descriptor, left, top, columns, rows), self.cost_unit, limit
        )
        if cost > limit or not (0 < x < columns - 1 and 0 < y < rows - 1):
            return None
        if rival_cost < self.sure_cost or cost > (FAINT_RIVAL_RATIO if faint else RIVAL_RATIO) * rival_cost:
            return None
        return Match(left + x, top + y, cost, rival_cost)

    def peaks(self, descriptor: Descriptor, near: complex, radius_px: float, count: int) -> list[Peak]:
        """The `count` best places of a square, however faint."""
        left, top, columns, rows = self._box(near, radius_px)
        if min(columns, rows) < 2 * PEAK_RADIUS_PX:
            return []
        costs, found, peak = self.costs(descriptor, left, top, columns, rows), [], PEAK_RADIUS_PX
        sample = costs[::3, ::3].astype(np.float32)
        mean, deviation = float(sample.mean()), float(sample.std()) + 1e-6
        for _ in range(count):
            y, x = divmod(int(costs.argmin()), columns)
            found.append(Peak(complex(left + x, top + y), (mean - float(costs[y, x])) / deviation))
            costs[max(0, y - peak) : y + peak + 1, max(0, x - peak) : x + peak + 1] = self.cost_unit
        return found

    def _box(self, near: complex, radius_px: float) -> tuple[int, int, int, int]:
        """The left, top, columns and rows of the part of a square in which a keypoint can be."""
        low, high = self.reach_px, self.side - self.reach_px - 1
        left, right = max(low, round(near.real - radius_px)), min(high, round(near.real + radius_px))
        top, bottom = max(low, round(near.imag - radius_px)), min(high, round(near.imag + radius_px))
        return left, top, right - left + 1, bottom - top + 1

    def refine(self, descriptor: Descriptor, match: Match) -> complex | None:
        """The match to a fraction of a pixel: the top of a paraboloid through its neighbours."""
        (nw, n, ne), (w, middle, e), (sw, s, se) = self.closeness(descriptor, match.x, match.y).tolist()
        slope_x, slope_y = (e - w) / 2, (s - n) / 2
        xx, yy, xy = 2 * middle - e - w, 2 * middle - s - n, (ne + sw - nw - se) / 4
        determinant = xx * yy - xy * xy
        if not (xx > 0 and determinant > 0):
            return None
        step = complex(yy * slope_x - xy * slope_y, xx * slope_y - xy * slope_x) / determinant
        return complex(match.x, match.y) + step if abs(step) < 1.25 else None

    @classmethod
    def strength(cls, cost: Any) -> Any:
        """0 for a match that chance could give, up to 1 for one that it could not."""
        return np.clip((cls.weak_cost - cost) / (cls.weak_cost - cls.sure_cost), 0, 1)

    @classmethod
    def error_px(cls, cost: Any) -> Any:
        """The usual distance between a match of this cost and the truth."""
        return 0.15 + 0.5 * (cost / cls.weak_cost) ** 2 + 5 * np.maximum(cost / cls.weak_cost - 1, 0)


def smooth(view: Image, sigma_px: float) -> Image:
    side = 2 * math.ceil(2.5 * sigma_px) + 1
    return np.asarray(cv2.GaussianBlur(view, (side, side), sigma_px))


@kernel
def _two_best(costs: NDArray[Any], unit: float, limit: float) -> tuple[int, int, float, float]:
    """The x, y and cost of the first least cost and, unless it is over `limit`, the least clear of it."""
    rows, columns = costs.shape
    flat = costs.ravel()
    least = _least(flat)
    if least / unit > limit:
        return 0, 0, least / unit, 1.0
    y = 0
    while y < rows - 1 and _least(costs[y]) != least:
        y += 1
    x = 0
    while x < columns - 1 and costs[y, x] != least:
        x += 1
    for row in range(max(0, y - PEAK_RADIUS_PX), min(rows, y + PEAK_RADIUS_PX + 1)):
        for column in range(max(0, x - PEAK_RADIUS_PX), min(columns, x + PEAK_RADIUS_PX + 1)):
            flat[row * columns + column] = unit
    return x, y, least / unit, _least(flat) / unit


@inlined
def _least(values: NDArray[Any]) -> Any:
    least = values[0]
    for i in range(len(values)):
        least = min(least, values[i])
    return least
