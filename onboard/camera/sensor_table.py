"""The `[camera]` table of a sensor file. Its keys are the arguments of `Camera` and `BandFigures`."""

import difflib
import json
import os
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from onboard.camera.figures import BandFigures, Camera
from onboard.errors import FormatVersionError, InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SENSOR_FILE_VERSION = 2


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e9


def _is_list(value: Any, is_item: Callable[[Any], bool]) -> bool:
    return isinstance(value, list) and all(map(is_item, value))


_Kind = tuple[str, Callable[[Any], bool]]
_NUMBER: _Kind = "a number", _is_number
_WHOLE: _Kind = "a whole number", lambda value: type(value) is int and _is_number(value)
_CAMERA_KEYS: dict[str, _Kind] = {
    "columns": _WHOLE,
    "saturation": _WHOLE,
    "min_sun_elevation_deg": _NUMBER,
    "sun_elevation_deg": _NUMBER,
    "refine_offsets": ("true or false", lambda value: isinstance(value, bool)),
    "bands": ("a table for each band", lambda value: isinstance(value, dict)),
}
_BAND_KEYS: dict[str, _Kind] = {
    "gain": _NUMBER,
    "dark": ("a number, or one a column", lambda value: _is_number(value) or _is_list(value, _is_number)),
    "offset_rows": _NUMBER,
    "offset_columns": _NUMBER,
    "dead_columns": ("a list of whole numbers", lambda value: _is_list(value, _WHOLE[1])),
    "flat": ("a list of numbers", lambda value: _is_list(value, _is_number)),
}


def read_camera(path: str | os.PathLike[str]) -> Camera:
    """The camera that a sensor file describes. It needs only the flight packages.

    Raises:
        InputError: The file cannot be read, has no `[camera]` table, or holds a wrong figure.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give the file that `tilewatch calibrate` wrote."
        ) from error
    return parse_camera(content, str(path))


def parse_camera(content: bytes, name: str) -> Camera:
    """As `read_camera`, for the bytes of a file."""
    tables = parse_tables(content, name)
    if "camera" not in tables:
        raise InputError(f"{name}: has no [camera] table. Give the file that `tilewatch calibrate` wrote.")
    return camera_of(tables["camera"], name)


def parse_tables(content: bytes, name: str) -> dict[str, Any]:
    """The TOML of a sensor file whose version is known."""
    try:
        tables = tomllib.loads(content.decode(json.detect_encoding(content), "replace"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: is not valid TOML: {error}. Mend that line.") from error
    if isinstance(version := tables.get("version"), int) and version > SENSOR_FILE_VERSION:
        raise FormatVersionError(name, version, SENSOR_FILE_VERSION)
    return tables


def camera_of(table: Any, name: str) -> Camera:
    """From the table as TOML gives it."""
    _check(table, _CAMERA_KEYS, "bands", "camera", name)
    for band, figures in table["bands"].items():
        _check(figures, _BAND_KEYS, "gain", f"camera.bands.{band}", name)
    bands = {band: BandFigures(**figures) for band, figures in table["bands"].items()}
    return Camera(**{**table, "bands": bands}, name=name)


def _check(table: Any, kinds: dict[str, _Kind], needed: str, where: str, name: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{name}: `{where}` is not a table. Write it as [{where}].")
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"{name}: `{where}.{key}` is not a known key. {_nearest(key, kinds)}")
        if not kinds[key][1](value):
            raise InputError(f"{name}: `{where}.{key}` is {str(value)[:60]!r}. Give {kinds[key][0]}.")
    if needed not in table:
        raise InputError(f"{name}: `{where}.{needed}` is missing. Add it.")


def _nearest(key: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(key.lower(), list(known), n=1)
    return f"Did you mean `{near[0]}`?" if near else f"Use one of: {', '.join(known)}."
