"""A strip of 100,000 lines of 4,096 px in six bands, in a fresh process: its peak memory and its CPU time.

Lines repeat every 512 rows, and are generated. Linux only.
"""

import json
import re
import subprocess
import sys
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
LINES, COLUMNS, BLOCK_ROWS, PERIOD_ROWS, LAG_ROWS = 100_000, 4096, 128, 512, 400
# Keypoints take long to make, so the located strip, which is also raw and turned, is shorter.
LOCATED_LINES, MOST_MB = 10_000, 300


def camera_and_position(kind):
    from onboard import Position
    from onboard.frames.bands import SIX_BANDS
    from sim.camera import made_up_camera

    camera = made_up_camera(SIX_BANDS, COLUMNS, LAG_ROWS, np.random.default_rng(0))
    along, across = (10, 0) if kind == "north-up" else (9.78, -2.08)
    return camera, Position("EPSG:32632", (along, across, 560_000, across, -along, 5_280_000))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    from ground.calibration import sensor_text
    from ground.imagery import ReadOptions
    from sim.camera import digitise
    from sim.scene.samples import sample_frames
    from tests.raw_frames import moved

    folder, (camera, _) = tmp_path_factory.mktemp("strip"), camera_and_position("raw")
    (folder / "camera.toml").write_text(sensor_text(camera, ReadOptions()))
    for number, frame in enumerate(sample_frames(size_px=PERIOD_ROWS, passes=2)):
        ground = np.tile(frame.reflectance(), (1, 3, COLUMNS // PERIOD_ROWS))
        raw = [
            digitise(moved(plane, own.offset_rows, own.offset_columns)[PERIOD_ROWS:-PERIOD_ROWS], own, 0.88)
            for plane, own in zip(ground, camera.bands.values(), strict=True)
        ]
        for name, counts in (
            ("raw", np.array(raw)),
            ("clean", np.tile(frame.counts, COLUMNS // PERIOD_ROWS)),
        ):
            np.save(folder / f"{name}-{number}.npy", counts)
    return folder


def write_keypoints(folder):
    from ground.keypoints import build_database
    from onboard import Frame

    red = np.tile(np.load(folder / "clean-0.npy")[2:3], (1, LOCATED_LINES // PERIOD_ROWS + 1, 1))
    reference = Frame(red, ["red"], position=camera_and_position("located")[1])
    build_database([reference], folder / "keypoints.db").close()


@pytest.mark.parametrize("kind", ["north-up", "turned", "raw", "located"])
def test_a_long_strip_fits_in_a_bounded_memory(benchmark, folder, tmp_path, kind):
    length = LOCATED_LINES if kind == "located" else LINES
    if kind == "located":
        write_keypoints(folder)

    def child(number, lines=length):
        transform = json.dumps(camera_and_position(kind)[1].transform)
        arguments = folder, tmp_path / str(lines), kind, transform, number, lines
        line = [sys.executable, "-m", "benchmarks.test_strip", *map(str, arguments)]
        return json.loads(subprocess.run(line, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout)

    child(0, 1500), child(1, 1500)  # compiling takes memory that a flight image never needs
    first, second = child(0), benchmark.pedantic(child, (1,), rounds=1)
    benchmark.extra_info.update(second)
    print(kind, first, second)
    assert second["scored"] > 0.95 * (length - LAG_ROWS) * COLUMNS / 32**2
    assert max(first["peak_mb"], second["peak_mb"]) < MOST_MB


def fly(folder, state, kind, transform, number, lines):
    from onboard import Position, Runtime
    from onboard.camera import read_camera
    from onboard.frames.bands import SIX_BANDS

    is_raw, keypoints = (
        kind in ("raw", "located"),
        Path(folder) / "keypoints.db" if kind == "located" else None,
    )
    path, lines = Path(folder) / f"{'raw' if is_raw else 'clean'}-{number}.npy", int(lines)
    described = {
        "position": Position("EPSG:32632", json.loads(transform)),
        "time": datetime(2025, 6, 15, 10, 30, tzinfo=timezone.utc) + timedelta(days=int(number)),
        "camera": read_camera(Path(folder) / "camera.toml") if is_raw else None,
    }
    with Runtime.open(state, keypoints=keypoints) as runtime, runtime.strip(SIX_BANDS, **described) as strip:
        start_s = time.process_time()
        for top in range(0, lines, BLOCK_ROWS):
            strip.push(
                np.load(path, mmap_mode="r")[:, top % PERIOD_ROWS :][:, : min(BLOCK_ROWS, lines - top)]
            )
    cpu_s = time.process_time() - start_s
    scored = sum(result.counts()["scored"] for result in strip.results)
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return {
        "scored": scored,
        "stretches": len(strip.results),
        "peak_mb": int(peak_kb) * 1.024e-3,
        "cpu_s": cpu_s,
    }


if __name__ == "__main__":
    print(json.dumps(fly(*sys.argv[1:])))
