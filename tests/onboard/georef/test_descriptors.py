import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.georef.brief import BLOCKS, PAIRS, POOLING, SMOOTHING_PX, SPOTS, BriefFeatures
from onboard.georef.edges import decode_runs, encode_runs, phase_congruency
from onboard.georef.layout import BY_ORIENTATION
from onboard.georef.matching import smooth
from tests.georef_scenes import texture

VIEW = texture(640, 640)[:201, :201].astype(np.float32)


def by_brightness(x, y):
    x, y = np.moveaxis(BLOCKS[:, None, None] + PAIRS + (x, y), -1, 0)
    pixels = smooth(VIEW, SMOOTHING_PX)[y, x]
    return np.packbits(pixels[..., 0] < pixels[..., 1], bitorder="little")


def test_a_descriptor_is_the_documented_256_tests_of_orientation():
    gradient = cv2.Sobel(VIEW, -1, 1, 0) + 1j * cv2.Sobel(VIEW, -1, 0, 1)
    doubled = gradient**2 / np.maximum(np.abs(gradient), 1e-9)
    planes = np.stack(
        [cv2.sepFilter2D(part, -1, *np.float32([POOLING] * 2)) for part in (doubled.real, doubled.imag)]
    )
    x, y = np.moveaxis(BLOCKS[:, None] + SPOTS + (90, 70), -1, 0)
    expected = np.packbits(planes[np.arange(8) % 2, y, x] > 0, bitorder="little")
    assert len(expected) == 32
    np.testing.assert_array_equal(BriefFeatures(VIEW).describe(90, 70), [*expected, BY_ORIENTATION])


def test_a_descriptor_is_the_same_where_dark_and_bright_swap():
    np.testing.assert_array_equal(
        BriefFeatures(9000 - VIEW).describe(90, 70), BriefFeatures(VIEW).describe(90, 70)
    )


def test_blank_ground_matches_no_descriptor_however_one_sided():
    for blank in (0, np.nan):
        features = BriefFeatures(np.full((101, 101), blank, np.float32))
        costs = features.costs(np.array([0] * 32 + [BY_ORIENTATION], np.uint8), 26, 26, 49, 49)
        assert costs.min() > features.weak_cost * features.cost_unit


@given(st.binary(min_size=32, max_size=32), st.integers(1, 149), st.integers(1, 3))
def test_the_popcount_kernel_equals_counting_bits(raw, columns, rows):
    features, descriptor = BriefFeatures(VIEW), np.array([*raw, BY_ORIENTATION], np.uint8)
    described = [[features.describe(26 + x, 172 + y) for x in range(columns)] for y in range(rows)]
    expected = np.unpackbits(np.array(described) ^ descriptor, axis=2).sum(axis=2)
    np.testing.assert_array_equal(features.costs(descriptor, 26, 172, columns, rows), expected)


def test_a_version_1_descriptor_is_the_documented_256_comparisons_and_never_wraps_round():
    features = BriefFeatures(VIEW)
    assert features.costs(by_brightness(90, 70), 90, 70, 1, 1).item() == 0
    assert features.costs(~by_brightness(90, 70), 90, 70, 1, 1).item() == 255


def test_the_kernel_never_reads_outside_the_view():
    features = BriefFeatures(VIEW)
    with pytest.raises(IndexError):
        features.costs(features.describe(90, 70), 26, 190, 5, 5)


@given(st.lists(st.integers(0, 70), max_size=40))
def test_run_lengths_round_trip_without_their_trailing_zeros(runs):
    bits = np.repeat(np.arange(len(runs)) % 2 == 1, np.array(runs, int))
    code = np.frombuffer(encode_runs(bits).tobytes().rstrip(b"\0"), np.uint8)
    np.testing.assert_array_equal(decode_runs(code, len(bits)), bits)


def test_phase_congruency_marks_a_step_whatever_its_contrast():
    step = np.repeat([[0.0] * 50 + [0.5] + [1.0] * 50], 101, axis=0).astype(np.float32)
    faint, strong = phase_congruency(1000 + 20 * step), phase_congruency(5000 - 4000 * step)
    assert faint[50, 20:80].argmax() == 30 and faint[50, 50] > 0.7
    np.testing.assert_allclose(faint[:, 45:56], strong[:, 45:56], atol=0.02)
