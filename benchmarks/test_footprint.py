"""Start-up time and peak resident memory, in fresh processes, beside the peer's."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window

from benchmarks.pass_frames import CRS, MOSAIC_PX, NORTH_M, WEST_M, displaced
from onboard.frames.bands import SIX_BANDS

ROOT = Path(__file__).parent.parent
GRANULE_PX = 10980
SMALL = {"width": 512, "height": 512}


def child(*arguments, path=ROOT, prefix=(), **variables):
    line = [*prefix, sys.executable, ROOT / "benchmarks/footprint_child.py", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(path)} | variables
    done = subprocess.run(line, env=environment, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def measure(benchmark, run, rounds=5, warmup_rounds=1):
    outcome = benchmark.pedantic(run, rounds=rounds, warmup_rounds=warmup_rounds)
    benchmark.extra_info.update(
        peak_mb=outcome["peak_mb"], remark=f"{outcome['library_mb']:.0f} MB of it code"
    )
    return outcome


@pytest.fixture(scope="module")
def folder(dates, keypoints):
    frame = displaced(dates[1])
    np.save(keypoints.with_name("frame.npy"), frame.counts)
    facts = {"bands": frame.bands, "position": [frame.position.crs, frame.position.transform]}
    keypoints.with_name("frame.json").write_text(json.dumps(facts))
    return keypoints.parent


def test_start_of_the_peer(benchmark, folder):
    assert measure(benchmark, lambda: child("peer", folder))["scored"]


@pytest.mark.parametrize("job", ["score", "locate"])
def test_start_to_first_scored_frame(benchmark, folder, tmp_path, job):
    assert measure(benchmark, lambda: child(job, folder, tmp_path, 1))["scored"]


def test_start_on_a_read_only_install(benchmark, folder, tmp_path):
    image, state = tmp_path / "image", tmp_path / "state"
    shutil.copytree(ROOT / "onboard", image / "onboard", ignore=shutil.ignore_patterns("__pycache__"))
    child("locate", folder, state, 2, path=image)
    subprocess.run(["chmod", "-R", "a-w", image], check=True)
    # Root may write anywhere until it gives up that right.
    prefix = ("setpriv", "--bounding-set=-dac_override") if os.geteuid() == 0 else ()
    assert subprocess.run([*prefix, "touch", image / "probe"], capture_output=True).returncode
    options = {"path": image, "prefix": prefix, "HOME": str(image), "XDG_CACHE_HOME": str(image)}
    try:
        assert measure(benchmark, lambda: child("locate", folder, state, 1, **options))["scored"]
    finally:
        subprocess.run(["chmod", "-R", "u+w", image], check=True)


def test_memory_over_twenty_whole_passes(benchmark, folder, tmp_path):
    assert measure(benchmark, lambda: child("locate", folder, tmp_path, 20), rounds=1)["scored"]


@pytest.mark.parametrize("compress", ["none", "deflate"])
def test_run_on_two_granules(benchmark, dates, tmp_path, compress):
    paths = [tmp_path / f"2025-01-0{day}.tif" for day in (1, 6)]
    profile = {"width": GRANULE_PX, "height": GRANULE_PX, "count": 6, "dtype": "uint16", "tiled": True}
    profile |= {"compress": compress, "zlevel": 1, "predictor": 2} if compress != "none" else {}
    for path, mosaic in zip(paths, dates, strict=True):
        transform = rasterio.Affine(10, 0, WEST_M, 0, -10, NORTH_M)
        with rasterio.open(path, "w", "GTiff", crs=CRS, transform=transform, **profile) as granule:
            granule.descriptions = SIX_BANDS
            for top in range(0, GRANULE_PX, MOSAIC_PX):
                for left in range(0, GRANULE_PX, MOSAIC_PX):
                    piece = mosaic[:, : GRANULE_PX - top, : GRANULE_PX - left]
                    granule.write(piece, window=Window(left, top, piece.shape[2], piece.shape[1]))
    line = ["run", *paths, "--state", tmp_path / "state", "--out", tmp_path / "out", "--budget", "10%"]
    try:
        small = [tmp_path / f"small-{path.name}" for path in paths]
        for path, copy in zip(paths, small, strict=True):
            with rasterio.open(path) as granule, rasterio.open(copy, "w", **granule.profile | SMALL) as part:
                part.descriptions = SIX_BANDS
                part.write(granule.read(window=Window(0, 0, *SMALL.values())))
        child("command", "run", *small, "--state", tmp_path / "compiled", *line[-4:])  # so that it compiles
        start_s = time.perf_counter()
        assert child("read", *paths)["pixels"] == 2 * 6 * GRANULE_PX**2
        reading_s = time.perf_counter() - start_s
        assert measure(benchmark, lambda: child("command", *line), rounds=1, warmup_rounds=0)["status"] == 0
        benchmark.extra_info["remark"] += f"; {benchmark.stats.stats.median / reading_s:.1f} x reading them"
    finally:
        shutil.rmtree(tmp_path)
