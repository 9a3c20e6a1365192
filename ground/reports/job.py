"""The main job: frames through a runtime, with their reports."""

import math
import re
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ground.reports.glimpse import Glimpse
from ground.reports.long_strips import head_of, is_long, process_in_stretches
from ground.reports.tables import RankingTables
from onboard import Budget, Frame, Result, Runtime, TilewatchWarning
from onboard.pipeline.result import STATUSES

# Frames are read whole, before the first is committed, until they take this much. So damage in them stops
# the job before it starts, and they are not read again for the queue or the picture.
_HELD_BYTES = 256 << 20


def rank_frames(
    runtime: Runtime,
    frames: Sequence[Frame],
    out: Path,
    *,
    budget: Budget | None,
    recall: float | None,
    false_alarms: float | None,
    hazard: str,
    pictures: bool,
) -> dict[str, Any]:
    """Process the frames in turn and return a summary. A bad frame stops the job before it starts."""
    # A budget is for the best tiles of the whole frame, which only its last line can tell.
    in_stretches = [budget is None and is_long(frame) for frame in frames]
    runtime.check(head_of(frame) if long else frame for frame, long in zip(frames, in_stretches, strict=True))
    frames = list(_read_ahead(frames, in_stretches))
    out.mkdir(parents=True, exist_ok=True)
    summaries: list[dict[str, Any]] = []
    bar = tqdm(
        total=len(frames),
        desc="frames",
        delay=2,
        disable=None,
        leave=False,
        bar_format="{l_bar}{bar}| {remaining}",
    )

    def show(done_tiles: int, tiles: int) -> None:
        bar.update(len(summaries) + done_tiles / tiles - bar.n)

    limits = {"recall": recall, "false_alarms": false_alarms, "progress": show}
    with RankingTables(out) as tables, bar:
        for frame, glimpse, result in _results(runtime, frames, in_stretches, pictures, budget, limits):
            for note in result.notes:
                warnings.warn(f"{frame.name}: {note}", TilewatchWarning, stacklevel=2)
            tables.add(frame.name, result)
            summaries.append(_summary(frame, result))
            if glimpse:
                from ground.reports.picture import draw_ranking

                stem = re.sub(r"[^\w.-]+", "_", Path(frame.name).stem)[:60]
                summaries[-1]["picture"] = picture = out / f"{len(summaries):03d}-{stem}.png"
                draw_ranking(picture, frame.name, glimpse, result, hazard)
            del result, glimpse  # or they would be held through the next frame
    return {
        "frames": summaries,
        "ranking_csv": tables.csv_path,
        "ranking_geojson": tables.geojson_path if tables.features else None,
    }


def _results(
    runtime: Runtime,
    frames: Sequence[Frame],
    in_stretches: Sequence[bool],
    pictures: bool,
    budget: Budget | None,
    limits: dict[str, Any],
) -> Iterator[tuple[Frame, Glimpse | None, Result]]:
    under_way: deque[tuple[Frame, Glimpse | None]] = deque()

    def watched(frame: Frame) -> Frame:
        under_way.append((frame, glimpse := Glimpse(frame) if pictures else None))
        return (
            replace(frame, counts=glimpse) if glimpse and not isinstance(frame.counts, np.ndarray) else frame
        )

    def with_its_frame(result: Result) -> tuple[Frame, Glimpse | None, Result]:
        return *under_way.popleft(), result

    for long, group in groupby(zip(frames, in_stretches, strict=True), key=itemgetter(1)):
        shown = (watched(frame) for frame, _ in group)
        if long:
            yield from (with_its_frame(process_in_stretches(runtime, frame, **limits)) for frame in shown)
        else:
            yield from map(with_its_frame, runtime.process_all(shown, budget=budget, **limits))


def _read_ahead(frames: Sequence[Frame], in_stretches: Sequence[bool]) -> Iterator[Frame]:
    room_bytes = _HELD_BYTES
    for frame, long in zip(frames, in_stretches, strict=True):
        size_bytes = math.prod(frame.counts.shape) * frame.counts.dtype.itemsize
        if size_bytes <= room_bytes and not long:
            room_bytes -= size_bytes
            cloud = None if frame.cloud is None else frame.cloud[:, :]
            frame = replace(frame, counts=frame.counts[:, :, :], cloud=cloud)
        yield frame


def _summary(frame: Frame, result: Result) -> dict[str, Any]:
    return {
        "frame": frame.name,
        "time": frame.time and frame.time.isoformat(),
        "tiles": len(result.scores),
        **result.counts(),
        "selected": int(result.selected.sum()),
        "selected_share": float(result.selected.mean()),
        "expected_recall": result.expected_recall,
        "fixed": None if result.fix is None else result.fix.fixed,
        "repeated": result.repeated,
        "notes": result.notes,
        "note_codes": [{"code": note.code, **note.values} for note in result.notes],
        "picture": None,
    }


def describe(summary: dict[str, Any]) -> str:
    """The summary, for people."""
    lines = []
    for frame in summary["frames"]:
        counts = ", ".join(f"{frame[status]} {status}" for status in STATUSES if frame[status])
        lines.append(f"{frame['frame']}: {frame['tiles']} tiles ({counts})")
        if frame["scored"]:
            share = (
                f"  selected {frame['selected']}, {100 * frame['selected_share']:.1f} % of a full downlink"
            )
            recall = frame["expected_recall"]
            if recall is not None and frame["selected"]:
                share += f"; expected recall {100 * recall:.0f} % if the event is faint"
            lines.append(share)
    if not any(frame["scored"] for frame in summary["frames"]) and summary["frames"][-1]["new"]:
        lines.append("Nothing to compare with yet: run a later pass over the same ground with this --state.")
    files = [summary["ranking_csv"], summary["ranking_geojson"]]
    pictures = ["a picture a frame"] if summary["frames"][0]["picture"] else []
    return "\n".join([*lines, f"Wrote {', '.join([str(path) for path in files if path] + pictures)}."])
