"""Flipped bits and worse in the state's file: every score and pixel is right, or missing and counted."""

import shutil
from collections import Counter
from dataclasses import replace

import numpy as np

from ground.receiver import Receiver
from onboard.downlink import make_contact
from onboard.state.state import State
from onboard.storage.counters import FAULTS
from onboard.storage.store_file import PAGE_BYTES, STORE_NAME
from tests.faults.mission import contact_and_acknowledge, flipped, frame_at, open_runtime, quietly

SITES = 4


def _described(tiles):
    return {(t.view, t.column, t.row): (t.score, t.hazard, t.radiometry, t.pixels.tobytes()) for t in tiles}


def build(folder):
    """The bytes of a state with memory, waiting tiles and free pages, and every tile that it ever queued."""
    tiles = []
    with open_runtime(folder) as runtime, Receiver() as receiver:
        for number in range(3 * SITES):
            runtime.process(frame_at(number % SITES, number), budget="10%")
            tiles += receiver.ingest(make_contact(runtime.state.queue, 10**8).to_bytes()).tiles
        contact_and_acknowledge(runtime.state.queue, 40_000)
    return (folder / STORE_NAME).read_bytes(), _described(tiles)


def fly(folder, content):
    """Start from this file, pass over every site twice, and send all that waits."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / STORE_NAME).write_bytes(content)
    with quietly(), open_runtime(folder) as runtime, Receiver() as receiver:
        first, second = (
            [runtime.process(frame_at(site, start + site), budget="0%").scores for site in range(SITES)]
            for start in (20, 30)
        )
        tiles = []
        for _ in range(2):  # the first contact carries only the rest of a tile that was cut earlier
            tiles += receiver.ingest(make_contact(runtime.state.queue, 10**8).to_bytes()).tiles
            runtime.state.queue.acknowledge(receiver.acknowledgement())
        runtime.state.scrub()
        assert runtime.status()["queue"]["tiles"] == 0
        faults = runtime.status()["faults"]
    assert not np.isnan(second).any(), "the memory was not learned again"
    return np.concatenate(first), _described(tiles), faults


def judge(outcome, truth, ever_queued):
    (scores, tiles, faults), (true_scores, true_tiles, _) = outcome, truth
    forgotten = np.isnan(scores)
    assert np.array_equal(scores[~forgotten], true_scores[~forgotten]), "a score is wrong"
    assert all(tiles[key] == ever_queued[key] for key in tiles), "a tile is wrong"
    lost_tiles = len(true_tiles.keys() - tiles.keys())
    if faults["settings_lost"]:
        return "settings lost"
    assert bool(faults["memory_blocks_damaged"]) == forgotten.any(), "the lost memory is not counted"
    if tiles.keys() - true_tiles.keys():
        assert faults["store_repairs"]
        assert not lost_tiles or faults["queue_damaged"], "the lost tiles are not counted"
        return "tiles that had left the queue were sent again"
    assert faults["queue_damaged"] == lost_tiles, "the lost tiles are not counted"
    if lost_tiles + faults["memory_blocks_damaged"] > 1:
        return "several blocks or tiles lost, and counted"
    if lost_tiles or forgotten.any():
        return "one tile lost, and counted" if lost_tiles else "one block lost, counted and relearned"
    if faults["bits_corrected"]:
        return "corrected"
    return "repaired with no loss" if faults["store_repairs"] else "no effect"


def _campaign(scratch, damages):
    content, ever_queued = build(scratch / "sound")
    truth = fly(scratch / "victim", content)
    assert len(truth[1]) > 20 and not np.isnan(truth[0]).any() and not any(truth[2].values())
    outcomes = Counter()
    for label, damaged in damages(content):
        try:
            outcomes[judge(fly(scratch / "victim", damaged), truth, ever_queued)] += 1
        except Exception as error:
            raise AssertionError(f"after this damage: {label}") from error
    return outcomes


def _aimed_bit(content, rng):
    """Most bytes are latents or pixels. This is a bit of what holds them together."""
    starts = range(0, len(content), PAGE_BYTES)
    tree = rng.choice([start for start in starts if content[start] in (0x02, 0x05, 0x0A, 0x0D)])
    pointer = tree + (12 if content[tree] < 0x0A else 8) + 2 * rng.randrange(max(content[tree + 4], 1))
    cell = tree + int.from_bytes(content[pointer : pointer + 2], "big") % PAGE_BYTES
    first_free = max(int.from_bytes(content[32:36], "big") - 1, 0) * PAGE_BYTES
    aims = (
        rng.randrange(100),  # the header
        rng.randrange(PAGE_BYTES - 1100, PAGE_BYTES),  # the schema
        rng.choice(starts) + rng.randrange(4),  # links between pages
        first_free + rng.randrange(40),
        tree + rng.randrange(12),
        pointer + rng.randrange(2),
        min(cell + rng.randrange(24), len(content) - 1),
    )
    return 8 * rng.choice(aims) + rng.randrange(8)


def run_flips(scratch, rng, flips=1000):
    """The state flies on with no scrub. Two flips in three are aimed."""

    def damages(content):
        for _ in range(flips):
            bit = rng.randrange(8 * len(content)) if rng.random() < 1 / 3 else _aimed_bit(content, rng)
            yield f"bit {bit}", flipped(content, bit)

    return _campaign(scratch, damages)


def _small_state(folder):
    """It has trees of several pages, rows of several pages, and free pages that still hold deleted rows."""
    with open_runtime(folder) as runtime:
        for number in range(4):
            six = frame_at(number % 2, number)
            runtime.process(replace(six, counts=six.counts[:3], bands=six.bands[:3]), budget="7%")
        contact_and_acknowledge(runtime.state.queue, 9000)
    return (folder / STORE_NAME).read_bytes()


def run_scrubs(scratch, rng, flips=100_000):
    """Nothing at all may be lost. It only scrubs and reads the rows, so it can try far more flips.

    Nine in ten fall anywhere, the tenth is aimed, and no bit is flipped twice.
    """

    def after_scrub(content):
        (scratch / "victim").mkdir(exist_ok=True)
        (scratch / "victim" / STORE_NAME).write_bytes(content)
        with quietly(), State.open(scratch / "victim") as state:
            state.scrub()
            store, tables = state.store, ("memory", "queue", "queue_pixels", "bundles")
            query = "SELECT key, checksum, CAST(content AS BLOB) FROM "
            rows = [store.connection.execute(query + table).fetchall() for table in tables]
            settings = store.settings | {"memory_weighed_by": None}  # a repair has the memory weighed anew
            return (rows, settings, store.note), {each.key for each in FAULTS if store.counted(each)}

    content, outcomes, bits = _small_state(scratch / "sound"), Counter(), {}
    truth, _ = after_scrub(content)
    assert all(truth[0]) and any(content[32:36])
    while len(bits) < flips:
        bits[_aimed_bit(content, rng) if rng.random() < 0.1 else rng.randrange(8 * len(content))] = None
    for bit in bits:
        try:
            found, faults = after_scrub(flipped(content, bit))
            assert found == truth, "something is lost or wrong"
            assert faults <= {"bits_corrected", "store_repairs"}, f"a loss is counted: {faults}"
        except Exception as error:
            raise AssertionError(f"after flipping bit {bit}") from error
        outcomes[
            "repaired with no loss" if "store_repairs" in faults else "corrected" if faults else "no effect"
        ] += 1
    return outcomes


def run_wrecks(scratch, rng, wrecks=200):
    """Sectors zeroed or overwritten, a hundred flips at once, and files cut short."""

    def damages(content):
        for _ in range(wrecks):
            kind, size = rng.choice(["zeros", "noise", "flips", "cut"]), rng.choice([512, 4096, 16384])
            start = rng.randrange(rng.choice([12 * PAGE_BYTES, len(content)]) // size) * size
            damaged = bytearray(content)
            if kind == "flips":
                for _ in range(100):
                    damaged[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
            elif kind == "cut":
                del damaged[start + 100 :]
            else:
                damaged[start : start + size] = bytes(size) if kind == "zeros" else rng.randbytes(size)
            yield f"{kind} {start} {size}", bytes(damaged)

    return _campaign(scratch, damages)
