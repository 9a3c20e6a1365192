"""The scenario file: every key, its default and its range. docs/simulation.md explains them."""

from datetime import date, datetime, time, timezone
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from onboard.frames.bands import SIX_BANDS, common_name
from onboard.pipeline.budget import Budget
from onboard.pipeline.false_alarms import parse_rate
from sim.scene.hazards import Hazard

FORMAT_VERSION = 1
MAX_PHASED_SATELLITES = 100


def _midnight_of_a_date(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError("give a date or a time, such as 2025-06-01 or 2025-06-01T10:30:00Z")
    return datetime.combine(value, time()) if type(value) is date else value


def _in_utc(moment: datetime) -> datetime:
    if not 1957 <= moment.year <= 2056:
        raise ValueError("give a year from 1957 to 2056, the range of an element set")
    return moment.replace(tzinfo=timezone.utc) if moment.tzinfo is None else moment.astimezone(timezone.utc)


def _one_of_six_bands(name: str) -> str:
    if (band := common_name(name)) not in SIX_BANDS:
        raise ValueError(f"the camera has no band {name!r}. Choose from {', '.join(SIX_BANDS)}")
    return str(band)


def _budget(text: str) -> str:
    if text != "alarm":
        Budget.parse(text)
    return text


def _rate(text: str) -> str:
    parse_rate(text)
    return text


Moment = Annotated[datetime, BeforeValidator(_midnight_of_a_date), AfterValidator(_in_utc)]
Name = Annotated[str, Field(min_length=1, max_length=80)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Seed = Annotated[int, Field(ge=0)]
BudgetText = Annotated[str, AfterValidator(_budget)]
Aggregate = Literal["min", "avg", "recent"]
Rival = Literal["fifo", "random", "cloud", "index", "perfect"]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def given(self, *keys: str) -> list[str]:
        """Those of the keys that the file sets."""
        return [key for key in keys if key in self.model_fields_set]


class Satellite(Table):
    name: Name
    tle: str | None = None
    tle_file: str | None = None
    tle_name: str | None = None
    max_tle_age_days: Positive = 30
    altitude_km: float | None = Field(default=None, ge=160, le=2000)
    inclination_deg: float | None = Field(default=None, ge=0, lt=180)
    descending_time: time = time(10, 30)
    phase_deg: float = Field(default=0, ge=-360, le=360)
    count: int = Field(default=1, ge=1, le=MAX_PHASED_SATELLITES)

    @model_validator(mode="after")
    def _one_orbit(self) -> "Satellite":
        if len(self.given("tle", "tle_file", "altitude_km")) != 1:
            raise ValueError("give the orbit by exactly one of tle, tle_file and altitude_km")
        by_elements = ("tle_name", "max_tle_age_days")
        by_altitude = ("inclination_deg", "descending_time", "phase_deg", "count")
        if unused := self.given(*(by_elements if self.altitude_km else by_altitude)):
            raise ValueError(f"{unused[0]} has no effect on an orbit given this way. Remove it")
        return self


class Site(Table):
    name: Name
    lat_deg: float | None = Field(default=None, ge=-80, le=84)
    lon_deg: Longitude | None = None
    size_px: int = Field(default=512, ge=128, le=4096, multiple_of=32)
    cloud_share: Share | None = None
    relief_m: float = Field(default=0, ge=0, le=3000)
    rasters: str | None = None
    dates: list[Moment] | None = None
    raster_bands: list[str] | None = None
    raster_scale: Positive | None = None
    raster_offset: float | None = None
    raster_sensor: str | None = None

    @model_validator(mode="after")
    def _generated_or_real(self) -> "Site":
        if len(self.given("lat_deg", "lon_deg")) == 1 or (self.lat_deg is None and self.rasters is None):
            raise ValueError("give both lat_deg and lon_deg, or rasters that have a position")
        for_rasters = ("dates", "raster_bands", "raster_scale", "raster_offset", "raster_sensor")
        if unused := self.given(*(("size_px",) if self.rasters else for_rasters)):
            raise ValueError(
                f"{unused[0]} has no effect {'with' if self.rasters else 'without'} rasters. Remove it"
            )
        return self


class Event(Table):
    hazard: Hazard
    time: Moment
    area_km2: Positive = 1.0
    site: str | None = None
    lat_deg: Latitude | None = None
    lon_deg: Longitude | None = None

    @model_validator(mode="after")
    def _whole_place(self) -> "Event":
        if len(self.given("lat_deg", "lon_deg")) == 1:
            raise ValueError("give both lat_deg and lon_deg, or neither")
        return self


class Camera(Table):
    gsd_m: float = Field(default=10, ge=0.3, le=100)
    bands: list[Annotated[str, AfterValidator(_one_of_six_bands)]] | None = Field(default=None, min_length=1)
    swath_km: float | None = Field(default=None, gt=0, le=3000)
    max_off_nadir_deg: float = Field(default=30, gt=0, le=60)
    min_sun_elevation_deg: float = Field(default=15, ge=0, lt=90)
    pointing_error_m: float = Field(default=150, ge=0, le=10_000)
    heading_error_deg: float = Field(default=0.3, ge=0, le=10)
    blur_px: float = Field(default=0.5, ge=0, le=10)
    noise_reflectance: float = Field(default=0.002, ge=0, le=0.2)
    band_shift_px: float = Field(default=0.15, ge=0, le=10)
    raw: bool = False
    band_lag_rows: float = Field(default=100, ge=0, le=1000)


class Station(Table):
    name: Name
    lat_deg: Latitude
    lon_deg: Longitude
    altitude_m: float = Field(default=0, ge=-500, le=9000)
    min_elevation_deg: float = Field(default=10, ge=0, lt=90)
    rate_kbit_s: Positive
    link_share: float = Field(default=1, gt=0, le=1)
    packet_loss: float = Field(default=0, ge=0, lt=1)
    uplink: bool = True
    uplink_kbit_s: Positive = 64


class Board(Table):
    bench: str | None = None
    backend: Literal["auto", "onnx", "tflite"] = "onnx"
    threads: int = Field(default=1, ge=1, le=256)
    tiles_per_s: Positive = 1000
    compress_tiles_per_s: Positive | None = None
    startup_s: float = Field(default=10, ge=0, le=86_400)
    process_mb: Positive = 256
    ram_mb: Positive = 1024
    latent_store_mb: float = Field(default=64, ge=0.1, le=1e6)
    queue_mb: float = Field(default=256, ge=0.1, le=1e6)
    power_w: Positive = 5
    energy_wh_per_day: Positive | None = None

    @model_validator(mode="after")
    def _one_source_of_speed(self) -> "Board":
        if self.bench and (twice := self.given("tiles_per_s", "startup_s", "process_mb")):
            raise ValueError(f"{twice[0]} is measured by the bench file. Remove one of the two")
        if not self.bench and self.given("threads"):
            raise ValueError("threads picks a row of a bench file. Give bench too, or remove threads")
        return self


class Onboard(Table):
    bundle: str | None = None
    hazard: Literal["any"] | Hazard = "any"
    aggregate: Aggregate = "min"
    depth: int = Field(default=4, ge=1, le=16)
    budget: BudgetText = "alarm"
    clouds: Literal["auto", "mask", "off"] = "auto"
    keypoints_per_km2: float = Field(default=4, ge=0, le=10_000)
    max_error: int = Field(default=0, ge=0, le=255)
    fill_link: bool = True
    false_alarms: Annotated[str, AfterValidator(_rate)] | None = None
    memory: Literal["own", "preloaded", "shared"] = "own"


class Command(Table):
    time: Moment
    request: str | None = None
    hazard_weights: dict[Hazard, Annotated[float, Field(gt=0, le=1000)]] = {}
    false_alarms: Annotated[str, AfterValidator(_rate)] | None = None

    @model_validator(mode="after")
    def _something_to_do(self) -> "Command":
        if not (self.request or self.hazard_weights or self.false_alarms):
            raise ValueError("it does nothing. Give request, hazard_weights or false_alarms")
        return self


class Sweep(Table):
    budget: list[BudgetText] = []
    aggregate: list[Aggregate] = []
    seed: list[Seed] = []


class Scenario(Table):
    version: Literal[1] = 1
    name: Name = "Mission"
    start: Moment
    days: float = Field(gt=0, le=1100)
    seed: Seed = 0
    compare: list[Rival] = ["fifo", "random", "cloud", "index", "perfect"]
    satellites: list[Satellite] = Field(min_length=1)
    sites: list[Site] = Field(min_length=1)
    stations: list[Station] = Field(min_length=1)
    events: list[Event] = []
    commands: list[Command] = []
    camera: Camera = Camera()
    board: Board = Board()
    onboard: Onboard = Onboard()
    sweep: Sweep = Sweep()

    _path: Path = Path("scenario")
    _folder: Path = Path()

    def set_file(self, path: Path) -> None:
        # Absolute, since a Dask worker has a working directory of its own.
        self._path, self._folder = path, path.absolute().parent

    @property
    def path(self) -> Path:
        """The file that this was read from."""
        return self._path

    @property
    def duration_s(self) -> float:
        return self.days * 86_400

    def seconds_to(self, moment: datetime) -> float:
        return (moment - self.start).total_seconds()

    def beside(self, name: str) -> Path:
        """A path from the file, which may use either kind of slash and is relative to the file's folder."""
        return self._folder / Path(name.replace("\\", "/")).expanduser()
