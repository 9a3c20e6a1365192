#!/usr/bin/env python3
"""Count each stage's instructions a tile, on x86 with AVX2 under callgrind, and on ARM under qemu.

Unlike a time, a count does not drift with the machine's load, and it shows a kernel that has fallen back to
scalar code. It leaves out the operating system. Needs valgrind, qemu-user and cc on x86-64 Debian 12.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from arm_sysroot import CORES, emulated_python

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))
CASES = ("aligned", "displaced")


def save_cases(data: Path, folder: Path) -> None:
    """The frames of benchmarks/test_pass.py."""
    from benchmarks.pass_frames import SIDE_PX, aligned, displaced, mosaics
    from ground.keypoints import build_database

    dates = mosaics(data)
    build_database([aligned(dates[0])], folder / "keypoints.db").close()
    on_grid = [aligned(date[:, :SIDE_PX, :SIDE_PX]) for date in dates]
    for case, frames, budget in zip(CASES, (on_grid, [displaced(dates[1])]), (None, "10%"), strict=True):
        np.save(folder / f"{case}.npy", [frame.counts for frame in frames])
        position = [frames[0].position.crs, frames[0].position.transform]
        facts = {"bands": frames[0].bands, "position": position, "budget": budget, "locate": bool(budget)}
        (folder / f"{case}.json").write_text(json.dumps(facts))


def on_x86(program: list[str | Path], folder: Path, environment: dict[str, str]) -> list[int]:
    """The instructions before each mark, since the last."""
    # valgrind has a processor of its own, for which numba would otherwise compile again, very slowly.
    environment = environment | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+popcnt"}
    subprocess.run([sys.executable, *program], env=environment, check=True)
    counts = folder / "callgrind.out"
    options = ["-q", "--tool=callgrind", "--dump-before=getppid", "--combine-dumps=yes"]
    line = ["valgrind", *options, f"--callgrind-out-file={counts}", sys.executable, *program]
    subprocess.run(line, env=environment, check=True)
    return [int(count) for count in re.findall(r"^totals: (\d+)", counts.read_text(), re.MULTILINE)]


def on_arm(program: list[str | Path], folder: Path, environment: dict[str, str], python: Path) -> list[int]:
    """As `on_x86`."""
    plugin = folder / "counter.so"
    source = ROOT / "scripts" / "instruction_counter.c"
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", plugin], check=True)
    environment = environment | {"QEMU_PLUGIN": str(plugin)}
    printed = subprocess.run([python, *program], env=environment, check=True, stdout=subprocess.PIPE).stdout
    return np.diff([0, *map(int, re.findall(rb"instructions: (\d+)", printed))]).tolist()


def report(processor: str, counts: list[int], marks: dict[str, dict]) -> None:
    for case, marked in marks.items():
        sums, stages = Counter[str](), marked["stages"]
        for stage, count in zip(stages, counts[marked["first"] :][: len(stages)], strict=True):
            sums[stage] += count
        del sums[None]
        parts = ", ".join(f"{stage} {count / marked['tiles']:,.0f}" for stage, count in sums.items())
        print(f"{processor}, {case}: {sums.total() / marked['tiles']:,.0f} a tile ({parts})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds events/train/urban")
    parser.add_argument("--processor", action="append", choices=["x86", *CORES], help="by default, all")
    parser.add_argument("--folder", type=Path, default=ROOT / ".venv-arm", help="for the ARM Python")
    arguments = parser.parse_args()
    processors, kept = arguments.processor or ["x86", *CORES], arguments.folder.resolve()
    if "x86" in processors and shutil.which("valgrind") is None:
        parser.error("valgrind is not installed. Run: apt-get install valgrind")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(kept / "compiled"), "PYTHONPATH": str(ROOT)}
    environment |= {"PYTHONHASHSEED": "0", "OMP_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
    with TemporaryDirectory() as name:
        save_cases(arguments.data, folder := Path(name))
        program = [ROOT / "scripts" / "marked_passes.py", folder, *CASES]
        for processor in processors:
            print(f"Counting on {processor}, which takes minutes.", file=sys.stderr, flush=True)
            if processor == "x86":
                counts = on_x86(program, folder, environment)
            else:
                counts = on_arm(program, folder, environment, emulated_python(kept, processor))
            report(processor, counts, json.loads((folder / "marks.json").read_text()))


if __name__ == "__main__":
    main()
