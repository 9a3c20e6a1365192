"""Turns a float graph into an integer one: from sample tiles, unless it was trained as one."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from export.graph import Dense, Floats, Graph, Layer, Planes, Steps, apply
from ground.training.cells.network import MAX_WEIGHT

# Ground that the samples lack, such as snow, should not clip.
HEADROOM = 1.1
_MAX_BIAS = 2**30
_DAMPING = 1e-3


def quantise(graph: Graph, codes: NDArray[np.uint8]) -> Graph:
    """8-bit tensors, and 7-bit weights with a scale per output. `codes` are sample inputs."""
    exact = graph.trace(codes)
    layers: list[Layer] = []
    steps, rounded = [graph.steps[0]], [exact[0]]
    for index, layer in enumerate(graph.layers):
        stored = layer
        if isinstance(layer, Dense):
            stored, layer = _round_layer(layer, exact[index], rounded[index], steps[index].scale)
        layers.append(stored)
        if isinstance(layer, Planes):
            steps.append(steps[-1])
        elif isinstance(layer, Dense) and layer.limits:
            steps.append(_steps_between(*layer.limits))
        else:
            values = exact[index + 1]
            steps.append(_steps_between(min(values.min(), 0) * HEADROOM, max(values.max(), 1e-6) * HEADROOM))
        rounded.append(steps[-1].rounded(apply(layer, rounded)))
    return Graph(graph.input_width, tuple(layers), tuple(steps))


def as_trained(graph: Graph) -> Graph:
    """The integer form of dense layers that were trained with limits, and with their numbers rounded."""
    layers, steps = [], [graph.steps[0]]
    for layer in graph.layers:
        assert isinstance(layer, Dense) and layer.limits, layer
        scales = _weight_scales(layer, steps[-1].scale)
        weight = np.rint(layer.weight / scales[:, None]).astype(np.int8)
        bias = np.rint(layer.bias / (scales * steps[-1].scale)).astype(np.int32)
        layers.append(replace(layer, weight=weight, bias=bias, weight_scales=scales))
        steps.append(_steps_between(*layer.limits))
    return Graph(graph.input_width, tuple(layers), tuple(steps))


def _weight_scales(layer: Dense, input_scale: float) -> Floats:
    # The floor keeps the bias of a channel whose weights have decayed to nothing within 32 bits.
    floor = np.maximum(np.abs(layer.bias) / (input_scale * _MAX_BIAS), 1e-12)
    return np.maximum(np.abs(layer.matrix).max(axis=1) / MAX_WEIGHT, floor).astype(np.float32)


def _steps_between(low: float, high: float) -> Steps:
    scale = float(np.float32((high - low) / 255))
    return Steps(scale, round(float(-low / scale)))


def _round_layer(layer: Dense, exact: Floats, rounded: Floats, input_scale: float) -> tuple[Dense, Dense]:
    """The integer layer, and the float one that it stands for. Its mean error goes into its bias."""
    width = layer.matrix.shape[1]
    rows = layer.rows(rounded).reshape(-1, width)
    centre = rows.mean(axis=0, dtype=np.float64)
    wanted = layer.matrix @ layer.rows(exact).reshape(-1, width).mean(axis=0, dtype=np.float64) + layer.bias
    scales = _weight_scales(layer, input_scale)
    rows = rows - centre.astype(np.float32)
    weight = _round_weights(layer.matrix / scales[:, None], (rows.T @ rows).astype(np.float64))
    real_weight = weight * scales[:, None]
    bias = np.rint((wanted - real_weight @ centre) / (scales * input_scale)).astype(np.int32)
    shape = layer.weight.shape
    return (
        replace(layer, weight=weight.reshape(shape), bias=bias, weight_scales=scales),
        replace(
            layer, weight=real_weight.reshape(shape), bias=bias.astype(np.float32) * scales * input_scale
        ),
    )


def _round_weights(weights: NDArray, covariance: NDArray[np.float64]) -> NDArray[np.int8]:
    """Round one input's weights at a time, and let later inputs that vary with it make up for the error.

    This is GPTQ's rule. Neighbouring pixels are nearly equal, so plain rounding would add their errors up.
    """
    damped = covariance + np.eye(len(covariance)) * (_DAMPING * covariance.diagonal().mean() + 1e-12)
    spread = np.linalg.cholesky(np.linalg.inv(damped)).T
    left = np.array(weights.T, np.float64, order="C")
    result = np.empty(left.shape, np.int8)
    for index in range(len(left)):
        result[index] = np.clip(np.rint(left[index]), -MAX_WEIGHT, MAX_WEIGHT)
        left[index:] -= np.outer(spread[index, index:] / spread[index, index], left[index] - result[index])
    return np.ascontiguousarray(result.T)
