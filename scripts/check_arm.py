#!/usr/bin/env python3
"""Show that an emulated ARM core computes what this computer does, then run the onboard tests on it.

Run it from the development environment on x86-64 Debian 12, with qemu-user installed. Emulation shows
correctness and catches instructions that the processor lacks. It says nothing about a board's speed.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from arm_sysroot import CORES, emulated_python

from ground.imagery import read_frames
from onboard import Frame, Position

ROOT = Path(__file__).resolve().parent.parent
# Turned and off the grid, for frames that have no position of their own.
_SOME_POSITION = Position("EPSG:32633", (9.9, 1.4, 500_003, 1.4, -9.9, 5_000_007))


def save_frames(frames: list[Frame], folder: Path) -> None:
    """As plain arrays, since the flight wheels read no rasters."""
    described = []
    for number, frame in enumerate(frames):
        np.save(folder / f"{number}.npy", frame.counts[:, :, :])
        position = frame.position or _SOME_POSITION
        radiometry = {"scale": frame.scales.tolist(), "offset": frame.offsets.tolist()}
        described.append({"bands": frame.bands, "position": [position.crs, position.transform], **radiometry})
    (folder / "frames.json").write_text(json.dumps(described))


def agree(here: dict[str, np.ndarray], arm: dict[str, np.ndarray]) -> bool:
    """Print how the two processors' findings differ, and say whether latents and ranking are the same."""
    same = True
    for case in dict.fromkeys(key.partition(":")[0] for key in here):
        differing = {
            name: int(np.sum(here[f"{case}:{name}"] != arm[f"{case}:{name}"]))
            for name in ("latents", "status", "rank", "selected")
        }
        scores = here[f"{case}:scores"]
        scored = int(np.isfinite(scores).sum())
        print(
            f"{case}: {differing['latents']} of {here[f'{case}:latents'].size} latent bytes differ; "
            f"{differing['rank']} of {len(scores)} ranks ({scored} scored); "
            f"{differing['selected']} selections; "
            f"largest score difference {np.nanmax(np.abs(scores - arm[f'{case}:scores']), initial=0):.1e}"
        )
        same &= scored > 0 and not any(differing.values())
    return same


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frames", nargs="+", type=Path, help="two or more rasters of one place")
    parser.add_argument("--folder", type=Path, default=ROOT / ".venv-arm", help="for the ARM Python")
    parser.add_argument("--core", choices=CORES, default="cortex-a57")
    parser.add_argument("--no-tests", action="store_true", help="only compare the frames")
    arguments = parser.parse_args()
    if len(arguments.frames) < 2 or platform.machine() != "x86_64":
        parser.error("give at least two frames, on an x86-64 computer")
    folder = arguments.folder.resolve()
    arm_python = emulated_python(folder, arguments.core)
    on_arm = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled"), "PYTHONPATH": str(ROOT)}
    with TemporaryDirectory() as name:
        save_frames(read_frames(arguments.frames), Path(name))
        replay = [ROOT / "scripts" / "arm_replay.py", name]
        subprocess.run([sys.executable, *replay], check=True)
        print("Replaying on ARM. The first run compiles under emulation, which takes minutes.", flush=True)
        subprocess.run([arm_python, *replay], check=True, env=on_arm)
        same = agree(*(dict(np.load(Path(name) / f"{machine}.npz")) for machine in ("x86_64", "aarch64")))
    print("ARM agrees with x86." if same else "ARM DIFFERS from x86.", flush=True)
    if arguments.no_tests:
        return 0 if same else 1
    tests = subprocess.run([arm_python, "-m", "pytest", "-q", "tests/onboard"], cwd=ROOT, env=on_arm)
    return 0 if same and tests.returncode == 0 else 1


if __name__ == "__main__":
    sys.exit(main())
