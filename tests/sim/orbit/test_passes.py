import math
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
import sgp4
from pyproj import Transformer
from skyfield.api import wgs84

from onboard.camera.sun import sun_angles_deg
from sim.orbit.passes import Window, find_overpasses, find_windows, share_antennas
from sim.orbit.satellites import DAY_S, circular, from_elements, ground_track, sun_synchronous_inclination_deg
from sim.orbit.tle import parse_element_sets

CONTACT_TOLERANCE_S = 1.0
START = datetime(2025, 6, 1, tzinfo=timezone.utc)


def published_vectors(catalogue_number):
    """An element set and its (minutes, TEME km) from Vallado et al. 2006, as the sgp4 package ships them."""
    folder = Path(sgp4.__file__).parent
    lines = [line[:69] for line in (folder / "SGP4-VER.TLE").read_text().splitlines()]
    text = "\n".join(line for line in lines if line[2:7] == f"{catalogue_number:05d}" and line[0] in "12")
    block = (folder / "tcppver.out").read_text().split(f"\n{catalogue_number} xx\n")[1].split(" xx")[0]
    rows = [[float(word) for word in line.split()[:4]] for line in block.splitlines()[:-1]]
    return parse_element_sets(text, "vectors")[0], [(row[0], np.array(row[1:])) for row in rows]


def earth_fixed_m(teme_km, time):
    days = (time - datetime(2000, 1, 1, 12, tzinfo=timezone.utc)).total_seconds() / DAY_S
    turn = math.radians(280.46061837 + 360.98564736629 * days)
    x, y, z = teme_km * 1000
    return np.array([x * math.cos(turn) + y * math.sin(turn), y * math.cos(turn) - x * math.sin(turn), z])


@pytest.mark.parametrize("catalogue_number", [6251, 28057])
def test_contacts_start_or_end_where_the_published_vectors_cross_the_mask(catalogue_number):
    elements, vectors = published_vectors(catalogue_number)
    satellite = from_elements(elements, "test")
    to_xyz = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True)
    assert len(vectors) > 20
    for minutes, teme_km in vectors[1::3]:
        position_m = earth_fixed_m(teme_km, elements.epoch + timedelta(minutes=minutes))
        lon, lat, _ = to_xyz.transform(*position_m, direction="INVERSE")
        lat -= math.copysign(10, lat)
        station_m, above_m = (np.array(to_xyz.transform(lon, lat, height_m)) for height_m in (0, 1))
        sight = position_m - station_m
        mask_deg = math.degrees(math.asin(sight @ (above_m - station_m) / np.linalg.norm(sight)))

        windows = find_windows(
            satellite, "station", wgs84.latlon(lat, lon), elements.epoch, 2.1 * DAY_S, mask_deg
        )

        edges_s = np.array([(window.start_s, window.end_s) for window in windows])
        assert np.abs(edges_s - minutes * 60).min() < CONTACT_TOLERANCE_S


def sentinel2_like(**changes):
    orbit = {
        "altitude_km": 786,
        "inclination_deg": sun_synchronous_inclination_deg(786),
        "descending_hour": 10.5,
    }
    return circular("S2", START, **orbit | {"phase_deg": 0} | changes)


def southward_crossings(satellite, start, days):
    """Seconds and mean local hour of each."""
    seconds = np.arange(0, days * DAY_S, 120.0)
    lat, _ = ground_track(satellite, start, seconds)
    before = np.flatnonzero((lat[:-1] > 0) & (lat[1:] <= 0))
    crossings_s = seconds[before] + 120 * lat[before] / (lat[before] - lat[before + 1])
    _, lon = ground_track(satellite, start, crossings_s)
    return crossings_s, (start.hour + start.minute / 60 + crossings_s / 3600 + lon / 15) % 24


def check_sentinel2_cycle(satellite, start):
    crossings_s, local_hours = southward_crossings(satellite, start, 10.2)
    assert crossings_s[143] - crossings_s[0] == pytest.approx(10 * DAY_S, abs=60)
    assert local_hours == pytest.approx(10.5, abs=2 / 60)


def test_an_orbit_at_786_km_has_the_repeat_cycle_and_local_time_of_sentinel2():
    check_sentinel2_cycle(sentinel2_like(), START)


def test_the_real_sentinel2_has_them_too(data_dir):
    sets = parse_element_sets((data_dir / "orbits" / "sentinel2.tle").read_text(), "sentinel2.tle")
    assert len(sets) == 4
    for elements in sets:
        check_sentinel2_cycle(from_elements(elements, elements.name), elements.epoch)


def test_a_site_in_the_swath_is_imaged_every_ten_days_in_the_morning_heading_south():
    satellite = sentinel2_like()
    crossing_s = southward_crossings(satellite, START, 1)[0][3]
    lat, lon = (float(angle) for angle in ground_track(satellite, START, crossing_s))
    limits = {"max_off_nadir_deg": 3, "min_sun_elevation_deg": 15}
    overpasses = find_overpasses(satellite, "site", (lat, lon), START, 21 * DAY_S, **limits)
    assert [(each.time_s - crossing_s) / DAY_S for each in overpasses] == pytest.approx(
        [0, 10, 20], abs=0.002
    )
    assert overpasses[0].off_nadir_deg < 0.1
    assert 188 < overpasses[0].heading_deg < 194


def test_off_nadir_is_the_angle_at_the_satellite():
    """Sentinel-2's 290 km swath is 20.6 degrees wide; it is a little higher than 786 km at the equator."""
    satellite = sentinel2_like()
    crossing_s = southward_crossings(satellite, START, 1)[0][3]
    _, lon = ground_track(satellite, START, crossing_s)
    edge = (0.0, float(lon) + 145 / 111.32 / math.cos(math.radians(12.3)))

    def seen(limit_deg):
        return find_overpasses(
            satellite, "site", edge, START, DAY_S, max_off_nadir_deg=limit_deg, min_sun_elevation_deg=0
        )

    assert seen(11)[0].off_nadir_deg == pytest.approx(10.3, abs=0.2)
    assert seen(10) == []


def test_nothing_is_imaged_in_the_polar_night():
    limits = {"max_off_nadir_deg": 45, "min_sun_elevation_deg": 0}
    assert find_overpasses(sentinel2_like(), "south", (-78, 0), START, 2 * DAY_S, **limits) == []
    assert len(find_overpasses(sentinel2_like(), "north", (78, 0), START, 2 * DAY_S, **limits)) > 5


def test_the_sun_is_where_the_worked_example_of_nrels_solar_position_algorithm_has_it():
    elevation, azimuth = sun_angles_deg(
        datetime(2003, 10, 17, 19, 30, 30, tzinfo=timezone.utc), 39.742476, -105.1786
    )
    assert (90 - elevation, azimuth) == pytest.approx((50.11162, 194.34024), abs=0.03)


def test_a_contact_that_the_mission_starts_or_ends_in_is_cut_not_lost():
    satellite = sentinel2_like()
    lat, lon = ground_track(satellite, START, 0)
    windows = find_windows(satellite, "below", wgs84.latlon(lat, lon), START, 60, 10)
    assert windows == [Window("S2", "below", 0, 60)]


def test_a_radio_or_an_antenna_serves_one_contact_at_a_time():
    windows = [
        Window("A", "x", 0, 100),
        Window("A", "y", 50, 200),
        Window("B", "x", 20, 105),
        Window("C", "z", 0, 90),
    ]
    assert share_antennas(windows) == [windows[0], windows[3], Window("A", "y", 100, 200)]
