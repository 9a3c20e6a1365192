"""The error of the prior as a function of place, fitted to matches, with its uncertainty.

In the plane, a point seen at w was predicted at w + t + a w + b conj(w) + p h + bend + drift: a shift, a turn
and scale, a shear, parallax in proportion to its height h, a quadratic, and smooth bumps along the strip.
All are linear in their weights, so Bayesian least squares gives the fit, its error anywhere, and the
evidence by which the simplest adequate model is chosen.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.georef.north_up import Points
from onboard.georef.sheet import Scene

SHIFT_SPREAD_PX = 1e4
TURN_SPREAD = 0.1
SHEAR_SPREAD = 0.02
NO_SHEAR_SPREAD = 2e-4
LEAN_SPREAD = 0.3  # the tangent of the angle off nadir
# That angle changes across a frame, and bends it, as it would from an orbit as low as this.
LOW_ORBIT_M = 3e5
# The expected scatter of matches counts as this many matches, so that three lucky ones do not look exact.
PRIOR_MATCHES = 3
MOST_BUMPS = 96


class Drift(NamedTuple):
    """Bumps `length_px` apart and as wide, in frame pixels, and about `size_px` high in the plane."""

    along: Literal["rows", "columns"]
    length_px: float
    size_px: float

    def coordinate(self, pixels: Any) -> Any:
        return pixels.imag if self.along == "rows" else pixels.real

    def bumps(self, at: NDArray[np.float64], extent_px: float) -> NDArray[np.float64]:
        length_px = max(self.length_px, extent_px / MOST_BUMPS)
        centres = np.arange(-length_px, extent_px + 2 * length_px, length_px)
        return self.size_px * np.exp(-0.5 * ((at[:, None] - centres) / length_px) ** 2)


class Model(NamedTuple):
    """The terms of a correction, beyond a similarity."""

    shear: float = SHEAR_SPREAD
    drift: Drift | None = None
    bend: bool = False
    parallax: bool = True  # where the scene has heights


class Matches(NamedTuple):
    """Keypoints of the scene, where each was seen in the plane, how exact that is, and its cost."""

    keypoints: NDArray[np.int64]
    seen: Points
    error_px: NDArray[np.float64]
    cost: NDArray[np.float64]

    def take(self, chosen: NDArray[Any]) -> "Matches":
        return Matches(self.keypoints[chosen], self.seen[chosen], self.error_px[chosen], self.cost[chosen])


@dataclass
class Correction:
    scene: Scene
    matches: Matches
    model: Model = Model()  # noqa: RUF009 (a tuple)

    def __post_init__(self) -> None:
        keypoints, seen, error_px, _ = self.matches
        self.leans = self.model.parallax and self.scene.terrain is not None
        # Each term is scaled by its spread, so every weight has a prior of unit variance.
        self._design = self._terms(seen, self.scene.heights_px[keypoints]) / error_px[:, None]
        target, adjoint = (self.scene.predicted[keypoints] - seen) / error_px, self._design.conj().T
        self._precision = adjoint @ self._design
        self._precision.flat[:: len(adjoint) + 1] += 1
        self._weights = np.linalg.solve(self._precision, adjoint @ target)
        self._misses = target - self._design @ self._weights
        squares = np.vdot(self._misses, self._misses) + np.vdot(self._weights, self._weights)
        self._misfit = float(squares.real) + PRIOR_MATCHES
        self.scatter = math.sqrt(self._misfit / (max(len(seen) - 3 - self.leans, 0) + PRIOR_MATCHES))

    def refitted(self, matches: Matches) -> "Correction":
        return replace(self, matches=matches)

    def remodelled(self, **terms: Any) -> "Correction":
        return replace(self, model=self.model._replace(**terms))

    @cached_property
    def log_evidence(self) -> float:
        count = len(self.matches.seen) + PRIOR_MATCHES
        with np.errstate(divide="ignore", invalid="ignore"):  # numpy on ARM warns of any complex matrix
            return float(-np.linalg.slogdet(self._precision)[1] - count * math.log(self._misfit))

    def _terms(self, seen: Points, heights_px: Any) -> Points:
        model, angle_per_px = self.model, self.scene.recipe.gsd_m / LOW_ORBIT_M
        first_bump = 3 + 3 * self.leans + 3 * model.bend
        if model.drift is None:
            terms = np.empty((len(seen), first_bump), np.complex128)
        else:
            at = model.drift.coordinate(self.scene.to_frame(seen))
            bumps = model.drift.bumps(at, model.drift.coordinate(self.scene.size))
            terms = np.empty((len(seen), first_bump + bumps.shape[1]), np.complex128)
            terms[:, first_bump:] = bumps
        terms[:, 0], terms[:, 1], terms[:, 2] = SHIFT_SPREAD_PX, TURN_SPREAD * seen, model.shear * seen.conj()
        x, y = seen.real, seen.imag
        if self.leans:
            terms[:, 3] = LEAN_SPREAD * heights_px
            terms[:, 4], terms[:, 5] = angle_per_px * heights_px * x, angle_per_px * heights_px * y
        if model.bend:
            terms[:, first_bump - 3 : first_bump] = (
                LEAN_SPREAD * angle_per_px * np.stack([x * x, x * y, y * y], 1)
            )
        return terms

    def to_predicted(self, seen: Points, heights_px: Any = 0.0) -> Points:
        return seen + self._terms(seen, heights_px) @ self._weights

    def to_seen(self, keypoints: NDArray[np.int64] | slice = slice(None)) -> Points:
        """Where keypoints of the scene should be seen."""
        predicted, heights_px = self.scene.predicted[keypoints], self.scene.heights_px[keypoints]
        seen = self.step_to_seen(predicted - SHIFT_SPREAD_PX * self._weights[0] - self.lean * heights_px)
        for _ in range(2 if len(self._weights) > 3 else 0):
            seen = seen + self.step_to_seen(predicted - self.to_predicted(seen, heights_px))
        return seen

    def step_to_seen(self, step: Any) -> Any:
        """The linear part of `to_seen`."""
        turn, shear = 1 + TURN_SPREAD * self._weights[1], self.model.shear * self._weights[2]
        return (turn.conjugate() * step - shear * step.conjugate()) / (abs(turn) ** 2 - abs(shear) ** 2)

    @property
    def lean(self) -> complex:
        """How far the ground is from where it is seen, for each unit of its height, at the frame's centre."""
        return complex(LEAN_SPREAD * self._weights[3]) if self.leans else 0j

    @property
    def lean_doubt(self) -> float:
        return self.noise * LEAN_SPREAD * math.sqrt(self._covariance[3, 3].real) if self.leans else 0.0

    def bend(self, seen: Points) -> Points:
        """The part of the correction that is quadratic."""
        columns = slice(3 + 3 * self.leans, 3 + 3 * self.leans + 3 * self.model.bend)
        return self._terms(seen, 0.0)[:, columns] @ self._weights[columns]

    def misses(self, matches: Matches) -> Points:
        """From where the correction puts each match to where its keypoint is."""
        heights_px = self.scene.heights_px[matches.keypoints]
        return self.scene.predicted[matches.keypoints] - self.to_predicted(matches.seen, heights_px)

    def uncertainty_px(self, seen: Points, heights_px: Any) -> NDArray[np.float64]:
        """The root mean square error of the correction at these points."""
        return self.noise * np.sqrt(self._variance(self._terms(seen, heights_px)))

    @property
    def noise(self) -> float:
        return max(self.scatter, 0.7)

    @cached_property
    def _covariance(self) -> Points:
        return np.asarray(np.linalg.inv(self._precision), np.complex128)

    def _variance(self, terms: Points) -> NDArray[np.float64]:
        return np.abs(((terms @ self._covariance) * terms.conj()).sum(axis=1))

    @cached_property
    def residuals_px(self) -> NDArray[np.float64]:
        return np.abs(self._misses) * self.matches.error_px

    @cached_property
    def surprises(self) -> Points:
        """How far each match is from a fit to the others, in units of the error expected there."""
        return self._misses / np.sqrt(np.maximum(1 - self.leverage, 1e-6))

    @cached_property
    def leverage(self) -> NDArray[np.float64]:
        """From 0 to 1, how far the fit follows each match."""
        return self._variance(self._design)
