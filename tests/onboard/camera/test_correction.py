from dataclasses import replace
from datetime import datetime, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import Frame, InputError
from onboard.camera import BandFigures, Camera, correct
from onboard.camera.sun import sun_distance_au
from sim.camera import made_up_camera
from tests.raw_frames import BANDS, JUNE, NIGHT, OCTOBER, PLACE, clean, fields, raw_of

GROUND = fields(560, 200)
CAMERA = made_up_camera(BANDS, 200, 150, np.random.default_rng(1))
RAW = raw_of(clean(GROUND), CAMERA)
SEEN_BY_ALL = np.s_[:, 4:400, 8:-8]


class OnDisk:
    def __init__(self, array):
        self.shape, self.dtype, self._array, self.read_px = array.shape, array.dtype, array, 0

    def __getitem__(self, key):
        self.read_px += self._array[key].size
        return self._array[key].copy()


def plain(columns=None, **changes):
    return Camera(
        {band: BandFigures(**{"gain": 2e-4, "dark": 100} | changes) for band in BANDS}, columns=columns
    )


@pytest.mark.parametrize("time", [JUNE, OCTOBER])
def test_raw_counts_become_the_reflectance_of_the_ground_under_any_sun(time):
    error = np.abs(correct(raw_of(clean(GROUND, time), CAMERA), CAMERA).reflectance() - GROUND)[SEEN_BY_ALL]
    assert error.mean() < 0.0006
    assert np.quantile(error, 0.99) < 0.005


def test_the_sun_is_as_far_as_the_almanac_says_at_perihelion_and_aphelion():
    assert sun_distance_au(datetime(2025, 1, 4, 13, tzinfo=timezone.utc)) == pytest.approx(0.98333, abs=1e-4)
    assert sun_distance_au(datetime(2025, 7, 3, 20, tzinfo=timezone.utc)) == pytest.approx(1.01664, abs=1e-4)


def test_with_even_columns_and_whole_offsets_the_counts_are_the_cameras_own():
    camera = Camera(
        {**plain().bands, "nir": BandFigures(gain=3e-4, dark=71, offset_rows=120, offset_columns=-2)}
    )
    raw = raw_of(clean(GROUND), camera)
    counts = correct(raw, camera).counts[:]
    assert np.array_equal(counts[:3], raw.counts[:3])
    assert np.array_equal(counts[3, :-120, 2:], raw.counts[3, 120:, :-2])
    assert not counts[3, -110:].any()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 559), st.integers(1, 300), st.integers(0, 199), st.integers(1, 200), st.booleans())
def test_every_window_shows_what_the_whole_does(top, height, left, width, on_disk):
    window = np.s_[:, top : top + height, left : left + width]
    frame = correct(replace(RAW, counts=OnDisk(RAW.counts)) if on_disk else RAW, CAMERA)
    assert np.array_equal(frame.counts[window], correct(RAW, CAMERA).counts[:][window])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 520), st.integers(0, 560)), min_size=1, max_size=30))
def test_only_the_boxes_that_are_wanted_need_be_corrected(corners):
    raw = replace(RAW, counts=np.tile(RAW.counts, 3))
    counts = correct(raw, plain(600, dead_columns=[255, 256], offset_rows=3.3, offset_columns=-1.7)).counts
    boxes = np.array([(top, top + 37, left, left + 37) for top, left in corners])
    part, whole = counts.only(boxes, slice(9, 550), slice(5, 590)), counts[:, 9:550, 5:590]
    for top, bottom, left, right in np.maximum(boxes - np.array([9, 9, 5, 5]), 0):
        assert np.array_equal(part[:, top:bottom, left:right], whole[:, top:bottom, left:right])


def test_a_sixteen_bit_camera_neither_wraps_round_nor_turns_black_into_no_data():
    raw = Frame(np.tile(np.repeat([1, 65535], 20).astype(np.uint16), (4, 40, 1)), BANDS, time=JUNE)
    camera = plain(40, flat=[0.5] * 40, offset_columns=0.5)
    counts = correct(raw, replace(camera, sun_elevation_deg=60)).counts[:]
    assert (counts[..., :16] == 1).all() and (counts[..., 20:] == 65535).all()


def test_counts_are_sliced_as_an_array_is():
    counts = correct(RAW, CAMERA).counts
    whole = np.asarray(counts)
    for key in (2, np.s_[1, 5], np.s_[[3, 0], ::7, 50:3:-2], np.s_[:, 9:9], np.s_[1:3, -5:, 7]):
        assert np.array_equal(counts[key], whole[key])


def test_no_pixel_is_read_until_it_is_asked_for():
    counts = OnDisk(RAW.counts)
    correct(replace(RAW, counts=counts), CAMERA)
    assert counts.read_px == 0


def test_offsets_that_have_drifted_are_found_again():
    drift_px = np.array([(0, 0), (0.6, -0.4), (-1.3, 2.2), (4.5, -3.1)])
    raw = raw_of(clean(GROUND), CAMERA, drift_px)
    frame, fixed = correct(raw, CAMERA), correct(raw, replace(CAMERA, refine_offsets=False))
    for section in frame.sections.measured(frame.rows):
        assert np.abs(section.drift_px - drift_px).max() < 0.15
    error, unrefined = (np.abs(each.reflectance() - GROUND)[SEEN_BY_ALL].mean() for each in (frame, fixed))
    assert error < 0.001 < 0.01 < unrefined


def test_offsets_are_kept_over_open_sea():
    ground = GROUND.copy()
    ground[:, 256:] = np.random.default_rng(0).normal(0.03, 0.002, ground[:, 256:].shape)
    frame = correct(raw_of(clean(ground), CAMERA, np.array([(0, 0), (0, 0), (0, 0), (2, 0)])), CAMERA)
    assert frame.sections.measured(frame.rows)[-1].drift_px[3] == pytest.approx((2, 0), abs=0.15)
    sea = correct(raw_of(clean(ground[:, 256:]), CAMERA), CAMERA)
    assert not sea.sections.measured(sea.rows)[0].is_confirmed.any()


def test_a_lost_line_and_a_wide_run_of_dead_columns_are_no_data():
    camera = plain(200, dead_columns=[20, *range(100, 112)])
    raw = raw_of(clean(GROUND), camera)
    raw.counts[:, 300] = 0
    expected = np.ones(GROUND.shape, bool)
    expected[:, 300] = expected[:, :, 100:112] = False
    assert np.array_equal(correct(raw, camera).counts[:] > 0, expected)


def test_the_sun_is_followed_along_a_strip_that_flies_into_the_night():
    southward = replace(PLACE, transform=(10, 0, 480_000, 0, -1000, -4_000_000))
    raw = Frame(np.full((4, 4096, 40), 1100, np.uint16), BANDS, time=JUNE, position=southward)
    frame = correct(raw, plain())
    red = frame.reflectance()[2, :, 0]
    assert not frame.is_night
    assert red[2000] > 1.5 * red[0]
    assert np.isnan(red[-1])
    assert correct(replace(raw, time=NIGHT), plain()).is_night


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (
            replace(RAW, counts=RAW.counts[:, :, :150]),
            "150 columns wide, and the simulated camera is for 200",
        ),
        (replace(RAW, bands=("blue", "green", "red", "swir16")), "has the band swir16"),
        (replace(RAW, time=None), "has no time"),
        (replace(RAW, position=None), "has no position"),
        (replace(RAW, counts=RAW.counts * 16), "saturates at 4095"),
        (replace(RAW, counts=(RAW.counts // 64).astype(np.uint8)), "far under the dark level"),
    ],
)
def test_a_calibration_that_does_not_fit_the_frame_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        correct(frame, CAMERA).counts[:]


def test_a_stated_sun_serves_frames_with_no_time():
    raw = Frame(np.full((4, 32, 32), 600, np.uint16), BANDS)
    assert correct(raw, replace(plain(), sun_elevation_deg=30)).reflectance() == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": 5000}, "a gain of 5000"),
        ({"dark": -1}, "dark level that is no count"),
        ({"flat": [1.0] * 7}, "7 flat values for 8 columns"),
        ({"flat": [1.0] * 7 + [0.0]}, "List that column as dead"),
        ({"dead_columns": [8]}, "Give 0 to 7"),
        ({"offset_rows": float("nan")}, "an offset"),
    ],
)
def test_figures_that_no_camera_has_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        plain(8, **changes)
