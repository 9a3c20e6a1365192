"""Where the camera's pixels fall: the footprint that it aims at, and the one that it gets."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np
from numpy.typing import ArrayLike

from onboard.frames.position import Coordinates, Position

_HALVINGS = 14


@dataclass(frozen=True)
class Tilted(Position):
    """A frame seen from the side. Its affine map holds at the ground's mean height.

    `sources_px` is (row, column, 2): the (column, row) of `ground` that appears in place of each pixel of it.
    `appears_px` is the reverse.
    """

    ground: Position
    sources_px: np.ndarray = field(compare=False)
    appears_px: np.ndarray = field(compare=False)

    def frame_to_map(self, column: ArrayLike, row: ArrayLike) -> Coordinates:
        x, y = self.ground.map_to_frame(*super().frame_to_map(column, row))
        rows, columns = self.sources_px.shape[:2]
        across, down = np.clip(x, 0, columns - 1).astype(int), np.clip(y, 0, rows - 1).astype(int)
        source = self.sources_px[down, across]
        return self.ground.frame_to_map(x + source[..., 0] - across, y + source[..., 1] - down)

    def upright(self, plane: np.ndarray) -> np.ndarray:
        """A plane of the ground as it appeared, with the lean taken out."""
        return cv2.remap(plane, self.appears_px, None, cv2.INTER_LINEAR, borderValue=math.nan)


def tilted(frame: Position, ground: Position, heights_m: np.ndarray, roll_deg: float) -> Tilted:
    """The frame of a camera that is rolled so far across its track: high ground leans away from it."""
    along_row = (np.linalg.inv(_matrix(ground)) @ _matrix(frame))[:2, 0]
    slope = math.tan(math.radians(roll_deg)) / ground.transform[0]
    lean_px_per_m = np.asarray(along_row / np.hypot(*along_row) * slope, np.float32)
    pixels = np.moveaxis(np.indices(heights_m.shape, np.float32)[::-1], 0, -1)
    above_m, step_m = np.zeros_like(heights_m), float(np.ptp(heights_m)) / 2
    relative_m = heights_m - heights_m.mean()
    for _ in range(_HALVINGS):  # of the stretch of each ray in which it meets the ground
        sources = np.ascontiguousarray(pixels - above_m[..., None] * lean_px_per_m)
        met_m = cv2.remap(relative_m, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        above_m += np.where(met_m > above_m, step_m, -step_m)
        step_m /= 2
    return Tilted(
        frame.crs,
        frame.transform,
        ground,
        sources,
        np.ascontiguousarray(pixels + relative_m[..., None] * lean_px_per_m),
    )


def _matrix(position: Position) -> np.ndarray:
    return np.array([*position.transform, 0, 0, 1]).reshape(3, 3)


def covering_shape(ground_shape: tuple[int, int], heading_deg: float) -> tuple[int, int]:
    """Rows and columns of a frame that holds all the ground when flown at that heading."""
    along, across = abs(math.cos(math.radians(heading_deg))), abs(math.sin(math.radians(heading_deg)))
    rows, columns = ground_shape
    return round(rows * along + columns * across), round(columns * along + rows * across)


def footprint(
    centre_xy: tuple[float, float], shape: tuple[int, int], heading_deg: float, gsd_m: float, crs: str
) -> Position:
    """A frame around a map point, whose rows follow each other along the heading, as a push-broom's do."""
    east, north = gsd_m * math.sin(math.radians(heading_deg)), gsd_m * math.cos(math.radians(heading_deg))
    rows, columns = shape
    left = centre_xy[0] + north * columns / 2 - east * rows / 2
    top = centre_xy[1] - east * columns / 2 - north * rows / 2
    return Position(crs, (-north, east, left, east, north, top))


def project(
    plane: np.ndarray,
    ground: Position,
    frame: Position,
    shape: tuple[int, int],
    *,
    shift_px: tuple[float, float] = (0, 0),
    outside: float = math.nan,
) -> np.ndarray:
    """One float32 plane of the ground as the frame sees it. Both positions are in one CRS."""
    to_ground = np.linalg.inv(_matrix(ground)) @ _matrix(frame)
    # OpenCV counts from pixel centres, and a Position from pixel corners.
    to_ground[:2, 2] += to_ground[:2, :2] @ np.add(shift_px, 0.5) - 0.5
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    if isinstance(frame, Tilted):
        sources = cv2.warpAffine(
            frame.sources_px, to_ground[:2], shape[::-1], flags=flags, borderValue=(-1e6, -1e6)
        )
        return cv2.remap(plane, sources, None, cv2.INTER_LINEAR, borderValue=outside)
    return cv2.warpAffine(plane, to_ground[:2], shape[::-1], flags=flags, borderValue=outside)
