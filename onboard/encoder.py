"""From a window of counts to each tile's int8 latent."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.backends import Network
from onboard.bands import find_band
from onboard.bundle import CELLS_PER_TILE, TILE_BINS, Bundle
from onboard.clouds import sigmoid
from onboard.cutter import Window, read_only
from onboard.frame import Frame
from onboard.jit import kernel
from onboard.lookup import code_curve, look_up
from onboard.stopwatch import Stopwatch

# The codes and activations of this many tiles stay in a core's own cache.
BATCH_TILES = 128


@dataclass(frozen=True, eq=False)
class Encoded:
    """One element a tile. `cloud_share` is the model's own, and zero for a model with no cloud output."""

    latents: NDArray[np.int8]
    cloud_share: NDArray[np.float32]
    has_gap: NDArray[np.bool_]
    darkest_reflectance: NDArray[np.float32]


@kernel
def _split_cells(
    outputs: NDArray[np.int8],
    cloud_table: NDArray[np.float32],
    latents: NDArray[np.int8],
    cloud_share: NDArray[np.float32],
) -> None:
    """From (cell, values + cloud logit) to latents as (value, cell), which is how the head reads them."""
    values = latents.shape[1] // CELLS_PER_TILE
    for tile in range(len(outputs)):
        cloud = np.float32(0)
        for cell in range(CELLS_PER_TILE):
            first = cell * (values + 1)
            for value in range(values):
                latents[tile, np.uint64(value * CELLS_PER_TILE + cell)] = outputs[
                    tile, np.uint64(first + value)
                ]
            cloud += cloud_table[outputs[tile, first + values] + 128]
        cloud_share[tile] = cloud / CELLS_PER_TILE


class Encoder:
    """A bundle's network, set up for the bands and radiometry of one frame."""

    def __init__(self, bundle: Bundle, network: Network, frame: Frame, bands: Sequence[str]) -> None:
        self._bundle, self._network = bundle, network
        inputs, sources = [], []
        for index, band in enumerate(bundle.bands):
            if readable := [name for name in (band, *bundle.stand_ins.get(band, ())) if name in bands]:
                inputs.append(index)
                sources.append(find_band(readable[0], frame.bands))
        self._sources = np.array(sources, np.int64)
        self._inputs = np.array(inputs, np.int64)
        self._scales, self._offsets = frame.scales[self._sources], frame.offsets[self._sources]
        radiometry = zip(inputs, self._scales, self._offsets, strict=True)
        if bundle.layout == "patches":
            curves = [code_curve(bundle.normalisation, *band) for band in radiometry]
            self._curves = np.array(curves, np.float32)
        else:
            counts = np.arange(1 << 16)
            self._tables = [bundle.normalisation.codes(i, counts * a + b) for i, a, b in radiometry]
        logits = (np.arange(-128, 128) - bundle.output_zero) * bundle.output_scale
        self._cloud_table = sigmoid(logits).astype(np.float32)

    def encode(self, window: Window, stopwatch: Stopwatch) -> Encoded:
        """Encode every tile of the window."""
        count = len(window.axes)
        encoded = Encoded(
            np.empty((count, self._bundle.latent_bytes), np.int8),
            np.zeros(count, np.float32),
            np.empty(count, np.bool_),
            np.empty(count, np.float32),
        )
        # A missing band with no stand-in stays code 0.
        buffer = np.zeros((min(count, BATCH_TILES), self._bundle.input_bytes), np.uint8)
        write_codes = self._write_patches if self._bundle.layout == "patches" else self._write_planes
        for start in range(0, count, BATCH_TILES):
            batch, codes = slice(start, start + BATCH_TILES), buffer[: count - start]
            write_codes(window, batch, codes, encoded, stopwatch)
            stopwatch.lap("lookup")
            outputs = self._network(codes)
            if self._bundle.comparator == "cells":
                _split_cells(outputs, self._cloud_table, encoded.latents[batch], encoded.cloud_share[batch])
            else:
                encoded.latents[batch] = outputs
            stopwatch.lap("network")
        return encoded

    def _write_patches(
        self, window: Window, batch: slice, codes: NDArray[np.uint8], encoded: Encoded, stopwatch: Stopwatch
    ) -> None:
        if window.on_grid:
            _, height, width = window.counts.shape
            tile_starts = (window.axes[batch, 0] @ (1, width)).astype(np.int64)
            source = window.counts, self._sources * (height * width), tile_starts, width, False
        else:
            bins = window.resampled(self._sources, batch, TILE_BINS)
            starts = np.arange(len(self._sources)) * TILE_BINS**2, np.arange(len(bins)) * bins[0].size
            source = read_only(bins.reshape(len(bins), -1, TILE_BINS)), *starts, TILE_BINS, True
            stopwatch.lap("resample")
        found = encoded.has_gap[batch], encoded.darkest_reflectance[batch]
        look_up(*source, self._curves, self._inputs, window.nodata, codes, *found)

    def _write_planes(
        self, window: Window, batch: slice, codes: NDArray[np.uint8], encoded: Encoded, stopwatch: Stopwatch
    ) -> None:
        """Plain tables will do: the papers' convolutions take many times as long."""
        counts = window.pixels(self._sources, batch).reshape(len(codes), len(self._sources), -1)
        stopwatch.lap("read" if window.on_grid else "resample")
        planes = codes.reshape(len(codes), len(self._bundle.bands), -1)
        for band, (place, table) in enumerate(zip(self._inputs, self._tables, strict=True)):
            planes[:, place] = table.take(counts[:, band])
        encoded.has_gap[batch] = (counts == window.nodata).any(axis=(1, 2))
        encoded.darkest_reflectance[batch] = (counts.min(axis=2) * self._scales + self._offsets).min(axis=1)
