"""How far a real frame's own bands are out of line, by a method that shares nothing with the flight code."""

import cv2
import numpy as np

from tests.raw_frames import moved

CLOUD_REFLECTANCE, MARGIN_PX = 0.25, 8
STEPS_PX = 0.6, 0.3, 0.3


def clear_ground(reflectance, hub):
    clear = np.zeros(reflectance.shape[1:], np.uint8)
    inner = (slice(MARGIN_PX, -MARGIN_PX),) * 2
    clear[inner] = cv2.erode((reflectance[hub] < CLOUD_REFLECTANCE).astype(np.uint8), np.ones((9, 9)))[inner]
    return clear > 0


def own_offsets_px(reflectance, hub, clear):
    """(band, 2): the shift from the hub at which fine detail has the highest local squared correlation."""
    logs = np.log(np.fmax(reflectance, 0) + 0.02)
    details = [cv2.GaussianBlur(plane, (0, 0), 0.7) - cv2.GaussianBlur(plane, (0, 0), 2) for plane in logs]

    def local(values):
        return cv2.blur(values, (7, 7))

    def likeness(detail, offset_px):
        back = moved(detail, *-offset_px)
        return (local(back * details[hub]) ** 2 / (local(back**2) + 1e-5) / hub_energy)[clear].mean()

    hub_energy, offsets_px = local(details[hub] ** 2) + 1e-5, np.zeros((len(details), 2))
    for band in np.delete(np.arange(len(details)), hub):
        for step_px in STEPS_PX:
            at = offsets_px[band].copy()
            middle = likeness(details[band], at)
            for axis, step in enumerate(step_px * np.eye(2)):
                after, before = likeness(details[band], at + step), likeness(details[band], at - step)
                bend = max(2 * middle - after - before, 1e-9)
                offsets_px[band, axis] += step_px * np.clip((after - before) / 2 / bend, -1, 1)
    return offsets_px
