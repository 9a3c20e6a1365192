"""What the queue holds: its rows and its totals, which only ever change together."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.downlink.entries import ENTRY_KEYS, Entries, Entry
from onboard.downlink.rules import make_room
from onboard.storage.counters import Counter
from onboard.storage.store import Store, StoreDamaged

DEFAULT_QUEUE_BYTES = 256 << 20
OnLost = Callable[[Sequence[Entry]], None]


def disk_bytes_of(entries: Iterable[Entry]) -> int:
    return sum(map(attrgetter("disk_bytes"), entries))


class Holdings:
    """Every method is called inside a transaction of the store."""

    def __init__(self, store: Store, on_lost: OnLost) -> None:
        self._store, self._on_lost = store, on_lost
        self.entries = Entries(store)
        if "queue" not in store.settings:
            store.settings["queue"] = {
                "source": secrets.randbits(32),
                "limit_bytes": DEFAULT_QUEUE_BYTES,
                **dict.fromkeys(("tiles", "used_bytes", "high_water_bytes", "contacts"), 0),
                "next_key": ENTRY_KEYS.start,
                "day": 0.0,
                "time_us": None,
                "sequences": [0, 0],
            }

    @property
    def ledger(self) -> dict[str, Any]:
        """The totals and the clock. A rollback replaces the dictionary, so it is looked up each time."""
        return self._store.settings["queue"]

    @property
    def free_bytes(self) -> int:
        return self.ledger["limit_bytes"] - self.ledger["used_bytes"]

    def all(self) -> list[Entry]:
        entries = self.entries.all()
        if len({entry.key for entry in entries}) != len(entries) or len(entries) != self.ledger["tiles"]:
            raise StoreDamaged(f"the queue shows {len(entries)} of its {self.ledger['tiles']} tiles")
        return entries

    def admit(self, new: list[Entry]) -> tuple[list[Entry], list[Entry]]:
        """The new entries that there is room for, and the waiting ones that were dropped to make it."""
        self._store.count(Counter.QUEUE_OFFERED, len(new))
        admitted, dropped = new, list[Entry]()
        if new and new[0].disk_bytes > self.ledger["limit_bytes"]:
            admitted = []
        elif (excess_bytes := disk_bytes_of(new) - self.free_bytes) > 0:
            admitted, dropped = make_room(new, self.entries.worst_first(), excess_bytes)
            self.remove(dropped, Counter.QUEUE_DROPPED)
        self._store.count(Counter.QUEUE_REFUSED, len(new) - len(admitted))
        return admitted, dropped

    def add(self, entries: Sequence[Entry], pixels: Iterable[NDArray[np.uint16]]) -> None:
        self.entries.add(entries, pixels)
        self._account(entries, +1)

    def remove(self, entries: Sequence[Entry], fate: Counter) -> None:
        self.strike_off(entries, fate)
        self.entries.remove_pixels(entries)

    def strike_off(self, entries: Sequence[Entry], fate: Counter) -> None:
        """As `remove`, but their pixels are left for the caller to remove in this transaction."""
        self.entries.remove(entries)
        self._account(entries, -1)
        self._store.count(fate, len(entries))

    def discard(self, entries: Sequence[Entry]) -> None:
        """Take out tiles that cannot be sent, and count them as damaged."""
        self.remove(entries, Counter.QUEUE_DAMAGED)
        self.report_lost(entries)

    def without_uncarriable(self, entries: list[Entry]) -> list[Entry]:
        """Discard those that no packet can carry, and return the others."""
        if not (uncarriable := [entry for entry in entries if not entry.is_carriable]):
            return entries
        self.discard(uncarriable)
        return [entry for entry in entries if entry.is_carriable]

    def report_lost(self, entries: Sequence[Entry]) -> None:
        if entries:
            self._on_lost(entries)

    def recount(self) -> None:
        """After salvage: make the totals agree with the rows, and count what is missing as damaged."""
        self.report_lost(self.entries.drop_unpaired())
        entries, ledger = self.entries.all(), self.ledger
        self._store.count(Counter.QUEUE_DAMAGED, max(ledger["tiles"] - len(entries), 0))
        ledger.update(tiles=0, used_bytes=0)
        self._account(entries, +1)
        if entries and (last := max(entries)).key >= ledger["next_key"]:  # the ledger itself was lost
            ledger.update(next_key=last.key + 1, day=last.queued_day)
            ledger["limit_bytes"] = max(ledger["limit_bytes"], ledger["used_bytes"])

    def _account(self, entries: Sequence[Entry], sign: int) -> None:
        ledger = self.ledger
        ledger["tiles"] += sign * len(entries)
        ledger["used_bytes"] += sign * disk_bytes_of(entries)
        ledger["high_water_bytes"] = max(ledger["high_water_bytes"], ledger["used_bytes"])
