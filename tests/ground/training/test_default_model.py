from dataclasses import replace

import numpy as np
import pytest

from ground.imagery import read_frame, read_frames, read_mask
from ground.labels.labelled_events import find_events
from ground.labels.metrics import aurc
from onboard import Frame, Runtime
from onboard.frames.bands import SIX_BANDS
from onboard.model.bundle import DEFAULT_BUNDLE, Bundle
from sim.scene.samples import sample_changes, sample_frames
from tests.labelled_events import write_floods

pytest.importorskip("torch")

from export.blueprint import blueprint_of
from export.parity import fly_pair
from ground.training.cells.crops import AIR_REFLECTANCE
from ground.training.cells.scenes import six_bands
from ground.training.checkpoint import Checkpoint
from ground.training.recipe import load_recipe

NO_SWIR = SIX_BANDS[:4]


@pytest.fixture(scope="module")
def landscape():
    shares = {
        hazard: mask.reshape(16, 32, 16, 32).sum((1, 3)).ravel() for hazard, mask in sample_changes().items()
    }
    return [frame.counts for frame in sample_frames(passes=3)], shares


def last_result(views, bands, **options):
    with Runtime.open(None, **options) as runtime:
        for counts in views:
            result = runtime.process(Frame(counts[[SIX_BANDS.index(band) for band in bands]], bands))
    return result


def counts_of(path):
    return (six_bands(read_frame(path))[0] * 10_000).clip(1).astype(np.uint16)


def test_the_bundle_is_the_shipped_checkpoint_of_the_shipped_recipe(tmp_path):
    checkpoint, bundle = Checkpoint.load("default"), Bundle.load()
    assert checkpoint.recipe == load_recipe("default")
    assert checkpoint.step == checkpoint.recipe.steps
    assert DEFAULT_BUNDLE.stat().st_size < 200_000
    assert all(set(part.quiet) == set(part.changed) == set(bundle.hazards) for part in bundle.by_bands)
    frames, blueprint = find_events(write_floods(tmp_path, 1))[0].read()[0], blueprint_of(checkpoint)
    assert fly_pair(frames, bundle, "onnx") == pytest.approx(blueprint.scores(frames), abs=0.02)

    first, *later = (layer.weight.size for layer in blueprint.graph.layers)
    head = sum(weight.size for weight, _ in bundle.head_layers)
    assert 64 * first + 16 * (sum(later) + head) <= 150_000


@pytest.mark.parametrize(
    "bands", [SIX_BANDS, SIX_BANDS[:3], NO_SWIR, ("green", "nir", "swir16")], ids="+".join
)
def test_a_generated_flood_and_burn_rank_first_and_then_look_normal(landscape, bands):
    views, changed_px = landscape
    assert aurc(last_result(views, bands).scores, sum(changed_px.values())) > 0.8
    assert last_result([views[-1], views[-1] + 1], bands).scores.max() < 0.05


@pytest.mark.parametrize("bands", [SIX_BANDS, ("green", "nir", "swir16"), (*NO_SWIR, "swir22")], ids="+".join)
def test_the_hazard_is_told_by_the_pixels_with_any_labelled_sets_bands(landscape, bands):
    views, changed_px = landscape
    scores = last_result(views, bands).hazard_scores
    for hazard in ("flood", "fire"):
        highest = scores[changed_px[hazard] > 512, 1:].argmax(axis=1) + 1
        assert np.mean(highest == Bundle.load().hazards.index(hazard)) > 0.9


def test_scores_do_not_depend_on_threads(landscape):
    views = [np.tile(view, (1, 1, 6)) for view in landscape[0][-2:]]
    views[1][:, 200:300, 2400:2600] = 6000
    one, three = (last_result(views, SIX_BANDS, threads=threads).hazard_scores for threads in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_a_flood_is_found_beside_cloud_in_the_same_tile(landscape):
    before = landscape[0][0][:, :32, :32]
    after = before.copy()
    after[:, :16], after[:, 16:] = 6500, np.array([700, 900, 700, 400, 150, 100])[:, None, None]
    result = last_result([before, after], SIX_BANDS)
    assert result.status[0] == "scored" and result.selected[0] and 0.4 < result.cloud_share[0] < 0.6


def test_no_head_can_hide_fields_that_turn_to_dark_water():
    bundle = Bundle.load()
    name = f"head.{len(bundle.head_layers) - 1}.bias"
    blind = replace(
        bundle, arrays={**bundle.arrays, name: bundle.arrays[name] - np.float32([50, 0, 0, 0, 0, 0])}
    )
    spectra = [400, 700, 500, 3500, 1900, 900], [300, 400, 250, 150, 80, 60]
    views = [np.tile(np.uint16(spectrum)[:, None, None], (1, 32, 32)) for spectrum in spectra]
    assert last_result(views, SIX_BANDS, bundle=blind).scores[0] > 0.9


def real_pixels(data_dir, material):
    """(band, pixel) of real water or char."""
    if material == "char":
        event = find_events(data_dir / "events/train/fires-pantanal")[0]
        return counts_of(event.frame_paths[-1])[:, event.read()[1] == 1]
    folder = data_dir / "single-date/water" / material
    return counts_of(folder / "image.tif")[:, read_mask(folder / "mask.tif") == 1]


@pytest.mark.parametrize("bands", [SIX_BANDS, NO_SWIR], ids="+".join)
@pytest.mark.parametrize("material", ["spain", "india", "char"])
def test_real_land_turned_to_real_water_or_char_scores_its_share_and_more_never_scores_less(
    data_dir, material, bands
):
    places = ("punjab-farmland-l1c/2020-06-04", "pennsylvania-ridges/2002-07-20", "us-minnesota-farmland/2")
    corners = (0, 0), (230, 150), (0, 150)
    pixels = real_pixels(data_dir, material)
    patch = pixels[:, pixels.shape[1] // 2 :][:, :1024].reshape(6, 32, 32)
    air = np.minimum(10_000 * np.array(AIR_REFLECTANCE)[:, None, None], patch.min((1, 2), keepdims=True) - 1)
    for place, (top, left) in zip(places, corners, strict=True):
        land = counts_of(data_dir / f"quiet/train/{place}.tif")[:, top : top + 32, left : left + 32]
        for gain in (0.5, 1) if material == "char" else (0.5, 1, 1.3):
            scores, rows = [], np.array([8, 16, 24, 32])
            for count in rows:
                after = land.copy()
                after[:, :count] = air + (patch[:, :count] - air) * gain
                scores.append(last_result([land, after], bands).scores[0])
            assert (scores >= 0.7 * rows / 32).all() and (np.diff(scores) > 0).all(), (place, gain, scores)


def test_tiles_under_thick_cloud_are_withheld(data_dir):
    counts = counts_of(data_dir / "clouds/on-cloud-n-3/image.tif")
    overcast = counts[0].reshape(16, 32, 16, 32).min((1, 3)).ravel() > 3000
    assert overcast.sum() > 5 and (last_result([counts], NO_SWIR).status[overcast] == "cloudy").mean() > 0.9


def test_snow_is_neither_cloud_nor_a_disaster(data_dir):
    snow = counts_of(data_dir / "shadows/clear-snow/image.tif")
    summer = counts_of(data_dir / "quiet/train/finland-forest/01.tif")[:, :224, :224]
    for bands in (SIX_BANDS, NO_SWIR):
        result = last_result([summer, snow], bands)
        assert (result.status == "scored").mean() > 0.9 and result.selected.mean() < 0.05


def test_a_remembered_snowy_view_hides_no_later_flood(data_dir):
    summer = counts_of(data_dir / "quiet/train/finland-forest/01.tif")[:, :32, :32]
    snow = counts_of(data_dir / "shadows/clear-snow/image.tif")[:, :32, :32]
    pixels = real_pixels(data_dir, "india")
    flood = pixels[:, pixels.shape[1] // 2 :][:, :1024].reshape(6, 32, 32)
    assert last_result([summer, snow, flood], SIX_BANDS, memory_rule="last").selected[0]


def test_a_forest_raises_few_alarms_and_a_desert_city_is_not_cloud(data_dir):
    frames = read_frames(sorted(data_dir.glob("series/bouconne-farmland/*.tif")))
    with Runtime.open(None) as runtime:
        results = [runtime.process(frame) for frame in frames]
    selected = np.concatenate([result.selected[result.status == "scored"] for result in results])
    assert len(selected) > 200 and selected.mean() < 0.02
    for path in sorted(data_dir.glob("events/test/urban/dubai/S2/*.tif")):
        for bands in (SIX_BANDS, ("green", "nir")):
            assert (last_result([counts_of(path)], bands).status == "cloudy").mean() <= 0.05


def test_int8_scores_stay_near_the_trained_networks_on_real_tiles(data_dir):
    blueprint, bundle = blueprint_of(Checkpoint.load("default")), Bundle.load()
    pairs = [event.read()[0][-2:] for event in find_events(data_dir / "events/train")[::12]]
    errors = np.concatenate(
        [np.abs(fly_pair(pair, bundle, "onnx") - blueprint.scores(pair)) for pair in pairs]
    )
    assert (np.nanpercentile(errors, [99, 99.9], axis=0) <= [[0.001], [0.03]]).all()
