"""The small TOML file that describes a sensor once."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from ground.imagery.raw_layout import RawLayout
from ground.textfiles import read_toml
from onboard.camera.sensor_table import SENSOR_FILE_VERSION, camera_of


class SensorFile(BaseModel):
    """The keys are the imagery flags. Version 2 added the two tables."""

    model_config = ConfigDict(extra="forbid")

    version: int = SENSOR_FILE_VERSION
    name: str = ""
    bands: list[str] | None = None
    scale: float | list[float] | None = None
    offset: float | list[float] | None = None
    nodata: float | Literal["none"] | None = None
    level: Literal["toa", "surface"] | None = None
    axes: Literal["bands-first", "bands-last"] | None = None
    raw: RawLayout | None = None
    camera: dict[str, Any] | None = None  # flight code checks it


def read_sensor_file(path: Path) -> dict[str, Any]:
    """The fields of `ReadOptions` that the file sets."""
    described = read_toml(path, SensorFile, version=SENSOR_FILE_VERSION)
    flags = described.model_dump(exclude={"version", "name", "raw", "camera"}, exclude_none=True)
    camera = None if described.camera is None else camera_of(described.camera, str(path))
    return flags | {"raw": described.raw, "camera": camera}
