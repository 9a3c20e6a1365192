from datetime import timedelta

import numpy as np
import pytest

from onboard import Runtime
from onboard.camera import correct
from sim.camera import made_up_camera
from tests.onboard.toy import TOY_BUNDLE
from tests.raw_frames import BANDS, JUNE, NIGHT, OCTOBER, PLACE, clean, fields, raw_of

GROUND = fields(352, 256)
CAMERA = made_up_camera(BANDS, 256, 60, np.random.default_rng(4))


@pytest.fixture
def runtime():
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        runtime.process(seen(GROUND, JUNE))
        yield runtime


def seen(ground, time, **faults):
    return correct(raw_of(clean(ground, time), CAMERA, noise_counts=2, **faults), CAMERA)


def codes(result):
    return [note.code for note in result.notes]


def dimmer_nir(share):
    return GROUND * np.array([1, 1, 1, share], np.float32)[:, None, None]


def test_the_same_ground_under_a_lower_sun_is_no_change(runtime):
    result = runtime.process(seen(GROUND, OCTOBER))
    assert result.counts()["scored"] >= 72
    assert not result.selected.any()
    assert not result.notes


def test_a_night_frame_is_skipped_and_counted(runtime):
    before = runtime.status()["memory"]
    result = runtime.process(seen(GROUND, NIGHT))
    with runtime.strip(BANDS, camera=CAMERA, time=NIGHT, position=PLACE) as strip:
        strip.push(np.full((4, 100, 256), 150, np.uint16))
    for each in (result, *strip.results):
        assert (codes(each), set(each.status)) == (["night"], {"nodata"})
    assert runtime.state.store.counters["frames_night"] == 2
    assert runtime.status()["memory"] == before


def test_a_gain_that_has_fallen_is_told(runtime):
    result = runtime.process(seen(dimmer_nir(0.75), OCTOBER))
    (note,) = (note for note in result.notes if note.code == "gain_drift")
    assert (note.values["band"], note.values["change"]) == ("nir", pytest.approx(-0.25, abs=0.01))
    assert runtime.state.store.counters["frames_gain_drift"] == 1


def test_haze_is_no_drift_and_does_not_hide_one(runtime):
    haze = np.array([0.03, 0.02, 0.012, 0.002], np.float32)[:, None, None]
    assert "gain_drift" not in codes(runtime.process(seen(GROUND + haze, JUNE + timedelta(1))))
    with Runtime.open(None, TOY_BUNDLE) as other:
        other.process(seen(GROUND, JUNE))
        mottle = np.kron(np.random.default_rng(0).normal(1, 0.04, (11, 8)), np.ones((32, 32), np.float32))
        result = other.process(seen(dimmer_nir(0.75) * mottle + haze, JUNE + timedelta(1)))
    assert [note.values["band"] for note in result.notes if note.code == "gain_drift"] == ["nir"]


def test_a_slow_drift_adds_up(runtime):
    results = [runtime.process(seen(dimmer_nir(0.96**step), JUNE + timedelta(step))) for step in (1, 2, 3)]
    assert ["gain_drift" in codes(result) for result in results] == [False, False, True]


def test_the_harvest_is_no_drift(runtime):
    autumn = GROUND.copy()
    autumn[3] = np.minimum(autumn[3], 0.2)
    assert "gain_drift" not in codes(runtime.process(seen(autumn, OCTOBER)))


def test_offsets_far_from_the_calibration_are_told(runtime):
    result = runtime.process(seen(GROUND, OCTOBER, drift_px=np.array([(0, 0), (0, 0), (0, 0), (3, 4)])))
    assert codes(result) == ["offset_drift"]
    assert result.notes[0].values["drift_px"] == pytest.approx(5, abs=0.2)
    lost = runtime.process(
        seen(GROUND, OCTOBER + timedelta(1), drift_px=np.array([(0, 0), (0, 0), (0, 0), (25, 0)]))
    )
    assert "offsets_unconfirmed" in codes(lost)


def test_clear_ground_that_saturates_is_told():
    raw = raw_of(clean(GROUND), CAMERA)
    raw.counts[3, :250] = 4095
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        assert "saturated" in codes(runtime.process(correct(raw, CAMERA)))
