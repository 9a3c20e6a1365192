"""How far apart two pictures of the same ground lie, also where one's edges have the opposite contrast."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from onboard.camera.peak import summit

_SMOOTHING_PX = 0.55
_PEAK_RADIUS_PX = 2
_SMALLEST = 1e-12


@dataclass(frozen=True)
class Match:
    """The second picture shows the ground so many `rows` further down and `columns` further right.

    `prominence` is the correlation's peak, in standard deviations of the rest of it.
    """

    rows: float
    columns: float
    prominence: float


def edge_field(plane: NDArray[np.float32]) -> NDArray[np.float32]:
    """(row, column, 2): each gradient with its angle doubled, so that its sign is lost. NaN gives zero.

    Strong edges count no more than ordinary ones, or a cloud's would outvote the ground's.
    """
    smooth = cv2.GaussianBlur(plane, (3, 3), _SMOOTHING_PX)
    across, down = (cv2.Scharr(smooth, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    unknown = np.isnan(across + down)
    across[unknown] = down[unknown] = 0
    across_squared, down_squared = across * across, down * down
    strength = across_squared + down_squared
    sample = strength[::5, ::7]
    sample = sample[sample > 0]
    strength += np.float32(np.median(sample) if len(sample) else 1)
    return np.asarray(cv2.merge([(across_squared - down_squared) / strength, 2 * across * down / strength]))


def spectrum(field: NDArray[np.float32], shape: tuple[int, int] | None = None) -> NDArray[np.float32]:
    """Of an edge field, padded with zeros to `shape`, and without its mean."""
    known = (field[..., 0] != 0).view(np.uint8)
    centred = np.zeros((*(shape or field.shape[:2]), 2), np.float32)
    part = cv2.subtract(field, cv2.mean(field, known), mask=known)  # type: ignore[call-overload]
    centred[: field.shape[0], : field.shape[1]] = part
    return np.asarray(cv2.dft(centred))


def correlation(
    first: NDArray[np.float32], second: NDArray[np.float32], rows: range, columns: range
) -> NDArray[np.float32]:
    """From two spectra, how well the pictures agree at each of these shifts of the second."""
    surface = cv2.idft(cv2.mulSpectrums(second, first, 0, conjB=True), flags=cv2.DFT_SCALE)[..., 0]
    return np.asarray(surface[np.ix_(np.mod(rows, surface.shape[0]), np.mod(columns, surface.shape[1]))])


def best_match(surface: NDArray[np.float32], rows: range, columns: range) -> Match:
    """The peak of a correlation, between the pixels. One on the border has no prominence."""
    row, column = (int(index) for index in np.unravel_index(surface.argmax(), surface.shape))
    if not (0 < row < len(rows) - 1 and 0 < column < len(columns) - 1):
        return Match(0, 0, 0)
    rest = np.ones(surface.shape, bool)
    near = _PEAK_RADIUS_PX
    rest[max(row - near, 0) : row + near + 1, max(column - near, 0) : column + near + 1] = False
    floor, spread = float(surface[rest].mean()), float(surface[rest].std())
    top = surface[row - 1 : row + 2, column - 1 : column + 2].astype(np.float64) - floor
    down, across = summit(top.tolist())
    return Match(rows[row] + down, columns[column] + across, top[1, 1] / max(spread, _SMALLEST))
