"""`plan` and `simulate` fly the same file, with a profile that is measured on the same generated ground."""

from datetime import timedelta

import numpy as np
import pytest

from ground.evaluation.haystack.flights import Trial
from ground.evaluation.haystack.profiling import measured_profile
from ground.evaluation.haystack.search import search
from ground.labels.labelled_events import find_events
from ground.labels.quiet_places import find_quiet_places
from onboard.model.bundle import Bundle
from sim.camera import expose
from sim.flight.mission import fly
from sim.flight.summary import summarise
from sim.planning.planner import answer, read_plan_scenario
from sim.pointing import project
from sim.scene.generated import MARGIN_PX
from sim.timetable import make_plan
from tests.labelled_events import SIX, write_raster
from tests.sim.missions import ALONE, write_scenario

AGREEMENT = 0.15
MISSION = (
    ALONE.replace("area_km2 = 0.58", "area_km2 = 1.2")
    + '[plan]\nprofile = "profile.json"\nflood_days = 1e6\nseeds = 5\n'
)


def measure_profile(mission, folder):
    """From the camera's own pictures, resampled onto the site's tiles as the runtime would."""
    (place,), scenario, rng = mission.places, mission.scenario, np.random.default_rng(0)
    camera = scenario.camera.model_copy(update={"pointing_error_m": 0})
    ground, (change,), site = (
        place.ground,
        place.changes,
        np.s_[..., MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX],
    )

    event = folder / "events" / f"{scenario.events[0].hazard}s" / "event"
    for path, days in ((folder / "quiet" / "site", range(-8, 0)), (event / "S2", (-2, -1, 1))):
        for time in (change.time + timedelta(days=day) for day in days):
            seen = expose(camera, mission.bands, place, mission.shots[0].overpass, time, rng)
            bands = seen.frame.counts.astype(np.float32)
            counts = [project(band, seen.true_position, ground.position, ground.shape) for band in bands]
            write_raster(path / f"{time:%F}.tif", np.rint(counts)[site].astype(np.uint16), SIX)
    write_raster(event / "changes" / f"{time:%F}.tif", change.mask[None][site].astype(np.uint8))
    trial = Trial({"default": Bundle.load()}, band_sets=("all bands",), priced=True)
    haystacks = search(find_events(folder / "events"), find_quiet_places(folder / "quiet"), trial)
    measured_profile(haystacks, trial).save(folder / "profile.json")


@pytest.mark.parametrize(
    ("hazard", "rate_kbit_s", "fill_link"),
    [("flood", 64, "false"), ("fire", 0.3, "false"), ("fire", 2.4, "true")],
)
def test_delay_and_bytes_agree(tmp_path, hazard, rate_kbit_s, fill_link):
    text = f"{MISSION}[onboard]\nfill_link = {fill_link}\n"
    changes = ('"flood"', f'"{hazard}"'), ("= 2.4", f"= {rate_kbit_s}"), ("days = 3.6", "days = 4.6")
    scenario = read_plan_scenario(write_scenario(tmp_path, text, *changes))
    mission = make_plan(scenario)
    measure_profile(mission, tmp_path)
    # A generated event's area is only near the one asked for, and both must be judged on the same.
    area_km2 = mission.places[0].changes[0].mask.sum() * scenario.camera.gsd_m**2 / 1e6
    scenario = read_plan_scenario(
        write_scenario(tmp_path, text, *changes, ("km2 = 1.2", f"km2 = {area_km2}"))
    )
    flown, planned = summarise(fly(mission))["policies"]["tilewatch"], answer(scenario)[1]
    pairs = {
        "alert_h": (planned["events"][0]["alert_h"]["value"], flown["events"][0]["alert_h"]),
        "half_h": (planned["events"][0]["half_pictured_h"]["value"], flown["events"][0]["half_h"]),
        "bytes": (planned["delivery"]["sent_bytes_per_day"]["value"] * scenario.days, flown["sent_bytes"]),
    }
    print({name: f"{ours / theirs - 1:+.1%}" for name, (ours, theirs) in pairs.items()})
    for ours, theirs in pairs.values():
        assert theirs and ours == pytest.approx(theirs, rel=AGREEMENT)
