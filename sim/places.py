"""A site made ready to fly over: its ground, and the true changes against which a mission is judged."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ground.labels.metrics import CHANGED_TILE_PX
from onboard.frames.bands import SIX_BANDS
from onboard.frames.grid import TILE_PX
from onboard.frames.position import LONLAT
from sim.scene import spectra
from sim.scene.generated import GeneratedGround
from sim.scene.hazards import Scar
from sim.scene.recorded import RecordedGround


@dataclass(frozen=True, eq=False)
class Change:
    """One event. It has a `scar` if the simulator paints it, and none if the rasters already show it."""

    name: str
    time: datetime
    mask: np.ndarray
    scar: Scar | None = None


@dataclass(eq=False)
class Place:
    """Its tiles are the ground grid's, numbered row by row from the one that holds its top left pixel."""

    name: str
    ground: GeneratedGround | RecordedGround
    cloud_share: float
    changes: list[Change] = field(default_factory=list)
    heights_m: np.ndarray | None = None  # of each pixel of the ground, unless it is flat

    def __post_init__(self) -> None:
        self.gsd_m, _, left, _, _, top = self.ground.position.transform
        self.inset_px = round(-top / self.gsd_m) % TILE_PX, round(left / self.gsd_m) % TILE_PX
        self.tile_shape = tuple(
            -(-(side + inset) // TILE_PX)
            for side, inset in zip(self.ground.shape, self.inset_px, strict=True)
        )
        self.tile_count = self.tile_shape[0] * self.tile_shape[1]
        rows, columns = self.ground.shape
        lon, lat = self.ground.position.to_crs(LONLAT, columns / 2, rows / 2)
        self.lat_lon_deg = float(lat), float(lon)

    def reflectance(self, time: datetime, bands: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The ground with the scars of all earlier events, and the cloud that its own imagery has."""
        reflectance, cloud = self.ground.look(time)
        reflectance = reflectance[[self.ground.bands.index(band) for band in bands]]
        for change in self.changes:
            if change.scar and change.time <= time:
                paint = change.scar.reflectance
                paint = paint if self.ground.level == "surface" else spectra.top_of_atmosphere(paint)
                paint = paint[[SIX_BANDS.index(band) for band in bands]]
                reflectance = spectra.blend(reflectance, paint, change.scar.cover)
        return reflectance, cloud

    def tile_at(self, row_px: np.ndarray, column_px: np.ndarray) -> np.ndarray:
        """The number of the tile that holds each pixel of the ground, or of the nearest tile."""
        row, column = (
            ((pixel + inset) // TILE_PX).astype(int)
            for pixel, inset in zip((row_px, column_px), self.inset_px, strict=True)
        )
        return np.ravel_multi_index((row, column), self.tile_shape, mode="clip")

    def pixels_per_tile(self, mask: np.ndarray) -> np.ndarray:
        return np.bincount(self.tile_at(*np.nonzero(mask)), minlength=self.tile_count)

    def changed_px(self, change: Change) -> np.ndarray:
        """Changed pixels in each tile. As in the evaluation, a tile with under 5 % counts as unchanged."""
        pixels = self.pixels_per_tile(change.mask)
        return np.where(pixels > CHANGED_TILE_PX, pixels, 0)

    def visible_px(self, change: Change, hidden: np.ndarray) -> np.ndarray:
        """`changed_px` of those tiles in which at least half of the change is not hidden."""
        pixels = self.changed_px(change)
        return np.where(2 * self.pixels_per_tile(change.mask & ~hidden) >= pixels, pixels, 0)
