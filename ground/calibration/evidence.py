"""Whether the evidence for a band's figures is enough. Each function raises `NoAnswer` if it is not."""

import numpy as np

from ground.calibration.response import CELL_PX, BandResponse
from onboard.errors import NoAnswer

_FEWEST_AGREEING_PX, _FEWEST_ROWS_A_COLUMN, _LEAST_COVERED_SHARE = 10_000, 16, 0.85
_LEAST_LIKENESS, _MOST_GAIN_ERROR, _MOST_FLAT_ERROR = 0.7, 0.1, 0.05
# A reference from further off in time, or with no date, must show that the ground has stayed the same.
_NEAR_DAYS, _LEAST_LIKENESS_LATER = 7, 0.92
MORE_EVIDENCE = "Give more frames, or clearer ones of varied land, with a reference from about the same date."


def require_area(band: str, area_px: int) -> None:
    if area_px < _FEWEST_AGREEING_PX:
        raise NoAnswer(
            f"only {area_px:,} pixels of the {band} band agree with the reference, and it takes "
            f"{_FEWEST_AGREEING_PX:,}. {MORE_EVIDENCE}"
        )


def judge(band: str, response: BandResponse, days: int | None) -> None:
    agreeing = response.agreement > 0
    require_area(band, int(agreeing.sum()) * CELL_PX**2)
    covered_share = float(np.mean(agreeing.sum(axis=0) * CELL_PX >= _FEWEST_ROWS_A_COLUMN))
    if covered_share < _LEAST_COVERED_SHARE:
        raise NoAnswer(
            f"only {covered_share:.0%} of the {band} band's columns see clear ground that the reference "
            f"shows, and the flat field takes {_LEAST_COVERED_SHARE:.0%}. Give a reference that spans the "
            "swath, or more frames."
        )
    likeness, error = response.line()[2], response.gain_error()
    if likeness < _LEAST_LIKENESS or error > _MOST_GAIN_ERROR:
        raise NoAnswer(
            f"the {band} band's counts follow the reference too loosely to give a gain (a correlation of "
            f"{likeness:.2f} and an error of {error:.0%}, where it takes {_LEAST_LIKENESS} and "
            f"{_MOST_GAIN_ERROR:.0%}). {MORE_EVIDENCE}"
        )
    if likeness < _LEAST_LIKENESS_LATER and (days is None or days > _NEAR_DAYS):
        apart = "has no date" if days is None else f"is {days:,} days from the frames"
        raise NoAnswer(
            f"the reference {apart}, and the ground is no longer the same in the {band} band (a correlation "
            f"of {likeness:.2f}, where it takes {_LEAST_LIKENESS_LATER}), so the gains would be wrong. Give "
            f"a reference dated within {_NEAR_DAYS} days of the frames."
        )
    if response.flat_error > _MOST_FLAT_ERROR:
        raise NoAnswer(
            f"the {band} band's flat field is known only to {response.flat_error:.0%}, and it takes "
            f"{_MOST_FLAT_ERROR:.0%}: cloud or change lies along the same columns. {MORE_EVIDENCE}"
        )
