"""Positions that an affine map cannot hold: with drift along a strip, a bend, or the parallax of terrain."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.errors import InputError
from onboard.frames.position import LONLAT, Coordinates, Position, as_coordinates, reproject
from onboard.georef.north_up import Points, metres_per_degree
from onboard.georef.terrain import Terrain, Values
from onboard.kernels.jit import kernel

STEPS = 4  # each takes the error to a twentieth or less


def monomials(pixels: Points, count: int) -> NDArray[np.float64]:
    """The first `count` of 1, column, row, column², column * row and row², along a new last axis."""
    column, row = pixels.real, pixels.imag
    terms = [np.ones_like(column), column, row]
    return np.stack([*terms, column * column, column * row, row * row] if count > 3 else terms, axis=-1)


@dataclass(frozen=True)
class DriftingPosition(Position):
    """The position of a strip that wanders. `locate` gives one when the keypoints show drift.

    `transform` is only the nearest affine map. The methods first move each pixel by a shift, which is linear
    between the knots and constant beyond them.

    Attributes:
        along: Whether the knots are "rows" or "columns".
        knots_px: Rising pixel coordinates.
        column_shifts_px: What is added to the column at each knot.
        row_shifts_px: What is added to the row at each knot.
    """

    along: Literal["rows", "columns"]
    knots_px: tuple[float, ...]
    column_shifts_px: tuple[float, ...]
    row_shifts_px: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            table = np.array([self.knots_px, self.column_shifts_px, self.row_shifts_px], np.float64)
            sound = table.ndim == 2 and table.size and np.isfinite(table).all()
        except (TypeError, ValueError):
            sound = False
        if not sound or (np.diff(table[0]) <= 0).any() or self.along not in ("rows", "columns"):
            raise InputError(
                "the drift cannot be used. Give `along` as 'rows' or 'columns', rising knots, "
                "and a finite column shift and row shift for each knot."
            )

    def frame_to_map(self, column: ArrayLike, row: ArrayLike) -> Coordinates:
        """The (x, y), in this position's CRS, of the ground shown at pixel coordinates, with the drift."""
        column, row = as_coordinates(column, row)
        column_shift, row_shift = self._shift(column, row)
        return super().frame_to_map(column + column_shift, row + row_shift)

    def map_to_frame(self, x: ArrayLike, y: ArrayLike) -> Coordinates:
        """The (column, row) that shows a place given in this position's CRS, with the drift."""
        columns, rows = super().map_to_frame(x, y)
        own_shifts = self.row_shifts_px if self.along == "rows" else self.column_shifts_px
        # Shifts are linear between the moved knots too, so this inverse is exact.
        column_shift, row_shift = self._shift(columns, rows, np.add(self.knots_px, own_shifts))
        return columns - column_shift, rows - row_shift

    def _shift(self, column: ArrayLike, row: ArrayLike, knots: ArrayLike | None = None) -> Coordinates:
        at = np.asarray(row if self.along == "rows" else column, np.float64)
        places = np.asarray(self.knots_px if knots is None else knots, np.float64)
        return np.interp(at, places, self.column_shifts_px), np.interp(at, places, self.row_shifts_px)


@dataclass(frozen=True)
class WarpedPosition(DriftingPosition):
    """The position that `locate` gives where an affine map and drift are not enough.

    Use its methods, as for any `Position`; `transform` alone is only the nearest affine map. Besides the
    drift, a pixel is moved by two shifts, each written as column + row * 1j, before `transform` applies.

    Attributes:
        bend_px: A shift, as the weights of 1, column, row, column², column * row and row².
        parallax_px_per_m: The shift for each metre of ground above `datum_m`, as the weights of 1, column
            and row.
        datum_m: The height at which there is no parallax.
        terrain: The heights under the frame, or None where there is only a bend.
    """

    bend_px: tuple[complex, ...]
    parallax_px_per_m: tuple[complex, ...]
    datum_m: float
    terrain: Terrain | None

    @property
    def follows_terrain(self) -> bool:
        """Whether the height of the ground moves its pixels."""
        return self.terrain is not None

    def frame_to_map(self, column: ArrayLike, row: ArrayLike) -> Coordinates:
        """The (x, y), in this position's CRS, at which the line of sight of each pixel meets the ground."""
        column, row = as_coordinates(column, row)
        level, lean = self._moves(column + 1j * row)
        if self.terrain is None:
            return self._affine(level)
        lowest, highest = (
            self._affine(level + lean * (each - self.datum_m)) for each in self.terrain.limits_m
        )
        return self._affine(level + lean * (self.terrain.met_by(lowest, highest) - self.datum_m))

    def map_to_frame(self, x: ArrayLike, y: ArrayLike) -> Coordinates:
        """The (column, row) that shows the ground at a place given in this position's CRS."""
        x, y = as_coordinates(x, y)
        above_m = np.zeros(x.shape) if self.terrain is None else self.terrain.height_m(x, y) - self.datum_m
        weights = np.array([*self.bend_px, *self.parallax_px_per_m], np.complex128)
        with np.errstate(invalid="ignore", over="ignore"):  # places that the CRS cannot reach
            column, row = (each.ravel() for each in Position.map_to_frame(self, x, y))
            found = _unwarped(column, row, above_m.ravel(), weights)
            for _ in range(STEPS if len(self.knots_px) > 1 else 0):
                column_shift, row_shift = self._shift(*found)
                found = _unwarped(column - column_shift, row - row_shift, above_m.ravel(), weights)
        return found[0].reshape(x.shape), found[1].reshape(x.shape)

    def off_nadir_deg(self, shape: tuple[int, int]) -> float:
        """The angle from the vertical at which the centre of a frame of (rows, columns) sees the ground."""
        centre = np.array([complex(shape[1], shape[0]) / 2])
        level, lean = self._moves(centre)
        lon, lat = reproject(self.crs, LONLAT, *self._affine(level + lean * np.array([0, 100])))
        lon_m, lat_m = metres_per_degree(lat[0])
        return math.degrees(
            math.atan2(
                math.hypot(((lon[1] - lon[0] + 180) % 360 - 180) * lon_m, (lat[1] - lat[0]) * lat_m), 100
            )
        )

    def _moves(self, pixels: Points) -> tuple[Points, Points]:
        """The pixels after drift and bend, and the further shift of each for a metre of height."""
        column, row = pixels.real, pixels.imag
        column_shift, row_shift = self._shift(column, row)
        b, p = self.bend_px, self.parallax_px_per_m
        level = pixels + column_shift + 1j * row_shift
        if any(b):
            level = level + b[0] + column * (b[1] + b[3] * column + b[4] * row) + row * (b[2] + b[5] * row)
        return level, p[0] + p[1] * column + p[2] * row

    def _affine(self, pixels: Points) -> Coordinates:
        return Position.frame_to_map(self, pixels.real, pixels.imag)


@kernel
def _unwarped(columns: Values, rows: Values, above_m: Values, weights: Points) -> Coordinates:
    """The pixels that a bend and a parallax, whose nine `weights` these are, move to these places."""
    xs, ys = columns.copy(), rows.copy()
    for _ in range(STEPS):
        for found, places, (b0, b1, b2, b3, b4, b5, p0, p1, p2) in (
            (xs, columns, weights.real),
            (ys, rows, weights.imag),
        ):
            for i in range(len(found)):
                x, y = xs[i], ys[i]
                bend = b0 + x * (b1 + b3 * x + b4 * y) + y * (b2 + b5 * y)
                found[i] = places[i] - bend - above_m[i] * (p0 + p1 * x + p2 * y)
    return xs, ys
