"""alerts.geojson, best first. New alerts are spliced into the last file, whose other lines are copied."""

import json
import math
import sqlite3
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from ground.geojson import FeatureWriter, feature_line, tile_outlines
from ground.receiver.archive import Archive, Bookmark, HeldAlert
from onboard.files import writing_atomically
from onboard.frames.grid import TileSet
from onboard.link.payloads import digest_score

_ALERTS_AT_ONCE = 1024
_CHUNK_BYTES = 1 << 16
_SEPARATOR = b",\n"

Key = tuple[float, str, int, str, str]  # the file's order, which can be read from any of its lines
Edit = tuple[Key, bytes | None]  # the line that is to stand at a key, or None for none


class _OutOfStep(Exception):
    """The old file and the edits do not add up to the archive."""


def _shown(score: float) -> float | None:
    return float(f"{score:.6g}") if math.isfinite(score) else None


def _key(identifier: str, properties: dict[str, Any]) -> Key:
    falling = math.inf if properties["score"] is None else -properties["score"]
    return falling, properties["time"] or "", properties["frame"], properties["tile"], identifier


def _key_of_line(line: bytes) -> Key:
    feature = json.loads(line)
    return _key(feature["id"], feature["properties"])


def _edits(held: Sequence[HeldAlert], gsd_m: float | None) -> Iterator[Edit]:
    zone, column, row = np.transpose([each.alert.place for each in held])
    tiles = TileSet(zone, column, row, gsd_m)
    for (alert, mosaic, max_error), name, outline in zip(
        held, tiles.ids(), tile_outlines(tiles), strict=True
    ):
        identifier = f"{alert.source:08x}-{alert.lot:012x}-{alert.index:03d}"
        properties = {
            "tile": name,
            "hazard": alert.hazard,
            "score": _shown(alert.score),
            "time": alert.time and alert.time.isoformat().replace("+00:00", "Z"),
            "frame": alert.frame_number,
            "source": f"{alert.source:08x}",
            "received": mosaic is not None,
            "mosaic": mosaic,
            "max_error": max_error,
        }
        if mosaic is not None:  # until its pixels came, it stood where the digest's rougher score put it
            yield _key(identifier, properties | {"score": _shown(digest_score(alert.score))}), None
        yield _key(identifier, properties), feature_line(json.loads(outline), properties, id=identifier)


def _sorted_edits(alerts: Iterator[HeldAlert]) -> Iterator[Edit]:
    """Sorted in a temporary database, which moves to the disk if it grows."""
    with closing(sqlite3.connect("")) as scratch:
        scratch.execute("CREATE TABLE edits (a, b, c, d, e, line, PRIMARY KEY (a, b, c, d, e))")
        while some := list(islice(alerts, _ALERTS_AT_ONCE)):
            by_gsd = defaultdict(list)
            for held in some:
                by_gsd[held.alert.gsd_m].append(held)
            for gsd_m, members in by_gsd.items():
                rows = ((*key, line) for key, line in _edits(members, gsd_m))
                scratch.executemany("REPLACE INTO edits VALUES (?,?,?,?,?,?)", rows)
        for row in scratch.execute("SELECT * FROM edits ORDER BY a, b, c, d, e"):
            yield row[:-1], row[-1]


def _chunks(path: Path) -> Iterator[bytes]:
    """The file's features, in runs of whole lines."""
    with path.open("rb") as file:
        file.readline()
        while chunk := file.read(_CHUNK_BYTES) + file.readline():
            if chunk := chunk.removesuffix(b"]}\n").rstrip(b",\n"):
                yield chunk


def _splice(chunks: Iterable[bytes], edits: Iterator[Edit], writer: FeatureWriter) -> int:
    """Write the old lines with the edits among them. Returns by how many lines the file grew."""
    growth, edit = 0, next(edits, None)
    for chunk in chunks:
        if edit is None or edit[0] > (last_key := _key_of_line(chunk[chunk.rfind(b"\n") + 1 :])):
            writer.add(chunk)
            continue
        lines, at = chunk.split(_SEPARATOR), 0
        growth -= len(lines)
        while edit is not None and edit[0] <= last_key:
            key, line = edit
            at = bisect_left(lines, key, at, key=_key_of_line)
            lines[at : at + (_key_of_line(lines[at]) == key)] = [line] if line else []
            edit = next(edits, None)
        growth += len(lines)
        if lines:
            writer.add(_SEPARATOR.join(lines))
    while edit is not None:
        if line := edit[1]:
            writer.add(line)
            growth += 1
        edit = next(edits, None)
    return growth


def _checksum(path: Path) -> str | None:
    if not path.exists():
        return None
    checksum = xxhash.xxh3_64()
    with path.open("rb") as file:
        while block := file.read(_CHUNK_BYTES):
            checksum.update(block)
    return checksum.hexdigest()


def _write(path: Path, archive: Archive, since: Bookmark | None) -> None:
    with writing_atomically(path) as file:
        writer = FeatureWriter(file)
        growth = _splice(_chunks(path) if since else (), _sorted_edits(archive.alerts(since)), writer)
        if since and since.alerts + growth != archive.bookmark().alerts:
            raise _OutOfStep
        writer.finish()


def update_alerts(path: Path, archive: Archive) -> None:
    """Inside a transaction: bring the file up to date. One that is not as it was left is made anew."""
    since = archive.bookmark_of(path.name, _checksum(path))
    if since == archive.bookmark():
        return
    try:
        _write(path, archive, since)
    except _OutOfStep:
        _write(path, archive, None)
    archive.keep_bookmark(path.name, _checksum(path))
