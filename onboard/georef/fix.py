"""What `locate` returns."""

import math
from dataclasses import InitVar, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.frames.position import Position, as_coordinates
from onboard.georef.terrain import Values, bilinear

# Root mean square, in frame pixels: 3 px is then three times as far.
MOST_DOUBT_PX = 1.0
RIM_PX = 1.0


@dataclass(frozen=True, eq=False)
class Coverage:
    """The expected error at the nodes of a lattice, whose outer ones are on the rim of a frame of `size`."""

    doubt_px: Values
    size: complex

    def covers(self, columns: NDArray[np.float64], rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        width, height = self.size.real, self.size.imag
        inside = (abs(columns - width / 2) <= width / 2 + RIM_PX) & (
            abs(rows - height / 2) <= height / 2 + RIM_PX
        )
        down, across = np.subtract(self.doubt_px.shape, 1)
        (doubt_px,) = bilinear(self.doubt_px[..., None], columns * (across / width), rows * (down / height))
        return np.asarray(inside & (doubt_px <= MOST_DOUBT_PX))

    @property
    def share(self) -> float:
        return float((self.doubt_px <= MOST_DOUBT_PX).mean())


@dataclass(frozen=True)
class Fix:
    """A frame's corrected position and where it holds, or the reason why there is none.

    Attributes:
        position: The corrected position in the frame's own CRS, or None. Its `frame_to_map` and
            `map_to_frame` include drift and terrain, which its `transform` alone does not.
        inliers: How many keypoints agree with it.
        residual_px: Their root mean square distance from it, in frame pixels. NaN with no fix.
        reason: Why there is no fix, or "".
    """

    position: Position | None
    inliers: int = 0
    residual_px: float = math.nan
    reason: str = ""
    # Not a field, so that `asdict` gives plain numbers; `replace` still carries it over.
    _coverage: InitVar[Coverage | None] = None

    def __post_init__(self, _coverage: Coverage | None) -> None:
        object.__setattr__(self, "_coverage", _coverage)

    @property
    def fixed(self) -> bool:
        """Whether there is a position. With `partial=True`, it may hold for only a part of the frame."""
        return self.position is not None

    @property
    def covered_share(self) -> float:
        """The share of the frame, from 0 to 1, that `covers` is true for."""
        coverage = vars(self)["_coverage"]
        return float(self.fixed if coverage is None else coverage.share)

    def covers(self, columns: ArrayLike, rows: ArrayLike) -> NDArray[np.bool_]:
        """Where the position may be trusted to within 3 px.

        Args:
            columns: Pixel coordinates in the frame, as a number or an array.
            rows: The same, broadcast with `columns`.

        Returns:
            An array of their shape. It is false off the frame, and everywhere if there is no fix.
        """
        columns, rows = as_coordinates(columns, rows)
        coverage = vars(self)["_coverage"]
        return np.full(columns.shape, self.fixed) if coverage is None else coverage.covers(columns, rows)
