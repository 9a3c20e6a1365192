"""The record of commands: the key in force, the last counter, the receipts, and what is unfinished."""

import re
from contextlib import suppress
from typing import Any

from onboard.link.health import RECEIPT_SLOTS, Verdict
from onboard.state.locker import Locker
from onboard.state.state import State
from onboard.storage.counters import Counter

_KEY_MARK = re.compile(r"key-([0-9a-f]+)-([0-9]+)")
_COUNTER_OF = {
    Verdict.CARRIED_OUT: Counter.COMMANDS_CARRIED_OUT,
    Verdict.DAMAGED: Counter.COMMANDS_DAMAGED,
    Verdict.FORGED: Counter.COMMANDS_FORGED,
    Verdict.NO_KEY: Counter.COMMANDS_FORGED,
    Verdict.REPLAYED: Counter.COMMANDS_REPLAYED,
}


def read_ledger(state: State) -> dict[str, Any]:
    """If the settings were lost, the key's name and the counter are still in the locker."""
    if (ledger := state.store.settings.get("commands")) is not None:
        return ledger
    marks = filter(None, map(_KEY_MARK.fullmatch, Locker(state.store).groups()))
    counter, key = max(((int(mark[2]), mark[1]) for mark in marks), default=(0, None))
    return {"key": key, "counter": counter, "serial": 0, "receipts": [], "uploads": {}}


def open_ledger(state: State) -> dict[str, Any]:
    """Inside a transaction. A rollback replaces the dictionary, so it is looked up each time."""
    return state.store.settings.setdefault("commands", read_ledger(state))


def give_receipt(state: State, counter: int, verdict: Verdict, part: int = 0) -> None:
    ledger = open_ledger(state)
    ledger["serial"] += 1
    receipts = [*ledger["receipts"], [ledger["serial"], counter, verdict.number, part]]
    if len(receipts) > RECEIPT_SLOTS:
        # Noise and repeats give way first, so that they cannot hide what became of a real command.
        noise = (each for each in receipts[:-1] if not each[1] or each[2] == Verdict.REPLAYED.number)
        receipts.remove(next(noise, receipts[0]))
    ledger["receipts"] = receipts
    state.store.count(_COUNTER_OF.get(verdict, Counter.COMMANDS_REFUSED))


def after_commit(state: State) -> None:
    """Put commanded files in place, and remove those that no command needs. Not in a transaction."""
    if state.store.connection.in_transaction:
        return
    state.files.finish()
    locker, ledger = Locker(state.store), read_ledger(state)
    mark = f"key-{ledger['key']}-{ledger['counter']}"
    with suppress(OSError):  # the commit stands, and the next one tries again
        if ledger["key"] and mark not in locker.groups():
            locker.put(mark, b"")
        locker.keep_only({*ledger["uploads"], ledger.get("former_bundle", "none"), mark})
