"""What a bundle's calibration promises: the score for a rate of false alarms or for a recall."""

from collections.abc import Collection

import numpy as np

from onboard.errors import InputError
from onboard.model.bundle import BandCalibration, Bundle

# Below this a score is rounding noise, however quiet the ground that calibrated it.
LEAST_ALARM_SCORE = 0.01


def _for_bands(bundle: Bundle, bands: Collection[str] | None) -> list[BandCalibration]:
    """The calibrations of the sets among these bands, largest first. A missing SWIR band counts most."""
    within = [part for part in bundle.by_bands if bands is None or set(part.bands) <= set(bands)]
    return sorted(within, key=lambda part: (not {"swir16", "swir22"} & set(part.bands), -len(part.bands)))


def alarm_score(
    bundle: Bundle, hazard: str, false_alarms: float | None = None, bands: Collection[str] | None = None
) -> float:
    """The score that this share of quiet tiles reached; by default, the share that the bundle names."""
    part = next((part for part in _for_bands(bundle, bands) if hazard in part.quiet), None)
    rate = false_alarms or bundle.false_alarms
    if part is None or rate is None:
        if false_alarms is None:
            return bundle.alarm_score
        raise InputError(
            f"{bundle.source}: was not calibrated on quiet ground, so it cannot promise a rate of "
            "false alarms. Use --budget, or a bundle that was."
        )
    if false_alarms is not None and rate < part.rates[0]:
        raise InputError(
            f"{bundle.source}: cannot promise {100 * rate:g}% of false alarms, as its quiet ground shows "
            f"only rates from {100 * part.rates[0]:g}% up. Give one of those, or use --budget."
        )
    score = float(np.interp(np.log(rate), np.log(part.rates), part.quiet[hazard]))
    return max(score, LEAST_ALARM_SCORE if false_alarms is None else 1e-6)


def _quantiles(bundle: Bundle, hazard: str, bands: Collection[str] | None) -> tuple[float, ...] | None:
    known = (part.changed[hazard] for part in _for_bands(bundle, bands) if hazard in part.changed)
    return bundle.calibration.get(hazard) if bands is None else next(known, bundle.calibration.get(hazard))


def score_for_recall(
    bundle: Bundle, hazard: str, recall: float, bands: Collection[str] | None = None
) -> float:
    """The score that this share of the changed validation tiles reached; 0 if too many were withheld."""
    if not 0 < recall <= 1:
        raise InputError(f"the recall is {recall}. Give a share above 0 and up to 1, such as 0.9.")
    quantiles = _quantiles(bundle, hazard, bands)
    if quantiles is None:
        raise InputError(
            f"{bundle.source}: has no calibration for {hazard}, so it cannot promise a recall. "
            "Use --budget. Only `tilewatch train` calibrates a recall, on events that it holds out."
        )
    return max(float(np.interp(1 - recall, np.linspace(0, 1, len(quantiles)), quantiles)), 0.0)


def recall_at_score(
    bundle: Bundle, hazard: str, score: float, bands: Collection[str] | None = None
) -> float | None:
    """The share of the changed validation tiles that reached this score; None without calibration."""
    quantiles = _quantiles(bundle, hazard, bands)
    if quantiles is None:
        return None
    # No selection, however low its cut, holds a withheld tile.
    lowest = -1e-9 if quantiles[0] < 0 else -np.inf
    return float(np.interp(score if score > 0 else lowest, quantiles, np.linspace(1, 0, len(quantiles))))
