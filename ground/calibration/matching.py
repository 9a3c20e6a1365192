"""Where each band of a raw frame lies on the reference: one turn and scale for all, and a shift for each."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from numpy.typing import NDArray

from ground.calibration.defects import Plane
from ground.calibration.reference import Reference
from ground.calibration.registration import Match, best_match, correlation, edge_field, spectrum
from onboard.errors import NoAnswer

_COARSE_SIDE_PX = 400
# Among a million shifts, unrelated pictures reach about 6; among those of a patch, about 4.
_FOUND, _CERTAIN, _PATCH_FOUND = 8.0, 16.0, 5.0
_PATCH_PX, _MOST_PATCHES_A_SIDE = 64, 10
_SHIFTS = range(-7, 8)
_FEWEST_FOR_AFFINE = 8


@dataclass(frozen=True, eq=False)
class Placement:
    """A band's pixel (column, row) shows the rough frame's `linear @ (column, row) + shifts_px[band]`."""

    linear: NDArray[np.float64]
    shifts_px: dict[str, NDArray[np.float64]]

    def to_rough(self, band: str) -> NDArray[np.float64]:
        return np.column_stack([self.linear, self.shifts_px[band]])

    def offset_px(self, band: str, anchor: str) -> NDArray[np.float64]:
        """The (columns, rows) by which a band shows the ground further on than the anchor does."""
        return np.asarray(np.linalg.solve(self.linear, self.shifts_px[anchor] - self.shifts_px[band]))


def place(
    planes: Mapping[str, Plane], reference: Reference, max_rotation_deg: float, max_scale: float
) -> Placement:
    """Raises `NoAnswer` if a band is not found."""
    shape, finest = next(iter(planes.values())).shape, max(round(reference.coarseness), 1)
    step = max(math.ceil(math.sqrt(shape[0] * shape[1]) / _COARSE_SIDE_PX), finest)
    # Edges in the visible bands outlast the seasons best.
    order = sorted(planes, key=lambda band: band not in ("green", "red"))
    searches = {band: _Search(planes[band], reference, band, step) for band in order}
    best, linear = 0.0, np.eye(2)
    for turn in _turns(max_rotation_deg, max_scale, 3 * step / max(shape)):
        prominence = sum(searches[band].shift(turn)[1] for band in order[:2]) / len(order[:2])
        if prominence > best:
            best, linear = prominence, turn
        if best > _CERTAIN:
            break
    found = {band: search.shift(linear) for band, search in searches.items()}
    if lost := [band for band in planes if found[band][1] < _FOUND]:
        which = "it does" if len(lost) == len(planes) else f"its {' and '.join(lost)} band does"
        raise NoAnswer(
            f"{which} not match the reference: one of them is cloudy or featureless, the ground has changed "
            "too much, or the position is further out than --max-shift"
        )
    placement = Placement(linear, {band: found[band][0] for band in planes})
    steps = [max(step >> halvings, finest) for halvings in range(step.bit_length())]
    for finer in [*steps, finest]:
        placement = _refined(placement, planes, reference, finer)
    return placement


def _turns(max_rotation_deg: float, max_scale: float, spacing: float) -> Iterator[NDArray[np.float64]]:
    """Nearest first."""
    angles, scales = (
        spacing * np.arange(-round(limit / spacing), round(limit / spacing) + 1)
        for limit in (math.radians(max_rotation_deg), max_scale)
    )
    for angle, scale in sorted(product(angles, scales), key=lambda pair: math.hypot(pair[0], 2 * pair[1])):
        yield math.exp(scale) * np.array(
            [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        )


def _logs(plane: Plane) -> Plane:
    """On a scale that is alike for counts and for reflectance."""
    sample = plane[::3, ::3]
    sample = sample[np.isfinite(sample)]
    low, middle = np.percentile(sample, (1, 50)) if len(sample) else (0, 1)
    return np.asarray(np.log(np.maximum(plane - np.float32(low), 0) + np.float32(max(middle - low, 1e-4))))


def _shrunk(plane: Plane, step: int) -> Plane:
    rows, columns = (max(size // step, 1) for size in plane.shape)
    return np.asarray(
        cv2.resize(plane[: rows * step, : columns * step], (columns, rows), interpolation=cv2.INTER_AREA)
    )


class _Search:
    """One band against all of the reference, at any shift."""

    def __init__(self, plane: Plane, reference: Reference, band: str, step: int) -> None:
        self._step, self._own = step, _logs(_shrunk(plane, step))
        self._corner = np.array([reference.columns.start, reference.rows.start], np.float64)
        shape = max(len(reference.rows) // step, 1), max(len(reference.columns) // step, 1)
        field = edge_field(
            _logs(reference.seen(band, np.column_stack([np.eye(2), self._corner]), shape, step))
        )
        self._rows, self._columns = (
            range(-own, size) for own, size in zip(self._own.shape, shape, strict=True)
        )
        self._size = cv2.getOptimalDFTSize(len(self._rows)), cv2.getOptimalDFTSize(len(self._columns))
        self._spectrum = spectrum(field, self._size)
        # Chance agreement grows with the root of the overlap.
        masks = [_spectrum_of_known(each, self._size) for each in (edge_field(self._own), field)]
        overlap = np.maximum(correlation(masks[0], masks[1], self._rows, self._columns), 0)
        self._is_possible = overlap > max(0.03 * float(overlap.max()), 1)
        self._chance = np.sqrt(overlap + 0.1 * overlap.max() + 1)

    def shift(self, linear: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
        """The band's shift under this turn, and the prominence of that match."""
        size = np.array(self._own.shape[::-1])
        centre = (size - 1) / 2
        about_centre = np.column_stack([linear, centre - linear @ centre])
        turned = cv2.warpAffine(self._own, about_centre, size.tolist(), borderValue=(np.nan,))
        own = spectrum(edge_field(np.asarray(turned)), self._size)
        surface = correlation(own, self._spectrum, self._rows, self._columns) / self._chance
        if not self._is_possible.any():
            return np.zeros(2), 0.0
        match = best_match(surface * self._is_possible, self._rows, self._columns)
        moved = size / 2 - linear @ (size / 2) + (match.columns, match.rows)
        return self._corner + self._step * moved, match.prominence * math.sqrt(self._is_possible.mean())


def _spectrum_of_known(field: NDArray[np.float32], size: tuple[int, int]) -> NDArray[np.float32]:
    mask = np.zeros((*size, 2), np.float32)
    mask[: field.shape[0], : field.shape[1], 0] = field[..., 0] != 0
    return np.asarray(cv2.dft(mask))


def _refined(placement: Placement, planes: Mapping[str, Plane], reference: Reference, step: int) -> Placement:
    """Patches give the turn. All of a band's patches together give its shift, where single ones cannot."""
    places, misses, of_band, whole = [], [], [], {}
    for index, (band, plane) in enumerate(planes.items()):
        own = _logs(_shrunk(plane, step))
        seen = _logs(reference.seen(band, placement.to_rough(band), own.shape, step))
        total = np.zeros((len(_SHIFTS), len(_SHIFTS)), np.float32)
        for rows, columns in product(*map(_patches, own.shape)):
            spectra = [spectrum(edge_field(each[rows, columns]), (80, 80)) for each in (own, seen)]
            surface = correlation(spectra[0], spectra[1], _SHIFTS, _SHIFTS)
            total += surface
            if (match := best_match(surface, _SHIFTS, _SHIFTS)).prominence > _PATCH_FOUND:
                places.append(
                    ((columns.start + columns.stop) / 2 * step, (rows.start + rows.stop) / 2 * step)
                )
                misses.append(_px(match, step))
                of_band.append(index)
        whole[band] = _px(best_match(total, _SHIFTS, _SHIFTS), step)
    slope, shifts = np.zeros((2, 2)), whole
    if len(set(places)) >= _FEWEST_FOR_AFFINE:
        middle = np.mean(places, axis=0)
        design = np.column_stack([np.array(places) - middle, np.eye(len(planes))[of_band]])
        solution = _robust_solution(design, np.array(misses), step)
        slope = solution[:2].T
        counts = np.bincount(of_band, minlength=len(planes))
        shifts = {
            band: (solution[2 + index] if counts[index] >= _FEWEST_FOR_AFFINE else whole[band])
            - slope @ middle
            for index, band in enumerate(planes)
        }
    linear = placement.linear
    return Placement(
        linear @ (np.eye(2) + slope),
        {band: shift + linear @ shifts[band] for band, shift in placement.shifts_px.items()},
    )


def _px(match: Match, step: int) -> NDArray[np.float64]:
    return np.array([match.columns, match.rows], np.float64) * step


def _patches(size: int) -> list[slice]:
    count = min(max(round(size / _PATCH_PX * 1.3), 1), _MOST_PATCHES_A_SIDE)
    starts = np.unique(np.linspace(0, max(size - _PATCH_PX, 0), count).astype(int)).tolist()
    return [slice(start, min(start + _PATCH_PX, size)) for start in starts]


def _robust_solution(
    design: NDArray[np.float64], misses: NDArray[np.float64], step: int
) -> NDArray[np.float64]:
    weights = np.ones((len(design), 1))
    for tolerance_px in step * np.array([2, 1, 0.5, 0.3, 0.3, 0.3]):
        solution = np.linalg.lstsq(design * weights, misses * weights, rcond=1e-6)[0]
        weights = 1 / (1 + ((design @ solution - misses) ** 2).sum(axis=1, keepdims=True) / tolerance_px**2)
    return np.asarray(solution)
