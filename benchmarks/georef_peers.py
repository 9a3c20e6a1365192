"""The peers: OpenCV's ORB and SIFT with as many keypoints as ours, brute-force matching and RANSAC."""

from dataclasses import dataclass

import cv2
import numpy as np

from benchmarks.georef_trials import ground_axes, moved
from onboard.frames.position import Position
from onboard.georef.north_up import Axes, choose_band

FEATURES = 4000
RANSAC_PX = 2.5
FEWEST_INLIERS = 5
RELIEF_DRAWS = 4000
RELIEF_BEST_MATCHES = 60


def _as_bytes(frame):
    """They take only 8 bits: the band's logarithm, stretched between its 1st and 99th percentiles."""
    band = frame.counts[choose_band(frame.bands)]
    sample = band[::8, ::8]
    low, high = np.log(np.percentile(sample[sample > 0], (1, 99)) + 200) if sample.any() else (0, 1)
    table = (np.log(np.arange(65536) + 200) - low) * 255 / max(high - low, 1e-6)
    return table.clip(0, 255).astype(np.uint8).take(band)


def _heights_m(dem, x, y):
    return dem.height_m(*dem.grid.map_to_frame(x, y)) - dem.heights_m.mean()


@dataclass(frozen=True)
class _OverRelief:
    """A similarity and a parallax, in metres on the ground, from where the prior puts a place."""

    prior: Position
    metre: Axes
    dem: object
    weights: np.ndarray

    def map_to_frame(self, x, y):
        column, row = self.prior.map_to_frame(x, y)
        shift, turn, lean = self.weights
        pixel = self.metre.to_frame(
            shift + turn * self.metre.to_view(column + 1j * row) + lean * _heights_m(self.dem, x, y)
        )
        return pixel.real, pixel.imag


class PeerDatabase:
    """The strongest corner of each slot, as a fair match for an even spread."""

    def __init__(self, reference, method="orb", density=1.0):
        self._method, image = method, _as_bytes(reference)
        detector = (
            cv2.ORB.create(200_000, nlevels=1, fastThreshold=10) if method == "orb" else cv2.SIFT.create()
        )
        slot_px = 1000 / density**0.5 / reference.position.pixel_size_m(reference.shape)
        inside = cv2.erode((reference.counts[0] > 0).astype(np.uint8), np.ones((33, 33), np.uint8))
        corners = sorted(detector.detect(image, inside), key=lambda corner: corner.response)
        strongest = {(corner.pt[0] // slot_px, corner.pt[1] // slot_px): corner for corner in corners}
        corners, self.descriptors = detector.compute(image, list(strongest.values()))
        self.places = reference.position.frame_to_map(*(np.array([corner.pt for corner in corners]) + 0.5).T)

    def locate(self, frame, dem=None):
        """A position or None. Keypoints are matched only within 2 km of where the prior puts them."""
        # The prior gives the scale, so a pyramid would only cost ORB time and accuracy.
        orb = self._method == "orb"
        detector = cv2.ORB.create(FEATURES, nlevels=1) if orb else cv2.SIFT.create(FEATURES)
        corners, descriptors = detector.detectAndCompute(_as_bytes(frame), None)
        if descriptors is None:
            return None
        seen = cv2.KeyPoint.convert(corners) + np.float32(0.5)
        predicted, pixel_m = (
            frame.position.map_to_frame(*self.places),
            frame.position.pixel_size_m(frame.shape),
        )
        across, down = (abs(predicted[axis].astype(np.float32)[:, None] - seen[:, axis]) for axis in (0, 1))
        near = (np.maximum(across, down) < 2000 / pixel_m).view(np.uint8)
        matches = cv2.BFMatcher(cv2.NORM_HAMMING if orb else cv2.NORM_L2).match(
            self.descriptors, descriptors, near
        )
        if len(matches) < FEWEST_INLIERS:
            return None
        matches = sorted(matches, key=lambda match: match.distance)
        known, found = np.array([(match.queryIdx, match.trainIdx) for match in matches]).T
        # The prior's error is a similarity on the ground, where the frame's pixels may not be square.
        metre = ground_axes(frame)
        source, target = (
            metre.to_view(each) for each in (seen[found] @ [1, 1j], (predicted[0] + 1j * predicted[1])[known])
        )
        if dem is not None:
            weights = _ransac_over_relief(
                source, target, _heights_m(dem, *self.places)[known], RANSAC_PX * pixel_m
            )
            return None if weights is None else _OverRelief(frame.position, metre, dem, weights)
        pairs = (each.view(np.float64).reshape(-1, 2) for each in (source, target))
        matrix, inliers = cv2.estimateAffinePartial2D(*pairs, ransacReprojThreshold=RANSAC_PX * pixel_m)
        if matrix is None or inliers.sum() < FEWEST_INLIERS or abs(np.hypot(*matrix[0, :2]) - 1) > 0.1:
            return None
        turn, shift = complex(*matrix[:, 0]), complex(*matrix[:, 2])
        return moved(frame.position, lambda pixel: metre.to_frame(turn * metre.to_view(pixel) + shift))


def _ransac_over_relief(seen, predicted, heights_m, tolerance_m):
    """With true heights, the peers are given our parallax term too."""
    terms = np.stack([np.ones_like(seen), predicted, heights_m], axis=1)
    draws = np.random.default_rng(0).integers(0, min(len(seen), RELIEF_BEST_MATCHES), (RELIEF_DRAWS, 3))
    draws = draws[np.abs(np.linalg.det(terms[draws])) > 1]
    weights = np.linalg.solve(terms[draws], seen[draws][..., None])[..., 0]
    weights = weights[(np.abs(weights[:, 1] - 1) < 0.1) & (np.abs(weights[:, 2]) < 0.6)]
    agreeing = np.abs(weights @ terms.T - seen) < tolerance_m
    if agreeing.sum(axis=1).max(initial=0) <= FEWEST_INLIERS:
        return None
    inliers = agreeing[agreeing.sum(axis=1).argmax()]
    return np.linalg.lstsq(terms[inliers], seen[inliers], rcond=None)[0]
