import math
from dataclasses import replace

import numpy as np
import pytest

from ground.keypoints import build_database
from onboard import InputError, Position, Runtime, StateError
from onboard.camera import correct
from onboard.frames.bands import SIX_BANDS
from onboard.frames.position import LONLAT
from onboard.model.model import REACH_TILES, Model
from onboard.pipeline import strip_results
from onboard.pipeline.strip_results import as_one
from sim.camera import made_up_camera
from sim.pointing import project, tilted
from sim.scene.relief import generate_heights, write_dem
from tests import raw_frames
from tests.onboard.toy import TOY_BUNDLE, day, flooded, frame, ground, utm

ROWS = 2100
BEFORE = ground(ROWS, 160)
AFTER = flooded(flooded(ground(ROWS, 160, seed=1), 200, 20, 400, 70), 1700, 60, 380, 90)


def turned(degrees, gsd_m=10, x=480_000):
    along, across = gsd_m * math.cos(math.radians(degrees)), gsd_m * math.sin(math.radians(degrees))
    return Position("EPSG:32633", (along, across, x + 3, across, -along, 5_120_007))


@pytest.fixture(autouse=True)
def far_sighted(monkeypatch):
    """A score depends on latents as far away as any bundle's may, and on its neighbours' scores."""

    def near(tiles, reach):
        side = 32 if tiles.gsd_m is None else 1
        rows, columns = (-(-values // side) for values in (tiles.row, tiles.column))
        apart = np.maximum(np.abs(rows[:, None] - rows), np.abs(columns[:, None] - columns))
        return (apart <= reach) & (tiles.zone[:, None] == tiles.zone)

    def context(self, tiles, encoded):
        own = encoded.latents[:, 0].astype(np.int64) * ~encoded.has_gap + 1000
        return (near(tiles, REACH_TILES - 1) @ own % 97 / 970).astype(np.float32)[:, None]

    def with_neighbours(self, tiles, scores):
        return (scores + near(tiles, 1) @ np.nan_to_num(scores).astype(np.float64) / 30).astype(
            np.float32
        ) / 2

    plain = Model.scorer
    monkeypatch.setattr(Model, "context", context)
    monkeypatch.setattr(Model, "with_neighbours", with_neighbours)
    monkeypatch.setattr(Model, "scorer", lambda *given: lambda a, b, *rest: plain(*given)(a, b, *rest) + b)


def pushed(runtime, counts, block_rows=128, bands=SIX_BANDS, **options):
    with runtime.strip(bands, **options) as strip:
        for top in range(0, counts.shape[1], block_rows):
            strip.push(counts[:, top : top + block_rows])
    return strip.results


def assert_same(whole, stretches, tolerance=1e-6):
    joined = as_one(stretches, None)
    assert joined.tiles.ids() == whole.tiles.ids()
    assert joined.status.tolist() == whole.status.tolist()
    np.testing.assert_allclose(joined.hazard_scores, whole.hazard_scores, atol=tolerance)
    for name in ("left", "top", "selected"):
        assert np.array_equal(getattr(joined, name), getattr(whole, name))


@pytest.mark.parametrize(
    ("position", "block_rows"),
    [
        (None, 100),
        (utm(), 1),
        (utm(y=5_120_130), 5000),
        (turned(13), 77),
        (turned(225), 128),
        (turned(-8, gsd_m=9), 300),
        (turned(30, x=728_000), 128),  # across the border of two zones
    ],
)
def test_a_strip_gives_the_tiles_and_scores_of_the_whole_frame(position, block_rows):
    with Runtime.open(None, TOY_BUNDLE) as at_once, Runtime.open(None, TOY_BUNDLE) as by_lines:
        for number, counts in enumerate((BEFORE, AFTER, AFTER)):
            whole = at_once.process(frame(counts, position=position, time=day(number)))
            stretches = pushed(by_lines, counts, block_rows, position=position, time=day(number))
            assert_same(whole, stretches)
        assert len(stretches) > 4
        assert by_lines.status()["queue"]["tiles"] == at_once.status()["queue"]["tiles"] > 0


@pytest.mark.parametrize("position", [utm(y=5_120_130), turned(13), turned(45)])
def test_a_tile_is_queued_within_a_thousand_lines(position):
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        pushed(runtime, BEFORE, position=position, time=day(0))
        with runtime.strip(SIX_BANDS, position=position, time=day(1)) as strip:
            for top in range(0, ROWS, 4):
                finished = len(strip.results)
                strip.push(AFTER[:, top : top + 4])
                for result in strip.results[finished:]:
                    assert top + 4 - result.top.min() <= 1000
            queued = sum(result.selected.sum() for result in strip.results)
            assert runtime.status()["queue"]["tiles"] == queued > 0


def test_raw_lines_with_bands_hundreds_of_rows_apart_are_scored_as_the_whole_frame():
    land = raw_frames.fields(1900, 128)
    camera = made_up_camera(raw_frames.BANDS, 128, 400, np.random.default_rng(0))
    camera = replace(
        camera, bands={**camera.bands, "green": replace(camera.bands["green"], offset_rows=-150.4)}
    )
    with Runtime.open(None, TOY_BUNDLE) as at_once, Runtime.open(None, TOY_BUNDLE) as by_lines:
        for time in (raw_frames.JUNE, raw_frames.JUNE.replace(day=16)):
            drift_px = np.array([(0, 0), (1, 0), (0, -1.5), (0.7, 0.7)])
            raw = raw_frames.raw_of(raw_frames.clean(land, time, turned(10)), camera, drift_px)
            whole = at_once.process(correct(raw, camera))
            assert_same(
                whole,
                pushed(by_lines, raw.counts, 90, raw.bands, camera=camera, time=time, position=raw.position),
            )
            land[:, 700:900] = land[:, 700:900].min(axis=(1, 2), keepdims=True)
    assert whole.counts()["scored"] > whole.counts()["nodata"] > 0


def test_a_located_strip_has_the_tiles_of_its_true_position_and_keeps_its_land_beyond_a_cloud(tmp_path):
    land = raw_frames.fields(2600, 352)
    build_database([raw_frames.clean(land, position=utm())], tmp_path / "keys", band="red")
    seen, true = raw_frames.clean(land[:, 100:2500, 40:310]), utm(480_400, 5_119_000)
    seen.counts[:, 900:1500] = 2500
    with Runtime.open(None, TOY_BUNDLE, keypoints=tmp_path / "keys", clouds="off") as runtime:
        stretches = pushed(runtime, seen.counts, bands=seen.bands, position=utm(480_700, 5_118_600))
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        expected = runtime.process(replace(seen, position=true))
    joined = as_one(stretches, None)
    assert len(set(joined.tiles.ids())) == len(joined.tiles)
    found = {
        name: top
        for name, top, status in zip(joined.tiles.ids(), joined.top, joined.status, strict=True)
        if status == "new"
    }
    for name, top in zip(expected.tiles.ids(), expected.top, strict=True):
        if not 850 < top < 1520:
            assert abs(found[name] - top) <= 1
    assert stretches[-1].fix.covers(100, 2300)
    assert stretches[-1].position.frame_to_map(100, 2300) == pytest.approx(
        true.frame_to_map(100, 2300), abs=10
    )


def test_a_strip_over_hills_is_placed_by_their_heights(tmp_path):
    land, true = raw_frames.fields(1500, 352), utm()
    heights_m = generate_heights(land.shape[1:], 10, 600, seed=0)
    dem = write_dem(tmp_path / "dem.tif", heights_m, true)
    build_database([raw_frames.clean(land, position=true)], tmp_path / "keys", band="red", density=4, dem=dem)
    leaning = tilted(true, true, heights_m, 20)
    seen = raw_frames.clean(np.array([project(plane, true, leaning, land.shape[1:]) for plane in land]))
    with Runtime.open(None, TOY_BUNDLE, keypoints=tmp_path / "keys", clouds="off") as runtime:
        stretches = pushed(runtime, seen.counts, bands=seen.bands, position=utm(480_300, 5_119_800))
    assert len(stretches) > 2 and sum(each.counts()["new"] for each in stretches) > 350
    for stretch in stretches:
        located = stretch.status == "new"
        middles = stretch.left[located] + 16, stretch.top[located] + 16
        misses_m = np.subtract(
            leaning.frame_to_map(*middles),
            true.frame_to_map(*true.from_crs(LONLAT, *stretch.tiles[located].lonlat())),
        )
        assert np.median(np.hypot(*misses_m)) < 15


def test_a_position_may_be_updated_along_the_way():
    with Runtime.open(None, TOY_BUNDLE) as runtime, runtime.strip(SIX_BANDS, position=utm()) as strip:
        for top in range(0, ROWS, 50):
            # It slips back by 3 px with each block, and from line 1000 on it lies 2 tiles further east.
            position = utm(480_000 + 640 * (top >= 1000), 5_120_000 - 9.4 * top)
            strip.push(BEFORE[:, top : top + 50], position=position)
    joined = as_one(strip.results, None)
    assert len(set(joined.tiles.ids())) == len(joined.tiles)
    assert set(joined.tiles.column[joined.top < 800]) == set(range(1500, 1505))
    assert set(joined.tiles.column[joined.top > 1000]) == set(range(1502, 1507))
    assert joined.tiles.row[joined.tiles.column == 1503].tolist() == list(range(-16_000, -16_000 + 61))


def test_an_interrupted_strip_keeps_its_finished_stretches_and_can_be_given_again(tmp_path):
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        pushed(runtime, BEFORE, position=utm(), time=day(0))
        pushed(runtime, AFTER, position=utm(), time=day(1))
        expected = runtime.status()["queue"]["tiles"]
    with Runtime.open(tmp_path, TOY_BUNDLE) as runtime:
        pushed(runtime, BEFORE, position=utm(), time=day(0))
        with pytest.raises(KeyboardInterrupt), runtime.strip(SIX_BANDS, position=utm(), time=day(1)) as strip:
            strip.push(AFTER[:, :1600])
            raise KeyboardInterrupt
    with Runtime.open(tmp_path, TOY_BUNDLE) as runtime:
        assert 0 < runtime.status()["queue"]["tiles"] < expected
        again = pushed(runtime, AFTER, position=utm(), time=day(1))
        assert sum(result.repeated for result in again) == len(strip.results) > 0
        assert runtime.status()["queue"]["tiles"] == expected


def test_a_share_holds_for_the_strip_though_no_stretch_has_a_whole_tile_of_it():
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        pushed(runtime, BEFORE, position=utm())
        assert as_one(pushed(runtime, AFTER, position=utm(), budget="1%"), None).selected.sum() == 3
        with pytest.raises(InputError, match="budget in bytes"):
            runtime.strip(SIX_BANDS, budget="2MB")


def test_a_cloud_mask_may_come_whole_or_with_the_lines():
    cloud = np.zeros((ROWS, 160), bool)
    cloud[700:1100] = True
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        whole = runtime.process(frame(BEFORE, cloud=cloud))
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        assert_same(whole, pushed(runtime, BEFORE, cloud=cloud))
    with Runtime.open(None, TOY_BUNDLE) as runtime, runtime.strip(SIX_BANDS) as strip:
        strip.push(BEFORE, cloud=cloud)
    assert_same(whole, strip.results)
    assert whole.counts()["cloudy"]


def test_results_that_were_put_away_come_back_the_same(monkeypatch):
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        whole = runtime.process(frame(BEFORE, position=utm()))
    monkeypatch.setattr(strip_results, "_HELD_TILES", 50)
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        results = pushed(runtime, BEFORE, position=utm())
    assert_same(whole, results)
    assert np.array_equal(np.concatenate([result.latents for result in results]), whole.latents)
    results.clear()
    assert results == []


def test_lines_that_do_not_continue_the_strip_are_refused_and_it_goes_on():
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        with runtime.strip(SIX_BANDS) as strip:
            strip.push(BEFORE[:, :40])
            strip.push(BEFORE[:, :0])
            for lines, options, message in [
                (BEFORE[:, 40:50, :100], {}, "100 columns"),
                (BEFORE[:5, 40:50], {}, "6 named bands"),
                (BEFORE[:, 40], {}, "band, row, column"),
                (BEFORE[:, 40:50] / 2, {}, "float64"),
                (BEFORE[:, 40:50], {"position": utm()}, "began with no position"),
                (BEFORE[:, 40:50], {"cloud": np.zeros((10, 160))}, "only some"),
            ]:
                with pytest.raises(InputError, match=message):
                    strip.push(lines, **options)
            strip.push(BEFORE[:, 40:64])
        assert len(strip.results[0].tiles) == 10
        with pytest.raises(StateError, match="finished"):
            strip.push(BEFORE[:, :1])
        with pytest.raises(InputError, match="missing the band"):
            runtime.strip(["red"])
