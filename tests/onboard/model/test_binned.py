"""The flight code of design 2 against plain numpy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import Bundle, BundleError, InputError
from onboard.frames.bands import SIX_BANDS
from onboard.frames.grid import TileSet
from onboard.frames.tiling import tile_frame
from onboard.kernels.jit import read_only
from onboard.model.bundle import BandCalibration
from onboard.model.calibration import alarm_score, recall_at_score, score_for_recall
from onboard.model.clear_cells import make_scorer
from onboard.model.context import cloudy_sky, with_neighbours
from onboard.model.cutter import Cutter, Window
from onboard.model.encoder import Encoder
from onboard.model.model import Model
from onboard.model.rules import MAX_REACH_TILES, Rules
from onboard.stopwatch import Stopwatch
from tests.onboard.model.binned_bundle import binned_bundle
from tests.onboard.toy import frame, ground

BUNDLE, RULES = binned_bundle(), Rules()


def encoded(source, outputs=0, on_grid=True, own_clouds=True):
    seen = []

    def network(codes):
        seen.append(codes.copy())
        return np.broadcast_to(np.int8(outputs), (len(codes), 16, 8)).reshape(len(codes), -1).copy()

    tiling = tile_frame(source, None, None)
    window = Cutter(source, tiling, True).window(np.arange(len(tiling.tiles)))
    encoder = Encoder(BUNDLE, network, source, source.bands, own_clouds)
    return encoder.encode(replace(window, on_grid=on_grid), Stopwatch()), np.concatenate(seen)


@pytest.mark.parametrize("on_grid", [True, False])
def test_a_code_is_that_of_the_mean_of_four_pixels_and_one_gap_withholds_its_tile(on_grid):
    counts = np.random.default_rng(0).integers(10, 9000, (6, 32, 96)).astype(np.uint16)
    counts[4, 31, 63] = 7
    result, codes = encoded(frame(counts, nodata=7), on_grid=on_grid)
    means = counts.reshape(6, 16, 2, 48, 2).mean((2, 4)) / 10_000
    expected = BUNDLE.normalisation.codes(0, means).reshape(6, 4, 2, 2, 3, 4, 2, 2)
    differences = codes.astype(int) - expected.transpose(4, 1, 5, 2, 6, 0, 3, 7).reshape(3, -1)
    assert np.abs(differences).max() <= 1 and np.mean(differences != 0) < 0.05
    assert result.has_gap.tolist() == [False, True, False]


def test_a_latent_is_the_top_four_bits_of_each_output():
    outputs = np.random.default_rng(0).integers(-128, 128, (16, 8))
    np.testing.assert_array_equal(
        encoded(frame(ground(32, 32)), outputs)[0].latents[0], outputs.T.ravel() // 16
    )


def test_a_mask_hides_cells_and_only_a_nearly_hidden_tile_is_withheld():
    cloud = np.zeros((32, 96), bool)
    cloud[:16, :32] = cloud[:, 32:64] = True
    result, _ = encoded(frame(ground(32, 96), cloud=cloud), -100)
    assert (result.latents[:, -16:] >= RULES.cloudy_level).tolist() == [[1] * 8 + [0] * 8, [1] * 16, [0] * 16]
    assert result.cloudy.tolist() == [False, True, False]
    assert encoded(frame(ground(32, 32)), 100)[0].cloudy.all()
    assert [encoded(frame(ground(32, 32)), logit)[0].cloudy[0] for logit in (-1, 0)] == [False, True]
    unscreened, _ = encoded(frame(ground(32, 32)), 100, own_clouds=False)
    assert not unscreened.cloudy.any() and unscreened.latents[:, -16:].max() < RULES.cloudy_level


@pytest.mark.parametrize(
    ("aggregate", "bands"), [("min", SIX_BANDS), ("avg", SIX_BANDS), ("min", SIX_BANDS[:3])]
)
def test_the_comparator(aggregate, bands):
    rng, arrays = np.random.default_rng(1), BUNDLE.arrays
    latents, earlier = rng.integers(-8, 8, (2, 40, 128), dtype=np.int8)
    earlier[0], sky, views = latents[0], rng.random((40, 1), np.float32), rng.integers(-1, 40, (40, 3))
    views[0], views[1] = (0, -1, -1), -1
    after, before = np.broadcast_arrays(
        *(codes.astype(float).reshape(40, -1, 8, 16).swapaxes(2, 3) for codes in (latents, earlier[views]))
    )
    features = np.concatenate([after, before, np.abs(after - before)], axis=-1) / 2
    sums = features @ arrays["head.0.weight"].T + features.mean(2, keepdims=True) @ arrays["head.context"].T
    sums += arrays["head.0.bias"] + arrays["head.bands"][:, : len(bands)].sum(1)
    logits = np.maximum(sums, 0) @ arrays["head.1.weight"].T + arrays["head.1.bias"]
    if "nir" in bands:
        physical = np.concatenate([after[..., :2], before[..., :2], np.ones_like(after[..., :1])], axis=-1)
        floor = (
            np.einsum("...v,rkv->...rk", physical, arrays["head.evidence"]).min(-1).max(-1).clip(None, 0.5)
        )
        logits[..., 0] = np.maximum(logits[..., 0] + 0.2 * (before - after)[..., :2].min(-1).clip(0), floor)
    logits[..., 0] -= sky[..., None] * np.abs(logits[..., 5])
    logits[..., 1:4] += logits[..., :1]
    shares = 1 / (1 + np.exp(-logits[..., :5]))
    shares[..., 1:4] = 0.1 * shares[..., :1] + 0.9 * shares[..., 1:4]
    shares *= (np.abs(after - before).sum(-1, keepdims=True) / 2).clip(None, 1)
    hidden = (np.maximum(after, before)[..., 7] >= RULES.cloudy_level) | (views < 0)[..., None]
    cells = np.ma.array(shares, mask=np.broadcast_to(hidden[..., None], shares.shape))
    cells = cells.min(1) if aggregate == "min" else cells.mean(1)
    expected = cells.filled(0).sum(1) / np.maximum(cells.count(1), RULES.least_cells)
    expected[(views < 0).all(1)] = np.nan
    found = make_scorer(BUNDLE, RULES, bands)(latents, sky, earlier, views, aggregate)
    np.testing.assert_allclose(found, expected, atol=2e-5)
    assert not found[0].any() and np.isnan(found[1]).all()


def grid(rows, columns):
    row, column = np.indices((rows, columns)).reshape(2, -1)
    return TileSet(np.full(len(row), 33), column + 1500, row - 16_000, 10.0)


def test_the_sky_is_cloudy_only_within_reach_of_a_cloud():
    cells = np.zeros(40, int)
    cells[0] = 16
    sky = cloudy_sky(grid(1, 40), cells, np.ones(40, bool), RULES)
    assert sky[:3].tolist() == [1] * 3 and sky[3:11].tolist() == [0.5] * 8 and not sky[11:].any()
    np.testing.assert_array_equal(cloudy_sky(grid(40, 1), cells, np.ones(40, bool), RULES), sky)
    assert not cloudy_sky(grid(1, 40), cells, cells == 0, RULES).any()


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.integers(1, 30))
def test_context_is_the_same_to_the_bit_wherever_a_strip_is_cut(seed, cut_row):
    rng, tiles = np.random.default_rng(seed), grid(45, 7)
    cells, seen = rng.integers(17, size=315) * (rng.random(315) < 0.02), rng.random(315) < 0.9
    own = np.where(seen[:, None], rng.random((315, 2), np.float32), np.nan)

    def scores(which):
        sky = cloudy_sky(tiles[which], cells[which], seen[which], RULES)
        return with_neighbours(tiles[which], own[which] * (1 - sky[:, None] / 2), RULES)

    kept = 7 * MAX_REACH_TILES
    np.testing.assert_array_equal(
        scores(slice(7 * cut_row, None))[kept:], scores(slice(None))[7 * cut_row + kept :]
    )


@given(st.integers(0, 2**32 - 1))
def test_neighbours_never_lower_a_score_and_never_raise_one_of_zero(seed):
    rng, tiles = np.random.default_rng(seed), grid(4, 4)
    own = rng.random((16, 1), np.float32) * (rng.random((16, 1)) < 0.7)
    more = np.maximum(own, rng.random((16, 1), np.float32) * (rng.random((16, 1)) < 0.2))
    mixed = with_neighbours(tiles, own, RULES)
    assert (mixed >= own).all() and (mixed <= 1).all() and not mixed[own == 0].any() and (mixed > own).any()
    assert (with_neighbours(tiles, more, RULES) >= mixed - 1e-6).all()


CALIBRATED = binned_bundle(
    false_alarms=0.01,
    by_bands=tuple(
        BandCalibration(bands, (0.001, 0.1), {"any": (score, score / 2)}, {"any": (-1, -1, 0.1, 0.2, score)})
        for bands, score in ((SIX_BANDS, 0.4), (SIX_BANDS[:4], 0.6), (SIX_BANDS[:3], 0.8))
    ),
)


def test_the_alarm_score_is_that_of_the_largest_calibrated_set_among_the_bands():
    scores = [alarm_score(CALIBRATED, "any", None, SIX_BANDS[:count]) for count in (6, 5, 4, 3)]
    assert scores == pytest.approx([0.3, 0.45, 0.45, 0.6])
    assert alarm_score(CALIBRATED, "any", 0.001, SIX_BANDS) == pytest.approx(0.4)
    with pytest.raises(InputError, match=r"cannot promise 0.01% .* from 0.1% up"):
        alarm_score(CALIBRATED, "any", 0.0001, SIX_BANDS)


def test_a_recall_that_cloud_puts_out_of_reach_is_not_promised():
    assert score_for_recall(CALIBRATED, "any", 0.25, SIX_BANDS) == pytest.approx(0.2)
    assert score_for_recall(CALIBRATED, "any", 0.9, SIX_BANDS) == 0
    assert 0.5 <= recall_at_score(CALIBRATED, "any", -np.inf, SIX_BANDS) < 0.55


def test_a_version_2_bundle_is_read_back_whole_and_absurd_rules_are_refused():
    content = CALIBRATED.to_bytes()
    again = Bundle.from_bytes(content)
    assert content[8] == 2 and (again.rules, again.by_bands, again.latent_bits) == (
        RULES,
        CALIBRATED.by_bands,
        4,
    )
    for changes in ({"far_tiles": 12}, {"least_cells": 0}, {"near_tiles": 1.5}):
        with pytest.raises(BundleError, match="rules"):
            binned_bundle(rules=Rules(**changes))


def test_a_tile_gets_the_same_codes_whatever_shares_its_window():
    """The second tile's pixels are too large for boxes of the frame's own, so it is resampled in full."""
    counts = np.random.default_rng(0).integers(1, 6000, (6, 96, 96), dtype=np.uint16)
    axes = np.array([[[9.3, 5.1], [1, 0.1], [-0.1, 1]], [[20.5, 9.2], [1.5, 0.1], [-0.1, 1.5]]] * 2)
    bundle = Bundle.load()
    encoder = Model(bundle, "auto").encoder(frame(counts), SIX_BANDS, True, None)

    def latents(which):
        return encoder.encode(Window(read_only(counts), None, axes[which], False, 0), Stopwatch()).latents

    alone = np.concatenate([latents([tile]) for tile in range(4)])
    assert (alone[0] != alone[1]).any()
    np.testing.assert_array_equal(latents(slice(None)), alone)
