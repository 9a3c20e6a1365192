"""When a satellite can image a site, and when it can talk to a station."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from pyproj import Geod
from skyfield.api import EarthSatellite, wgs84
from skyfield.functions import angle_between
from skyfield.toposlib import GeographicPosition

from onboard.camera.sun import sun_angles_deg
from sim.orbit.satellites import DAY_S, ground_track, times_after

_RISE, _CULMINATE, _SET = 0, 1, 2
SHORTEST_CONTACT_S = 10


@dataclass(frozen=True)
class Overpass:
    """A satellite's closest approach to a site. Times are seconds into the mission."""

    satellite: str
    site: str
    time_s: float
    off_nadir_deg: float
    heading_deg: float
    sun_elevation_deg: float
    sun_azimuth_deg: float


@dataclass(frozen=True)
class Window:
    """A time in which a satellite is above a station's elevation mask."""

    satellite: str
    station: str
    start_s: float
    end_s: float


def _events(
    satellite: EarthSatellite, place: GeographicPosition, start: datetime, duration_s: float, mask_deg: float
) -> list[tuple[float, int]]:
    first = times_after(start, 0)
    times, kinds = satellite.find_events(place, first, times_after(start, duration_s), mask_deg)
    return [
        (round(float(days) * DAY_S, 1), int(kind)) for days, kind in zip(times - first, kinds, strict=True)
    ]


def find_overpasses(
    satellite: EarthSatellite,
    site: str,
    lat_lon_deg: tuple[float, float],
    start: datetime,
    duration_s: float,
    *,
    max_off_nadir_deg: float,
    min_sun_elevation_deg: float,
) -> list[Overpass]:
    """Every closest approach by daylight at which the site is within the off-nadir limit."""
    place = wgs84.latlon(*lat_lon_deg)
    overpasses = []
    # A site is never seen higher than 90 degrees less the off-nadir angle, but it may be seen much lower.
    for time_s, kind in _events(satellite, place, start, duration_s, max(0, 85 - 2 * max_off_nadir_deg)):
        sun = sun_angles_deg(start + timedelta(seconds=time_s), *lat_lon_deg)
        if kind != _CULMINATE or sun[0] < min_sun_elevation_deg:
            continue
        time = times_after(start, time_s)
        position = satellite.at(time)
        below, target = (
            spot.at(time).xyz.km - position.xyz.km for spot in (wgs84.subpoint_of(position), place)
        )
        off_nadir_deg = math.degrees(angle_between(below, target))
        if off_nadir_deg <= max_off_nadir_deg:
            lat, lon = ground_track(satellite, start, np.array([time_s, time_s + 1]))
            heading_deg, _, _ = Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])
            overpasses.append(Overpass(satellite.name, site, time_s, off_nadir_deg, heading_deg % 360, *sun))
    return overpasses


def find_windows(
    satellite: EarthSatellite,
    station: str,
    place: GeographicPosition,
    start: datetime,
    duration_s: float,
    mask_deg: float,
) -> list[Window]:
    """Every time above the mask, cut to the mission."""
    elevation = (satellite - place).at(times_after(start, 0)).altaz()[0]
    rise_s = 0.0 if elevation.degrees >= mask_deg else None
    windows = []
    for time_s, kind in [*_events(satellite, place, start, duration_s, mask_deg), (duration_s, _SET)]:
        if kind == _RISE:
            rise_s = time_s
        elif kind == _SET and rise_s is not None:
            windows.append(Window(satellite.name, station, rise_s, time_s))
            rise_s = None
    return windows


def share_antennas(windows: Iterable[Window]) -> list[Window]:
    """Cut overlaps, first come first served: a satellite has one radio and a station one antenna."""
    radio_free_s: dict[str, float] = {}
    antenna_free_s: dict[str, float] = {}
    contacts = []
    for window in sorted(windows, key=lambda window: window.start_s):
        start_s = max(
            window.start_s, radio_free_s.get(window.satellite, 0), antenna_free_s.get(window.station, 0)
        )
        if window.end_s - start_s >= SHORTEST_CONTACT_S:
            contacts.append(replace(window, start_s=start_s))
            radio_free_s[window.satellite] = antenna_free_s[window.station] = window.end_s
    return sorted(contacts, key=lambda window: window.start_s)
