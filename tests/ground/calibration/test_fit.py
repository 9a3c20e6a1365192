from dataclasses import replace

import cv2
import numpy as np
import pytest

from ground.calibration import calibrate
from onboard import InputError, NoAnswer, Position, TilewatchWarning
from sim.camera import made_up_camera
from tests.raw_frames import BANDS, JUNE, NIGHT, PLACE, clean, fields, raw_of, roughly, under_cloud

GROUND = fields(480, 224)
CAMERA = made_up_camera(BANDS, 224, 210, np.random.default_rng(2))
REFERENCE = clean(GROUND)


def spoilt(ground):
    """With a cloud, its shadow and some changed fields."""
    ground = under_cloud(ground, (70, 130), 45)
    ground[:, 270:330, 20:150] = fields(60, 130, seed=9)
    return ground


@pytest.fixture(scope="module")
def raw():
    return roughly(raw_of(clean(spoilt(GROUND)), CAMERA, noise_counts=3))


def test_every_figure_is_found_through_cloud_change_and_a_rough_position(raw):
    fitted = calibrate([raw], REFERENCE).camera
    assert (fitted.saturation, fitted.columns) == (4095, 224)
    for band, true in CAMERA.bands.items():
        found = fitted.bands[band]
        assert found.gain == pytest.approx(true.gain, rel=0.015)
        assert found.dark == pytest.approx(true.dark, abs=6)
        assert found.dead_columns == true.dead_columns
        assert (found.offset_rows, found.offset_columns) == pytest.approx(
            (true.offset_rows, true.offset_columns), abs=0.1
        )
        assert np.delete(found.flat / true.flat, true.dead_columns).std() < 0.005


def test_stuck_hot_and_blind_columns_are_dead_and_a_blind_one_gives_the_dark_level(raw):
    counts, rng, true = raw.counts.copy(), np.random.default_rng(0), CAMERA.bands["red"]
    counts[2, :, 30], counts[2, :, 31], counts[2, :, 90] = 900, 4095, rng.integers(1, 4000, 480)
    counts[2, :, 150] = rng.normal(true.dark, 3, 480)
    found = calibrate([replace(raw, counts=counts)], clean(GROUND + 0.02)).camera.bands["red"]
    assert found.dead_columns == sorted([30, 31, 90, 150, *true.dead_columns])
    assert found.dark == pytest.approx(true.dark, abs=1.5)


def test_a_night_frame_gives_the_dark_levels_where_haze_would_mislead(raw):
    night = np.array(
        [np.random.default_rng(0).normal(each.dark + 0.5, 2, (64, 224)) for each in CAMERA.bands.values()]
    )
    frames = [raw, replace(raw, counts=night.astype(np.uint16), time=NIGHT)]
    fitted = calibrate(frames, clean(GROUND + 0.02)).camera
    for band, true in CAMERA.bands.items():
        assert fitted.bands[band].mean_dark == pytest.approx(true.dark, abs=1)
        assert fitted.bands[band].gain == pytest.approx(true.gain, rel=0.015)


def test_a_coarser_reference_in_another_crs_serves(raw):
    coarse = np.array(
        [cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for plane in GROUND]
    )
    southern = Position("EPSG:32732", (20, 0, 480_000, 0, -20, 15_280_000))
    found, true = calibrate([raw], clean(coarse, position=southern)).camera.bands["nir"], CAMERA.bands["nir"]
    assert found.gain == pytest.approx(true.gain, rel=0.03)
    assert found.offset_rows == pytest.approx(true.offset_rows, abs=0.2)


def test_a_frame_that_does_not_match_is_left_out(raw):
    other = replace(raw_of(clean(fields(96, 224, seed=5)), CAMERA), name="other")
    with pytest.warns(TilewatchWarning, match="other: it does not match"):
        assert len(calibrate([other, raw], REFERENCE, max_rotation_deg=1.6, max_scale=0.01).used) == 1


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (clean(fields(480, 224, seed=5)), "does not match"),
        (clean(np.full_like(GROUND, 0.6)), "does not match"),
        (clean(GROUND[:, :, :130]), "of the blue band's columns"),
        (clean(GROUND[:, :48]), "agree with the reference"),
    ],
)
def test_thin_evidence_is_refused(reference, message):
    with pytest.raises(NoAnswer, match=message):
        calibrate([raw_of(REFERENCE, CAMERA)], reference, max_rotation_deg=0.1, max_scale=0.001)


def test_ground_that_has_grown_since_an_old_reference_is_refused():
    grown = GROUND.copy()
    grown[3] = 0.5 * GROUND[3] + 0.35 * fields(480, 224, seed=3)[3]
    frames, search = [raw_of(clean(grown), CAMERA)], {"max_rotation_deg": 0.1, "max_scale": 0.001}
    with pytest.raises(NoAnswer, match=r"is 731 days from the frames.* in the nir band"):
        calibrate(frames, clean(GROUND, JUNE.replace(year=2023)), **search)
    unchanged = calibrate([raw_of(REFERENCE, CAMERA)], clean(GROUND, JUNE.replace(year=2023)), **search)
    assert unchanged.reference_days == 731


def test_frames_and_references_that_cannot_serve_are_refused(raw):
    far = replace(PLACE, transform=(10, 0, 600_000, 0, -10, 5_280_000))
    for frames, reference, message in [
        ([raw], clean(GROUND, position=far), "does not cover the ground"),
        ([raw], clean(GROUND[:3], bands=BANDS[:3]), "has no nir band"),
        ([raw], clean(GROUND, position=None), "has no position"),
        ([replace(raw, time=None)], REFERENCE, "has no time"),
        ([replace(raw, time=JUNE.replace(hour=0))], REFERENCE, "time of day"),
        ([raw, replace(raw, counts=raw.counts[:, :, :100])], REFERENCE, "frames of one camera"),
    ]:
        with pytest.raises(InputError, match=message):
            calibrate(frames, reference)
