from datetime import datetime, timezone

import cv2
import numpy as np
import pytest

from onboard.camera.sun import sun_angles_deg
from onboard.frames.bands import SIX_BANDS
from sim.camera import expose
from sim.orbit.passes import Overpass
from sim.places import Place
from sim.pointing import project
from sim.scenario import Camera
from sim.scene.generated import GeneratedGround
from sim.scene.samples import sample_changes, sample_frames

TIME = datetime(2025, 6, 1, 10, tzinfo=timezone.utc)
GROUND = GeneratedGround(45, 10, 256, 10, seed=0)
PERFECT = {
    "pointing_error_m": 0,
    "heading_error_deg": 0,
    "blur_px": 0,
    "noise_reflectance": 0,
    "band_shift_px": 0,
}


def shoot(heading_deg=193, cloud_share=0, seed=0, **flaws):
    overpass = Overpass("satellite", "site", 0, 0, heading_deg, 45, 180)
    place = Place("site", GROUND, cloud_share)
    return expose(Camera(**PERFECT | flaws), SIX_BANDS, place, overpass, TIME, np.random.default_rng(seed))


def offset_px(exposure, position, band=2):
    """How far the frame's content lies from the true ground, if it is placed at `position`."""
    placed = project(exposure.frame.reflectance()[band], position, GROUND.position, GROUND.shape)
    middle = np.s_[70:198, 70:198]
    window = cv2.createHanningWindow((128, 128), cv2.CV_32F)
    return np.array(
        cv2.phaseCorrelate(GROUND.look(TIME)[0][band][middle].copy(), placed[middle].copy(), window)[0]
    )


def test_flying_south_gives_a_north_up_frame():
    frame = shoot(180).frame
    assert frame.position.transform == pytest.approx(GROUND.position.transform, abs=1e-6)
    inner = np.s_[2:-2, 2:-2]
    assert np.corrcoef(frame.counts[3][inner].ravel(), GROUND.look(TIME)[0][3][inner].ravel())[0, 1] > 0.9999


@pytest.mark.parametrize("heading_deg", [13, 100, 193, 347])
def test_the_true_position_places_a_frame_and_the_believed_one_is_off_by_the_pointing_error(heading_deg):
    exposure = shoot(heading_deg, seed=3, pointing_error_m=100)
    believed, true = (
        np.array(p.frame_to_map(0, 0)) for p in (exposure.frame.position, exposure.true_position)
    )
    assert np.hypot(*(believed - true)) > 50
    assert offset_px(exposure, exposure.true_position) == pytest.approx([0, 0], abs=0.1)
    assert offset_px(exposure, exposure.frame.position) == pytest.approx(
        (believed - true) / [10, -10], abs=0.4
    )


def test_bands_are_misaligned_blurred_and_noisy_as_asked():
    shifted = shoot(band_shift_px=2)
    assert (
        np.hypot(
            *(offset_px(shifted, shifted.true_position, 0) - offset_px(shifted, shifted.true_position, 2))
        )
        > 1
    )
    sharp, blurred, noisy = (
        shoot(180, **flaw).frame.reflectance()[3, 20:-20, 20:-20]
        for flaw in ({}, {"blur_px": 2}, {"noise_reflectance": 0.01})
    )
    assert np.diff(blurred).std() < 0.6 * np.diff(sharp).std()
    assert (noisy - sharp).std() == pytest.approx(0.01, rel=0.05)


def test_cloud_is_bright_covers_its_share_on_average_and_casts_shadow():
    clear = shoot(180).frame.reflectance()
    exposures = [shoot(180, 0.3, seed) for seed in range(30)]
    assert np.mean([exposure.hidden.mean() for exposure in exposures]) == pytest.approx(0.3, abs=0.1)
    broken = min(exposures, key=lambda exposure: abs(exposure.hidden.mean() - 0.3))
    ratio = broken.frame.reflectance() / clear
    assert np.nanmedian(ratio[0][broken.hidden]) > 2
    assert (ratio[3][~broken.hidden] < 0.5).mean() > 0.02


def test_the_sample_flood_and_burn_have_the_indices_of_real_ones():
    *_, before, after = (frame.reflectance() for frame in sample_frames(size_px=256))
    changes = sample_changes(size_px=256)

    def index(image, first, second, mask):
        one, other = (image[SIX_BANDS.index(band)][mask] for band in (first, second))
        return np.median((one - other) / (one + other))

    assert (
        index(before, "green", "swir16", changes["flood"])
        < -0.2
        < 0.3
        < index(after, "green", "swir16", changes["flood"])
    )
    assert (
        index(after, "nir", "swir22", changes["fire"])
        < 0
        < 0.4
        < index(before, "nir", "swir22", changes["fire"])
    )
    assert [mask.mean() for mask in changes.values()] == pytest.approx([0.05, 0.05], abs=0.005)


def test_a_raw_camera_shows_the_same_ground_once_it_is_corrected():
    # The exposure is lit by this sun, and the correction works the sun out from the time and the place.
    overpass = Overpass("satellite", "site", 0, 0, 193, sun_angles_deg(TIME, 45, 10)[0], 180)
    clean, raw = (
        expose(
            Camera(**PERFECT, raw=raw),
            SIX_BANDS,
            Place("site", GROUND, 0),
            overpass,
            TIME,
            np.random.default_rng(0),
        ).frame
        for raw in (False, True)
    )
    counts = raw.sections.raw.counts
    assert counts.max() <= 4095 and counts.shape[1] >= clean.shape[0] + 99
    assert np.nanmedian(np.abs(raw.reflectance()[:, : clean.shape[0]] - clean.reflectance())) < 0.002


def test_high_ground_leans_across_the_track_by_its_height_and_the_angle():
    heights_m = np.zeros(GROUND.shape, np.float32)
    heights_m[40:230, 40:230] = 300
    overpass = Overpass("satellite", "site", 0, 20, 180, 45, 180)
    place = Place("site", GROUND, 0, heights_m=heights_m)
    exposure = expose(Camera(**PERFECT), SIX_BANDS, place, overpass, TIME, np.random.default_rng(0))
    lean_px = (300 - heights_m.mean()) * np.tan(np.radians(20)) / 10
    seen_px = offset_px(exposure, exposure.frame.position)
    assert np.abs(seen_px) == pytest.approx((lean_px, 0), abs=0.2)
    level, true = (each.frame_to_map(136, 136) for each in (exposure.frame.position, exposure.true_position))
    assert np.subtract(level, true) / 10 == pytest.approx(seen_px * (1, -1), abs=0.2)
