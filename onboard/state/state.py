"""A state folder: the memory and the queue in one store, and the settings that they were made with."""

import os
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.downlink.areas import area_weights
from onboard.downlink.entries import Entry
from onboard.downlink.queue import TileQueue
from onboard.errors import StateError
from onboard.files import make_folder
from onboard.frames.grid import TileSet
from onboard.memory.frame_log import FrameLog
from onboard.memory.memory import Memory
from onboard.model.bundle import Bundle
from onboard.state.binding import FIXED_BY_FIRST_FRAME, Binding
from onboard.state.bundles import KeptBundles
from onboard.state.migration import migrate
from onboard.state.outer_files import SENSOR_FILE_NAME, STAGED_SUFFIX, OuterFiles
from onboard.state.salvage import discard_unfinished, rebuild
from onboard.storage.counters import FAULTS, Counter
from onboard.storage.store import Store
from onboard.storage.store_file import FORMAT_VERSION, STORE_NAME

# The file's bytes beyond the limits of memory and queue: settings, the frame log and each table's first page.
OVERHEAD_BYTES = 128 << 10


class State:
    """Opens without a model, so that `status` and `downlink` need none."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.store = Store(folder, rebuild)
        self.files = OuterFiles(self.store, folder)
        try:
            if folder is not None:
                discard_unfinished(folder)
            self.store.run(self._attach)
            self.files.finish()
        except BaseException:
            self.close()
            raise

    def _attach(self) -> None:
        if self.store.version < FORMAT_VERSION:
            migrate(self.store)
        self.memory, self._frames = Memory(self.store, self._weigh), FrameLog(self.store)
        self.queue = TileQueue(self.store, on_lost=self._give_another_chance)
        self.binding = Binding(self.store, self.memory, KeptBundles(self.store, self.folder))
        if self.store.settings.get("preloaded_in", self._address) != self._address:
            self.queue.renew_source()
            self.store.settings["preloaded_in"] = self._address

    @classmethod
    def open(cls, folder: str | os.PathLike[str] | None, *, create: bool = False) -> "State":
        """The state in `folder`; None makes one in RAM."""
        path = None if folder is None else Path(folder)
        if path is not None and not (path / STORE_NAME).exists():
            if not create:
                raise StateError(f"{path}: holds no state. Give the --state folder of a `tilewatch run`.")
            try:
                make_folder(path)
            except OSError as error:
                raise StateError(f"{path}: {error.strerror}. Give a folder that can be written.") from error
        return cls(path)

    def _weigh(self, tiles: TileSet) -> NDArray[np.float64] | None:
        areas = self.queue.weights.areas
        return area_weights(areas, tiles) if areas else None

    def _give_another_chance(self, entries: Sequence[Entry]) -> None:
        for is_placed in (False, True):
            places = [entry.place for entry in entries if bool(entry.place[0]) == is_placed]
            if places and "depth" in self.store.settings:
                zone, column, row = np.array(places, np.int64).T
                gsd_m = self.store.settings.get("gsd_m") if is_placed else None
                self.memory.give_another_chance(TileSet(zone, column, row, gsd_m))

    @property
    def _address(self) -> str:
        return "" if self.folder is None else str(self.folder.resolve())

    def mark_preloaded(self) -> None:
        """Inside a transaction. Until it flies, such a state is a template: each copy gets its own source."""
        if not self.store.counted(Counter.FRAMES):
            self.store.settings["preloaded_in"] = self._address

    def default_bundle(self) -> Bundle:
        """The bundle that the state was made with or has adopted; for a new state, the package's."""
        packaged, settings = Bundle.load(), self.store.settings
        is_packaged = settings.get("made_with_default") and settings["encoder_id"] == packaged.encoder_id
        if is_packaged or (self.binding.is_blank and not settings.get("adopted")):
            return packaged
        return self.store.run(lambda: self.binding.bundles.of(settings)) or packaged

    def earlier_bundle(self) -> Bundle | None:
        """The bundle before the last change of encoder, rule or depth."""
        settings = self.store.settings.get("previous")
        return self.store.run(lambda: self.binding.bundles.of(settings)) if settings else None

    def bind(
        self,
        bundle: Bundle,
        depth: int | None,
        memory_bytes: int | None,
        queue_bytes: int | None,
        rule: str | None = None,
    ) -> None:
        """Check that the memory was made with this bundle, depth and rule, and set the limits."""

        def work() -> None:
            self.binding.bind(bundle, depth, rule)
            if queue_bytes is not None:
                self.queue.resize(queue_bytes)
            self.binding.resize(memory_bytes)

        self.store.run(work)
        self._compact()

    def adopt(
        self,
        bundle: Bundle,
        *,
        depth: int | None = None,
        rule: str | None = None,
        memory_bytes: int | None = None,
        forget: bool = False,
    ) -> int:
        """Change over to a bundle, keeping the queue. Returns how many blocks of memory were forgotten.

        If the encoder, depth or rule changes, the old memory goes on scoring each tile until the new one has
        a view of it. That needs the old bundle, and `forget` to be false.
        """

        def work() -> int:
            if forget or not self.binding.fits(bundle, depth, rule):
                self._frames.clear()
            forgotten = self.binding.adopt(bundle, depth, rule, forget)
            self.binding.resize(memory_bytes)
            return forgotten

        forgotten = self.store.run(work)
        self._compact()
        return forgotten

    def _compact(self) -> None:
        """After a limit was lowered. If a full disk or a power cut stops it, the next opening goes on."""
        if self.store.path is not None and not self.store.connection.in_transaction:
            with suppress(OSError, StateError):
                if self.store.path.stat().st_size > self.limit_bytes:
                    self.store.rebuild()

    @property
    def limit_bytes(self) -> int:
        """The most that the store's file takes."""
        held_bytes = self.store.settings.get("memory_bytes", 0) + self.queue.limit_bytes
        bundle_bytes = self.store.run(lambda: self.binding.bundles.size_bytes)
        return held_bytes + OVERHEAD_BYTES + bundle_bytes + 2 * len(self.store.note)

    def begin_frame(self, time: datetime | None) -> int:
        """Inside a transaction: count a frame, move the clock on to it, and return its number."""
        # Copies of one disk image share even the folder's name.
        if self.store.settings.pop("preloaded_in", None) is not None:
            self.queue.renew_source()
        self.store.count(Counter.FRAMES)
        self.queue.advance_clock(time)
        return self.store.counted(Counter.FRAMES)

    def has_seen(self, fingerprint: int) -> bool:
        """Whether one of the last frames had this fingerprint."""
        return fingerprint in self._frames

    def log_frame(self, fingerprint: int, frame_number: int) -> None:
        """Note a frame's fingerprint."""
        self._frames.add(fingerprint, frame_number)

    def scrub(self) -> None:
        """Read everything, and repair now what would otherwise be found when it is next needed."""

        def work() -> None:
            self.store.check_structure()
            self.memory.scrub()
            self.queue.scrub()
            self.binding.bundles.scrub()

        self.store.run(work)

    def status(self) -> dict[str, Any]:
        """What memory and queue hold, their limits, and every counter."""
        settings = self.store.settings
        ledger = settings.get("commands", {})
        return {
            **{name: settings.get(name) for name in ("bundle_name", "encoder_id", *FIXED_BY_FIRST_FRAME)},
            "frames": self.store.counted(Counter.FRAMES),
            "memory": self.memory.status() if "depth" in settings else None,
            "queue": self.queue.status(),
            "commands": {
                "needs_key": bool(ledger.get("key")),
                "last_counter": ledger.get("counter", 0),
                "false_alarms": settings.get("false_alarms"),
            },
            "file_bytes": self.store.path.stat().st_size if self.store.path else 0,
            "file_limit_bytes": self.limit_bytes,
            "faults": {counter.key: self.store.counted(counter) for counter in FAULTS},
            "counters": dict(self.store.counters),
        }

    def close(self) -> None:
        """Let go of the state, so that another process can open it."""
        self.store.close()

    def __enter__(self) -> "State":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def commanded_sensor_file(folder: Path) -> Path | None:
    """The sensor file that came by command, for those who read it before they open the state."""
    if any(folder.glob(f".{SENSOR_FILE_NAME}.*{STAGED_SUFFIX}")):
        State.open(folder).close()
    return path if (path := folder / SENSOR_FILE_NAME).is_file() else None
