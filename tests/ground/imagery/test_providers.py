"""Files as providers and tools write them: each is read right, or draws advice that works when followed."""

import json
import re
import shutil
import warnings
from datetime import date
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from ground.imagery import ReadOptions, read_frame, read_frames
from ground.imagery.meaning.dates import time_in_field, time_in_name
from onboard.errors import InputError, TilewatchWarning
from onboard.frames.bands import SIX_BANDS
from tests.imagery_forms import (
    LANDSAT_NAME,
    NUMBERS,
    archive,
    save,
    save_landsat,
    save_safe,
    save_stac,
    scene,
)
from tests.raw_frames import fields

pytestmark = pytest.mark.filterwarnings("error::onboard.errors.TilewatchWarning")
COUNTS = scene() - np.array([500, 500, 500, 0, 0, 0], np.uint16)[:, None, None]  # green land
CLEAN = COUNTS * 1e-4
LANDSAT_2 = np.rint((CLEAN + 0.2) / 2.75e-5).astype(np.uint16)
OLI, TM = ("B2", "B3", "B4", "B5", "B6", "B7"), ("B1", "B2", "B3", "B4", "B5", "B7")
HOLE = np.zeros(COUNTS.shape[1:], bool)
HOLE[:30, :50] = True
BROWSER = "{0}-00_00_{0}-23_59_Sentinel-2_L2A_{1}_(Raw).tiff"
PLANET = "20210304_101021_1003_3B_{}"


def assert_clean(frame, bands=SIX_BANDS):
    expected = CLEAN[[SIX_BANDS.index(band) for band in bands]]
    np.testing.assert_allclose(frame.reflectance(bands), expected, atol=6e-5)


def stack(values, names=NUMBERS, name="a.tif", **keywords):
    values = values.astype(np.float32) if values.dtype == float else values
    return lambda folder: save(folder / name, values, names, **keywords)


def files(folder, pattern, names, values):
    for name, band in zip(names, values, strict=True):
        save(folder / pattern.format(name), band)
    return folder


def with_extra(names, **extra):
    return stack(
        np.concatenate([COUNTS, [np.full_like(COUNTS[0], value) for value in extra.values()]]),
        [*names, *extra],
    )


def usgs_item(folder, level):
    """An item that states no scale, and whose assets are URLs, beside the files and the MTL."""
    scene_folder, name = save_landsat(folder, COUNTS, level=level), LANDSAT_NAME.format(level=level)
    assets = {
        band.replace("nir", "nir08"): {
            "href": f"s3://bucket/{name}_{'SR_' * (level == 'L2SP')}{number}.TIF",
            "eo:bands": [{"name": number, "common_name": band.replace("nir", "nir08")}],
        }
        for band, number in zip(SIX_BANDS, OLI, strict=True)
    }
    properties = {"datetime": "2021-03-04T10:10:21Z", "platform": "LANDSAT_8"}
    item = {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": name,
        "properties": properties,
        "assets": assets,
    }
    (scene_folder / f"{name}_SR_stac.json").write_text(json.dumps(item))
    return scene_folder / f"{name}_SR_stac.json"


def collection_1(folder):
    scene_folder = save_landsat(folder, COUNTS // 2, level="L1TP")
    return files(scene_folder, scene_folder.name + "_sr_band{}.tif", range(2, 8), COUNTS.astype(np.int16))


def item_beside_stack(folder):
    asset = {"href": "scene.tif", "bands": [{"name": band} for band in SIX_BANDS], "raster:scale": 5e-5}
    (folder / "scene.json").write_text(json.dumps({"type": "Feature", "assets": {"data": asset}}))
    return save(folder / "scene.tif", COUNTS * 2)


def item_beside_product_metadata(folder):
    metadata = save_safe(folder, COUNTS) / "MTD_MSIL2A.xml"
    item = save_stac(folder / "item", COUNTS, **{"earthsearch:boa_offset_applied": True})
    shutil.copy(metadata, item.with_name("product_metadata.xml"))
    return item.parent


def item_above(folder):
    item = save_stac(folder / "bands", COUNTS + 1000, href="bands/{}.tif")
    item.rename(folder / item.name)
    return folder / "bands"


def padded_mtl(folder):
    mtl = next(save_landsat(folder, COUNTS, level="L1TP").glob("*MTL.txt"))
    mtl.write_bytes(mtl.read_bytes() + b"END\n" + bytes(9000))
    return mtl


def browser_with_data_mask(folder):
    bands = [np.stack([band, np.ones_like(band)]).astype(np.float32) for band in CLEAN]
    return files(folder, BROWSER.format("2021-03-04", "{}"), NUMBERS, bands)


BASELINE = {"PROCESSING_BASELINE": "05.11"}
READ_RIGHT = {
    "Browser, 16-bit": lambda at: files(
        at, BROWSER.format("2021-03-04", "{}"), NUMBERS, np.rint(CLEAN * 65535).astype(np.uint16)
    ),
    "Browser, dataMask": browser_with_data_mask,
    "inside a SAFE": lambda at: next(save_safe(at, COUNTS).glob("GRANULE/*/IMG_DATA")),
    "harmonized": stack(COUNTS, tags=BASELINE | {"system-id": "COPERNICUS/S2_SR_HARMONIZED/x"}),
    "floats with a baseline": stack(CLEAN, tags=BASELINE),
    "floats with a baseline and its offset": stack(CLEAN + 0.1, tags=BASELINE),
    "floats with a stale scale": stack(CLEAN, scale=1e-4),
    "floats with Landsat's stale scale": stack(CLEAN, SIX_BANDS, scale=2.75e-5, offset=-0.2),
    "Landsat counts as floats": stack(LANDSAT_2.astype(float), [f"SR_{each}" for each in OLI], "LC08_a.tif"),
    "Landsat scaled already": stack(CLEAN, [f"SR_{each}_median" for each in OLI], "LC08_a.tif"),
    "USGS item, Level 2": lambda at: usgs_item(at, "L2SP"),
    "USGS item, Level 1": lambda at: usgs_item(at, "L1TP"),
    "an item above": item_above,
    "an MTL padded with zeros": padded_mtl,
    "Collection 1": collection_1,
    "an item beside a stack": item_beside_stack,
    "an item beside ESA's metadata": item_beside_product_metadata,
    "reduced": stack(COUNTS, [f"{each}_median" for each in NUMBERS]),
    "prefixed": stack(COUNTS, [f"20210304T101021_T32TNS_{each}" for each in NUMBERS]),
    "described": stack(COUNTS, [f"Band {n} ({band})" for n, band in enumerate(SIX_BANDS, 2)]),
    "numbered and named": stack(COUNTS, [f"{n}_{band}" for n, band in zip(TM, SIX_BANDS, strict=True)]),
    "by wavelength": stack(CLEAN, [f"rhos_{nm}" for nm in (492, 560, 665, 833, 1614, 2202)]),
    "Digital Earth Australia": stack(
        COUNTS, [f"nbart_{each}" for each in ("blue", "green", "red", "nir_1", "swir_2", "swir_3")]
    ),
    "Digital Earth Australia's files": lambda at: files(
        at, "nbart_{}.tif", ("blue", "green", "red", "nir_1", "swir_2", "swir_3"), COUNTS
    ),
    "with deviations": with_extra([f"{each}_mean" for each in NUMBERS], B04_stdDev=9, sun_zenith_B02=40),
    "ETM+ by its thermal band": with_extra(TM, B6_VCID_1=295, B8=1000),
    "TM by its cloud layer": with_extra(TM, sr_cloud_qa=32),
    "MODIS": stack(COUNTS.astype(np.int16), [f"sur_refl_b0{n}" for n in (3, 4, 1, 2, 6, 7)], scale=10_000),
}


@pytest.mark.parametrize("form", READ_RIGHT)
def test_it_is_read_right_with_no_flag(form, tmp_path):
    assert_clean(read_frame(READ_RIGHT[form](tmp_path)))


ADVISED = {
    "65535 for white": (InputError, stack(np.rint(CLEAN * 65535).astype(np.uint16))),
    "Landsat counts, unnamed": (InputError, stack(LANDSAT_2, SIX_BANDS)),
    "Landsat counts, named": (InputError, stack(LANDSAT_2, OLI, "LC08_a.tif")),
    "a stale Landsat scale": (InputError, stack(COUNTS, SIX_BANDS, scale=2.75e-5, offset=-0.2)),
    "a stale offset": (InputError, stack(COUNTS, scale=1e-4, offset=-0.1)),
    "an offset removed twice": (InputError, stack(COUNTS.astype(np.int16) - 1000)),
    "an offset removed twice from floats": (InputError, stack(CLEAN - 0.1)),
    "percent": (InputError, stack(CLEAN * 100)),
    "an offset kept": (TilewatchWarning, stack(COUNTS + 1000)),
    "an offset kept in floats": (TilewatchWarning, stack(CLEAN + 0.1)),
    "a stale baseline": (TilewatchWarning, stack(COUNTS, tags=BASELINE)),
    "Landsat's names on other counts": (
        TilewatchWarning,
        stack(COUNTS, [f"SR_{n}" for n in OLI], "LC08_a.tif"),
    ),
}


@pytest.mark.parametrize("form", ADVISED)
def test_following_the_advice_reads_it_right(form, tmp_path):
    kind, write = ADVISED[form]
    path = write(tmp_path)
    with pytest.raises(kind) as raised:
        read_frame(path)
    advice = re.search(r"(?:--(?:scale|offset) -?[\d./]*\d ?)+", str(raised.value))[0].split()
    flags = {flag[2:]: float(Fraction(value)) for flag, value in zip(advice[::2], advice[1::2], strict=True)}
    assert_clean(read_frame(path, ReadOptions(**flags)))


def test_a_flag_wins_over_the_judgement(tmp_path):
    path = save(tmp_path / "a.tif", COUNTS * 10, NUMBERS)
    with pytest.warns(TilewatchWarning, match="brighter than"):
        assert read_frame(path, ReadOptions(scale=1e-4)).scale == 1e-4
    assert read_frame(save(path, COUNTS + 1000, NUMBERS), ReadOptions(offset=0)).offset == 0


@pytest.mark.parametrize(
    "spectrum",
    [
        (1.4, 1.4, 1.35, 1.3, 0.1, 0.08),
        (1.4, 1.4, 1.4, 1.4, 1.1, 0.9),
        (0.18, 0.32, 0.5, 0.6, 0.75, 0.7),
        (0.02, 0.012, 0.004, 0.002, 0.002, 0.002),
        (-0.04, 0.005, -0.005, -0.003, 0.002, 0.002),
    ],
    ids=["sunlit snow", "cloud", "sand", "sea", "overcorrected sea"],
)
@pytest.mark.parametrize("unit", [1, 10_000])
def test_extremes_of_the_earth_pass(spectrum, unit, tmp_path):
    values = np.array(spectrum)[:, None, None] * np.random.default_rng(0).uniform(0.9, 1.1, COUNTS.shape)
    frame = read_frame(stack((values * unit).round(4 if unit == 1 else 0))(tmp_path))
    np.testing.assert_allclose(frame.reflectance(), values.clip(1e-4), atol=1e-4)


def test_an_offset_removed_twice_from_unsigned_counts_is_told(tmp_path):
    with pytest.raises(InputError, match="once too often"):
        read_frame(save(tmp_path / "a.tif", COUNTS - np.uint16(1000), NUMBERS))
    with pytest.warns(TilewatchWarning, match="once too often"):
        read_frame(save(tmp_path / "b.tif", COUNTS.clip(1001) - np.uint16(1000), NUMBERS))


def test_numbers_in_the_flag_that_may_be_landsats_are_told(tmp_path):
    path = save(tmp_path / "a.tif", COUNTS)
    with pytest.warns(TilewatchWarning, match="--sensor"):
        read_frame(path, ReadOptions(bands=OLI))
    assert_clean(read_frame(path, ReadOptions(bands=OLI, sensor="landsat8")))


def test_landsats_overcorrected_water_passes(tmp_path):
    water = np.array([5000, 5600, 5800, 6900, 7300, 7300], np.uint16)[:, None, None] + COUNTS % 100
    assert read_frame(save(tmp_path / "a.tif", water, [f"SR_{each}" for each in OLI])).offset == -0.2


def test_raw_counts_that_saturate_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"12-bit.*--scale 1/4095.*calibrate"):
        read_frame(save(tmp_path / "a.tif", np.where(HOLE, 4095, COUNTS).astype(np.uint16), NUMBERS))


@pytest.mark.parametrize(("full_scale", "unevenness", "sign"), [(4095, 0, "plants"), (9000, 0.03, "columns")])
def test_raw_counts_that_do_not_saturate_are_told(full_scale, unevenness, sign, tmp_path):
    flat = np.random.default_rng(0).normal(1, unevenness, 128)
    counts = (fields(128, 128).clip(max=0.4) * flat * full_scale).astype(np.uint16)
    path = save(tmp_path / "a.tif", counts, ["B2", "B3", "B4", "B8"])
    with pytest.warns(TilewatchWarning, match=f"its {sign} are.*raw counts"):
        read_frame(path)
    assert read_frame(path, ReadOptions(scale=1e-4)).shape == (128, 128)


def test_radiance_is_refused_by_its_unit(tmp_path):
    with pytest.raises(InputError, match="radiance"):
        read_frame(save(tmp_path / "a.tif", COUNTS, NUMBERS, tags={"units": "W/(m2 sr um)"}))


def test_planet_radiance_needs_its_coefficients_and_reflectance_does_not(tmp_path):
    folder = tmp_path / "order"
    radiance = save(folder / PLANET.format("AnalyticMS_clip.tif"), COUNTS[:4] * 4)
    with pytest.raises(InputError, match=r"radiance.*metadata\.xml"):
        read_frame(radiance)
    band = "<b><bandNumber>{}</bandNumber><reflectanceCoefficient>2.5e-5</reflectanceCoefficient></b>"
    (folder / PLANET.format("AnalyticMS_metadata_clip.xml")).write_text(
        f"<a>{''.join(map(band.format, '1234'))}</a>"
    )
    save(
        folder / PLANET.format("udm2_clip.tif"),
        np.stack([~HOLE, *[HOLE * 0] * 4, HOLE, HOLE, HOLE]).astype(np.uint8),
    )
    zipped = archive(folder)
    for path in (radiance, zipped, save(folder / PLANET.format("AnalyticMS_SR_clip.tif"), COUNTS[:4])):
        frame = read_frame(path)
        assert_clean(frame, SIX_BANDS[:4])
        assert np.array_equal(frame.cloud, HOLE)


def test_a_planet_order_given_by_a_star_is_its_scenes(tmp_path):
    save(tmp_path / PLANET.format("AnalyticMS_SR.tif"), COUNTS[:4])
    save(tmp_path / PLANET.format("udm2.tif"), np.zeros((8, *HOLE.shape), np.uint8))
    (frame,) = read_frames(sorted(tmp_path.iterdir()))
    assert_clean(frame, SIX_BANDS[:4])


@pytest.mark.parametrize(
    "names", [(*OLI[:5], "B8"), ("B2", "B3", "B4", "QA_PIXEL"), ("SR_B2", "SR_B3", "SR_B4")]
)
def test_a_sensor_in_doubt_is_asked_for(names, tmp_path):
    with pytest.raises(InputError, match="--sensor"):
        read_frame(save(tmp_path / "a.tif", COUNTS[: len(names)], names))


@pytest.mark.parametrize("as_files", [False, True])
@pytest.mark.parametrize(
    ("dtype", "unit", "fill"),
    [
        *[(np.uint16, 1, fill) for fill in (65535, 32767, 55537, 9999)],
        *[(np.int16, 1, fill) for fill in (32767, -1, -999, -1000, -28672)],
        *[(np.float32, 1e-4, fill) for fill in (-0.1, -0.2, 6.5535, 65535, 9.96921e36, 3.4e38, 255)],
    ],
)
def test_untagged_fill_is_no_data(dtype, unit, fill, as_files, tmp_path):
    stored = np.where(HOLE, fill, COUNTS * unit).astype(dtype)
    path = (
        files(tmp_path, "{}.tif", NUMBERS, stored) if as_files else save(tmp_path / "a.tif", stored, NUMBERS)
    )
    assert np.array_equal(read_frame(path).counts, np.where(HOLE, 0, COUNTS))


def test_a_white_border_is_no_data_and_a_saturated_fire_is_data(tmp_path):
    picture = save(
        tmp_path / "a.tif", np.where(HOLE, 255, COUNTS // 30).astype(np.uint8), NUMBERS, scale=0.003
    )
    assert np.array_equal(read_frame(picture).counts[0] == 0, HOLE)
    burning = COUNTS.copy()
    burning[4:, 5:9, 5:9] = 65535
    assert np.array_equal(read_frame(save(tmp_path / "b.tif", burning, NUMBERS)).counts, burning)


def with_layers(folder, tags=None, **layers):
    planes = [np.where(HOLE, cloudy, np.resize(clear, HOLE.shape)) for clear, cloudy in layers.values()]
    return save(
        folder / "a.tif", np.concatenate([COUNTS, planes]).astype(np.uint16), [*SIX_BANDS, *layers], tags=tags
    )


@pytest.mark.parametrize(
    ("label", "clear", "cloudy"),
    [
        ("SR_CLOUD_QA", (0, 1, 4, 8, 16, 32), 34),
        ("pixel_qa", (322, 324, 328, 336), 480),
        ("BQA", (2720, 2976, 3744), 2800),
        ("BQA", (20480, 20512), 53248),
        ("cfmask", (0, 1, 2, 3, 255), 4),
        ("oa_fmask", (1, 3, 4, 5), 2),
        ("Fmask", (64, 96, 72, 255), 194),
        ("state_1km", (8, 11, 12), 9),
        ("cloud_probability", (0, 90), 200),
        ("CLP", (0, 90), 200),
        ("CLM", (0, 33, 255), 3),
        ("SCL_20m_mode", (4, 6, 3), 9),
    ],
)
def test_water_shadow_and_snow_are_no_cloud(label, clear, cloudy, tmp_path):
    assert np.array_equal(read_frame(with_layers(tmp_path, **{label: (clear, cloudy)})).cloud, HOLE)


def test_the_best_layer_wins_and_files_about_cloud_are_no_masks(tmp_path):
    assert np.array_equal(read_frame(with_layers(tmp_path, QA60=(1024, 0), SCL=(4, 9))).cloud, HOLE)
    folder = files(tmp_path / "scene", "{}.tif", NUMBERS, COUNTS)
    files(folder, "{}.tif", ("cloud_shadow", "sr_adjacent_cloud_qa", "cloud_distance"), COUNTS[:3])
    assert read_frame(folder).cloud is None


def test_a_layer_that_states_its_classes_is_read_by_them(tmp_path):
    tags = {"flag_values": "0 1 2 3", "flag_meanings": "cloud_free cloud_shadow snow thick_cloud"}
    assert np.array_equal(read_frame(with_layers(tmp_path, tags, cloud_mask=((0, 1, 2), 3))).cloud, HOLE)


@pytest.mark.parametrize(
    ("label", "clear", "cloudy", "kind"),
    [
        ("fmask", (0, 1, 2), 4, "cfmask"),
        ("fmask", (1, 3), 2, "oa_fmask"),
        ("cloud", (0, 2, 5), 90, "probability"),
    ],
)
def test_a_layer_in_doubt_is_told_and_the_flag_settles_it(label, clear, cloudy, kind, tmp_path):
    path = with_layers(tmp_path, **{label: (clear, cloudy)})
    with pytest.warns(TilewatchWarning, match=f"--bands {label}={kind}"):
        read_frame(path)
    frame = read_frame(path, ReadOptions(bands=f"{label}={kind}"))
    assert frame.bands == SIX_BANDS and np.array_equal(frame.cloud, HOLE)


@pytest.mark.parametrize(
    "name",
    [
        "S2A_OPER_PRD_MSIL1C_PDMC_20160607T050846_R027_V20151220T183721_20151220T183721",
        "export_2024-05-01_scene_20151220",
        "MOD09GA.A2015354.h18v04.061.2021065034512",
    ],
)
def test_the_date_is_that_of_sensing(name):
    assert time_in_name(name).date() == date(2015, 12, 20)


@pytest.mark.parametrize(
    "text", ["2021-03-04T10:10:21.5Z", "2021-03-04 12:10:21.5000000+02", "2021-03-04T10:10:21.500"]
)
def test_times_are_read_whatever_their_fraction_and_zone(text):
    assert time_in_field(text).isoformat() == "2021-03-04T10:10:21.500000+00:00"


@pytest.mark.parametrize(
    ("name", "tags"),
    [
        ("a.tif", {"system-time_start": "1614852621000"}),
        ("2021-03-04.tif", {"DATE": "2024-01-01"}),
        ("tiles/32/T/NS/2021/3/4/0/a.tif", {}),
    ],
)
def test_the_date_in_tags_and_folders(name, tags, tmp_path):
    assert read_frame(save(tmp_path / name, COUNTS, NUMBERS, tags=tags)).time.date() == date(2021, 3, 4)


def test_the_day_of_writing_does_not_reverse_the_passes(tmp_path):
    paths = [
        save(tmp_path / f"{name}.tif", COUNTS, NUMBERS, tags={"TIFFTAG_DATETIME": f"2024:01:0{day} 00:00:00"})
        for name, day in (("before", 2), ("after", 1))
    ]
    with pytest.warns(TilewatchWarning, match="TIFFTAG"):
        assert [Path(frame.name) for frame in read_frames(paths)] == paths


def test_a_shells_order_of_numbers_is_told(tmp_path):
    with pytest.warns(TilewatchWarning, match=r"10\.tif: comes before"):
        read_frames([save(tmp_path / f"{n}.tif", COUNTS, NUMBERS) for n in (1, 10, 2)])


def two_browser_dates(folder):
    for day in ("2021-03-09", "2021-03-04"):
        files(folder, BROWSER.format(day, "{}"), NUMBERS, CLEAN.astype(np.float32))
        save(folder / BROWSER.format(day, "True_color").replace("_(Raw)", ""), COUNTS[:3])


def two_landsat_scenes(folder):
    source = save_landsat(folder.with_name("source"), COUNTS, level="L1TP", qa=np.full_like(COUNTS[0], 21824))
    save(source / f"{source.name}_SAA.TIF", COUNTS[0])
    folder.mkdir()
    for file, day in ((file, day) for file in source.iterdir() for day in ("04", "09")):
        content = file.read_bytes().replace(b"2021-03-04", f"2021-03-{day}".encode())
        (folder / file.name.replace("20210304", f"202103{day}")).write_bytes(content)


def two_folders(folder):
    for day in ("2021-03-09", "2021-03-04"):
        files(folder / day, "{}.tif", NUMBERS, COUNTS)


@pytest.mark.parametrize("write", [two_browser_dates, two_landsat_scenes, two_folders])
def test_the_advice_for_a_folder_of_two_passes_works(write, tmp_path):
    write(tmp_path / "all")
    with pytest.raises(InputError, match="more than one frame") as raised:
        read_frame(tmp_path / "all")
    pattern = str(raised.value).rpartition("all/")[2]
    frames = read_frames(sorted((tmp_path / "all").glob(pattern)))
    assert [frame.time.day for frame in frames] == [4, 9]
    assert_clean(frames[1])


def test_a_star_that_lists_companions_gives_each_raster_once(tmp_path):
    save(tmp_path / "a.tif", COUNTS, NUMBERS)
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    assert len(read_frames(tmp_path.iterdir())) == 1


def test_a_stack_of_dates_is_a_frame_for_each(tmp_path):
    names = [f"{day}T101021_T32TNS_{number}" for day in ("20210309", "20210304") for number in NUMBERS]
    path = save(tmp_path / "a.tif", np.concatenate([COUNTS + 5, COUNTS]), names)
    assert [frame.time.day for frame in read_frames([path])] == [4, 9]
    assert_clean(read_frame(f"{path}#2021-03-04"))


def test_a_sound_file_of_another_format_is_not_called_damaged(tmp_path):
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    with pytest.raises(InputError, match="HDF4, which is not read"):
        read_frame(tmp_path / "a.hdf")


def test_real_imagery_passes_the_judgement(data_dir):
    patterns = (
        "quiet/train/*/*.tif",
        "series/romania*/*.tif",
        "single-date/biomes/*.tif",
        "shadows/*/image.tif",
    )
    paths = [path for pattern in patterns for path in data_dir.glob(pattern)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TilewatchWarning)
        for path in paths:
            read_frame(path, lazy=True)
    assert (
        len(paths) > 200 and [str(each.message) for each in caught if each.category is TilewatchWarning] == []
    )
