"""The encoder as one kernel: a chain of int8 matrix products, on a few tiles at a time.

ONNX Runtime takes each layer through all tiles, and repacks its input first. Here the activations never
leave the first cache. The arithmetic is that of ONNX Runtime's QLinearConv, so the outputs are the same.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.kernels import dots
from onboard.kernels.jit import inlined, kernel

_TILES_AT_ONCE = 4


class Layer(NamedTuple):
    """Cuts its input into rows as long as its own. `weight` is (out, in), and codes are 0 to 255.

    Its output is clip(round((weight x + bias) * scale) + zero), with a bias and a scale for each output.
    """

    weight: NDArray[np.int8]
    bias: NDArray[np.integer]
    scale: NDArray[np.float32]
    zero: int


class Chain(NamedTuple):
    """All layers' numbers in the order of use. `shapes` has their rows a tile, inputs, units and zero."""

    weights: NDArray[np.int8]
    biases: NDArray[np.int32]
    scales: NDArray[np.float32]
    shapes: NDArray[np.int64]


def output_bytes_of(layers: Sequence[Layer], input_bytes: int) -> int | None:
    """The length of a tile's output, or None if the kernel cannot run these layers. It trusts this check."""
    width = input_bytes
    for weight, bias, scale, zero in layers:
        units, inputs = weight.shape if weight.ndim == 2 else (0, 0)
        if not (
            units * inputs > 0
            and units % dots.UNITS == inputs % dots.QUAD == width % (inputs * dots.ROWS) == 0
            and weight.dtype == np.int8
            and np.abs(weight, dtype=np.int16).max() <= dots.MAX_WEIGHT
            and bias.shape == scale.shape == (units,)
            and ((np.abs(bias) + 255 * dots.MAX_WEIGHT * inputs) * np.maximum(np.abs(scale), 1) < 2**30).all()
            and 0 <= zero <= 255
        ):
            return None
        width = width // inputs * units
    return width if layers else None


def chain_of(layers: Sequence[Layer], input_bytes: int) -> Chain:
    """For layers that `output_bytes_of` has passed."""
    weights, biases, shapes, width = [], [], [], input_bytes
    for weight, bias, _, zero in layers:
        units, inputs = weight.shape
        weights.append(weight.reshape(-1, dots.UNITS, inputs // dots.QUAD, dots.QUAD).swapaxes(1, 2).ravel())
        biases.append(bias + _flip() * weight.sum(axis=1))
        shapes.append((width // inputs, inputs, units, zero))
        width = width // inputs * units
    scales = np.concatenate([layer.scale for layer in layers]).astype(np.float32)
    return Chain(np.concatenate(weights), np.concatenate(biases).astype(np.int32), scales, np.array(shapes))


@kernel
def _flip() -> int:
    return dots.flip()


@inlined
def _multiply(
    chain: Chain, layer: int, firsts: tuple[int, int], tiles: int, source: NDArray, target: NDArray, less: int
) -> None:
    """One layer, whose weights and units begin at `firsts` in the chain."""
    shapes = chain.shapes
    inputs, units, zero = shapes[layer, 1], shapes[layer, 2], shapes[layer, 3]
    for row in range(0, tiles * shapes[layer, 0], dots.ROWS):
        for unit in range(0, units, dots.UNITS):
            block, weights = dots.start(chain.biases, firsts[1] + unit), firsts[0] + unit * inputs
            for at in range(0, inputs, dots.QUAD):
                block = dots.add(
                    source, row * inputs + at, inputs, chain.weights, weights + at * dots.UNITS, block
                )
            dots.finish(target, row * units + unit, units, chain.scales, firsts[1] + unit, zero, less, block)


@kernel
def run_chain(chain: Chain, codes: NDArray[np.uint8]) -> NDArray[np.int8]:
    """From codes (tile, byte), which must be contiguous, to the last layer's codes less 128."""
    shapes, most_bytes = chain.shapes, codes.shape[1]
    for layer in range(len(shapes)):
        most_bytes = max(most_bytes, shapes[layer, 0] * shapes[layer, 2])
    outputs = np.empty((len(codes), shapes[-1, 0] * shapes[-1, 2]), np.uint8)
    between, all_codes = np.empty((2, _TILES_AT_ONCE * most_bytes), np.uint8), codes.reshape(-1)
    for tile in range(0, len(codes), _TILES_AT_ONCE):
        tiles, firsts = min(_TILES_AT_ONCE, len(codes) - tile), (0, 0)
        source = given = all_codes[tile * codes.shape[1] :]
        if dots.flip():
            source = between[1]
            for index in range(tiles * codes.shape[1]):
                source[index] = given[index] ^ 128
        for layer in range(len(shapes)):
            is_last = layer == len(shapes) - 1
            target = outputs[tile] if is_last else between[layer % 2]
            _multiply(chain, layer, firsts, tiles, source, target, 128 if is_last else dots.flip())
            source = target
            firsts = firsts[0] + shapes[layer, 1] * shapes[layer, 2], firsts[1] + shapes[layer, 2]
    return outputs.view(np.int8)
