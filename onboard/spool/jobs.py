"""What a job may say, and what doing it gives."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from onboard.camera import Camera, correct
from onboard.downlink import make_contact
from onboard.errors import FormatVersionError, InputError
from onboard.frames.frame import Frame
from onboard.frames.position import Position
from onboard.link.telecommand import MAX_FILE_BYTES
from onboard.pipeline.budget import parse_bytes
from onboard.pipeline.result import STATUSES, Result
from onboard.pipeline.runtime import Runtime
from onboard.state.commands import summary_of

FORMAT_VERSION = 1
MAX_JOB_BYTES = 64 << 10
FILE_KEYS = ("counts", "cloud", "file")
# One record a tile, as a C struct would lie on a little-endian machine.
TILE_RECORD = np.dtype(
    [("column", "<i4"), ("row", "<i4"), ("left", "<i4"), ("top", "<i4"), ("score", "<f4")]
    + [(name, "u1") for name in ("zone", "status", "selected", "spare")]
)
_NUMBER, _NONE = (int, float), type(None)
# For each kind of job: the keys that it needs, and the types that each of its keys may have.
_KEYS: dict[str, tuple[set[str], dict[str, tuple[type, ...]]]] = {
    "frame": (
        {"counts", "bands", "rows", "columns"},
        {
            **dict.fromkeys(("counts", "cloud", "type", "crs", "level", "budget"), (str,)),
            **dict.fromkeys(("rows", "columns"), (int,)),
            **dict.fromkeys(("bands", "transform"), (list,)),
            **dict.fromkeys(("scale", "offset"), (*_NUMBER, list)),
            **dict.fromkeys(("time", "false_alarms"), (*_NUMBER, str)),
            **{"nodata": (int, _NONE), "recall": _NUMBER, "raw": (bool,)},
        },
    ),
    "commands": ({"file"}, {"file": (str,)}),
    "contact": (
        {"budget"},
        {"budget": (str, int), "housekeeping": (bool,)}
        | dict.fromkeys(("max_error", "packet_bytes", "apid", "ack_delay"), (int,)),
    ),
    "status": (set(), {}),
}
Outcome = tuple[dict[str, Any], dict[str, bytes]]  # the summary, and other files by suffix


def read_job(path: Path) -> dict[str, Any]:
    """The job's JSON object, with its keys not yet checked."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_JOB_BYTES + 1)
        job = json.loads(content.rstrip(b"\0")) if len(content) <= MAX_JOB_BYTES else None
    except (ValueError, RecursionError, IsADirectoryError) as error:
        raise InputError(
            f"is not JSON ({error}). Write it under a hidden name, and then rename it."
        ) from error
    if not isinstance(job, dict):
        raise InputError(
            f"is not a JSON object of up to {MAX_JOB_BYTES:,} bytes. Pixels go in a file of their own."
        )
    return job


def _checked(job: dict[str, Any]) -> dict[str, Any]:
    given = dict(job)
    version, kind = given.pop("version", FORMAT_VERSION), given.pop("job", None)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise FormatVersionError("the job", version, FORMAT_VERSION)
    if not isinstance(kind, str) or kind not in _KEYS:
        raise InputError(f'its "job" is {kind!r}. Choose from {", ".join(_KEYS)}.')
    needed, types = _KEYS[kind]
    if missing := needed - given.keys():
        raise InputError(
            f"lacks {', '.join(sorted(missing))}. A {kind} job needs {', '.join(sorted(needed))}."
        )
    for key, value in given.items():
        if key not in types:
            raise InputError(f"has the key {key!r}. A {kind} job takes {', '.join(types) or 'no other'}.")
        if type(value) not in types[key]:
            raise InputError(
                f"its {key} is {value!r}. Give {' or '.join(each.__name__ for each in types[key])}."
            )
    return given


def _time(value: str | float | None) -> datetime | None:
    """Seconds since 1970, or ISO 8601 in the forms that Python 3.10 alone would refuse too."""
    try:
        if not isinstance(value, str):
            return None if value is None else datetime.fromtimestamp(value, timezone.utc)
        text = re.sub(r"\.(\d+)", lambda digits: f".{digits[1]:0<6.6}", value).replace("Z", "+00:00")
        return datetime.fromisoformat(text)
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(
            f"its time is {value!r}. Give seconds since 1970, or 2025-06-01T10:30:00Z."
        ) from error


def _mapped(path: Path, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    wanted_bytes, size_bytes = math.prod(shape) * np.dtype(dtype).itemsize, path.stat().st_size
    if min(shape) < 1 or size_bytes != wanted_bytes:
        raise InputError(
            f"{path.name}: has {size_bytes:,} bytes, and {' x '.join(map(str, shape))} of {dtype} would be "
            f"{wanted_bytes:,}. Check the bands, rows, columns and type."
        )
    return np.asarray(np.memmap(path, dtype, "r", shape=shape))


def _tile_records(result: Result) -> bytes:
    records, tiles = np.zeros(len(result.scores), TILE_RECORD), result.tiles
    records["zone"], records["column"], records["row"] = tiles.zone, tiles.column, tiles.row
    records["left"], records["top"], records["score"] = result.left, result.top, result.scores
    records["status"] = (result.status[:, None] == np.array(STATUSES)).argmax(axis=1)
    records["selected"] = result.selected
    return records[np.argsort(result.rank)].tobytes()


@dataclass(frozen=True)
class Worker:
    """`path_of` finds a file that a job names, and `camera` gives the figures for raw frames."""

    runtime: Runtime
    keys: Sequence[bytes]
    path_of: Callable[[object], Path]
    camera: Callable[[], Camera]

    def do(self, name: str, job: dict[str, Any]) -> Outcome:
        """Raises an InputError for a job that is at fault."""
        given = _checked(job)
        if job["job"] == "frame":
            return self._frame(name, given)
        if job["job"] == "contact":
            return self._contact(given)
        return self._commands(given) if job["job"] == "commands" else (self.runtime.status(), {})

    def _frame(self, name: str, given: dict[str, Any]) -> Outcome:
        shape, dtype = (given["rows"], given["columns"]), given.get("type", "uint16")
        if dtype not in ("uint16", "uint8") or ("crs" in given) != ("transform" in given):
            raise InputError(
                "its type is uint16 or uint8, and its crs and transform come together. Mend that."
            )
        frame = Frame(
            _mapped(self.path_of(given["counts"]), dtype, (len(given["bands"]), *shape)),
            list(map(str, given["bands"])),
            time=_time(given.get("time")),
            position=Position(given["crs"], given["transform"]) if "crs" in given else None,
            cloud=_mapped(self.path_of(given["cloud"]), "uint8", shape) if "cloud" in given else None,
            name=name,
            **{key: given[key] for key in ("scale", "offset", "nodata", "level") if key in given},
        )
        selection = {key: given.get(key) for key in ("budget", "recall", "false_alarms")}
        result = self.runtime.process(
            correct(frame, self.camera()) if given.get("raw") else frame, **selection
        )
        summary = {
            "tiles": len(result.scores),
            **result.counts(),
            "selected": int(result.selected.sum()),
            "expected_recall": result.expected_recall,
            "repeated": result.repeated,
            "notes": [{"code": note.code, "text": note, **note.values} for note in result.notes],
        }
        return summary, {".tiles": _tile_records(result)}

    def _contact(self, given: dict[str, Any]) -> Outcome:
        budget_bytes = parse_bytes(str(given.pop("budget")))
        contact = make_contact(self.runtime.state.queue, budget_bytes, **{"housekeeping": True} | given)
        counts = {"packets": len(contact.packets), "alerts": contact.alerts, "tiles": len(contact.tiles)}
        summary = {"contact": contact.number, "used_bytes": contact.used_bytes, "waiting": contact.waiting}
        return summary | counts, {".packets": contact.to_bytes()}

    def _commands(self, given: dict[str, Any]) -> Outcome:
        with self.path_of(given["file"]).open("rb") as file:
            applied = self.runtime.apply(file.read(MAX_FILE_BYTES + 1), key=self.keys, name=given["file"])
        return summary_of(applied), {}
