"""From a window of counts to each tile's int8 latent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.frames.bands import find_band
from onboard.frames.frame import Frame
from onboard.frames.grid import TILE_AREA_PX, TILE_PX
from onboard.kernels.binning import has_grid_scale, look_up_binned, look_up_boxes
from onboard.kernels.jit import kernel, read_only
from onboard.kernels.lookup import as_planes, code_curve, look_up
from onboard.model.backends import Network
from onboard.model.bundle import CELLS_PER_TILE, Bundle
from onboard.model.cloud_classifier import CLOUDY_SHARE, CloudClassifier
from onboard.model.cutter import Window
from onboard.model.rules import Rules
from onboard.stopwatch import Stopwatch

# So many codes stay in a core's own cache, with their activations.
BATCH_BYTES = 192 << 10
# For each tile: its codes, whether it has a gap, and its darkest reflectance.
Found = tuple[NDArray[np.uint8], NDArray[np.bool_], NDArray[np.float32]]


@dataclass(frozen=True, eq=False)
class Encoded:
    """One element a tile. One that is `cloudy` or `has_gap` is neither scored nor remembered."""

    latents: NDArray[np.int8]
    cloud_share: NDArray[np.float32]
    cloudy: NDArray[np.bool_]
    has_gap: NDArray[np.bool_]
    darkest_reflectance: NDArray[np.float32]


@kernel
def _split_cells(
    outputs: NDArray[np.int8],
    cloud_table: NDArray[np.float32],
    latents: NDArray[np.int8],
    cloud_share: NDArray[np.float32],
    dropped_bits: int,
) -> None:
    """From (cell, output) to latents as (value, cell), which is how the head reads them.

    A cell's last output is its cloud logit, whether or not that is among the latents.
    """
    values, width = latents.shape[1] // CELLS_PER_TILE, outputs.shape[1] // CELLS_PER_TILE
    for tile in range(len(outputs)):
        cloud = np.float32(0)
        for cell in range(CELLS_PER_TILE):
            first = cell * width
            for value in range(values):
                latents[tile, np.uint64(value * CELLS_PER_TILE + cell)] = (
                    outputs[tile, np.uint64(first + value)] >> dropped_bits
                )
            cloud += cloud_table[outputs[tile, first + width - 1] + 128]
        cloud_share[tile] = cloud / CELLS_PER_TILE


class Encoder:
    """A bundle's network, set up for the bands and radiometry of one frame."""

    def __init__(
        self,
        bundle: Bundle,
        network: Network,
        frame: Frame,
        bands: Sequence[str],
        own_clouds: bool = True,
        classifier: CloudClassifier | None = None,
    ) -> None:
        self._own_clouds, self._classifier = own_clouds, classifier
        self._bundle, self._network = bundle, network
        inputs, sources = [], []
        for index, band in enumerate(bundle.bands):
            if readable := [name for name in (band, *bundle.stand_ins.get(band, ())) if name in bands]:
                inputs.append(index)
                sources.append(find_band(readable[0], frame.bands))
        self._sources = np.array(sources, np.int64)
        radiometry = zip(inputs, frame.scales[self._sources], frame.offsets[self._sources], strict=True)
        self._curves = np.array(
            [code_curve(*bundle.normalisation.of_band(index), *rest) for index, *rest in radiometry],
            np.float32,
        )
        self._inputs = np.array(inputs, np.int64)
        logits = (np.arange(-128, 128) - bundle.output_zero) * bundle.output_scale
        self._cloud_table = (0.5 + 0.5 * np.tanh(logits / 2)).astype(np.float32)

    def encode(self, window: Window, stopwatch: Stopwatch) -> Encoded:
        """Encode and screen every tile of the window."""
        masked_share = window.cloud_share()
        stopwatch.lap("read")
        count = len(window.axes)
        encoded = Encoded(
            np.empty((count, self._bundle.latent_bytes), np.int8),
            np.zeros(count, np.float32),
            np.empty(count, np.bool_),
            np.empty(count, np.bool_),
            np.empty(count, np.float32),
        )
        # A missing band with no stand-in stays code 0.
        batch_tiles = max(BATCH_BYTES // self._bundle.input_bytes, 64)
        buffer = np.zeros((min(count, batch_tiles), self._bundle.input_bytes), np.uint8)
        for start in range(0, count, batch_tiles):
            batch, codes = slice(start, start + batch_tiles), buffer[: count - start]
            self._look_up(window, batch, (codes, encoded.has_gap[batch], encoded.darkest_reflectance[batch]))
            stopwatch.lap("lookup" if window.on_grid else "resample")
            outputs = self._network(as_planes(codes) if self._bundle.layout == "planes" else codes)
            if self._bundle.comparator == "cells":
                cells = encoded.latents[batch], encoded.cloud_share[batch]
                _split_cells(outputs, self._cloud_table, *cells, 8 - self._bundle.latent_bits)
            else:
                encoded.latents[batch] = outputs
            stopwatch.lap("network")
        if masked_share is not None or not self._own_clouds:
            encoded.cloud_share[:] = 0 if masked_share is None else masked_share
        by_classifier = self._classifier if masked_share is None and self._own_clouds else None
        encoded.cloudy[:] = (
            by_classifier.is_cloudy(encoded.latents) if by_classifier else encoded.cloud_share >= CLOUDY_SHARE
        )
        if self._bundle.rules is not None:
            self._screen_cells(encoded, window.masked_cells(), self._bundle.rules)
        return encoded

    def _look_up(self, window: Window, which: slice | NDArray[np.intp], found: Found) -> None:
        """How a tile is read depends on that tile alone, so that its score does not depend on the window."""
        (_, height, width), axes = window.counts.shape, window.axes[which]
        is_binned, band_starts = self._bundle.layout == "binned", self._sources * (height * width)
        on_grid = look_up_binned if is_binned else look_up
        rest = self._curves, self._inputs, window.nodata, *found
        if window.on_grid:
            on_grid(window.counts, band_starts, (axes[:, 0] @ (1, width)).astype(np.int64), width, *rest)
        elif (suits := has_grid_scale(axes) & (is_binned and min(height, width) >= 4)).all():
            look_up_boxes(window.counts, band_starts, axes, *rest)
        elif suits.any():
            for part in (suits, ~suits):
                some = found[0][part], found[1][part], found[2][part]
                self._look_up(window, np.arange(len(window.axes))[which][part], some)
                found[0][part], found[1][part], found[2][part] = some
        else:
            tiles, bands = window.pixels(self._sources, which), len(self._sources)
            band_starts, starts = np.arange(bands) * TILE_AREA_PX, np.arange(len(axes)) * bands * TILE_AREA_PX
            on_grid(read_only(tiles.reshape(len(axes), -1, TILE_PX)), band_starts, starts, TILE_PX, *rest)

    def _screen_cells(self, encoded: Encoded, masked: NDArray[np.bool_] | None, rules: Rules) -> None:
        """Make each latent say which cells are cloudy, and withhold only tiles that show next to nothing."""
        levels = encoded.latents[:, -CELLS_PER_TILE:]
        if not self._own_clouds:
            np.minimum(levels, rules.cloudy_level - 1, out=levels)
        if masked is not None:
            np.maximum(levels, rules.cloudy_level, out=levels, where=masked)
        level = rules.withheld_level if self._own_clouds else rules.cloudy_level
        hidden = (levels >= level).sum(axis=1) >= rules.withheld_cells
        if masked is None and self._own_clouds and self._classifier is not None:
            # The classifier has the last word, so a tile that it passes must have cells to score.
            np.minimum(levels, rules.cloudy_level - 1, out=levels, where=(hidden & ~encoded.cloudy)[:, None])
        else:
            encoded.cloudy[:] = hidden
