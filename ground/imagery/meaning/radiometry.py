"""The scale and offset that turn each band's values into reflectance."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ground.imagery.meaning.plausibility import BRIGHTEST_REFLECTANCE, Spectra
from ground.imagery.meaning.raw_counts import check_for_raw_counts
from ground.imagery.meaning.sensors import Level
from ground.imagery.meaning.verdict import LANDSAT_2, Values, judge, weigh_presumptions
from ground.imagery.pixels.fill import COUNT_SCALE, sample_ground
from ground.imagery.product import Layer, Product
from ground.imagery.read_options import MAX_REFLECTANCE_OFFSET, MIN_COUNTS_OFFSET, ReadOptions, numbers_of
from onboard.errors import InputError

PICTURE_SCALE = 0.0014  # 255 is a reflectance of about 0.36
_BRIGHTEST_RADIANCE = 700  # W / (m² sr µm)

# What a band's label and its file's name imply where no scale is stated: pattern, scale, offset, level.
_CONVENTIONS: dict[str, tuple[str, float, float, Level | None]] = {
    "Landsat Collection 2": (r"(?<![a-z])sr_b\d.*\n", *LANDSAT_2, "surface"),
    "Landsat Collection 1": (r"sr_band\d.*\n", COUNT_SCALE, 0, "surface"),
    "MODIS": (r"(?:sur_refl|reflectance)_b.*\n", COUNT_SCALE, 0, "surface"),
    "Copernicus Browser": (r"\n.*\(raw\).* uint16$", 1 / 65535, 0, None),
}
_OFFSET_REMOVED = re.compile(r"s2(?:_sr)?_harmoni[sz]ed|hls_processing_time|hls[._]?s30")


def calibrate(product: Product, layers: list[Layer], options: ReadOptions, *, strict: bool) -> None:
    """Settle the scale, offset and no-data value of each layer. Unless `strict`, any scale will do."""
    scales = _per_layer(product, layers, options.scale, "--scale")
    offsets = _per_layer(product, layers, options.offset, "--offset")
    for layer, scale in zip(layers, scales, strict=True):
        _apply_conventions(product, layer)
        layer.calibrated("--scale", scale=scale)
        _apply_nodata(layer, options)
        if strict and layer.unscalable and layer.scale is None:
            raise InputError(
                f"{layer.unscalable}. Give a reflectance product, or the reflectance of one unit in each "
                "band with --scale."
            )
    has_floats = any(layer.source.dtype.kind == "f" for layer in layers)
    # A wrong offset harms even work that needs no true scale.
    is_judged = strict or any(layer.offset for layer in layers) or any(offsets)
    values = sample_ground(product, layers) if is_judged or has_floats else np.empty((len(layers), 0))
    if options.scale is None:
        _settle_scale(product, layers, values, strict)
    for layer, offset in zip(layers, offsets, strict=True):
        _settle_offset(product, layer, offset)
    if options.offset is None:
        weigh_presumptions(product, layers, values, options)
    if is_judged:
        judge(product, layers, values, options, strict)


def keep_raw(layers: list[Layer], options: ReadOptions) -> None:
    """Set up layers of a camera's own counts, so that a frame holds them unchanged."""
    for layer in layers:
        layer.calibrated("a placeholder for raw counts", COUNT_SCALE, 0.0)
        _apply_nodata(layer, options)


def _apply_nodata(layer: Layer, options: ReadOptions) -> None:
    if options.nodata is not None:
        layer.nodata = None if options.nodata == "none" else options.nodata


def _per_layer(
    product: Product, layers: list[Layer], value: float | Sequence[float] | None, flag: str
) -> Sequence[float | None]:
    numbers = numbers_of(value)
    if len(numbers) <= 1:
        return [numbers[0] if numbers else None] * len(layers)
    if len(numbers) != len(layers):
        raise InputError(
            f"{product.name}: {flag} has {len(numbers)} numbers for the {len(layers)} bands "
            f"{', '.join(str(layer.band) for layer in layers)}. Give one number, or one for each of these."
        )
    return numbers


def _apply_conventions(product: Product, layer: Layer) -> None:
    # Tools write 1 where they know no scale, and MODIS's HDF files state the divisor.
    if layer.scale == 1 or (product.sensor == "modis" and layer.scale == 1 / COUNT_SCALE):
        layer.scale = None
    if layer.presumed and _OFFSET_REMOVED.search(product.clues):
        layer.calibrated("its collection, which has the offset removed", offset=0.0)
    text = f"{layer.label}\n{layer.source.name} {layer.source.dtype}".lower()
    for provider, (pattern, scale, offset, level) in _CONVENTIONS.items():
        if re.search(pattern, text):
            product.level = level or product.level
            if layer.scale is None and not layer.offset and layer.source.dtype.itemsize > 1:
                layer.calibrated(f"its name, as {provider} writes it", scale, offset, presumed=True)


def _settle_scale(product: Product, layers: list[Layer], values: Values, strict: bool) -> None:
    """Drop a scale that floats have outlived, and give layers without one that of their type."""
    floats = [place for place, layer in enumerate(layers) if layer.source.dtype.kind == "f"]
    if floats and 0 < _top(values[floats]) <= BRIGHTEST_REFLECTANCE:
        for layer in (layers[place] for place in floats):
            if layer.scale and layer.scale < 0.001:
                layer.calibrated(f"its values, to which the stated {layer.scale:g} was applied already", 1.0)
                layer.presumed = True
    if unscaled := [place for place, layer in enumerate(layers) if layer.scale is None]:
        scale, reason = _scale_by_type(product, [layers[each] for each in unscaled], values[unscaled], strict)
        for place in unscaled:
            layers[place].calibrated(f"assumed for {reason}", scale)


def _top(values: Values) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, 0.99)) if known.size else 0.0


def _scale_by_type(product: Product, layers: list[Layer], values: Values, strict: bool) -> tuple[float, str]:
    dtype, known, top = layers[0].source.dtype, values[np.isfinite(values)], _top(values)
    if dtype.itemsize == 1:
        if strict:
            product.warn(
                f"is 8-bit and states no scale, so 255 is taken as a reflectance of "
                f"{255 * PICTURE_SCALE:.2f}. Give --scale, the reflectance of one count, if it is known."
            )
        return PICTURE_SCALE, "8-bit values"
    if dtype.kind == "f" and top <= BRIGHTEST_REFLECTANCE:
        return 1.0, f"floats up to {BRIGHTEST_REFLECTANCE}"
    if strict and known.size:
        check_for_raw_counts(product, layers, values)
    if dtype.kind == "f" and top <= _BRIGHTEST_RADIANCE:
        is_sea = Spectra([str(layer.band) for layer in layers], values).is_water
        if (known % 0.5).any() or (top <= 255 and not is_sea):
            if not strict:
                return (PICTURE_SCALE if top <= 255 else COUNT_SCALE), "floats of an unknown unit"
            raise InputError(
                f"{product.name}: its values reach about {top:.3g}, which is neither reflectance (0 to 1) "
                "nor reflectance x 10,000, and may be radiance. Give the reflectance of one unit, such as "
                + ("--scale 0.01 for percent." if top <= 150 else "--scale 1/255 for 8-bit counts.")
            )
    return COUNT_SCALE, "counts"


def _settle_offset(product: Product, layer: Layer, given: float | None) -> None:
    scale = layer.scale or 0.0
    if not 0 < scale < math.inf:
        raise InputError(f"{product.name}: states a scale of {scale:g}. Give the right one with --scale.")
    if scale > 1:
        raise InputError(
            f"{product.name}: states a scale of {scale:g}, which cannot be the reflectance of one count. "
            f"If counts are to be divided by it, give --scale {1 / scale:g}."
        )
    layer.calibrated("--offset", offset=given)
    offset = layer.offset or 0.0
    unit = COUNT_SCALE if given is None and layer.presumed else scale
    layer.offset = offset * unit if abs(offset) >= MIN_COUNTS_OFFSET else offset
    if not abs(layer.offset) <= MAX_REFLECTANCE_OFFSET:
        raise InputError(
            f"{product.name}: an offset of {offset:g} at a scale of {scale:g} leaves no reflectance. "
            "Give --offset in reflectance, such as --offset -0.1."
        )
