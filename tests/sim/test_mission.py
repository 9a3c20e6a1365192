from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from ground.imagery import write_frame
from onboard import Frame
from onboard.errors import InputError
from sim.flight.mission import fly
from sim.flight.summary import summarise
from sim.report.findings import list_findings
from sim.scene.samples import sample_changes, sample_frames
from sim.timetable import make_plan, read_scenario
from sim.variations import run_sweep
from tests.sim.missions import ALONE, SMALL, write_scenario

EVENT = SMALL[SMALL.index("[[events]]") : SMALL.index("[[stations]]")]
BARE = "[onboard]\nfill_link = false\n"
POLE = "[[stations]]\nname = 'Pole'\nlat_deg = 78\nlon_deg = 15\nrate_kbit_s = 5\n"
SITE = "lat_deg = 45.05\nlon_deg = 10.6\nsize_px = 256"


def summary_of(folder, text=ALONE, *replacements):
    return summarise(fly(make_plan(read_scenario(write_scenario(folder, text, *replacements)))))


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return fly(make_plan(read_scenario(write_scenario(tmp_path_factory.mktemp("small")))))


def test_frames_are_located_on_board(flight):
    assert [view.located for view in flight.views] == [True] * 4
    assert max(view.error_m for view in flight.views) < 10


def test_the_flood_comes_down_at_the_first_contact_after_it_is_seen(flight):
    summary = summarise(flight)
    (event,), (delays,) = summary["events"], summary["policies"]["tilewatch"]["events"]
    seen_hour = next(frame["hour"] for frame in summary["frames"] if frame["hour"] > event["hour"])
    contact = next(contact for contact in summary["contacts"] if contact["hour"] > seen_hour)
    assert event["hour"] + event["first_seen_h"] == pytest.approx(seen_hour)
    assert 0 < event["hour"] + delays["alert_h"] - contact["hour"] < contact["duration_s"] / 3600
    assert event["seen_km2"] == pytest.approx(0.58, abs=0.02)
    assert delays["half_h"] < delays["alert_h"] + contact["duration_s"] / 3600
    selected = {(view.number, index) for view in flight.views for index in np.flatnonzero(view.selected)}
    assert set(flight.ledgers["tilewatch"].arrival_s) > selected
    assert list(event["wait_h"]) == ["no_pass", "processing", "no_contact", "queue"]
    assert event["wait_h"]["no_pass"] == pytest.approx(event["first_seen_h"])
    assert sum(event["wait_h"].values()) == pytest.approx(delays["alert_h"])


def test_spare_link_carries_the_next_best_tiles_and_delays_no_alert(tmp_path, flight):
    filled = summarise(flight)["policies"]["tilewatch"]
    bare = summary_of(tmp_path, ALONE + BARE)["policies"]["tilewatch"]
    assert bare["received_tiles"] == bare["alarms"] < filled["received_tiles"] / 2
    assert filled["events"][0]["alert_h"] == pytest.approx(bare["events"][0]["alert_h"], abs=0.01)


def test_the_perfect_order_is_the_limit_and_looking_for_change_beats_not_looking(flight):
    policies = summarise(flight)["policies"]
    needed = {name: policy["needed_bytes"]["90"] for name, policy in policies.items()}
    assert needed["perfect"] == min(needed.values())
    assert 2 * max(needed["tilewatch"], needed["index"]) < min(
        needed["fifo"], needed["cloud"], needed["random"]
    )
    assert (policies["perfect"]["delivered_share"], policies["perfect"]["unchanged_tiles"]) == (1, 0)


def test_first_in_first_out_keeps_the_order_and_no_contact_carries_more_than_it_can(flight):
    arrivals = flight.ledgers["fifo"].arrival_s
    every_tile = [(view.number, index) for view in flight.views for index in range(len(view.tiles))]
    assert len(flight.views[0].tiles) < len(arrivals) < len(every_tile)
    assert sorted(arrivals) == every_tile[: len(arrivals)]
    for ledger in flight.ledgers.values():
        assert all(
            np.less_equal(ledger.contact_bytes, [contact.capacity_bytes for contact in flight.plan.contacts])
        )


def test_raw_tilted_strips_over_hills_are_located_and_bring_the_flood_down(tmp_path):
    hills = "cloud_share = 0\n", "cloud_share = 0\nrelief_m = 300\n[camera]\nraw = true\n"
    summary = summary_of(tmp_path, ALONE, hills)
    for frame in summary["frames"]:
        assert frame["off_nadir_deg"] > 8 and frame["position_error_m"] < 5
    assert [frame["scored_tiles"] > 55 for frame in summary["frames"]] == [False, True, True, True]
    assert [frame["selected_tiles"] > 4 for frame in summary["frames"][:3]] == [False, False, True]


def test_lost_packets_are_sent_again(tmp_path):
    fast = ("2.4", "50")
    clean, lossy = (
        summary_of(tmp_path, ALONE + BARE, swap)["policies"]["tilewatch"]
        for swap in (fast, ("2.4", "50\npacket_loss = 0.2"))
    )
    assert clean["lost_packets"] == 0 < lossy["lost_packets"]
    assert lossy["sent_bytes"] > clean["sent_bytes"]
    assert lossy["delivered_share"] == pytest.approx(clean["delivered_share"], abs=0.15)


def test_without_an_uplink_nothing_leaves_the_queue(tmp_path, flight):
    unheard = summary_of(tmp_path, ALONE, ("2.4", "2.4\nuplink = false"))["policies"]["tilewatch"]
    assert unheard["queue_bytes"][-1][1] == max(size for _, size in unheard["queue_bytes"])
    assert unheard["queue_bytes"][-1][1] > flight.ledgers["tilewatch"].queue_bytes[-1][1]


def test_the_queue_keeps_to_the_board_and_counts_what_it_drops(tmp_path):
    fifo = summary_of(tmp_path, f"compare = ['fifo']\n{SMALL}[board]\nqueue_mb = 0.2")["policies"]["fifo"]
    assert 0 < max(size for _, size in fifo["queue_bytes"]) <= 200_000
    assert fifo["dropped_tiles"] > 100


@pytest.mark.parametrize(
    ("old", "new", "cause", "finding"),
    [
        ("cloud_share = 0", "cloud_share = 1", "cloud", "0 of 4 frames were scored (4 with no fix)"),
        ("2025-06-03T", "2025-06-01T", "nothing_remembered", "had not been imaged before"),
        ("2.4", "2.4\n[camera]\nswath_km = 290", "board_missed", "4 frames because a frame does not fit"),
        ("2.4", "2.4\n[camera]\nblur_px = 9", "no_fix", "for want of a fix"),
        ("fill_link = false", "budget = '0%'", "not_selected", "outside the budget"),
        ("2.4", "2.4\nmin_elevation_deg = 89.9", "no_contact", "Nothing can be sent"),
        ("2.4", "2.4\n[board]\ncompress_tiles_per_s = 1e-6", "queue", "lacked the time to fill"),
    ],
)
def test_when_nothing_arrives_the_findings_say_why(tmp_path, old, new, cause, finding):
    summary = summary_of(tmp_path, ALONE + BARE, (old, new))
    assert summary["events"][0]["wait_h"][cause] > 12
    assert summary["policies"]["tilewatch"]["events"][0]["half_h"] is None
    assert finding in " ".join(list_findings(summary))


def test_the_baselines_get_their_best_case(tmp_path):
    text = f"compare = ['fifo', 'cloud']\n{SMALL}"
    overcast = summary_of(tmp_path, text, ("cloud_share = 0", "cloud_share = 1"))["policies"]
    assert overcast["cloud"]["sent_bytes"] == 0 < overcast["fifo"]["sent_bytes"]
    swamped = summary_of(tmp_path, text, ("2.4", "50\n[camera]\nswath_km = 290"))["policies"]
    ours, *blind = (policy["delivered_share"] for policy in swamped.values())
    assert ours == 0 and min(blind) > 0.9


def test_a_preloaded_memory_goes_up_in_pieces_and_finds_an_event_on_the_first_pass(tmp_path):
    text = f"compare = ['index']\n{SMALL}{BARE}memory = 'preloaded'"
    early = "2025-06-03T02", "2025-06-01T02"
    slow = "2.4", f"2.4\nuplink = false\n{POLE}uplink_kbit_s = 0.1"
    summary = summary_of(tmp_path, text, early, slow, ("days = 3.6", "days = 1"))
    (upload,), (event,) = summary["uploads"], summary["events"]
    assert summary["contacts"][1]["hour"] < upload["hour"] < summary["frames"][0]["hour"]
    assert event["hour"] < summary["frames"][0]["hour"] and "nothing_remembered" not in event["wait_h"]
    assert min(policy["delivered_share"] for policy in summary["policies"].values()) > 0.7
    deaf = summary_of(tmp_path, text, early, ("2.4", "2.4\nuplink = false"), ("days = 3.6", "days = 1"))
    assert deaf["uploads"][0]["hour"] is None and "nothing_remembered" in deaf["events"][0]["wait_h"]


def test_a_shared_memory_lets_one_satellite_score_what_only_another_has_seen(tmp_path):
    def first_frame_of_the_second(memory):
        pair = "561", "561\n[[satellites]]\nname = 'Second'\naltitude_km = 561\ndescending_time = 15:20:00"
        station = "2.4", f"2.4\n{POLE}"
        text = f"{ALONE}{BARE}memory = '{memory}'"
        frames = summary_of(tmp_path, text, pair, station, ("days = 3.6", "days = 1"), (EVENT, ""))["frames"]
        return next(frame for frame in frames if frame["satellite"] == "Second")

    assert first_frame_of_the_second("own")["scored_tiles"] == 0
    assert first_frame_of_the_second("shared")["scored_tiles"] > 40


def test_a_request_brings_a_quiet_site_down_once_it_has_gone_up(tmp_path):
    text = f"{ALONE}{BARE}[[commands]]\ntime = 2025-06-01T15:00:00Z\nrequest = 'Valley'"
    summary = summary_of(tmp_path, text, (EVENT, ""), ("2.4", "50"))
    (upload,), ours = summary["uploads"], summary["policies"]["tilewatch"]
    contact = next(contact for contact in summary["contacts"] if contact["hour"] > 15)
    assert upload["hour"] == pytest.approx(contact["hour"], abs=0.01)
    assert ours["received_tiles"] >= summary["frames"][1]["tiles"] > 4 * ours["false_alarms"]
    with pytest.raises(InputError, match="Did you mean `Valley`"):
        summary_of(tmp_path, text, ("request = 'Valley'", "request = 'Vally'"))


def test_rasters_bring_their_own_place_dates_and_labels(tmp_path):
    (tmp_path / "event" / "S2").mkdir(parents=True)
    (tmp_path / "event" / "changes").mkdir()
    frames = sample_frames(size_px=256, passes=2)
    for frame, day in zip(frames, (-1, 1.9), strict=True):
        dated = replace(frame, time=frames[0].time + timedelta(days=day))
        write_frame(tmp_path / "event" / "S2" / f"{dated.time:%F}.tif", dated)
    mask = np.logical_or(*sample_changes(size_px=256).values())
    labels = Frame(mask[None].astype(np.uint8), ["mask"], nodata=None, position=frames[0].position)
    write_frame(tmp_path / "event" / "changes" / "2025-06-03.tif", labels)

    summary = summary_of(tmp_path, ALONE, (SITE, "rasters = 'event'"), (EVENT, ""))

    (event,) = summary["events"]
    assert (event["time"][:10], event["injected"]) == ("2025-06-03", False)
    assert event["area_km2"] == pytest.approx(mask.sum() / 1e4, rel=0.05)
    assert summary["policies"]["tilewatch"]["delivered_share"] > 0.8
    with pytest.raises(InputError, match="has its own position"):
        summary_of(tmp_path, ALONE, ("size_px = 256", "rasters = 'event/S2/*.tif'"))


def test_a_real_wildfire_is_delivered(tmp_path, data_dir):
    site = f"rasters = '{data_dir}/events/test/fires/lidia-20250108'\ndates = [2025-05-01, 2025-06-03]"
    text = f"{ALONE}[camera]\ngsd_m = 20\nmax_off_nadir_deg = 60"
    summary = summary_of(tmp_path, text, (SITE, site), (EVENT, ""), ("2.4", "100"))
    assert summary["policies"]["tilewatch"]["delivered_share"] > 0.5


def test_a_sweep_gives_the_same_rows_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    scenario = read_scenario(
        write_scenario(tmp_path, f"{SMALL}[sweep]\nbudget = ['2%', '30%']\naggregate = ['avg']")
    )
    small, large = local = run_sweep(scenario, None)
    assert (small["budget"], small["aggregate"]) == ("2%", "avg")
    assert small["delivered_share"] < large["delivered_share"]
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", protocol="tcp", **options) as cluster:
        assert run_sweep(scenario, cluster.scheduler_address) == local
