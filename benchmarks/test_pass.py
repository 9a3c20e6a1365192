"""The speed of a pass, beside the peer. States are on disk, and every commit is flushed."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice

import numpy as np
import pytest

from benchmarks.pass_frames import SIDE_PX, TILES, aligned, displaced, passes
from benchmarks.pass_peer import keep_freed_memory, make_peer
from onboard import Runtime
from onboard.model.backends import load_network
from onboard.model.bundle import Bundle

ROUNDS, FRAMES_IN_A_ROW = 25, 12


@pytest.fixture
def open_runtime(tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Runtime.open(tmp_path / "state", **options))


@pytest.fixture(scope="module")
def crops(dates):
    return [aligned(date[:, :SIDE_PX, :SIDE_PX]) for date in dates]


@pytest.fixture
def benchmark(benchmark, crops):
    """Runs the peer before every round, since a shared machine's speed drifts within seconds."""
    keep_freed_memory()
    peer, peer_seconds = make_peer("torch", crops[1].counts), []

    def run_peer():
        start = time.perf_counter()
        peer()
        peer_seconds.append(time.perf_counter() - start)

    def in_turn_with_the_peer(work):
        outcome = benchmark.pedantic(work, setup=run_peer, rounds=ROUNDS)
        shares = np.divide(benchmark.stats.stats.data, peer_seconds)
        benchmark.extra_info["share_of_peer_time"] = float(np.median(shares))
        return outcome

    peer()
    benchmark.beside_peer = in_turn_with_the_peer
    return benchmark


def time_passes(benchmark, runtime, frames, **selection):
    for _ in range(5):
        runtime.process(next(frames), **selection)
    results = []
    benchmark.beside_peer(lambda: results.append(runtime.process(next(frames), **selection)))
    assert all(
        result.counts()["scored"] > 0.9 * len(result.scores) and not result.repeated for result in results
    )
    benchmark.extra_info.update(
        tiles=len(results[0].scores),
        queued=int(np.median([result.selected.sum() for result in results])),
        stage_ms={
            stage: 1000 * float(np.median([result.stage_seconds[stage] for result in results]))
            for stage in results[0].stage_seconds
        },
    )


@pytest.mark.parametrize("runtime", ["torch", "onnx_fp32", "onnx_int8"])
def test_peer(benchmark, crops, runtime):
    scores = benchmark.beside_peer(make_peer(runtime, crops[1].counts))
    assert len(scores) == TILES
    benchmark.extra_info["tiles"] = TILES


@pytest.mark.parametrize("backend", ["auto", "onnx", "tflite"])
def test_aligned(benchmark, open_runtime, crops, backend):
    time_passes(benchmark, open_runtime(backend=backend), passes(*crops))


def test_aligned_queueing_a_tenth(benchmark, open_runtime, crops):
    time_passes(benchmark, open_runtime(), passes(*crops), budget="10%")


def test_whole_pass(benchmark, open_runtime, dates, keypoints):
    time_passes(benchmark, open_runtime(keypoints=keypoints), passes(displaced(dates[1])), budget="10%")


def test_ten_times_the_frame(benchmark, open_runtime, crops):
    frames = [aligned(np.tile(crop.counts, (1, 5, 2))) for crop in crops]
    time_passes(benchmark, open_runtime(), passes(*frames))


@pytest.mark.parametrize("case", ["aligned", "displaced"])
def test_on_all_cores(benchmark, tmp_path, crops, dates, keypoints, case):
    """Frames in a row through `process_all`, beside the same on one thread.

    What stays serial is the work of the thread that commits, and its waits for the disk.
    """
    located = {"keypoints": keypoints} if case == "displaced" else {}
    frames, budget = ([displaced(dates[1])], "10%") if located else (crops, None)
    with (
        Runtime.open(tmp_path / "one", **located) as one,
        Runtime.open(tmp_path / "all", threads=max(os.cpu_count(), 2), **located) as several,
    ):
        supplies, times_s = {one: passes(*frames), several: passes(*frames)}, {one: [], several: []}

        def fly(runtime):
            start = time.perf_counter(), time.thread_time()
            results = list(runtime.process_all(islice(supplies[runtime], FRAMES_IN_A_ROW), budget=budget))
            times_s[runtime].append(np.subtract((time.perf_counter(), time.thread_time()), start))
            assert results[-1].counts()["scored"] > 0.9 * TILES

        benchmark.pedantic(fly, setup=lambda: (fly(one), ((several,), {}))[1], rounds=7, warmup_rounds=1)
    (alone_s, computing_s), (together_s, committing_s) = (np.transpose(each[1:]) for each in times_s.values())
    benchmark.extra_info["remark"] = (
        f"{np.median(alone_s / together_s):.2f} x one thread's speed; "
        f"{100 * np.median((committing_s + alone_s - computing_s) / alone_s):.0f} % stays serial"
    )


def test_floor_of_reading_the_pixels_once(benchmark, crops):
    frames = passes(*crops)
    assert benchmark.beside_peer(lambda: next(frames).counts.max()) > 0


def test_floor_of_the_heads_multiply_adds(benchmark):
    """The same number for each view, in one large product of floats."""
    multiply_adds, side = 16 * sum(weight.size for weight, _ in Bundle.load().head_layers), 256
    rows, weight = np.ones((multiply_adds * TILES // side**2, side), "f4"), np.ones((side, side), "f4")
    assert benchmark.beside_peer(lambda: rows @ weight).all()


def test_floor_of_flushing_a_tenth_of_the_pixels(benchmark, crops, tmp_path):
    """One write over a file's old bytes and one flush, with no journal."""
    pixels = crops[0].counts.tobytes()[: crops[0].counts.nbytes // 10]
    with (tmp_path / "pixels").open("wb", buffering=0) as file:
        written, _ = benchmark.beside_peer(
            lambda: (os.pwrite(file.fileno(), pixels, 0), os.fsync(file.fileno()))
        )
    assert written == len(pixels)


@pytest.mark.parametrize("threads", [1, 2])
def test_floor_of_the_networks_multiply_adds(benchmark, threads):
    """The same number of multiply-adds, as int8 products of the size that ONNX Runtime does fastest.

    Nothing in it is serial, so it also shows the most that a second thread gains on this machine.
    """
    import onnx

    from export.graph import Dense, Graph, Steps
    from export.onnx_writer import write_onnx

    width, rows, multiply_adds, rows_a_tile = 512, 256, 0, 64
    model = onnx.load_from_string(Bundle.load().models["onnx"])
    for weight in (tensor for tensor in model.graph.initializer if len(tensor.dims) == 4):
        multiply_adds += rows_a_tile * int(np.prod(weight.dims))
        rows_a_tile = 16
    layer = Dense(
        np.ones((width, width), np.int8), np.zeros(width, np.int32), None, np.ones(width, np.float32)
    )
    network = load_network("onnx", write_onnx(Graph(width, (layer,), (Steps(1, 0), Steps(1e3, 128)))))
    codes, calls = np.ones((rows, width), np.uint8), round(multiply_adds * TILES / (rows * width**2))
    assert calls > 0

    def multiply(share):
        for _ in range(share, calls, threads):
            network(codes)

    with ThreadPoolExecutor(threads) as pool:
        benchmark.beside_peer(lambda: list(pool.map(multiply, range(threads))))
    benchmark.extra_info["multiply_adds_a_tile"] = multiply_adds
