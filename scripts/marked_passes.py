"""Fly two saved frames by turns, and mark where each stage of the last passes ends.

count_instructions.py runs this under a counter. The mark is a call of getppid, which nothing else makes.
"""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from onboard import Frame, Position, Runtime
from onboard.stopwatch import Stopwatch

SETTLING_PASSES, COUNTED_PASSES = 4, 2


def fly(folder: Path, case: str, stages: list[str | None]) -> int:
    """Adds each mark's stage to `stages`, None for what is not to be counted. Returns the tiles counted."""
    facts, tiles, lap = json.loads((folder / f"{case}.json").read_text()), 0, Stopwatch.lap
    frames = [
        Frame(counts, facts["bands"], position=Position(*facts["position"]))
        for counts in np.load(folder / f"{case}.npy")
    ]

    def mark(stage: str | None) -> None:
        stages.append(stage)
        os.getppid()

    keypoints = folder / "keypoints.db" if facts["locate"] else None
    with TemporaryDirectory() as state, Runtime.open(state, keypoints=keypoints) as runtime:
        for number in range(SETTLING_PASSES + COUNTED_PASSES):
            frame = replace(frames[number % len(frames)], scale=1e-4 * (1 + 0.01 * number))
            if number == SETTLING_PASSES:
                Stopwatch.lap = lambda self, stage: mark(stage or "rest")
                mark(None)
            result = runtime.process(frame, budget=facts["budget"])
            tiles += len(result.tiles) * (number >= SETTLING_PASSES)
        mark("rest")
        Stopwatch.lap = lap
    return tiles


if __name__ == "__main__":
    folder, stages, spans = Path(sys.argv[1]), [], {}
    for case in sys.argv[2:]:
        first = len(stages)
        tiles = fly(folder, case, stages)
        spans[case] = {"first": first, "stages": stages[first:], "tiles": tiles}
    (folder / "marks.json").write_text(json.dumps(spans))
