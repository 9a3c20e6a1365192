"""Values that stand for no data, whether or not the file says so. Zeros have a file of their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ground.imagery.meaning.plausibility import BRIGHTEST_REFLECTANCE
from ground.imagery.pixels.windows import sample
from ground.imagery.product import Layer, Product

COUNT_SCALE = 1e-4
FULL_SCALES = (255, 1023, 2047, 4095, 16383)  # where converters of 8 to 14 bits saturate
_LOWEST_REFLECTANCE, _DARKEST_GROUND = -0.99, -0.05
_LOWEST_VALUE, _HIGHEST_VALUE = -999, 2**31 - 1
_SCALED_ZEROS = (-0.1, -0.2)  # a fill of 0 after Sentinel-2's and Landsat's offsets
_WHITE, _NEARLY_WHITE = 255, 235


def keeps_counts(layer: Layer) -> bool:
    """Whether a frame holds the layer's values as they are stored."""
    return layer.source.dtype in (np.uint8, np.uint16)


def fill_in_band(layer: Layer, values: NDArray[Any]) -> NDArray[np.bool_] | None:
    """Where one band has no data, whatever the others hold."""
    if keeps_counts(layer):
        return values == layer.nodata if layer.nodata else None
    with np.errstate(over="ignore", invalid="ignore"):
        highest = (
            _HIGHEST_VALUE if values.dtype.kind == "f" else min(np.iinfo(values.dtype).max, _HIGHEST_VALUE)
        )
        lowest = max(
            _LOWEST_VALUE, (_LOWEST_REFLECTANCE - (layer.offset or 0)) / (layer.scale or COUNT_SCALE)
        )
        fill = ~((values > lowest) & (values < highest))
        if values.dtype.kind == "f" and layer.scale in (1, None) and (values < 0).any():
            for zero in _SCALED_ZEROS:
                fill |= np.abs(values - zero) < 1e-6
        return fill | (values == layer.nodata) if layer.nodata else fill


def fill_in_every_band(
    layers: Sequence[Layer], bands: Sequence[NDArray[Any]], white_is_fill: bool
) -> NDArray[np.bool_] | None:
    """Where all bands hold one and the same value, and it is no ground's: a fire saturates only some."""
    if len(bands) < 2:
        return None
    first, scale, offset = bands[0], layers[0].scale or 1, layers[0].offset or 0
    same = first == bands[1]
    for band in bands[2:]:
        if not same.any():
            return None
        same &= first == band
    if not same.any():
        return None
    values = first[same].astype(np.float64)
    fill = (values == 65535) | (values * scale + offset > BRIGHTEST_REFLECTANCE)
    if first.dtype.itemsize == 1:
        fill = (values == _WHITE) & white_is_fill
    elif len(bands) > 2:  # two bands are often equal by chance
        reflectance = values * scale + offset
        fill |= (
            (values < 0) | (reflectance < _DARKEST_GROUND) | ((values != 0) & (np.abs(reflectance) < 1e-9))
        )
        fill |= (values == 9999) & (scale == COUNT_SCALE)
    same[same] = fill
    return same


def has_white_border(layers: Sequence[Layer]) -> bool:
    """Whether an 8-bit picture was padded with white. Cloud saturates too, but fades at its rim."""
    if len(layers) < 3 or any(layer.source.dtype != np.uint8 or layer.nodata for layer in layers):
        return False
    darkest = sample(layers).min(axis=0)
    white, nearly = (darkest == _WHITE).sum(), ((darkest >= _NEARLY_WHITE) & (darkest < _WHITE)).sum()
    if not 0.01 * darkest.size < white < darkest.size or nearly > 0.002 * white:
        return False
    source, index = layers[0].source, layers[0].index
    rows, columns = ((slice(0, 1), slice(size - 1, size)) for size in source.shape)
    return any(source.read([index], row, column).item() == _WHITE for row in rows for column in columns)


def sample_ground(product: Product, layers: Sequence[Layer]) -> NDArray[np.float64]:
    """Stored values as (band, pixel) from all over the frame, NaN where they may be fill."""
    for thorough in (False, True):
        stored = sample([*layers, *product.validity], thorough=thorough)
        values, masks = stored[: len(layers)], stored[len(layers) :]
        for layer, row in zip(layers, values, strict=True):
            fill = fill_in_band(layer, row.astype(layer.source.dtype))
            row[(row == 0) | (row == 65535) | (False if fill is None else fill)] = np.nan
        values[:, (masks == 0).any(axis=0)] = np.nan
        flat = (values == values[0]).all(axis=0)
        if (values[:, ~flat] > BRIGHTEST_REFLECTANCE).any():  # among counts, these show a camera's depth
            flat &= ~np.isin(values[0], FULL_SCALES)
        if len(layers) > 1 and np.isfinite(values[:, ~flat]).any():
            values[:, flat] = np.nan
        if np.isfinite(values).any():
            break
    return values
