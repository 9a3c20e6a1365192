"""Turn the scenario's sites and events into places to fly over."""

import glob
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from ground.imagery import ReadOptions, read_frame
from ground.textfiles import did_you_mean
from onboard.errors import InputError, TilewatchWarning
from onboard.frames.bands import SIX_BANDS
from onboard.frames.frame import Frame
from onboard.frames.position import LONLAT
from sim.places import Change, Place
from sim.scenario import Event, Scenario, Site
from sim.scene.generated import GeneratedGround
from sim.scene.hazards import make_scar
from sim.scene.recorded import RecordedGround
from sim.scene.relief import generate_heights
from sim.scene.samples import grid_position

GENERATED_CLOUD_SHARE = 0.2
_RASTER_SUFFIXES = (".tif", ".tiff", ".jp2")


def build_places(scenario: Scenario) -> list[Place]:
    places = [_place(scenario, site, number) for number, site in enumerate(scenario.sites, 1)]
    for number, (site, place) in enumerate(zip(scenario.sites, places, strict=True)):
        if site.relief_m:
            ground, seed = place.ground, scenario.seed * len(places) + number
            river = (
                ground.landscape.terrain.height_above_river if isinstance(ground, GeneratedGround) else None
            )
            place.heights_m = generate_heights(ground.shape, place.gsd_m, site.relief_m, seed, river)
    for number, event in enumerate(scenario.events, 1):
        where = f"{scenario.path}: `events[{number}]`"
        if not _in_mission(scenario, event.time):
            raise InputError(
                f"{where}: {event.time:%F %R} is outside the mission, which runs {scenario.days:g} days "
                f"from {scenario.start:%F %R}. Move the event, or change `start` or `days`."
            )
        _inject(event, _place_of(event, places, where), scenario.seed * len(scenario.events) + number, where)
    return places


def _in_mission(scenario: Scenario, time: datetime) -> bool:
    return 0 <= scenario.seconds_to(time) <= scenario.duration_s


def _place(scenario: Scenario, site: Site, number: int) -> Place:
    gsd_m = scenario.camera.gsd_m
    if site.rasters is None:
        assert site.lat_deg is not None and site.lon_deg is not None
        seed = scenario.seed * len(scenario.sites) + number
        generated = GeneratedGround(site.lat_deg, site.lon_deg, site.size_px, gsd_m, seed)
        return Place(
            site.name, generated, GENERATED_CLOUD_SHARE if site.cloud_share is None else site.cloud_share
        )
    ground = RecordedGround(_read_rasters(scenario, site, f"{scenario.path}: `sites[{number}]`"), gsd_m)
    place = Place(site.name, ground, site.cloud_share or 0)
    for time, mask in ground.labelled_changes():
        change = Change(f"Labelled change of {time:%F} at {site.name}", time, mask)
        if not _in_mission(scenario, time):
            warnings.warn(
                f"{scenario.path}: the labelled change of {time:%F} at {site.name} is outside the mission "
                "and is not counted. Change `start`, `days` or the site's `dates`.",
                TilewatchWarning,
                stacklevel=1,
            )
        elif place.changed_px(change).any():
            place.changes.append(change)
    return place


def _read_rasters(scenario: Scenario, site: Site, where: str) -> list[Frame]:
    pattern = scenario.beside(site.rasters or "")
    if pattern.is_dir():
        folder = pattern / "S2" if (pattern / "S2").is_dir() else pattern
        paths = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() in _RASTER_SUFFIXES)
    else:
        relative = (site.rasters or "").replace("\\", "/")
        found = glob.glob(str(Path(relative).expanduser()), root_dir=scenario.beside(""))  # noqa: PTH207
        paths = sorted(scenario.beside(name) for name in found)
    if not paths:
        raise InputError(
            f"{where}: no rasters at {pattern}. Give a folder of GeoTIFFs, or a pattern such as 'x/*.tif'."
        )
    if site.dates is not None and len(site.dates) != len(paths):
        raise InputError(
            f"{where}: {len(site.dates)} `dates` for {len(paths)} rasters. Give one each, in order of name."
        )
    options = ReadOptions(
        bands=site.raster_bands, scale=site.raster_scale, offset=site.raster_offset, sensor=site.raster_sensor
    )
    frames = []
    for index, path in enumerate(paths):
        frame = read_frame(path, options, lazy=True, wanted=SIX_BANDS)
        time, position = site.dates[index] if site.dates else frame.time, frame.position
        if time is None:
            raise InputError(f"{where}: {path.name} has no date. Name it YYYY-MM-DD.tif, or list `dates`.")
        if site.lat_deg is not None and site.lon_deg is not None:
            if position is not None:
                raise InputError(f"{where}: {path.name} has its own position. Remove lat_deg and lon_deg.")
            position = grid_position(site.lat_deg, site.lon_deg, frame.shape, scenario.camera.gsd_m)
        if position is None:
            raise InputError(f"{where}: {path.name} has no position. Give the site lat_deg and lon_deg.")
        frames.append(replace(frame, time=time, position=position, name=str(path)))
    return sorted(frames, key=lambda frame: frame.time or scenario.start)


def _pixel_of(event: Event, place: Place) -> tuple[float, float] | None:
    if event.lat_deg is None or event.lon_deg is None:
        return None
    column, row = place.ground.position.from_crs(LONLAT, event.lon_deg, event.lat_deg)
    return float(row), float(column)


def _place_of(event: Event, places: list[Place], where: str) -> Place:
    names = [place.name for place in places]
    if event.site is not None and event.site not in names:
        raise InputError(f"{where}: there is no site {event.site!r}. {did_you_mean(event.site, names)}")
    candidates = [place for place in places if event.site in (None, place.name)]
    if event.lat_deg is None and len(candidates) > 1:
        raise InputError(f"{where}: there are several sites. Give its `site`, or its lat_deg and lon_deg.")
    for place in candidates:
        pixel = _pixel_of(event, place)
        if pixel is None or all(0 <= at < side for at, side in zip(pixel, place.ground.shape, strict=True)):
            return place
    raise InputError(
        f"{where}: {event.lat_deg}, {event.lon_deg} is not in {event.site or 'any site'}. "
        "Move the event, add a site there, or raise the site's size_px."
    )


def _inject(event: Event, place: Place, seed: int, where: str) -> None:
    ground, pixel_km2 = place.ground, (place.gsd_m / 1000) ** 2
    site_km2 = ground.shape[0] * ground.shape[1] * pixel_km2
    if event.area_km2 > site_km2 / 2:
        raise InputError(
            f"{where}: {event.area_km2:g} km² is over half of {place.name}, which has {site_km2:.1f} km². "
            "Lower area_km2, or make the site larger."
        )
    terrain = ground.landscape.terrain if isinstance(ground, GeneratedGround) else ground.shape
    area_px, centre_px = event.area_km2 / pixel_km2, _pixel_of(event, place)
    scar = make_scar(event.hazard, terrain, area_px=area_px, centre_px=centre_px, seed=seed)
    kind = "Construction" if event.hazard == "urban" else event.hazard.capitalize()
    change = Change(f"{kind} at {place.name}", event.time, scar.mask, scar)
    if not place.changed_px(change).any():
        raise InputError(f"{where}: {event.area_km2:g} km² changes under 5 % of any tile. Raise area_km2.")
    place.changes.append(change)
