"""A strip as far as it has come, and any of its rows as a frame."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from onboard.camera import Camera
from onboard.camera.correction import corrected_part
from onboard.camera.lines import LineBuffer, Rows
from onboard.camera.sections import Sections
from onboard.frames.frame import Frame
from onboard.frames.position import Position
from onboard.pipeline.track import Track, from_row


class StripLines:
    """`first` is the first block, which describes them all. With a `camera`, its frames are corrected."""

    def __init__(self, first: Frame, camera: Camera | None) -> None:
        self.bands, self.nodata, self.time = first.bands, first.nodata, first.time
        self.counts = LineBuffer(first.counts[:, :0, :].astype(np.uint16))
        self._cloud = None if first.cloud is None else LineBuffer(np.empty((0, first.shape[1]), bool))
        self._like = replace(first, counts=np.empty_like(first.counts[:, :1, :]), cloud=None)
        self.track = None if first.position is None else Track(first.position)
        self._sections = None if camera is None else Sections(self, camera)
        reach_rows = self._sections.reach_rows if self._sections else np.zeros((1, 2), np.int64)
        self._first_needed_rows, self.lag_rows = reach_rows[:, 0], max(int(reach_rows.max()), 0)

    @property
    def shape(self) -> tuple[int, int]:
        return self.counts.rows, self.counts.shape[-1]

    @property
    def position(self) -> Position | None:
        return None if self.track is None else self.track.latest

    def refuse(self, message: str) -> NoReturn:
        self._like.refuse(message)

    def check(self, block: Frame) -> None:
        """Refuse a block that does not continue the strip."""
        if (block.shape[1], block.counts.dtype) != (self.shape[1], self._like.counts.dtype):
            self.refuse(
                f"lines of {block.shape[1]} columns of {block.counts.dtype} follow lines of {self.shape[1]} "
                f"of {self._like.counts.dtype}. Give lines that are all alike, or start another strip."
            )
        if (block.cloud is None) != (self._cloud is None):
            self.refuse("only some of its lines have a cloud mask. Give one with every push, or with none.")

    def append(self, counts: NDArray[Any], cloud: NDArray[Any] | None) -> None:
        self.counts.append(counts)
        if self._cloud is not None and cloud is not None:
            self._cloud.append(cloud)

    def frame(self, rows: range, position: Position | None, lit_as_row: int) -> Frame:
        """`position` is in the strip's rows. Corrected counts are the camera's own at row `lit_as_row`."""
        frame = replace(
            self._like,
            counts=Rows(self.counts, rows),
            cloud=self._cloud and Rows(self._cloud, rows),
            position=position and from_row(position, rows.start),
        )
        return frame if self._sections is None else corrected_part(self._sections, frame, rows, lit_as_row)

    def forget_before(self, row: int) -> None:
        """No frame will be read above this row."""
        if self._sections is not None:
            row = self._sections.forget_before(row)
        self.counts.forget_before(row + self._first_needed_rows)
        if self._cloud is not None:
            self._cloud.forget_before(row)
        if self.track is not None:
            self.track.forget_before(row)
