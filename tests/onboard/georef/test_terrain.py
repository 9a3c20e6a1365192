import pickle
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ground.keypoints import build_database
from onboard import Position
from onboard.frames.position import LONLAT
from onboard.frames.tiling import tile_frame
from onboard.georef import KeypointDatabase, locate
from onboard.georef.heights import decode_heights, encode_heights, filled, overlay_heights, samples_across
from onboard.georef.terrain import bilinear
from onboard.model.cutter import Cutter
from tests.georef_scenes import (
    UTM,
    from_the_side,
    mountains,
    photograph,
    reference,
    roughly,
    through,
    tile_errors_px,
    worst_error_px,
    write_dem,
)

FIXTURE = Path(__file__).parents[2] / "fixtures" / "v2" / "terrain.keys"
GROUND, SHAPE = reference(), (500, 500)
SIDE = samples_across(10)
HILLS = mountains(6.7 * (np.arange(SIDE) + 1j * np.arange(SIDE)[:, None])).astype(np.float32)


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terrain")
    with build_database([GROUND], folder / "keys", dem=write_dem(folder / "dem.tif")) as built:
        yield built


@cache
def tilted(off_nadir_deg):
    source_of = from_the_side(mountains, off_nadir_deg)
    frame = photograph(GROUND, source_of, SHAPE)
    return roughly(replace(frame, position=through(UTM, lambda pixel: pixel + 60 + 60j))), source_of


@pytest.mark.parametrize("off_nadir_deg", [6, 25])
def test_finds_the_parallax_and_follows_the_terrain(database, off_nadir_deg):
    frame, source_of = tilted(off_nadir_deg)
    fix = locate(frame, database)
    errors, covered = tile_errors_px(fix, source_of, SHAPE)
    assert covered.all() and np.quantile(errors, 0.95) < 0.7 and errors.max() < 1.5
    assert fix.position.off_nadir_deg(SHAPE) == pytest.approx(off_nadir_deg, abs=0.5)
    row, column = np.indices(SHAPE)[:, ::37, ::41]
    back = pickle.loads(pickle.dumps(fix)).position.map_to_frame(*fix.position.frame_to_map(column, row))
    np.testing.assert_allclose(back, (column, row), atol=0.01)


def test_a_shore_that_has_moved_does_not_cost_the_ground_round_it(database):
    """A flood moves a river's banks, and that ground is what the pass is for."""
    frame, source_of = tilted(6)
    for top, left in product((120, 220, 320), repeat=2):
        counts = frame.counts.copy()
        counts[:, top : top + 64, left : left + 64] = frame.counts[:, top : top + 64, left + 4 : left + 68]
        fix = locate(replace(frame, counts=counts), database, partial=True)
        errors, covered = tile_errors_px(fix, source_of, SHAPE)
        assert covered[2:-2, 2:-2].all() and errors[covered].max() < 1.5, (top, left)


def test_a_stored_version_2_database_still_locates():
    frame, source_of = tilted(25)
    with KeypointDatabase.open(FIXTURE) as stored:
        assert stored.version == 2
        errors, covered = tile_errors_px(locate(frame, stored), source_of, SHAPE)
    assert covered.all() and np.quantile(errors, 0.95) < 0.7


def test_an_orthorectified_frame_keeps_a_plain_position(database):
    truth = photograph(GROUND, lambda pixel: pixel + 100 + 100j)
    fix = locate(roughly(truth), database)
    assert type(fix.position) is Position and worst_error_px(fix, truth) < 0.3


@pytest.mark.parametrize("in_place", [True, False])
def test_tiles_are_resampled_along_the_terrain(database, in_place):
    frame, _ = tilted(25)
    frame = frame if in_place else replace(frame, counts=np.asfortranarray(frame.counts))
    tiling, upright = tile_frame(frame, locate(frame, database).position, 10), tile_frame(GROUND, UTM, 10)
    cutter, band = Cutter(frame, tiling, with_cloud=False), np.array([0])
    truth = Cutter(GROUND, upright, with_cloud=False).window(np.arange(len(upright.tiles))).pixels(band)
    by_name = dict(zip(upright.tiles.ids(), truth, strict=True))
    likeness = [
        np.corrcoef(cutter.window(np.array([number])).pixels(band).ravel(), by_name[name].ravel())[0, 1]
        for number, name in enumerate(tiling.tiles.ids())
    ]
    assert len(likeness) > 180 and np.median(likeness) > 0.98 and min(likeness) > 0.9


def test_ground_of_unknown_height_is_not_covered_off_nadir(tmp_path):
    dem = write_dem(tmp_path / "dem.tif", lambda pixel: np.where(pixel.imag < 105, np.nan, mountains(pixel)))
    frame, source_of = tilted(25)
    with KeypointDatabase.open(FIXTURE) as stored:
        north = stored.within(-180, -90, 180, 90).lat.max() - 0.008
    with build_database([GROUND], tmp_path / "keys", dem=dem, region=(14, 46, 15, north)) as database:
        errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, SHAPE)
    assert errors[0].max() > 3 and covered[4:].all() and errors[covered].max() < 1.5


def test_a_coarse_model_is_not_trusted_among_the_crags_that_it_lacks(tmp_path):
    noise = np.random.default_rng(0).standard_normal((800, 800), np.float32)
    crags = sum(cv2.GaussianBlur(noise, (0, 0), sigma) * sigma**2 for sigma in (5, 10, 20))
    crags *= np.clip(np.arange(800) / 10 - 38, 0, 14)

    def heights_of(raster):
        return lambda p: mountains(p) / 2 + 450 + bilinear(raster[..., None], p.real + 80, p.imag + 80)[0]

    source_of = from_the_side(heights_of(crags), 25)
    frame = replace(photograph(GROUND, source_of, SHAPE), position=through(UTM, lambda p: p + 60 + 60j))
    dem = write_dem(tmp_path / "dem.tif", heights_of(cv2.GaussianBlur(crags, (0, 0), 12)))
    with build_database([GROUND], tmp_path / "keys", dem=dem) as database:
        errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, SHAPE)
    assert covered[:, :5].mean() > 0.9 and errors[covered].max() < 3 < errors.max()


def test_terrain_across_the_antimeridian(tmp_path):
    position = Position(LONLAT, (9e-5, 0, 179.97, 0, -9e-5, 0.03))
    ground, (frame, source_of) = replace(GROUND, position=position), tilted(25)
    dem = write_dem(tmp_path / "dem.tif", position=position)
    with build_database([ground], tmp_path / "keys", dem=dem) as database:
        fix = locate(replace(frame, position=position), database)
    errors, covered = tile_errors_px(fix, source_of, SHAPE, position)
    assert covered.all() and np.quantile(errors, 0.95) < 0.7


def test_heights_are_kept_to_metres_and_flat_land_costs_almost_nothing():
    cell_km2, code = 150, encode_heights(HILLS, 10)
    assert np.std(decode_heights(code, 10) - HILLS) < 4 and len(code) < 25 * cell_km2
    plain = 120 + np.random.default_rng(0).normal(0, 1, HILLS.shape).astype(np.float32)
    assert len(encode_heights(plain, 10)) < 1.5 * cell_km2


@settings(max_examples=15)
@given(st.floats(-450, 8500), st.sampled_from([0.5, 10, 30, 300]), st.integers(1, 15))
def test_any_height_and_any_void_come_back(level_m, gsd_m, void):
    heights = np.full((samples_across(gsd_m),) * 2, level_m, np.float32)
    heights[:void, 3:] = np.nan
    np.testing.assert_allclose(
        decode_heights(encode_heights(heights, gsd_m), gsd_m), heights, atol=max(gsd_m / 8, 1)
    )


@given(st.integers(0, 2000), st.binary(min_size=1, max_size=4))
def test_a_damaged_code_gives_heights_or_a_value_error(start, inserted):
    code = encode_heights(HILLS[:32, :32], 100)
    try:
        heights = decode_heights(code[: start % len(code)] + inserted + code[start % len(code) + 1 :], 100)
    except ValueError:
        return
    assert heights.shape == (32, 32) and not np.isinf(heights).any()


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 8)), min_size=1, max_size=6))
def test_a_void_takes_the_height_that_is_the_fewest_steps_away(known):
    heights, (row, column) = np.full((7, 9), np.nan, np.float32), np.indices((7, 9))
    for y, x in known:
        heights[y, x] = 9 * y + x
    from_row, from_column = np.divmod(filled(heights), 9)
    fewest = np.min([abs(row - y) + abs(column - x) for y, x in known], axis=0)
    np.testing.assert_array_equal(abs(row - from_row) + abs(column - from_column), fewest)


def test_overlaid_heights_keep_both_halves_and_a_repeat_changes_nothing():
    west, east = (
        encode_heights(np.where(side, HILLS, np.nan), 10)
        for side in (np.arange(SIDE) < 120, np.arange(SIDE) > 90)
    )
    both = overlay_heights(west, east, 10)
    assert np.std(decode_heights(both, 10) - HILLS) < 5 and overlay_heights(both, east, 10) == both
