"""The fused encoder against plain numpy, and against the shipped bundle's ONNX model."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import Bundle
from onboard.errors import BundleError
from onboard.kernels.network import Layer, chain_of, output_bytes_of, run_chain
from onboard.model import selftest
from tests.onboard.toy import TOY_BUNDLE


def random_chain(seed):
    """Layers and codes, with the extremes of both."""
    rng = np.random.default_rng(seed)
    inputs, layers = 4 * int(rng.integers(1, 9)), []
    codes = rng.choice([0, 255, 255, *rng.integers(0, 256, 4)], (rng.integers(1, 11), 32 * inputs))
    for merged_rows in (2, 2, 1)[: rng.integers(1, 4)]:
        units = 8 * int(rng.integers(1, 5))
        weight = rng.integers(-63, 64, (units, inputs), dtype=np.int8)
        weight[0], weight[1] = 63, -63
        scale = (2.0 ** rng.integers(-12, -5, units) * rng.choice([1, 1.37])).astype(np.float32)
        layers.append(
            Layer(weight, rng.integers(-9000, 9000, units), scale, int(rng.choice([0, 0, 77, 128])))
        )
        inputs = merged_rows * units
    return layers, codes.astype(np.uint8)


def check_against_numpy(seed):
    layers, codes = random_chain(seed)
    values = codes
    for weight, bias, scale, zero in layers:
        sums = values.reshape(-1, weight.shape[1]).astype(int) @ weight.T + bias
        values = np.clip(np.rint(sums.astype(np.float32) * scale) + zero, 0, 255)
    assert output_bytes_of(layers, codes.shape[1]) == values.size // len(codes)
    found = run_chain(chain_of(layers, codes.shape[1]), codes)
    np.testing.assert_array_equal(found, values.reshape(len(codes), -1) - 128)


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1))
def test_a_chain_is_exact(seed):
    check_against_numpy(seed)


def test_a_processor_with_no_such_instructions_is_exact_too(tmp_path):
    program = "from tests.onboard.kernels.test_network import *; [*map(check_against_numpy, range(20))]"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    subprocess.run(
        [sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[3], check=True
    )


def test_the_shipped_layers_give_the_bits_of_the_shipped_onnx_model():
    bundle, rng = Bundle.load(), np.random.default_rng(0)
    levels = rng.integers(0, 200, (999, 16, 1, 1, 1)) + rng.integers(0, 40, (999, 16, 1, 6, 1))
    codes = (levels + rng.integers(0, 17, (999, 16, 4, 6, 4))).astype(np.uint8).reshape(999, -1)
    assert selftest.model_form(bundle, "auto", None) == "fused"
    found, expected = (selftest.tested_network(bundle, backend)(codes) for backend in ("auto", "onnx"))
    assert len(np.unique(expected)) > 100
    np.testing.assert_array_equal(found, expected)


def test_auto_leaves_providers_and_other_bundles_to_onnx_runtime():
    assert selftest.model_form(Bundle.load(), "auto", ["cpu"]) == "onnx"
    assert selftest.model_form(Bundle.load(TOY_BUNDLE), "auto", None) == "onnx"


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("encoder.1.weight", lambda weight: weight[::-1], "test vectors fail"),
        ("encoder.1.weight", lambda weight: weight[:, 4:], "do not fit"),
        ("encoder.0.weight", lambda weight: weight * 2, "do not fit"),
        ("encoder.2.scale", lambda scale: scale[1:], "do not fit"),
    ],
)
def test_layers_that_are_not_the_onnx_model_are_refused(name, spoil, cause):
    bundle = Bundle.load()
    bundle = replace(bundle, arrays={**bundle.arrays, name: spoil(bundle.arrays[name])})
    with pytest.raises(BundleError, match=f"{cause}.*--backend"):
        selftest.tested_network(bundle, "auto")
