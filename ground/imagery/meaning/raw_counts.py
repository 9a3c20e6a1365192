"""Whether counts with no stated scale are a sensor's own, and not reflectance x 10,000."""

import numpy as np

from ground.imagery.meaning.sensors import is_landsat
from ground.imagery.meaning.verdict import LANDSAT_DARKEST_COUNT, Values
from ground.imagery.pixels.fill import FULL_SCALES
from ground.imagery.product import Layer, Product
from onboard.errors import InputError

# Real land with plants has some NIR above 0.2. What is under 0.06 is judged too dark later on.
_DIM_NIR_COUNTS, _TWELVE_BITS = (600, 1900), 4095
_WINDOW_PX, _FEWEST_PX = 192, 64
_LEAST_STRIPE, _STRIPED_SHARE = 0.003, 0.8


def check_for_raw_counts(product: Product, layers: list[Layer], values: Values) -> None:
    """Refuse those that show it for certain, and warn of those that seem to be."""
    known = values[np.isfinite(values)]
    names = " ".join([product.clues, *(layer.label for layer in product.layers)])
    if is_landsat(product.sensor, names) and np.quantile(known, 0.01) > LANDSAT_DARKEST_COUNT:
        remedy = (
            "--scale 0.00002 --offset -0.1, each divided by the sine of the sun's height"
            if product.level == "toa"
            else "for Level 2, --scale 0.0000275 --offset -0.2"
        )
        raise InputError(
            f"{product.name}: holds Landsat's own counts, and no MTL of its scene was found to scale them. "
            f"Give the scene's folder with its MTL, or {remedy}."
        )
    if (top := int(known.max())) in FULL_SCALES and (known == top).sum() > 3 + 3 * (known == top - 1).sum():
        raise InputError(
            f"{product.name}: its counts saturate at {top}, as raw {top.bit_length()}-bit counts do, so they "
            f"are not reflectance x 10,000. Give the reflectance of one count, such as --scale 1/{top}, or "
            "a --sensor file that `tilewatch calibrate` has fitted."
        )
    if top <= _TWELVE_BITS and _has_dim_plants(layers, values):
        sign = "its plants are darker in NIR than any in reflectance x 10,000"
    elif _is_striped(layers[0]):
        sign = "its columns are uneven"
    else:
        return
    product.warn(
        f"states no scale, and {sign}, so it may hold a camera's raw counts. If so, give a --sensor file "
        "that `tilewatch calibrate` has fitted. If it is right as it is, --scale 0.0001 says so."
    )


def _has_dim_plants(layers: list[Layer], values: Values) -> bool:
    by_band = {layer.band: row for layer, row in zip(layers, values, strict=True)}
    red, nir = by_band.get("red"), by_band.get("nir", by_band.get("nir08"))
    if red is None or nir is None or (known := np.isfinite(red + nir)).sum() < _FEWEST_PX**2 / 4:
        return False
    red, nir = red[known], nir[known]
    has_plants = np.mean((red > 0) & (nir > 1.5 * red)) > 0.25
    return bool(has_plants and _DIM_NIR_COUNTS[0] < np.quantile(nir, 0.99) < _DIM_NIR_COUNTS[1])


def _is_striped(layer: Layer) -> bool:
    """Whether each column stands out from its neighbours in the same way all down a window."""
    rows, columns = (
        slice(max(size - _WINDOW_PX, 0) // 2, min((size + _WINDOW_PX) // 2, size))
        for size in layer.source.shape
    )
    if min(layer.source.shape) < _FEWEST_PX:
        return False
    logs = np.log(
        np.fmax(layer.source.read([layer.index], rows, columns)[0], 1, dtype=np.float32).clip(max=1e9)
    )
    bumps = np.diff(logs, 2, axis=1)
    parts = np.array([np.median(part, axis=0) for part in np.array_split(bumps, 2)])
    # Ground that runs the same way all down, such as a test card, has no noise about its columns.
    is_noisy = np.median(np.abs(np.diff(bumps, axis=0))) > 0
    alike = (parts[0] * parts[1] > 0).mean()
    return bool(is_noisy and alike > _STRIPED_SHARE and np.median(np.abs(parts)) > _LEAST_STRIPE)
