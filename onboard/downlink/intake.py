"""One offer of tiles to the queue, from its first batch to the account of what came of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.downlink import rules
from onboard.downlink.batch import TileBatch
from onboard.downlink.entries import Entry
from onboard.downlink.holdings import Holdings, disk_bytes_of
from onboard.downlink.weights import Weights
from onboard.storage.counters import Counter


@dataclass(frozen=True, eq=False, kw_only=True)
class Intake:
    """What came of an offer.

    Attributes:
        queued: For each batch, which of its tiles are in the queue now. One that waited already counts.
        refused: How many of the offered tiles are not, because they were worth the least in a full queue.
        dropped: How many tiles that waited before were given up to make room.
        superseded: How many tiles that waited before were replaced by a newer view of their place.
    """

    queued: tuple[NDArray[np.bool_], ...]
    refused: int
    dropped: int
    superseded: int


class Offer:
    """Lives inside one transaction, which must not end before `finish`."""

    def __init__(self, holdings: Holdings, weights: Weights, replace: bool) -> None:
        self._holdings, self._weights, self._replace = holdings, weights, replace
        self._first_key = holdings.ledger["next_key"]
        self._keys: list[list[int]] = []  # of each batch's tiles
        self._turned_out: set[int] = set()  # keys that were refused or dropped
        self._dropped: list[Entry] = []
        self._superseded: list[tuple[int, Entry]] = []  # each after its heir's key
        # SQLite journals a page that one transaction frees and fills again, which doubles what it writes.
        # So the pixels of superseded tiles go last, as long as the limit has room for them.
        self._spent: list[Entry] = []

    def add(self, batch: TileBatch, requested: NDArray[np.bool_]) -> None:
        ledger, keys = self._holdings.ledger, np.zeros(len(batch), np.int64)
        for view, members in rules.split_into_lots(batch):
            first_key = ledger["next_key"]
            ledger["next_key"] += len(members)
            lot = rules.make_entries(
                batch, view, members, self._weights, first_key, ledger["day"], ledger["source"]
            )
            is_span = members[-1] - members[0] == len(members) - 1  # which needs no copy
            pixels = np.ascontiguousarray(
                batch.pixels[slice(members[0], members[-1] + 1) if is_span else members], "<u2"
            )
            keys[members] = self._add_lot(lot, pixels, requested[members].tolist())
        self._keys.append(keys.tolist())

    def _add_lot(self, lot: list[Entry], pixels: NDArray[np.uint16], requested: list[bool]) -> list[int]:
        """Returns the key that each tile has or would have had: its own, or that of its waiting twin."""
        holdings, twins = self._holdings, dict[int, Entry]()

        def urged(entry: Entry) -> Entry:  # not for superseding: a quiet view must not replace the event's
            is_urged = requested[entry.index_in_lot]
            return rules.urge(entry, self._weights, holdings.ledger["day"]) if is_urged else entry

        if self._replace and lot[0].disk_bytes <= holdings.ledger["limit_bytes"]:
            waiting = holdings.entries.at(lot[0].zone, [e.column for e in lot], [e.row for e in lot])
            pairs, view = rules.pair_by_place(lot, holdings.without_uncarriable(waiting)), lot[0].view
            twins = {
                new.index_in_lot: old
                for new, old in pairs
                if old.view.time == view.time and self._is_twin(old, new, pixels[new.index_in_lot])
            }
            holdings.entries.update(
                rules.inherit(old, urged(lot[index]).rank) for index, old in twins.items()
            )
            lot = self._supersede(lot, [(new, old) for new, old in pairs if new.index_in_lot not in twins])
        offered = [urged(entry) for entry in lot if entry.index_in_lot not in twins]
        admitted, dropped = holdings.admit(offered)
        self._dropped += dropped
        self._turned_out |= {e.key for e in offered + dropped} - {e.key for e in admitted}
        if disk_bytes_of(self._spent + admitted) > holdings.free_bytes:
            self._remove_spent_pixels()
        holdings.add(admitted, (pixels[entry.index_in_lot] for entry in admitted))
        return [twins.get(entry.index_in_lot, entry).key for entry in lot]

    def _is_twin(self, old: Entry, new: Entry, pixels: NDArray[np.uint16]) -> bool:
        """For views of one time. By content, since a frame that is given again may get a new number."""
        if (old.view.gsd_m, old.radiometry) != (new.view.gsd_m, new.radiometry):
            return False
        held = self._holdings.entries.pixels(old)
        return held is not None and np.array_equal(held, pixels)

    def _supersede(self, lot: list[Entry], pairs: list[tuple[Entry, Entry]]) -> list[Entry]:
        heirs, replaced = list(lot), []
        for new, old in pairs:
            if rules.supersedes(new, old):
                heirs[new.index_in_lot] = rules.inherit(heirs[new.index_in_lot], old.rank)
                self._superseded.append((new.key, old))
                replaced.append(old)
        self._holdings.strike_off(replaced, Counter.QUEUE_SUPERSEDED)
        self._spent += replaced
        return heirs

    def _remove_spent_pixels(self) -> None:
        self._holdings.entries.remove_pixels(self._spent)
        self._spent.clear()

    def finish(self) -> Intake:
        self._remove_spent_pixels()
        dropped = [entry for entry in self._dropped if entry.key < self._first_key]
        superseded = [(heir, entry) for heir, entry in self._superseded if entry.key < self._first_key]
        self._holdings.report_lost(dropped + [old for heir, old in superseded if heir in self._turned_out])
        gone = self._turned_out | {entry.key for _, entry in self._superseded}
        return Intake(
            queued=tuple(np.array([key not in gone for key in keys], bool) for keys in self._keys),
            refused=sum(len([key for key in keys if key in self._turned_out]) for keys in self._keys),
            dropped=len(dropped),
            superseded=len(superseded),
        )
