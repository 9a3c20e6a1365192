"""The matcher of Wang et al. (Remote Sensing 15, 5333, 2023): chips of phase-congruency edges.

A chip is one bit a pixel, run-length coded, and is found by normalised cross-correlation. Phase congruency
is blind to contrast and to its sign, so a chip can be found in a band where dark and bright have swapped.
The filters and the threshold are part of the database format.
"""

from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from onboard.georef.matching import Descriptor, Features
from onboard.georef.north_up import Image

CHIP_HALF_PX = 30
CHIP_PX = 2 * CHIP_HALF_PX + 1
WAVELENGTHS_PX = (3.0, 6.0, 12.0)
BANDWIDTH = 0.55
NOISE_SHARE = 0.5
EDGE_SHARE = 0.2
MORE = 15


class EdgeFeatures(Features):
    reach_px = CHIP_HALF_PX + 4
    faint_cost = 0.84
    weak_cost = 0.78
    sure_cost = 0.62
    cost_unit = 1

    def __init__(self, view: Image) -> None:
        super().__init__(view)
        self._congruency = phase_congruency(view)

    def describe(self, x: int, y: int) -> Descriptor:
        chip = self._under(x, y, 1, 1)
        return encode_runs(chip > np.quantile(chip, 1 - EDGE_SHARE))

    def costs(self, descriptor: Descriptor, left: int, top: int, columns: int, rows: int) -> Image:
        chip = decode_runs(descriptor, CHIP_PX**2).reshape(CHIP_PX, CHIP_PX).astype(np.float32)
        if chip.min() == chip.max():  # OpenCV calls a blank chip a perfect match everywhere
            return np.ones((rows, columns), np.float32)
        correlation = cv2.matchTemplate(self._under(left, top, columns, rows), chip, cv2.TM_CCOEFF_NORMED)
        return np.asarray(1 - correlation, np.float32)

    def closeness(self, descriptor: Descriptor, x: int, y: int) -> Image:
        return -self.costs(descriptor, x - 1, y - 1, 3, 3)

    def _under(self, left: int, top: int, columns: int, rows: int) -> Image:
        half = CHIP_HALF_PX
        return self._congruency[top - half : top + rows + half, left - half : left + columns + half]


def phase_congruency(view: Image) -> Image:
    """From 0 to 1, how well three scales agree on an edge or a line, by the monogenic signal; 0 at NaN."""
    valid = np.isfinite(view)
    if not valid.any():
        return np.zeros_like(view)
    side = view.shape[0]
    size = cv2.getOptimalDFTSize(side + 8)
    filled = np.where(valid, view - view[valid].mean(), 0)
    padded = np.pad(filled, (0, size - side), mode="reflect")
    spectrum = _as_complex(cv2.dft(padded, flags=cv2.DFT_COMPLEX_OUTPUT))
    even_sum, odd_sum = np.zeros((side, side), np.float32), np.zeros((side, side), np.complex64)
    amplitude = np.zeros((side, side), np.float32)
    for band_pass, riesz in _filters(size):
        even, odd = (_inverse(spectrum * gain)[:side, :side] for gain in (band_pass, riesz))
        even_sum += even.real
        odd_sum += odd
        amplitude += np.sqrt(even.real**2 + odd.real**2 + odd.imag**2)
    energy = np.sqrt(even_sum**2 + odd_sum.real**2 + odd_sum.imag**2)
    # The noise floor is local, so that a chip is the same whichever view it is cut from.
    floor = NOISE_SHARE * cv2.blur(amplitude, (25, 25))
    congruency = np.maximum(energy - floor, 0) / (amplitude + 1e-3)
    congruency[cv2.erode(valid.view(np.uint8), np.ones((7, 7), np.uint8)) == 0] = 0
    return congruency


def _as_complex(pairs: NDArray[np.generic]) -> NDArray[np.complex64]:
    return pairs.view(np.complex64)[..., 0]


def _inverse(spectrum: NDArray[np.complex64]) -> NDArray[np.complex64]:
    return _as_complex(cv2.idft(spectrum[..., None].view(np.float32), flags=cv2.DFT_SCALE))


@lru_cache(maxsize=32)
def _filters(size: int) -> list[tuple[Image, NDArray[np.complex64]]]:
    """A log-Gabor filter for each scale, and the same times the Riesz transform."""
    frequency = np.fft.fftfreq(size) + 1j * np.fft.fftfreq(size)[:, None]
    radius = np.maximum(np.abs(frequency), 1e-9)
    low_pass = 1 / (1 + (radius / 0.4) ** 20)
    gains = [
        low_pass * np.exp(-(np.log(radius * wavelength) ** 2) / (2 * np.log(BANDWIDTH) ** 2))
        for wavelength in WAVELENGTHS_PX
    ]
    return [
        (gain.astype(np.float32), (1j * gain * frequency / radius).astype(np.complex64)) for gain in gains
    ]


def encode_runs(bits: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Four bits a symbol, the high half of a byte first. Zero bytes at the end may be dropped.

    Runs alternate, starting with zeros. A symbol of 15 adds 15 and goes on; any other ends the run.
    """
    runs = np.diff(np.flatnonzero(np.diff(bits.ravel(), prepend=False, append=False)), prepend=0)
    ends = np.cumsum(runs // MORE + 1)
    symbols = np.full(ends[-1] if len(ends) else 0, MORE, np.uint8)
    symbols[ends - 1] = runs % MORE
    symbols = np.pad(symbols, (0, len(symbols) % 2))
    return symbols[0::2] << 4 | symbols[1::2]


def decode_runs(code: NDArray[np.uint8], size: int) -> NDArray[np.bool_]:
    """The first `size` bits; zeros follow the last run."""
    symbols = np.stack([code >> 4, code & 15], axis=1).ravel()
    ends = symbols != MORE
    bits = np.repeat((np.cumsum(ends) - ends) % 2 == 1, symbols)[:size]
    return np.pad(bits, (0, size - len(bits)))
