"""The peer: RaVAEn-small at batch 64, doing normalise, encode and cosine against a memory of 4 in RAM.

Its weights are untrained, which does not change its speed.
"""

import ctypes
import os

import numpy as np
import torch

from ground.training.peers.networks import LATENT_VALUES, Encoder

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
BATCH_TILES = 64
LOG_LOW = np.array([6.9, 6.5, 6.2, 6.5, 6, 6], np.float32)[:, None, None]
LOG_HIGH = np.array([7.5, 7.4, 7.5, 8, 8, 8], np.float32)[:, None, None]
GAIN = 2 / (LOG_HIGH - LOG_LOW)
BIAS = -1 - LOG_LOW * GAIN


def keep_freed_memory():
    """Give the peer its best case: it runs at half speed while glibc hands each batch's buffers back."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 64 << 20)
        mallopt(mmap_threshold, 32 << 20)


def _batches(counts):
    for top in range(0, counts.shape[1], 32):
        row = counts[:, top : top + 32].reshape(len(counts), 32, -1, 32).transpose(2, 0, 1, 3)
        yield from (row[start : start + BATCH_TILES] for start in range(0, len(row), BATCH_TILES))


def _normalised(tiles):
    values = torch.from_numpy(tiles.astype(np.float32, order="C"))
    return values.clamp_(min=1).log_().mul_(torch.from_numpy(GAIN)).add_(torch.from_numpy(BIAS))


def _onnx_encoder(encoder, counts, int8):
    import onnxruntime

    from export.fold_peer import peer_graph
    from export.onnx_writer import write_onnx
    from export.quantise import quantise

    def flat(tiles):
        values = _normalised(tiles).flatten(1)
        return (values.mul_(32).add_(128).clamp_(0, 255).to(torch.uint8) if int8 else values).numpy()

    graph = peer_graph(encoder)
    if int8:
        graph = quantise(graph, flat(next(_batches(counts))))
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(write_onnx(graph), options, providers=["CPUExecutionProvider"])
    name = session.get_inputs()[0].name
    return lambda tiles: torch.from_numpy(session.run(None, {name: flat(tiles)})[0]).float()


def make_peer(runtime, counts):
    """A function that scores `counts`. `runtime` is torch, onnx_fp32 or onnx_int8."""
    torch.set_num_threads(1)
    encoder = Encoder(len(counts), "small").eval()
    memory = torch.randn(counts[0].size // 1024 // BATCH_TILES, 4, BATCH_TILES, LATENT_VALUES)

    def in_torch(tiles):
        return encoder(_normalised(tiles))

    encode = in_torch if runtime == "torch" else _onnx_encoder(encoder, counts, runtime == "onnx_int8")

    @torch.inference_mode()
    def score():
        pairs = zip(_batches(counts), memory, strict=True)
        return torch.cat(
            [1 - torch.cosine_similarity(encode(tiles), past, dim=-1).amax(0) for tiles, past in pairs]
        )

    return score
