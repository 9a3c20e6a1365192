"""Writes an integer graph as the layers of the fused kernel."""

import numpy as np

from export.graph import Dense, Graph
from onboard.kernels.network import Layer


def kernel_layers(graph: Graph) -> list[Layer]:
    """There are none unless the graph is a chain of matrix products."""
    layers = []
    for index, layer in enumerate(graph.layers):
        if type(layer) is not Dense:
            return []
        source, target = graph.steps[index : index + 2]
        bias = layer.bias - source.zero * layer.weight.sum(axis=1)
        layers.append(
            Layer(layer.weight, bias, graph.bias_scales(index) / np.float32(target.scale), target.zero)
        )
    return layers
