"""report.html: the latest alerts on maps, and each satellite's health. It needs no network and no script."""

import math
from collections import Counter as Tally
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from typing import Any

import jinja2
import numpy as np

from ground.continents import outlines
from ground.receiver.archive import Archive, Bookmark
from ground.receiver.health import Housekeeping
from ground.receiver.logbook import Logbook
from ground.receiver.places import Place, places_of
from onboard.frames.grid import TILE_PX
from onboard.storage.counters import FAULTS, Counter

# The page shows the latest of everything, so that its cost does not grow with the mission.
LATEST_ALERTS, PLACES_SHOWN, LATEST_CONTACTS, LATEST_LINES = 2000, 12, 200, 20
_MAP_WIDTH, _MAP_HEIGHT = 1000, 380
_GRID_STEPS_DEG = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60)
_LEAST_HEIGHT_FOR_LAND_DEG = 10  # the sketch of the coasts is good to a degree or two
_LAST_SECOND = 253_402_300_799  # of the year 9999


def _degrees(value: float, sides: str) -> str:
    return f"{abs(round(value, 3)):g}\N{DEGREE SIGN} {sides[value < 0]}"


def _size(size_bytes: float) -> str:
    power = min(int(math.log(max(size_bytes, 1), 1024)), 4)
    return f"{size_bytes / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def _hazards(place: Place) -> list[str]:
    """The commonest, and then any others that a fifth of its alerts have."""
    counted = Tally(held.alert.hazard for held in place.held).most_common()
    return [counted[0][0], *(hazard for hazard, alerts in counted[1:] if 5 * alerts >= len(place.held))]


def _overview(places: Sequence[Place]) -> dict[str, Any] | None:
    """A map in plain longitude and latitude, just wide enough for all the places."""
    located = [(n, place, lonlat) for n, place in enumerate(places, 1) if (lonlat := place.lonlat)]
    if not located:
        return None
    lon, lat = np.transpose([lonlat for _, _, lonlat in located])
    lon = min(lon, lon % 360, key=np.ptp)  # places on both sides of the antimeridian stay together
    middle_lon, middle_lat = (lon.min() + lon.max()) / 2, (lat.min() + lat.max()) / 2
    squeeze = max(math.cos(math.radians(middle_lat)), 0.3)
    scale = 0.8 * min(_MAP_WIDTH / squeeze / max(np.ptp(lon), 0.1), _MAP_HEIGHT / max(np.ptp(lat), 0.1))

    def x_of(degrees: float) -> float:
        return round(float(_MAP_WIDTH / 2 + (degrees - middle_lon) * scale * squeeze), 1)

    def y_of(degrees: float) -> float:
        return round(float(_MAP_HEIGHT / 2 - (degrees - middle_lat) * scale), 1)

    step = next((step for step in _GRID_STEPS_DEG if step * scale * squeeze > 90), _GRID_STEPS_DEG[-1])
    meridians, parallels = (
        step * (round(middle / step) + np.arange(-8, 9)) for middle in (middle_lon, middle_lat)
    )
    marks = [
        {"number": n, "x": x_of(x), "y": y_of(y), "hazard": _hazards(place)[0], "alerts": len(place.held)}
        for (n, place, _), x, y in zip(located, lon, lat, strict=True)
    ]
    is_wide = _MAP_HEIGHT / scale >= _LEAST_HEIGHT_FOR_LAND_DEG
    coasts = [np.add(outline, (turn, 0)) for outline in outlines() for turn in (-360, 0, 360) if is_wide]
    return {
        "land": [" ".join(f"{x_of(x):.0f},{y_of(y):.0f}" for x, y in coast) for coast in coasts],
        "meridians": [(x_of(x), _degrees((float(x) + 180) % 360 - 180, "EW")) for x in meridians],
        "parallels": [(y_of(y), _degrees(float(y), "NS")) for y in parallels if abs(y) <= 90],
        "marks": marks[::-1],
    }


def _card(place: Place, archive: Archive) -> dict[str, Any]:
    best, lonlat = place.held[0].alert, place.lonlat
    return {
        "best": best,
        "hazards": _hazards(place),
        "where": f"{_degrees(lonlat[1], 'NS')}, {_degrees(lonlat[0], 'EW')}" if lonlat else "no position",
        "size_px": place.size_px,
        "width_km": best.gsd_m and place.size_px[0] * best.gsd_m / 1000,
        "area_km2": best.gsd_m and len(place.held) * (TILE_PX * best.gsd_m / 1000) ** 2,
        "picture": place.picture(archive),
        "squares": list(zip(place.held, place.tiles.ids(), place.corners_px.tolist(), strict=True)),
        "mosaics": sorted({held.mosaic for held in place.held if held.mosaic}),
        "received": sum(held.mosaic is not None for held in place.held),
    }


def _charts(history: Sequence[Housekeeping]) -> list[dict[str, Any]]:
    def levels(*keys: str) -> list[int]:
        return [sum(each.values.get(key, 0) for key in keys) for each in history]

    def gains(*counters: Counter) -> list[int]:
        totals = levels(*(counter.key for counter in counters))
        before = 0 if history[0].contact == 1 else totals[0]
        return [max(later - earlier, 0) for earlier, later in pairwise([before, *totals])]

    fill = [
        100 * each.values["queue_used_bytes"] / max(each.values["queue_limit_bytes"], 1) for each in history
    ]
    series = (
        ("Queue, % full", fill, False),
        ("Blocks of memory", levels(Counter.MEMORY_BLOCKS.key), False),
        ("Frames since the contact before", gains(Counter.FRAMES), False),
        ("Tiles acknowledged", gains(Counter.QUEUE_ACKNOWLEDGED), False),
        ("Tiles that found no room", gains(Counter.QUEUE_DROPPED, Counter.QUEUE_REFUSED), True),
        ("Faults", gains(*FAULTS), True),
    )
    contacts = [each.contact for each in history]
    return [
        {
            "title": title,
            "bars": list(zip(contacts, values, strict=True)),
            "top": max(values),
            "full": 100 if values is fill else max(values) or 1,
            "is_bad": is_bad,
        }
        for title, values, is_bad in series
    ]


def _satellite(source: int, logbook: Logbook) -> dict[str, Any]:
    history = logbook.housekeeping(source, LATEST_CONTACTS)
    now, before = (history[-1].values, history[-2:][0].values) if history else ({}, {})
    since_1970 = timedelta(seconds=min(now.get("frame_time_s", 0), _LAST_SECOND))
    return {
        "source": f"{source:08x}",
        "latest": history[-1] if history else None,
        "frame_time": since_1970 and datetime(1970, 1, 1, tzinfo=timezone.utc) + since_1970,
        "charts": _charts(history) if history else [],
        "counters": [(c, now[c.key], now[c.key] - before.get(c.key, 0)) for c in Counter if c.key in now],
        "faults": [(counter, now[counter.key]) for counter in FAULTS if now.get(counter.key)],
        "events": logbook.events(source, LATEST_LINES),
        "commands": logbook.commands(source, LATEST_LINES),
    }


def operators_page(archive: Archive) -> bytes:
    """Inside a transaction: the whole page."""
    latest = Bookmark(*(max(row - LATEST_ALERTS, 0) for row in archive.bookmark()))
    places = places_of(archive.alerts(latest))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ground.receiver", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        size=_size, number=lambda value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    )
    tiles, alerts, _ = archive.totals()
    return (
        templates.get_template("page.html")
        .render(
            tiles=tiles,
            alerts=alerts,
            alerts_shown=sum(len(place.held) for place in places),
            places=len(places),
            overview=_overview(places),
            map_size=(_MAP_WIDTH, _MAP_HEIGHT),
            cards=[_card(place, archive) for place in places[:PLACES_SHOWN]],
            satellites=[_satellite(source, archive.logbook) for source in archive.logbook.sources()],
        )
        .encode()
    )
