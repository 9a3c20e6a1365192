"""Run saved frames through the runtime and save what it finds. check_arm.py runs this on each processor."""

import json
import platform
import sys
from pathlib import Path

import numpy as np

from onboard import Frame, Position, Runtime


def replay(folder: Path) -> None:
    findings = {}
    for backend in ("auto", "onnx", "tflite"):
        for placing in ("as given", "resampled"):
            with Runtime.open(None, backend=backend) as runtime:
                for number, settings in enumerate(json.loads((folder / "frames.json").read_text())):
                    position = Position(*settings.pop("position"))
                    counts = np.load(folder / f"{number}.npy")
                    frame = Frame(counts, position=position if placing == "resampled" else None, **settings)
                    result = runtime.process(frame, budget="10%")
            for name in ("latents", "status", "scores", "rank", "selected"):
                findings[f"{backend}, {placing}:{name}"] = getattr(result, name)
    np.savez(folder / f"{platform.machine()}.npz", **findings)


if __name__ == "__main__":
    replay(Path(sys.argv[1]))
