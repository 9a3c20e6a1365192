"""The speed of a pass from raw lines over terrain, beside the peer. It is timed as those of test_pass.py.

The imagery is real. It is draped on generated mountains and seen from the side by a simulated camera.
"""

from dataclasses import replace
from datetime import timedelta
from itertools import count

import numpy as np
import pytest

from benchmarks.georef_relief import draped, terrain_of
from benchmarks.pass_frames import SIDE_PX, aligned, displaced
from benchmarks.test_pass import benchmark, crops, open_runtime, time_passes
from ground.keypoints import build_database
from onboard.camera import correct
from sim.camera import made_up_camera
from tests.raw_frames import JUNE, raw_of

__all__ = ["benchmark", "crops", "open_runtime"]

OFF_NADIR_DEG, LAG_ROWS, DRIFT_PX, NOISE_COUNTS = 15, 100, 0.5, 2


def raw_scene(dates, folder):
    """A raw frame of the later date, its camera, and the path of the earlier date's keypoints and terrain."""
    rng, (reference, later) = np.random.default_rng(0), map(aligned, dates)
    dem = terrain_of(reference, "generated", 0)
    dem.write(folder / "dem.tif")
    build_database([reference], folder / "keypoints.db", dem=folder / "dem.tif").close()
    seen = replace(displaced(draped(later, dem, rng, OFF_NADIR_DEG)[0].counts), time=JUNE)
    camera = made_up_camera(seen.bands, SIDE_PX, LAG_ROWS, rng)
    drift_px = np.pad(rng.normal(0, DRIFT_PX, (len(seen.bands) - 1, 2)), ((1, 0), (0, 0)))
    return raw_of(seen, camera, drift_px, NOISE_COUNTS), camera, folder / "keypoints.db"


def raw_passes(raw, camera):
    """The frame without end, a day later each time. Correcting it is part of each pass."""
    return (correct(replace(raw, time=raw.time + timedelta(days=days)), camera) for days in count())


@pytest.fixture(scope="module")
def scene(dates, tmp_path_factory):
    return raw_scene(dates, tmp_path_factory.mktemp("raw"))


@pytest.mark.parametrize("threads", [1, 2])
def test_raw_pass_over_terrain(benchmark, open_runtime, scene, threads):
    raw, camera, keypoints = scene
    runtime = open_runtime(keypoints=keypoints, threads=threads)
    time_passes(benchmark, runtime, raw_passes(raw, camera), budget="10%")


def test_correction_alone(benchmark, scene):
    """The sun, the band offsets and every pixel, in windows of 256 lines."""
    frames = raw_passes(*scene[:2])

    def corrected_rows():
        counts = next(frames).counts
        return sum(counts[:, top : top + 256].shape[1] for top in range(0, SIDE_PX, 256))

    assert benchmark.beside_peer(corrected_rows) == SIDE_PX
