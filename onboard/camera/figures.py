"""What is known of a camera: the figures that `tilewatch calibrate` fits and a sensor file holds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.frames.bands import common_name

MAX_OFFSET_PX = 4096
_NOISE_COUNTS = 16
FLAT_RANGE = (0.1, 10.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class BandFigures:
    """One band of a camera. Reflectance is gain * (count - dark) / flat / sunlight.

    Args:
        gain: The reflectance of one count, under a sun that is overhead and 1 au away.
        dark: The count with no light: one number, or one a column.
        flat: Each column's response, about 1. None if all are alike.
        dead_columns: Columns, from 0, that are to be filled in from their neighbours.
        offset_rows: How many rows further down this band shows the ground than the frame's position says.
        offset_columns: The same, to the right.
    """

    gain: float
    dark: float | Sequence[float] | NDArray[np.floating] = 0.0
    flat: Sequence[float] | NDArray[np.floating] | None = None
    dead_columns: Sequence[int] = ()
    offset_rows: float = 0.0
    offset_columns: float = 0.0

    @property
    def mean_dark(self) -> float:
        return float(np.mean(self.dark))


@dataclass(frozen=True, eq=False)
class Camera:
    """A push-broom camera, whose rows follow each other in time.

    Args:
        bands: The figures of each band, by its name.
        columns: The width of its frames. It is needed with any figure by column.
        saturation: The highest count that it gives, if that is known.
        min_sun_elevation_deg: Under a lower sun it is night, and frames are skipped.
        sun_elevation_deg: The sun to assume for frames with no time or no position. Without it they are
            refused.
        refine_offsets: Whether to measure the band offsets again on each frame.
        name: What to call it in messages, such as the path of its sensor file.

    Raises:
        InputError: A figure is out of range, or does not fit `columns`.
    """

    bands: Mapping[str, BandFigures]
    _: KW_ONLY
    columns: int | None = None
    saturation: int | None = None
    min_sun_elevation_deg: float = 5.0
    sun_elevation_deg: float | None = None
    refine_offsets: bool = True
    name: str = "the camera"

    def __post_init__(self) -> None:
        named = {common_name(band) or band: figures for band, figures in self.bands.items()}
        if not named or len(named) != len(self.bands):
            raise InputError(f"{self.name}: has no band, or one twice. Give each band's figures once.")
        object.__setattr__(self, "bands", named)
        if self.columns is not None and self.columns < 1:
            raise InputError(f"{self.name}: has {self.columns} columns. Give the width of its frames.")
        for band, figures in named.items():
            if fault := _fault(figures, self.columns):
                raise InputError(f"{self.name}: the {band} band has {fault}.")
        darkest = max(figures.mean_dark for figures in named.values())
        if self.saturation is not None and not darkest < self.saturation <= 65535:
            raise InputError(
                f"{self.name}: saturates at {self.saturation}. Give a count above the dark level, such as "
                "4095 for 12 bits."
            )
        for elevation_deg in (self.min_sun_elevation_deg, self.sun_elevation_deg):
            if elevation_deg is not None and not 1 <= elevation_deg <= 90:
                raise InputError(f"{self.name}: has a sun {elevation_deg:g} degrees high. Give 1 to 90.")

    @property
    def can_count_zero(self) -> bool:
        # With so low a dark level, a count of 0 may be dark ground, and not a lost pixel.
        return min(figures.mean_dark for figures in self.bands.values()) < _NOISE_COUNTS

    @property
    def lag_rows(self) -> tuple[int, int]:
        # How many lines before and after an aligned row its bands are found.
        offsets = [figures.offset_rows for figures in self.bands.values()]
        return max(0, -math.floor(min(offsets))), max(0, math.ceil(max(offsets)))


def _fault(figures: BandFigures, columns: int | None) -> str | None:
    """Why these figures cannot be those of a camera with so many columns."""
    if not 0 < figures.gain <= 1:
        return f"a gain of {figures.gain:g}. Give the reflectance of one count, such as 0.0002"
    if not all(0 <= level < 65535 for level in np.ravel(figures.dark)):
        return "a dark level that is no count. Give 0 to 65,534"
    if not all(abs(offset) <= MAX_OFFSET_PX for offset in (figures.offset_rows, figures.offset_columns)):
        return f"an offset of over {MAX_OFFSET_PX} px. Give offsets in pixels"
    lists = {"dark levels": figures.dark, "flat values": figures.flat}
    lengths = {name: np.size(values) for name, values in lists.items() if np.ndim(values)}  # type: ignore[arg-type]
    if columns is None:
        by_column = lengths or len(figures.dead_columns)
        return "figures by column. Give the camera's `columns` too" if by_column else None
    for name, length in lengths.items():
        if length != columns:
            return f"{length} {name} for {columns} columns. Give one a column"
    if not all(column in range(columns) for column in figures.dead_columns):
        return f"a dead column that the camera does not have. Give 0 to {columns - 1}"
    if len(set(figures.dead_columns)) == columns:
        return "only dead columns. Leave the band out"
    live = np.delete(np.ones(columns) if figures.flat is None else figures.flat, list(figures.dead_columns))
    if not ((live >= FLAT_RANGE[0]) & (live <= FLAT_RANGE[1])).all():
        return "a flat value outside {:g} to {:g}. List that column as dead".format(*FLAT_RANGE)
    return None
