"""The encoder's layers among a bundle's arrays, for tilewatch's own kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.errors import BundleError
from onboard.kernels.network import Layer, chain_of, output_bytes_of, run_chain
from onboard.model.backends import Network
from onboard.model.bundle import Bundle

FUSED = "fused"


def layer_arrays(layers: Sequence[Layer], input_bytes: int) -> dict[str, NDArray[Any]]:
    """The layers as a bundle keeps them; nothing if the kernel cannot run them, or float32 hold them."""
    if (
        output_bytes_of(layers, input_bytes) is None
        or max(np.abs(each.bias).max() for each in layers) > 2**24
    ):
        return {}
    return {
        f"encoder.{index}.{name}": np.array(part, np.int8 if name == "weight" else np.float32, ndmin=1)
        for index, layer in enumerate(layers)
        for name, part in layer._asdict().items()
    }


def has_layers(bundle: Bundle) -> bool:
    return "encoder.0.weight" in bundle.arrays


def load_fused(bundle: Bundle) -> Network:
    """For a bundle that `has_layers`."""
    layers: list[Layer] = []
    while (prefix := f"encoder.{len(layers)}") + ".weight" in bundle.arrays:
        weight, bias, scale, zero = (bundle.arrays[f"{prefix}.{name}"] for name in Layer._fields)
        layers.append(Layer(weight, bias.astype(np.int64), scale, int(zero.item())))
    if output_bytes_of(layers, bundle.input_bytes) != bundle.output_bytes:
        raise BundleError("its layers do not fit together")
    chain = chain_of(layers, bundle.input_bytes)
    return lambda codes: run_chain(chain, np.require(codes, np.uint8, ("C", "W")))
