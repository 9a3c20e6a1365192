"""Raw frames with which to try `tilewatch calibrate`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from ground.imagery import read_frame, write_frame
from onboard.camera.sun import sun_angles_deg, sunlight
from onboard.frames.position import LONLAT
from sim.camera import digitise, made_up_camera

_LAG_ROWS = 150


def write_raw_samples(clean_paths: Sequence[Path], folder: Path) -> None:
    """The same passes through a raw camera whose figures are not given."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in clean_paths:
        frame = read_frame(path)
        assert frame.time is not None and frame.position is not None
        camera = made_up_camera(frame.bands, frame.shape[1], _LAG_ROWS, np.random.default_rng(0))
        lon, lat = frame.position.to_crs(LONLAT, frame.shape[1] / 2, frame.shape[0] / 2)
        light = sunlight(frame.time, sun_angles_deg(frame.time, float(lat), float(lon))[0])
        counts, shape = [], (frame.shape[0] + camera.lag_rows[1], frame.shape[1])
        for plane, own in zip(frame.reflectance(), camera.bands.values(), strict=True):
            move = np.array([[1, 0, own.offset_columns], [0, 1, own.offset_rows]])
            seen = cv2.warpAffine(
                plane, move, shape[::-1], flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
            )
            counts.append(digitise(seen, own, light))
        write_frame(folder / path.name, replace(frame, counts=np.array(counts), scale=1.0, level=None))
