"""Upright BRIEF-256: 256 binary tests in a patch of 49 px.

The pattern is the same 8 tests in each of 32 blocks. So one byte a pixel describes a whole view, and a
keypoint is searched for at every pixel: no detector has to find the same corner again on another date.

There are two sets of tests. New keypoints ask which way the edges run, which stays the same when dark and
bright swap, as they do between crops, under snow and in the near infrared. Keypoints of format version 1
compare the brightness of two pixels. Tests and smoothing are part of the database format.
"""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.georef.layout import BRIEF_BYTES, BY_ORIENTATION
from onboard.georef.matching import Descriptor, Features, smooth
from onboard.georef.north_up import Image
from onboard.kernels.jit import inlined, kernel
from onboard.kernels.popcount import LANES, hamming_box

SMOOTHING_PX = 0.8
# (x, y) of two pixels from a block's corner. Bit k is set where pair k's first pixel is the darker.
PAIRS = np.array(
    [
        [(0, 2), (4, 2)],
        [(2, 0), (2, 4)],
        [(4, 6), (8, 6)],
        [(6, 4), (6, 8)],
        [(5, 1), (8, 4)],
        [(5, 4), (8, 1)],
        [(1, 5), (4, 8)],
        [(1, 8), (4, 5)],
    ]
)
POOLING = (1, 6, 15, 20, 15, 6, 1)
SMALL_VIEW_PX = 110  # for a larger one, keeping the orientations costs more than making a few again
# (x, y) from a block's corner. An even bit is set where the gradients round its spot lie nearer east-west
# than north-south, and an odd one where they lie nearer south-east than north-east.
SPOTS = np.array([(1, 1), (3, 3), (5, 1), (7, 3), (1, 5), (3, 7), (5, 5), (7, 7)])
# (x, y) of each block's corner from the keypoint: six rows of six, without the four corners.
BLOCKS = np.array([(x, y) for y in range(-24, 24, 8) for x in range(-24, 24, 8) if not {x, y} <= {-24, 16}])
# Blank ground gets these bits. Constant ones would match any patch whose edges all run one way.
_SCRAMBLED = np.unpackbits(np.frombuffer(hashlib.shake_128().digest(1024), np.uint8))


class _Tests(NamedTuple):
    """A bit is set where `values[second] > weight * values[first]`, for each (first, second) of `pairs`."""

    values: Image
    pairs: NDArray[np.int64]
    weight: float
    codes: NDArray[np.uint8]


class BriefFeatures(Features):
    reach_px = 26
    faint_cost = 104 / 128
    weak_cost = 92 / 128
    sure_cost = 68 / 128
    cost_unit = 128

    def __init__(self, view: Image) -> None:
        super().__init__(view)
        self._pairs, self._spots, self._blocks = _flat_pattern(self.side)
        self._made: dict[bool, _Tests] = {}

    def _tests(self, oriented: bool) -> _Tests:
        if oriented not in self._made:
            if oriented:
                planes = np.zeros(2 * self.view.size * (self.side <= SMALL_VIEW_PX), np.float32)
                codes = _orientations(self.view.ravel(), self.side, self._spots, _SCRAMBLED, planes)
                tests = _Tests(planes, self._spots, 0.0, codes)
            else:
                pixels = smooth(self.view, SMOOTHING_PX).ravel()
                tests = _Tests(pixels, self._pairs, 1.0, _compare_pairs(pixels, self._pairs))
            self._made[oriented] = tests
        return self._made[oriented]

    def _tests_of(self, descriptor: Descriptor) -> _Tests:
        return self._tests(len(descriptor) > BRIEF_BYTES and descriptor.item(BRIEF_BYTES) == BY_ORIENTATION)

    def describe(self, x: int, y: int) -> Descriptor:
        return np.append(self._tests(True).codes[y * self.side + x + self._blocks], np.uint8(BY_ORIENTATION))

    def costs(
        self, descriptor: Descriptor, left: int, top: int, columns: int, rows: int
    ) -> NDArray[np.uint8]:
        codes, first = self._tests_of(descriptor).codes, top * self.side + left
        return hamming_box(codes, self.side, first, self._blocks, descriptor, rows, columns)

    def closeness(self, descriptor: Descriptor, x: int, y: int) -> NDArray[np.float64]:
        values, pairs, weight, _ = self._tests_of(descriptor)
        if not len(values):
            half = self.reach_px + 1
            part = BriefFeatures(self.view[y - half : y + half + 1, x - half : x + half + 1])
            return part.closeness(descriptor, half, half)
        return _soft_agreement(values, self.side, y * self.side + x + self._blocks, pairs, weight, descriptor)


@lru_cache(maxsize=256)
def _flat_pattern(side: int) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    steps = np.array([1, side], np.int64)
    spots = SPOTS @ steps + np.arange(8) % 2 * side**2
    return PAIRS @ steps, np.stack([spots, spots], axis=1), BLOCKS @ steps


@kernel
def _orientations(
    pixels: Image, side: int, spots: NDArray[np.int64], scrambled: NDArray[np.uint8], planes: Image
) -> NDArray[np.uint8]:
    """The byte of the block whose corner is at each pixel. `planes`, unless empty, gets what the bits test.

    That is the Sobel gradient's size times the cosine, then the sine, of twice its angle, pooled. Arrays are
    flat, so within 4 px of the left and right rims they mix in the other side.
    """
    size, rim, length = len(pixels), 4 * side + 4, len(scrambled)
    signs = np.zeros(2 * size, np.uint8)
    doubled = np.empty((2, length + 6 * side + 6), np.float32)
    down, pooled = np.empty(length + 6, np.float32), np.empty(length, np.float32)
    for start in range(0, size - 2 * rim, length):  # a run at a time, which stays in the cache
        count = min(length, size - 2 * rim - start)
        _double_angles(pixels[start:], side, doubled[0], doubled[1], count + 6 * side + 6)
        for plane in range(2):
            first = plane * size + rim + start
            values, run = planes[first:] if len(planes) else pooled, signs[first:]
            _pool(doubled[plane], side, down, count + 6)
            _pool(down, 1, values, count)
            for i in range(count):
                run[i] = np.uint8(values[i] > 0) | np.uint8(values[i] == 0) & scrambled[i]
    codes = np.zeros(size + LANES, np.uint8)
    for bit in range(8):
        source, value = signs[spots[bit, 1] :], np.uint8(1 << bit)
        for i in range(size - 7 * side - 7):
            codes[i] |= value if source[i] else np.uint8(0)
    return codes


@inlined
def _double_angles(above: Image, side: int, cosines: Image, sines: Image, count: int) -> None:
    """NaN counts as level ground."""
    level, below, two, zero = above[side:], above[2 * side :], np.float32(2), np.float32(0)
    for i in range(count):
        falling, rising = below[i + 2] - above[i], above[i + 2] - below[i]
        x = falling + rising + two * (level[i + 2] - level[i])
        y = falling - rising + two * (below[i + 1] - above[i + 1])
        square = x * x + y * y
        scale = np.float32(1) / np.sqrt(square)
        cosines[i] = (x * x - y * y) * scale if square > zero else zero
        sines[i] = two * x * y * scale if square > zero else zero


@inlined
def _pool(source: Image, step: int, target: Image, count: int) -> None:
    a, b, c, d = source, source[step:], source[2 * step :], source[3 * step :]
    e, f, g = source[4 * step :], source[5 * step :], source[6 * step :]
    for i in range(count):
        inner = np.float32(POOLING[2]) * (c[i] + e[i]) + np.float32(POOLING[3]) * d[i]
        target[i] = a[i] + g[i] + np.float32(POOLING[1]) * (b[i] + f[i]) + inner


@kernel
def _compare_pairs(pixels: Image, pairs: NDArray[np.int64]) -> NDArray[np.uint8]:
    """The byte of the block whose corner is at each pixel. NaN gives zeros, which match nothing."""
    codes = np.zeros(len(pixels) + LANES, np.uint8)
    count = len(pixels) - max(pairs.ravel())
    for start in range(0, count, 4096):  # eight passes over a run that stays in the cache
        run = codes[start : min(start + 4096, count)]
        for bit in range(8):
            first, second = pixels[start + pairs[bit, 0] :], pixels[start + pairs[bit, 1] :]
            value = np.uint8(1 << bit)
            for i in range(len(run)):
                run[i] |= value if first[i] < second[i] else np.uint8(0)
    return codes


@kernel
def _soft_agreement(
    pixels: Image,
    stride: int,
    blocks: NDArray[np.int64],
    pairs: NDArray[np.int64],
    weight: float,
    descriptor: Descriptor,
) -> NDArray[np.float64]:
    """Hamming distance moves in steps; this weighs each comparison by how nearly it went the other way."""
    margins = np.empty((9, 256), np.float32)
    for test in range(256):
        block, bit = test >> 3, test & 7
        sign = np.float32(2 * (descriptor[block] >> bit & 1)) - np.float32(1)
        for down in range(3):
            corner = blocks[block] + (down - 1) * stride - 1
            for across in range(3):
                margin = pixels[np.uint64(corner + pairs[bit, 1] + across)]
                if weight:
                    margin -= pixels[np.uint64(corner + pairs[bit, 0] + across)]
                margins[3 * down + across, test] = sign * margin
    sizes, penalties = np.zeros(256, np.float32), np.empty(256, np.float32)
    for shift in range(9):
        for test in range(256):
            sizes[test] += abs(margins[shift, test])
    total, tests = 0.0, 0
    for size in sizes:
        if not np.isnan(size):
            total, tests = total + float(size), tests + 1
    gain, agreement = np.float32(9 * tests / (0.3 * total + 1e-9)), np.zeros((3, 3))
    for shift in range(9):
        for test in range(256):
            scaled = gain * margins[shift, test]  # loaded in any case, as NEON has no masked loads
            scaled = np.float32(0) if np.isnan(sizes[test]) else scaled
            hinge = np.sqrt(np.float32(1) + scaled * scaled) - scaled
            penalties[test] = np.sqrt(hinge + np.float32(0.5))
        for test in range(64):  # a sum in this order can use vectors
            penalties[test] += penalties[test + 64] + (penalties[test + 128] + penalties[test + 192])
        for test in range(64):
            agreement[shift // 3, shift % 3] -= penalties[test]
    return agreement
