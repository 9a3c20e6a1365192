"""The runs that the power-loss campaign records, and how to tell which step a folder is at.

Run as a program, it makes each run in turn, and marks in the recording each commit that it reports.
"""

import hashlib
import os
import shutil
import sqlite3
import sys
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ground.receiver import Receiver
from onboard import Bundle
from onboard.downlink import make_contact
from onboard.georef import KeypointDatabase
from onboard.georef.patch import make_patch
from onboard.link.acknowledgement import read_acknowledgement
from onboard.link.commands import Part, write_parts
from onboard.link.telecommand import write_command
from onboard.state.outer_files import KEYPOINTS_NAME, SENSOR_FILE_NAME
from onboard.state.state import State
from onboard.storage.counters import Counter
from onboard.storage.store import Store
from onboard.storage.store_file import STORE_NAME
from tests.faults.disk import HEADER
from tests.faults.kills import LIMITS, take_step
from tests.faults.migration import RELEASED
from tests.faults.mission import content_of, frame_at, open_runtime, quietly
from tests.onboard.toy import TOY_BUNDLE

KEY = bytes(range(32))


def mark(fingerprint):
    with Path(os.environ["RECORD_TO"]).open("ab") as log:
        log.write(HEADER.pack(ord("M"), 0, 0, len(fingerprint)) + fingerprint.encode())


@contextmanager
def marking_commits(state):
    """From now on, as each call that commits returns."""

    @contextmanager
    def transaction(store):
        with unmarked(store) as connection:
            yield connection
        if store is state.store and not connection.in_transaction:
            mark(content_of(state))

    unmarked, Store.transaction = Store.transaction, transaction
    mark(content_of(state))
    try:
        yield
    finally:
        Store.transaction = unmarked


def state_fingerprint(folder):
    with quietly(), State.open(folder / "mission" / "state", create=True) as state:
        state.scrub()
        if "bundle_checksum" in state.store.settings:
            assert state.binding.bundles.of(state.store.settings), "its bundle is lost"
        for name in state.store.settings.get("commands", {}).get("uploads", ()):
            assert any(state.folder.glob(f"uplink/{name}.*")), "the pieces of a command are lost"
        carried_out = state.store.counted(Counter.COMMANDS_CARRIED_OUT)
        for name in (SENSOR_FILE_NAME, KEYPOINTS_NAME):
            assert (state.folder / name).exists() == (carried_out > 2), f"{name} and its command have parted"
        return content_of(state)


def frames_and_contacts(folder):
    with open_runtime(folder / "mission" / "state", **LIMITS) as runtime, marking_commits(runtime.state):
        for step in range(18):
            take_step(runtime, step)


def strips(folder):
    with open_runtime(folder / "mission" / "state") as runtime, marking_commits(runtime.state):
        for number in range(2):
            like = frame_at(0, number)
            with runtime.strip(like.bands, position=like.position, time=like.time) as strip:
                for part in range(8):
                    strip.push(np.ascontiguousarray(frame_at(0, 8 * number + part).counts[..., :128]))


def commands(folder):
    toy = Bundle.load(TOY_BUNDLE)
    with KeypointDatabase.open(RELEASED.with_name("brief.keys")) as database:
        keypoint_patch = make_patch(database)
    with open_runtime(None) as giver:
        giver.process(frame_at(1, 0))
        sent = [
            [(Part.MEMORY_PATCH, giver.memory_patch())],
            [(Part.BUNDLE, replace(toy, stand_ins={"red": ("green",)}).to_bytes())],
            [(Part.SENSOR_FILE, b"scale = 1e-4"), (Part.KEYPOINT_PATCH, keypoint_patch)],
        ]
    with open_runtime(folder / "mission" / "state") as runtime, marking_commits(runtime.state):
        runtime.process(frame_at(0, 0))
        for counter, parts in enumerate(sent, 1):
            packets = write_command(write_parts(parts), counter, KEY)
            for half in (packets[: len(packets) // 2], packets[len(packets) // 2 :]):
                runtime.apply(b"".join(half), key=KEY)
            runtime.process(frame_at(counter % 2, counter))


def released(folder):
    (folder / "mission" / "state").mkdir(parents=True)
    return Path(shutil.copyfile(RELEASED, folder / "mission" / "state" / STORE_NAME))


def damaged(folder):
    with open_runtime(folder / "mission" / "state") as runtime:
        for step in range(5):
            take_step(runtime, step)
    with (folder / "mission" / "state" / STORE_NAME).open("r+b") as file:
        file.write(bytes(16))


def opening(folder):
    """Migrates or repairs. That is all or nothing, so from the start it has to end as it does here."""
    with quietly(), State.open(folder / "mission" / "state") as state, marking_commits(state):
        make_contact(state.queue, 20_000)


def _archive_fingerprint(folder):
    with closing(sqlite3.connect(folder / "received.sqlite")) as archive:
        assert archive.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        rows = [
            archive.execute(f"SELECT * FROM {table}").fetchall()
            for table in ("heard", "alerts", "pieces", "tiles")
        ]
    return hashlib.sha256(repr(rows).encode()).hexdigest(), {row[:3] for row in rows[-1]}


def station_fingerprint(folder):
    """The acknowledgement must name only what is held."""
    station = folder / "ground" / "station"
    Receiver(station).close()
    fingerprint, held = _archive_fingerprint(station)
    receipts = (
        read_acknowledgement((station / "ack.bin").read_bytes()) if (station / "ack.bin").exists() else {}
    )
    for source, lots in receipts.items():
        named = {
            (source, lot, n) for lot, receipt in lots.items() for n in range(256) if receipt.tiles >> n & 1
        }
        assert named <= held, "the acknowledgement names tiles that are lost"
    return fingerprint


def receiving(folder):
    station = folder / "ground" / "station"
    with open_runtime(None) as runtime, Receiver(station) as receiver:
        mark(_archive_fingerprint(station)[0])
        for number in range(4):
            runtime.process(frame_at(0, number), budget="5%")
            receiver.ingest(make_contact(runtime.state.queue, 15_000, housekeeping=True).to_bytes())
            mark(_archive_fingerprint(station)[0])
            runtime.state.queue.acknowledge(receiver.write_products().acknowledgement.read_bytes())


# What is there beforehand, the run, and the fingerprint of a folder.
RUNS = {
    "frames and contacts": (None, frames_and_contacts, state_fingerprint),
    "strips": (None, strips, state_fingerprint),
    "commands": (None, commands, state_fingerprint),
    "migration": (released, opening, state_fingerprint),
    "repair": (damaged, opening, state_fingerprint),
    "receiving": (None, receiving, station_fingerprint),
}

if __name__ == "__main__":
    scratch, log = Path(sys.argv[1]), Path(os.environ["RECORD_TO"])
    for name in sys.argv[2:]:
        os.environ["RECORDED_FOLDER"] = str(scratch / name)
        RUNS[name][1](scratch / name)
        del os.environ["RECORDED_FOLDER"]
        shutil.copyfile(log, scratch / f"{name}.log")
        os.truncate(log, 0)
