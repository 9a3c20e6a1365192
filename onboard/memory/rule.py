"""What a rule of the memory does, and the values that pass between it and the pipeline.

A rule owns the bytes of a block. It never touches the store, so it may run on any thread.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from onboard.memory.keys import Run
from onboard.memory.packing import Views

NO_TIME = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Moment:
    """When a frame was taken, its number, and how many frames pass before ground comes round again."""

    time_ms: int
    number: int
    lap_frames: int = 1


@dataclass(frozen=True, eq=False)
class Looks:
    """How tiles look in one frame. Only `usable` ones are compared and remembered."""

    latents: NDArray[np.int8]
    usable: NDArray[np.bool_]
    cloud_share: NDArray[np.float32]
    darkest_reflectance: NDArray[np.float32]

    def __getitem__(self, which: Any) -> "Looks":
        return Looks(
            self.latents[which], self.usable[which], self.cloud_share[which], self.darkest_reflectance[which]
        )


# What is known of a tile beside its views. NaN stands for "no such view".
KNOWN = np.dtype(
    [
        ("darkest_reflectance", "f4"),  # of its latest view
        ("is_late", "?"),  # it has a view from after this frame
        ("is_held", "?"),
        ("has_doubtful", "?"),
        ("novelty", "f4"),  # the distance to its nearest view
        ("least_cloud", "f4"),
        ("queued_score", "f4"),
        ("queued_days", "f4"),
        ("against_normal", "f4"),  # its score against its normal views alone; the pipeline fills this in
    ]
)


class Recalled(NamedTuple):
    """`views` and `normal_views` are (tile, depth) rows of `latents`, with -1 for none.

    `normal_views` is filled only for tiles that are also compared with a queued view.
    """

    latents: NDArray[np.int8]
    views: NDArray[np.int64]
    normal_views: NDArray[np.int64]
    known: NDArray[np.void]


class Verdicts(NamedTuple):
    """Each tile's score (NaN for none), the score that alarms, and whether it was queued."""

    scores: NDArray[np.float32]
    alarm_scores: float | NDArray[np.float64]
    queued: NDArray[np.bool_]


# What a tile is to learn, 0 for nothing. A block is not written for a few lessons that are not urgent.
LESSON = np.dtype([("action", "u1"), ("is_urgent", "?"), ("score", "f4")])


class Census(NamedTuple):
    """Which places of a block have a view, the most views that a tile could give up, and its last frame."""

    places: NDArray[np.intp]
    spare_views: int
    frame_number: int


class Taught(NamedTuple):
    """A block after its lessons, and how many views it declined as too old."""

    row: bytes
    census: Census
    declined: int


class Rule(Protocol):
    @property
    def block_bytes(self) -> int:
        """The most that a block takes on disk."""

    def recall(
        self, rows: Sequence[bytes | None], run: Run, looks: Looks, moment: Moment, only_recent: bool
    ) -> Recalled:
        """The views to compare a run's tiles with."""

    def lessons(self, known: NDArray[np.void], looks: Looks, verdicts: Verdicts) -> NDArray[np.void]:
        """What each tile has to learn."""

    def taught(
        self,
        row: bytes | None,
        places: NDArray[np.int64],
        looks: Looks,
        lessons: NDArray[np.void],
        moment: Moment,
    ) -> Taught:
        """The block after these lessons."""

    def without_queued(self, row: bytes, places: NDArray[np.int64], frame_number: int) -> bytes | None:
        """The block as if these tiles' changes had never been queued; None if that leaves nothing."""

    def thinned(self, row: bytes, spare_views: int) -> bytes:
        """The block with no more than this many views a tile beyond the first."""

    def census(self, row: bytes) -> Census:
        """Raises ValueError for bytes that are not a block of this rule."""

    def normal_views(self, row: bytes) -> Views:
        """What the block takes for normal, to be given to another memory."""

    def merged(self, row: bytes | None, views: Views, frame_number: int) -> bytes | None:
        """The block with those of another memory's views that add something; None if none does."""
