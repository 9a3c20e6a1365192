"""A bundle's test vectors: made at export, and replayed whenever it is loaded to fly."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from onboard.errors import BundleError, InputError
from onboard.model.backends import Network, load_network
from onboard.model.bundle import Bundle
from onboard.model.fused import FUSED, has_layers, load_fused

TENSORRT = "tensorrt"
TEST_TILES = 4
# Runtimes round differently between layers; saturation or a wrong weight is off by far more.
TOLERANCE_STEPS = 3


def probe_codes(input_bytes: int) -> NDArray[np.uint8]:
    """The test input, fixed by the format version: SHAKE-128 noise at four levels and contrasts."""
    noise = hashlib.shake_128(b"tilewatch").digest(TEST_TILES * input_bytes)
    tiles = np.frombuffer(noise, np.uint8).reshape(TEST_TILES, -1)
    shifts, levels = np.array([[4], [3], [2], [1]], np.uint8), np.array([[60], [110], [150], [100]], np.uint8)
    return (tiles >> shifts) + levels


def with_test_vectors(bundle: Bundle) -> Bundle:
    """The bundle, with what each of its models answers on this machine."""
    codes = probe_codes(bundle.input_bytes)
    vectors = {f"test.{form}": _load(bundle, form, None)(codes) for form in bundle.models}
    return replace(bundle, arrays={**bundle.arrays, **vectors})


def model_form(bundle: Bundle, backend: str, providers: Sequence[str] | None) -> str:
    """Which form of the encoder runs. `auto` takes the fused kernel if it can, and TensorRT has its own."""
    if backend == "auto" and has_layers(bundle) and not providers:
        return FUSED
    backend = "onnx" if backend == "auto" else backend
    wants_tensorrt = backend == "onnx" and any(name.lower().startswith(TENSORRT) for name in providers or ())
    return TENSORRT if wants_tensorrt and TENSORRT in bundle.models else backend


def _load(bundle: Bundle, form: str, providers: Sequence[str] | None) -> Network:
    if form == FUSED:
        return load_fused(bundle)
    if form != TENSORRT:
        return load_network(form, bundle.models[form], providers)
    network = load_network("onnx", bundle.models[form], providers)  # its steps come as floats
    return lambda codes: np.rint(network(codes)).astype(np.int8)


def tested_network(bundle: Bundle, backend: str, providers: Sequence[str] | None = None) -> Network:
    """The bundle's encoder on a back end, once it has given the expected answers."""
    form = model_form(bundle, backend, providers)
    backend = form if backend == "auto" else backend
    # The kernel answers to the ONNX model, whose arithmetic it has.
    judge, tolerance_steps = ("onnx", 1) if form == FUSED else (form, TOLERANCE_STEPS)
    if judge not in bundle.models or f"test.{judge}" not in bundle.arrays:
        raise BundleError(
            f"{bundle.source}: holds no tested {backend} model. "
            f"Choose --backend from {', '.join(sorted(bundle.models.keys() - {TENSORRT}))}, "
            "or export the bundle again."
        )
    try:
        network = _load(bundle, form, providers)
        found = network(probe_codes(bundle.input_bytes))
    except Exception as error:  # the runtimes' errors share no base class
        if isinstance(error, InputError) and not isinstance(error, BundleError):
            raise
        raise BundleError(
            f"{bundle.source}: its {backend} model does not run ({error}). "
            "Try another --backend, or export the bundle again."
        ) from error
    expected = bundle.arrays[f"test.{judge}"]
    if not (
        found.dtype == np.int8
        and found.shape == expected.shape == (TEST_TILES, bundle.output_bytes)
        and np.abs(found.astype(int) - expected).max() <= tolerance_steps
    ):
        raise BundleError(
            f"{bundle.source}: its test vectors fail, so {backend} on this machine does not compute what "
            "was exported. Try another --backend or provider, or export the bundle again."
        )
    return network
