"""Resampling against plain numpy, in full and in boxes, and as other CPUs would run it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import Bundle
from onboard.frames.bands import SIX_BANDS
from onboard.kernels.binning import has_grid_scale, look_up_binned, look_up_boxes
from onboard.kernels.jit import read_only
from onboard.kernels.lookup import code_curve
from onboard.kernels.resample import resample_tiles
from onboard.model.compare import make_comparator
from tests.onboard.toy import TOY_BUNDLE

NORMALISATION = Bundle.load(TOY_BUNDLE).normalisation
CURVES = np.array([code_curve(*NORMALISATION.of_band(band), 1e-4, 0) for band in range(2)], np.float32)
SEEDS, NODATAS = st.integers(0, 2**32 - 1), st.sampled_from([-1, 0, 65535])


def scene(seed, nodata):
    """A window, and tiles at any heading and scale, some of which hang over its edge."""
    rng = np.random.default_rng(seed)
    height, width = rng.choice([2, 3, 7, 8, 9, 60, 150, 150], 2)
    window = rng.integers(1, 65535, (2, height, width), dtype=np.uint16)
    if nodata >= 0:
        window[rng.random(window.shape) < 0.0005] = nodata
    turns = rng.choice([-2, -1, 0.5, 1, 1.4, 1.99, 3], 6) * np.exp(
        1j * rng.normal(0, [1, 2, 0.3, 0.3, 0.2, 0.1])
    )
    turns[0] = 1j
    steps = np.stack([turns, 1j * turns], axis=1)
    corners = rng.random(6) * width + 1j * rng.random(6) * height - 16 * steps.sum(axis=1)
    places = np.column_stack([np.round(corners * 4) / 4, steps])
    return read_only(window), np.stack([places.real, places.imag], axis=-1)


def resampled(window, axes, nodata):
    tiles = np.empty((len(axes), 2, 32, 32), np.uint16)
    resample_tiles(window, np.arange(2), axes, nodata, tiles)
    return tiles


def outputs(count):
    return np.zeros((count, 6 * 256), np.uint8), np.empty(count, bool), np.empty(count, np.float32)


def in_boxes(window, axes, nodata):
    found = outputs(len(axes))
    look_up_boxes(window, np.arange(2) * window[0].size, axes, CURVES, np.array([4, 1]), nodata, *found)
    return found


def in_two_steps(window, axes, nodata):
    tiles, found = read_only(resampled(window, axes, nodata).reshape(len(axes), -1, 32)), outputs(len(axes))
    starts = np.arange(2) * 1024, np.arange(len(axes)) * 2048
    look_up_binned(tiles, *starts, 32, CURVES, np.array([4, 1]), nodata, *found)
    return found


@settings(max_examples=100)
@given(SEEDS)
def test_tiles_are_bilinear_and_repeat_the_edge(seed):
    window, axes = scene(seed, -1)
    window = read_only(window // 64)
    row, column = np.mgrid[:32, :32] + 0.5
    for tile, (corner, east, south) in zip(resampled(window, axes, -1), axes, strict=True):
        weights = []
        for axis, size in ((1, window.shape[1]), (0, window.shape[2])):
            place = np.clip(corner[axis] + column * east[axis] + row * south[axis] - 0.5, 0, size - 1)
            weights.append(np.maximum(1 - np.abs(place[..., None] - np.arange(size)), 0))
        expected = ((weights[0] @ window[:, None]) * weights[1]).sum(axis=-1)
        assert np.abs(tile - expected).max() <= 0.5 + 2 * 1024 / 512  # places are rounded to 1/256 px


@settings(max_examples=100)
@given(SEEDS, NODATAS, st.booleans())
def test_a_box_is_the_mean_of_the_pixels_under_it_at_any_heading(seed, nodata, over_terrain):
    rng = np.random.default_rng(seed)
    window = rng.integers(1, 6000, (2, *rng.choice([4, 5, 40, 90], 2)), dtype=np.uint16)
    window[0, 1, 1] = 65534
    if nodata >= 0:
        window[rng.random(window.shape) < 0.0003] = nodata
    # On the steps of 1/64 px, so that no rounding stands between the two.
    axes = np.round(rng.uniform(-1, 1, (6, 28 if over_terrain else 3, 2)) * 64) / 64
    axes[:, 0], axes[:, 3:] = (
        np.round(rng.uniform(0, window.shape[:0:-1], (6, 2)) * 4) / 4,
        np.round(2 * axes[:, 3:]),
    )
    codes, has_gap, darkest = in_boxes(read_only(window), axes, nodata)
    row, column = 2 * np.mgrid[:16, :16] + 1
    shares = np.maximum(1 - np.abs(np.arange(1, 32, 2)[:, None] / 8 - np.arange(5)), 0)
    for tile, (corner, east, south, *mesh) in enumerate(axes):
        weights = []
        for axis, size in ((1, window.shape[1]), (0, window.shape[2])):
            shifts = shares @ np.reshape(mesh, (5, 5, 2))[..., axis] @ shares.T if mesh else 0
            centre = np.clip(corner[axis] + column * east[axis] + row * south[axis] + shifts, 1, size - 1)
            weights.append(np.clip(1.5 - np.abs(centre[..., None] - np.arange(size) - 0.5), 0, 1) / 2)
        means, gaps = (
            ((weights[0] @ v[:, None]) * weights[1]).sum(axis=-1) for v in (window, window == nodata)
        )
        planes = codes[tile].reshape(4, 4, 2, 2, 6, 2, 2).transpose(4, 0, 2, 5, 1, 3, 6).reshape(6, 16, 16)
        for band, place in enumerate((4, 1)):
            assert (
                np.abs(planes[place] - NORMALISATION.codes(band, means[band] * 1e-4).astype(int)).max() <= 1
            )
        assert has_gap[tile] == gaps.any()
        assert darkest[tile] == pytest.approx(means.min() * 1e-4, abs=1e-6)


@pytest.mark.parametrize("nodata", [-1, 0, 65535])
def test_boxes_of_a_flipped_or_quarter_turned_frame_are_those_of_its_copy(nodata):
    window = np.random.default_rng(0).integers(1, 9000, (2, 64, 64), dtype=np.uint16)
    window[1, 32, 32] = max(nodata, 0)  # just beside three of the tiles
    axes = np.array(
        [
            [[0, 0], [1, 0], [0, 1]],
            [[64, 0], [-1, 0], [0, 1]],
            [[0, 64], [0, -1], [1, 0]],
            [[64, 64], [-1, 0], [0, -1]],
        ],
        float,
    )
    found, expected = (way(read_only(window), axes, nodata) for way in (in_boxes, in_two_steps))
    assert found[1].tolist() == [False, False, False, nodata >= 0]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)
    assert has_grid_scale(axes * [[[1]], [[1.1]], [[1.2]], [[0.5]]]).tolist() == [True, True, False, False]


def sample_of_results():
    results = []
    for seed in range(150):
        nodata = (-1, 0, 65535)[seed % 3]
        window, axes = scene(seed, nodata)
        results.append(resampled(window, axes, nodata))
    bundle = Bundle.load()
    latents = np.random.default_rng(0).integers(-128, 128, (9, bundle.latent_bytes), dtype=np.int8)
    results.append(make_comparator(bundle, SIX_BANDS)(latents[:3], latents, np.arange(9).reshape(3, 3)))
    return np.concatenate([result.ravel().astype(np.float32) for result in results])


def test_the_ways_for_other_processors_give_the_same_bits(tmp_path):
    program = f"""
import numba, numpy
from onboard.kernels import pairs
from onboard.kernels import simd
has_avx512 = simd.has_avx512
simd.has_avx512, pairs.can_pick = numba.njit(lambda: not has_avx512()), numba.njit(lambda: False)
from tests.onboard.kernels.test_resample import sample_of_results
numpy.save({str(tmp_path / "found.npy")!r}, sample_of_results())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", program], env=environment, cwd=Path(__file__).parents[3], check=True
    )
    np.testing.assert_array_equal(np.load(tmp_path / "found.npy"), sample_of_results())
