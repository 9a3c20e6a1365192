"""A fresh process to measure: does one job, then prints its peak resident memory. Linux only."""

import json
import re
import sys
from pathlib import Path

import numpy as np


def fly(folder, state, frames, locate):
    from onboard import Frame, Position, Runtime

    facts, counts = json.loads((folder / "frame.json").read_text()), np.load(folder / "frame.npy")
    position = Position(*facts["position"])
    with Runtime.open(state, keypoints=folder / "keypoints.db" if locate else None) as runtime:
        for number in range(frames):
            gain = 1 + 0.001 * (runtime.status()["frames"] + number)
            frame = Frame(counts, facts["bands"], position=position, scale=1e-4 * gain)
            scored = runtime.process(frame, budget="10%").counts()["scored"]
    return {"scored": scored, "frame_mb": counts.nbytes / 1e6}


def peer(folder):
    from benchmarks.pass_peer import make_peer

    counts = np.load(folder / "frame.npy")
    return {"scored": len(make_peer("torch", counts)()), "frame_mb": counts.nbytes / 1e6}


def read(paths):
    import rasterio

    pixels = 0
    for path in paths:
        with rasterio.Env(GDAL_CACHEMAX=64 << 20), rasterio.open(path) as file:
            for top in range(0, file.height, 256):
                pixels += file.read(window=((top, min(top + 256, file.height)), (0, file.width))).size
    return {"pixels": pixels, "frame_mb": 0}


def status_mb(name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def command(arguments):
    from tilewatch.cli import main

    return {"status": main(arguments), "frame_mb": 0}


if __name__ == "__main__":
    job, *rest = sys.argv[1:]
    if job == "command":
        outcome = command(rest)
    elif job == "read":
        outcome = read(rest)
    elif job == "peer":
        outcome = peer(Path(rest[0]))
    else:
        outcome = fly(Path(rest[0]), rest[1], int(rest[2]), locate=job == "locate")
    print(
        json.dumps(
            outcome
            | {"peak_mb": status_mb("VmHWM") - outcome["frame_mb"], "library_mb": status_mb("RssFile")}
        )
    )
