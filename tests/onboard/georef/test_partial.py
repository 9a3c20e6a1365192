from dataclasses import asdict, replace

import numpy as np
import pytest

from ground.keypoints import build_database
from onboard.georef import Fix, locate
from tests.georef_scenes import (
    UTM,
    from_the_side,
    mountains,
    photograph,
    reference,
    roughly,
    texture,
    through,
    tile_errors_px,
)

GROUND, SHAPE = reference(820, 1120), (700, 1000)
WRONG_PX = 3


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with build_database([GROUND], tmp_path_factory.mktemp("keys") / "keys") as built:
        yield built


def seen(source_of, shape=SHAPE, ground=GROUND):
    frame = photograph(ground, source_of, shape)
    return roughly(replace(frame, position=through(UTM, lambda pixel: pixel + 60 + 60j)), 40 - 50j, 1, 1.01)


def level(pixel):
    return pixel + 60 + 60j


def test_a_whole_fix_covers_the_frame_and_nothing_else(database):
    frame = seen(level)
    whole, partial = locate(frame, database), locate(frame, database, partial=True)
    assert whole == partial and partial.covered_share == 1
    assert partial.covers([0, 1000, 500, -20, np.nan], [0, 700, 720, 5, 5]).tolist() == [
        True,
        True,
        False,
        False,
        False,
    ]
    assert partial.covers(np.arange(3), np.arange(2)[:, None]).shape == (2, 3) and partial.covers(5, 5)
    assert list(asdict(whole)) == ["position", "inliers", "residual_px", "reason"]
    assert not replace(partial, inliers=1).covers(-20, 5)
    assert not Fix(None).covers([1, 2], 3).any() and Fix(None).covered_share == 0


@pytest.mark.parametrize("partial", [False, True])
def test_misregistration_of_a_pixel_is_not_taken_for_relief(database, partial):
    rng = np.random.default_rng(3)
    offsets = (rng.uniform(-1.1, 1.1, (6, 8)) + 1j * rng.uniform(-0.65, 0.65, (6, 8))) * np.exp(1j)

    def patchwork(pixel):
        return level(pixel) + offsets[pixel.imag.astype(int) // 180 % 6, pixel.real.astype(int) // 180 % 8]

    errors, covered = tile_errors_px(locate(seen(patchwork), database, partial=partial), patchwork, SHAPE)
    assert covered.all() and errors.max() < 2


@pytest.mark.parametrize("off_nadir_deg", [5, 8])
def test_unknown_relief_is_never_trusted_where_it_is_wrong(database, off_nadir_deg):
    source_of = from_the_side(mountains, off_nadir_deg)
    frame = seen(source_of)
    assert "--dem" in locate(frame, database).reason
    errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, SHAPE)
    assert not (covered & (errors > WRONG_PX)).any()


def test_a_lone_hill_is_noticed_in_a_large_frame(tmp_path):
    ground, shape = reference(1320, 1320), (1200, 1200)
    with build_database([ground], tmp_path / "keys") as database:
        for summit in (350 + 500j, 800 + 420j, 560 + 900j):
            source_of = from_the_side(lambda p, at=summit: 900 + 200 * np.exp(-((abs(p - at) / 85) ** 2)), 15)
            frame = seen(source_of, shape, ground)
            errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, shape)
            assert covered.mean() > 0.2 and errors[covered].max() < WRONG_PX < errors.max()


@pytest.mark.parametrize("matchable", [True, False])
def test_a_plain_is_kept_beside_unknown_mountains(database, matchable):
    source_of = from_the_side(lambda p: 900 + np.clip(p.real / 80 - 10, 0, 1) * (mountains(p) - 500), 20)
    frame = seen(source_of)
    if not matchable:  # as slopes are that are distorted beyond recognition
        frame.counts[0, :, 735:] = 0.8 * texture(700, 265, 3) + 300
    assert not locate(frame, database).fixed
    errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, SHAPE)
    assert covered[:, :16].mean() > 0.9 and errors[covered].max() < 1.5


@pytest.mark.parametrize(
    ("count", "columns"), [(300, slice(300, 700)), (300, slice(650, None)), (7000, slice(650, None))]
)
def test_a_flood_or_a_cloud_is_bridged(database, count, columns):
    frame = seen(level)
    frame.counts[0, 150:, columns] = np.random.default_rng(0).poisson(
        count, frame.counts[0, 150:, columns].shape
    )
    errors, covered = tile_errors_px(locate(frame, database, partial=True), level, SHAPE)
    assert covered.all() and errors.max() < 0.5


def test_a_drifting_strip_that_crosses_the_sea_keeps_its_land(tmp_path):
    ground, shape = reference(3000, 420), (2880, 320)

    def source_of(pixel):
        return pixel + 50 + 50j + 6 * np.sin(pixel.imag / 350) + 4j * np.cos(pixel.imag / 500)

    frame = seen(source_of, shape, ground)
    frame.counts[0, 800:2080] = 300
    with build_database([ground], tmp_path / "keys") as database:
        assert "too little of the frame" in locate(frame, database).reason
        errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, shape)
    assert covered[1:25].all() and covered[65:-1].all() and not covered[40:50].any()
    assert errors[covered].max() < WRONG_PX


def test_a_wide_stretch_with_drift_and_perspective(tmp_path):
    ground, shape = reference(640, 3000), (512, 2880)

    def source_of(pixel):
        return level(pixel) + 5e-6 * (pixel.real - 1440) ** 2 + 2 * np.sin(pixel.imag / 150)

    with build_database([ground], tmp_path / "keys") as database:
        errors, covered = tile_errors_px(
            locate(seen(source_of, shape, ground), database, partial=True), source_of, shape
        )
    assert covered.mean() > 0.98 and errors[covered].max() < 1


def test_a_wide_stretch_does_not_take_ridges_for_drift(tmp_path):
    ground, shape = reference(640, 3000), (512, 2880)

    def ridges(pixel):
        return 900 + 120 * np.sin(pixel.real / 170)

    source_of = from_the_side(ridges, 20)
    frame = seen(source_of, shape, ground)
    frame.counts[0, :, 2000:] = 300
    with build_database([ground], tmp_path / "keys") as database:
        errors, covered = tile_errors_px(locate(frame, database, partial=True), source_of, shape)
    assert not (covered & (errors > WRONG_PX)).any()


def test_reversed_contrast(database):
    frame = seen(level)
    frame.counts[0] = np.where(
        np.indices(SHAPE).sum(axis=0) // 90 % 2, frame.counts[0], 2600 - frame.counts[0].clip(0, 2500)
    )
    errors, covered = tile_errors_px(locate(frame, database), level, SHAPE)
    assert covered.all() and errors.max() < 0.5


def test_faint_matches_that_agree_give_a_fix(database):
    frame = seen(level)
    frame.counts[0] += (1.2 * texture(*SHAPE, 7)).astype(np.uint16)
    errors, covered = tile_errors_px(locate(frame, database, partial=True), level, SHAPE)
    assert covered.mean() > 0.3 and errors[covered].max() < 1.5
