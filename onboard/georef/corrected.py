"""A correction, which lives in the plane, written as a position in the prior's CRS."""

import numpy as np

from onboard.frames.position import Position
from onboard.georef.correction import MOST_BUMPS, Correction
from onboard.georef.north_up import Points
from onboard.georef.positions import DriftingPosition, WarpedPosition, monomials

BASE_PX = 1000
RIM_PX = 64  # heights are kept this far round the frame
KNOTS_PER_BUMP = 8


def corrected_position(fit: Correction) -> Position:
    """The simplest kind of position that holds all the terms of the fit."""
    level = _level_position(fit)
    if not (fit.leans or fit.model.bend):
        return level
    scene, steps = fit.scene, np.linspace(0, 1, 3)
    pixels = np.asarray(
        steps * scene.size.real + 1j * steps[:, None] * scene.size.imag, np.complex128
    ).ravel()
    seen = scene.to_plane(pixels)

    def weights(shifts: Points, count: int) -> tuple[complex, ...]:
        """Of the polynomial that gives these shifts of the plane in the corrected frame's pixels."""
        ends = [_in_pixels_of(level, scene.prior, scene.to_frame(each)) for each in (shifts, 0 * shifts)]
        terms = monomials(pixels, count)
        sizes = terms.max(axis=0)
        return tuple((np.linalg.lstsq(terms / sizes, ends[0] - ends[1], rcond=None)[0] / sizes).tolist())

    per_metre = (fit.to_predicted(seen, 1.0) - fit.to_predicted(seen)) / scene.recipe.gsd_m
    terrain = scene.terrain if fit.leans else None
    if terrain is not None:
        ends_px = (np.array(terrain.limits_m) - scene.datum_m) / scene.recipe.gsd_m
        rim = scene.to_plane(pixels + RIM_PX * (2 * steps - 1 + 1j * (2 * steps[:, None] - 1)).ravel())
        terrain = terrain.cut_to(
            *scene.to_map(np.concatenate([fit.to_predicted(rim, each) for each in ends_px]))
        )
    if not isinstance(level, DriftingPosition):
        level = DriftingPosition(level.crs, level.transform, "rows", (0.0,), (0.0,), (0.0,))
    return WarpedPosition(
        **vars(level),
        bend_px=weights(fit.bend(seen), 6),
        parallax_px_per_m=weights(per_metre, 3),
        datum_m=scene.datum_m,
        terrain=terrain,
    )


def _level_position(fit: Correction) -> Position:
    """The affine part and the drift."""
    scene, drift, corners = fit.scene, fit.model.drift, np.array([0, 1, 1j]) * BASE_PX

    def moved(pixels: Points) -> Points:
        """The pixels at which the prior has the ground that these pixels show."""
        seen = scene.to_plane(pixels)
        return np.asarray(scene.to_frame(fit.to_predicted(seen) - fit.bend(seen)))

    if drift is None:
        return _through(scene.prior, moved(corners))
    extent_px = drift.coordinate(scene.size)
    bumps = min(drift.bumps(np.zeros(1), extent_px).size, MOST_BUMPS + 3)
    knots = np.linspace(0, extent_px, KNOTS_PER_BUMP * bumps + 1)
    along, across = (1j, 1) if drift.along == "rows" else (1, 1j)
    at_knots = moved(knots * along)
    slope, origin = np.polyfit(knots, at_knots, 1)
    sideways = moved(np.array([across]))[0] - at_knots[0]
    column_step, row_step = (sideways, slope) if drift.along == "rows" else (slope, sideways)
    affine = _through(scene.prior, origin + np.array([0, column_step, row_step]) * BASE_PX)
    shifts = _in_pixels_of(affine, scene.prior, at_knots) - knots * along
    table = (tuple(values.tolist()) for values in (knots, shifts.real, shifts.imag))
    return DriftingPosition(affine.crs, affine.transform, drift.along, *table)


def _through(prior: Position, moved: Points) -> Position:
    """The affine that takes the origin, a far column and a far row where the prior takes `moved`."""
    x, y = prior.frame_to_map(moved.real, moved.imag)
    return Position(prior.crs, (*(x[1:] - x[0]) / BASE_PX, x[0], *(y[1:] - y[0]) / BASE_PX, y[0]))


def _in_pixels_of(position: Position, prior: Position, pixels: Points) -> Points:
    columns, rows = Position.map_to_frame(position, *prior.frame_to_map(pixels.real, pixels.imag))
    return columns + 1j * rows
