"""ranking.csv and ranking.geojson, written a frame at a time."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ground.geojson import FeatureWriter, tile_outlines
from onboard.pipeline.result import Result

COLUMNS = ("frame", "rank", "tile", "left", "top", "lon", "lat", "status", "score", "selected")
_ROWS_AT_ONCE = 8192


def as_spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )


def _texts(values: Iterable[float]) -> list[str]:
    """Nothing for NaN."""
    return [repr(value) if value == value else "" for value in values]


def _rows(result: Result, which: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """All the columns but the frame's name. None of them needs quoting."""
    tiles = result.tiles[which]
    lon, lat = tiles.lonlat()
    return zip(
        result.rank[which].tolist(),
        tiles.ids(),
        result.left[which].tolist(),
        result.top[which].tolist(),
        _texts(lon.round(6).tolist()),
        _texts(lat.round(6).tolist()),
        result.status[which].tolist(),
        # Enough digits to tell any two float32 scores apart, so that sorting by score gives the ranks.
        _texts(float(f"{score:.9g}") for score in result.scores[which].tolist()),
        result.selected[which].astype(int).tolist(),
        strict=True,
    )


def _features(name: str, rows: Iterable[tuple[Any, ...]], outlines: Iterable[str]) -> Iterator[str]:
    frame = json.dumps(name)
    for (rank, tile, left, top, lon, lat, status, score, selected), outline in zip(
        rows, outlines, strict=True
    ):
        yield (
            f'{{"type":"Feature","geometry":{outline},"properties":{{"frame":{frame},"rank":{rank},'
            f'"tile":"{tile}","left":{left},"top":{top},"lon":{lon or "null"},"lat":{lat or "null"},'
            f'"status":"{status}","score":{score or "null"},"selected":{"true" if selected else "false"}}}}}'
        )


class RankingTables:
    """Earlier tables in the folder are replaced on closing, and only if a frame was added."""

    def __init__(self, folder: Path) -> None:
        self.csv_path, self.geojson_path = folder / "ranking.csv", folder / "ranking.geojson"
        self._partials = [
            path.with_name(f".{path.name}.partial") for path in (self.csv_path, self.geojson_path)
        ]
        self._table = self._partials[0].open("w", encoding="utf-8", errors="backslashreplace", newline="")
        self._layer = self._partials[1].open("wb")
        self._table.write(",".join(COLUMNS) + "\n")
        self._collection = FeatureWriter(self._layer)
        self._frames = self.features = 0

    def add(self, name: str, result: Result) -> None:
        """A row a tile, by rank."""
        order, cell = np.argsort(result.rank), io.StringIO()
        csv.writer(cell, lineterminator="\n").writerow([as_spreadsheet_text(name), ""])
        line = cell.getvalue()[:-1].replace("%", "%%") + ",".join(["%s"] * (len(COLUMNS) - 1)) + "\n"
        for start in range(0, len(order), _ROWS_AT_ONCE):
            which = order[start : start + _ROWS_AT_ONCE]
            rows = list(_rows(result, which))
            self._table.write("".join([line % row for row in rows]))
            if result.tiles.gsd_m is not None:
                outlines = tile_outlines(result.tiles[which], 6)
                self._collection.add(",\n".join(_features(name, rows, outlines)).encode())
                self.features += len(rows)
        self._frames += 1

    def __enter__(self) -> "RankingTables":
        return self

    def __exit__(self, *_: object) -> None:
        self._collection.finish()
        self._table.close()
        self._layer.close()
        if self._frames:
            self._partials[0].replace(self.csv_path)
            if self.features:
                self._partials[1].replace(self.geojson_path)
            else:  # one left by an earlier run would not match the table
                self.geojson_path.unlink(missing_ok=True)
        for partial in self._partials:
            partial.unlink(missing_ok=True)
