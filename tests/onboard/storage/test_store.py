import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from onboard import Bundle, Runtime, StateError
from onboard.errors import FormatVersionError, TilewatchWarning
from onboard.link.acknowledgement import write_acknowledgement
from onboard.state import salvage
from onboard.state.state import State
from onboard.storage.counters import Counter
from onboard.storage.store import Store
from onboard.storage.store_file import PAGE_BYTES, STORE_NAME
from tests.downlink_samples import batch
from tests.faults.mission import flipped
from tests.onboard.toy import TOY_BUNDLE, flooded, frame, ground, utm


@pytest.fixture
def path(tmp_path):
    """The file of a state with four blocks of memory and one waiting tile."""
    with Runtime.open(tmp_path, TOY_BUNDLE) as runtime:
        runtime.process(frame(ground(512, 512)))
        runtime.process(frame(flooded(ground(512, 512, seed=1))))
    return tmp_path / STORE_NAME


def overwrite(path, start, content):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(content)


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchone()


def wipe_table_root(path, *tables):
    pages = [sql(path, f"SELECT rootpage FROM sqlite_master WHERE name = '{table}'")[0] for table in tables]
    for page in pages:
        overwrite(path, (page - 1) * PAGE_BYTES, bytes(PAGE_BYTES))


def after_repair(path):
    with pytest.warns(TilewatchWarning, match="has been repaired"), State.open(path.parent) as state:
        state.scrub()
        status = state.status()
    return (status["memory"] or {}).get("blocks"), status["queue"]["tiles"], status["faults"]["settings_lost"]


def test_settings_counters_and_rows_roll_back_together():
    store = Store(None)
    with pytest.raises(ZeroDivisionError), store.transaction() as connection:
        connection.execute("CREATE TABLE extra (value)")
        store.settings["name"], store.note = 1, b"note"
        store.count(Counter.FRAMES)
        raise ZeroDivisionError
    assert (store.settings, store.counters, store.note) == ({}, {}, b"")
    assert not store.connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'extra'").fetchall()


def test_a_second_opening_is_refused_until_the_first_is_closed(path):
    with State.open(path.parent) as first:
        with pytest.raises(StateError, match="Another process has it open"):
            State.open(path.parent)
        first.queue.offer(batch([0.5]))
    with State.open(path.parent) as second:
        assert second.status()["queue"]["tiles"] == 2


def test_looking_at_a_state_writes_nothing(path):
    before = path.read_bytes()
    with State.open(path.parent) as state:
        state.scrub()
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("version", [4, 99])
def test_a_newer_state_is_refused_by_name_untouched(path, version):
    sql(path, f"PRAGMA user_version = {version}")
    before = path.read_bytes()
    with pytest.raises(FormatVersionError, match=f"version {version}"):
        State.open(path.parent)
    assert path.read_bytes() == before


def test_a_newer_state_whose_version_is_one_bit_from_ours_is_refused_too(path, monkeypatch):
    with State.open(path.parent) as state, monkeypatch.context() as patch:
        patch.setattr(state.store, "version", 3)
        state.queue.offer(batch([0.5]))
    sql(path, "PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(FormatVersionError, match="version 3"):
        State.open(path.parent)
    assert path.read_bytes() == before


def test_a_flipped_version_is_told_from_a_newer_one(path):
    overwrite(path, 63, b"\x03")
    assert after_repair(path) == (4, 1, 0)


def test_another_programs_database_is_left_alone(tmp_path):
    sql(tmp_path / STORE_NAME, "CREATE TABLE accounts (name)")
    with pytest.raises(StateError, match="another program"):
        State.open(tmp_path)
    assert sql(tmp_path / STORE_NAME, "SELECT name FROM sqlite_master") == ("accounts",)


def test_losing_the_header_and_the_schema_loses_nothing(path):
    overwrite(path, 0, bytes(PAGE_BYTES))
    assert after_repair(path) == (4, 1, 0)


@pytest.mark.parametrize("table", ["meta", "meta_copy", "memory_use", "memory_by_use", "queue_by_rank"])
def test_losing_a_copy_or_an_index_loses_nothing(path, table):
    wipe_table_root(path, table)
    assert after_repair(path) == (4, 1, 0)


def test_losing_both_copies_of_the_settings_keeps_the_queue_and_flies_on(path):
    wipe_table_root(path, "meta", "meta_copy")
    assert after_repair(path) == (None, 1, 1)
    with Runtime.open(path.parent, TOY_BUNDLE) as runtime:
        with pytest.warns(TilewatchWarning, match="another state"):
            assert runtime.state.queue.acknowledge(write_acknowledgement({1234: {}})) == 0
        assert set(runtime.process(frame(ground())).status) == {"new"}
        assert runtime.process(frame(flooded(ground(), top=0))).selected.sum() == 1
        assert runtime.status()["queue"]["tiles"] == 2


def test_salvage_does_not_bring_back_a_forgotten_memory(tmp_path):
    with Runtime.open(tmp_path, TOY_BUNDLE) as runtime:
        runtime.process(frame(ground(1024, 1024)))
        runtime.state.adopt(runtime.bundle, forget=True)
    overwrite(tmp_path / STORE_NAME, 0, bytes(100))  # with the header goes the list of free pages
    assert after_repair(tmp_path / STORE_NAME) == (0, 0, 0)


def test_a_repair_that_is_cut_short_is_done_again(path, monkeypatch):
    overwrite(path, 0, b"?")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", lambda *_: sys.exit())
        State.open(path.parent)
    assert after_repair(path) == (4, 1, 0)
    assert list(path.parent.iterdir()) == [path]


def test_the_file_shrinks_to_a_lowered_limit(tmp_path):
    with Runtime.open(tmp_path, TOY_BUNDLE) as runtime:
        runtime.process(frame(ground(1024, 1024)))
        runtime.state.queue.offer(batch(range(1, 200)))
    with Runtime.open(tmp_path, TOY_BUNDLE, memory_bytes=100_000, queue_bytes=50_000) as runtime:
        status = runtime.status()
    assert status["file_bytes"] <= status["file_limit_bytes"] < 300_000
    assert status["memory"]["blocks"] and status["queue"]["tiles"] and not any(status["faults"].values())


@pytest.mark.parametrize("statement", ["BEGIN EXCLUSIVE", "COMMIT"])
def test_a_signal_just_after_a_statement_leaves_ram_as_the_file_is(path, statement):
    class Interrupted:
        def __init__(self, connection):
            self.connection = connection

        def __getattr__(self, name):
            return getattr(self.connection, name)

        def execute(self, text, *values):
            cursor = self.connection.execute(text, *values)
            if text == statement:
                raise KeyboardInterrupt
            return cursor

    with Runtime.open(path.parent, TOY_BUNDLE) as runtime:
        store, connection = runtime.state.store, runtime.state.store.connection
        store._connection = Interrupted(connection)
        with pytest.raises(KeyboardInterrupt):
            runtime.process(frame(ground(), position=utm()))
        store._connection = connection
        assert runtime.status()["memory"]["blocks"] == {"COMMIT": 5, "BEGIN EXCLUSIVE": 4}[statement]
        runtime.process(frame(ground(), position=utm(x=512_000)))
        in_ram = runtime.status()
    with State.open(path.parent) as state:
        state.scrub()
        assert state.status() == in_ram and not any(in_ram["faults"].values())


def with_reserved_bytes(path, reserved_bytes):
    """The same rows in a file whose pages end in reserved bytes, as Apple's SQLite makes them."""
    other = path.with_name("other.sqlite")
    sql(other, "PRAGMA user_version = 1")
    overwrite(other, 20, bytes([reserved_bytes]))
    overwrite(
        other, 105, (PAGE_BYTES - reserved_bytes).to_bytes(2, "big")
    )  # where the first page's cells end
    with closing(sqlite3.connect(other)) as new, new:
        new.execute("ATTACH ? AS old", (str(path),))
        for pragma in ("application_id", "user_version"):
            new.execute(f"PRAGMA {pragma} = {new.execute(f'PRAGMA old.{pragma}').fetchone()[0]}")
        for kind, name, text in new.execute("SELECT type, name, sql FROM old.sqlite_master").fetchall():
            new.execute(text)
            if kind == "table":
                new.execute(f"INSERT INTO main.{name} SELECT * FROM old.{name}")
    other.replace(path)
    assert path.read_bytes()[20] == reserved_bytes


def test_a_state_with_reserved_bytes_is_sound(path):
    with_reserved_bytes(path, 12)
    for seed in (2, 3):
        with Runtime.open(path.parent, TOY_BUNDLE) as runtime:
            assert set(runtime.process(frame(ground(512, 512, seed))).status) == {"scored"}
            assert not any(runtime.status()["faults"].values())
    assert path.read_bytes()[20] == 12


@pytest.mark.parametrize("reserved_bytes", [0, 12, 32])
@pytest.mark.parametrize(("start", "content"), [(0, bytes(100)), (20, b"\x40")])
def test_a_repair_finds_the_reserved_bytes_whatever_the_header_says(path, reserved_bytes, start, content):
    with_reserved_bytes(path, reserved_bytes)
    overwrite(path, start, content)
    assert after_repair(path) == (4, 1, 0)


@pytest.mark.parametrize("pragma", ["page_size = 8192", "journal_mode = WAL", "auto_vacuum = FULL"])
def test_a_state_that_another_tool_laid_out_anew_loses_nothing(path, pragma):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(f"PRAGMA {pragma}; VACUUM")
    assert after_repair(path) == (4, 1, 0)


def test_a_copy_that_does_not_read_back_leaves_the_old_file(path, monkeypatch):
    def build_badly(folder, *rest):
        counters = build(folder, *rest)
        wipe_table_root(folder / salvage.REBUILT_NAME, "memory")
        return counters

    overwrite(path, 0, b"?")
    before, build = path.read_bytes(), salvage._build
    with monkeypatch.context() as patch, pytest.raises(StateError, match="did not read back"):
        patch.setattr(salvage, "_build", build_badly)
        State.open(path.parent)
    assert path.read_bytes() == before and after_repair(path) == (4, 1, 0)


def test_after_a_heavy_loss_the_old_file_is_kept(path):
    wipe_table_root(path, "meta", "meta_copy")
    before = path.read_bytes()
    after_repair(path)
    assert path.with_name(salvage.DAMAGED_NAME).read_bytes() == before


def test_no_flip_in_the_head_of_a_page_or_of_a_row_loses_anything(path):
    page = (sql(path, "SELECT rootpage FROM sqlite_master WHERE name = 'queue_pixels'")[0] - 1) * PAGE_BYTES
    content = path.read_bytes()
    cell = page + int.from_bytes(content[page + 8 : page + 10], "big")
    for place in (page, page + 4, page + 8, *range(cell, cell + 14), page + PAGE_BYTES - 1):
        path.write_bytes(flipped(content, 8 * place + (3 if place == page else 7)))
        assert after_repair(path) == (4, 1, 0), place - page


def test_a_flip_in_the_kept_bundle_is_corrected_and_worse_is_counted(tmp_path):
    bundle = replace(Bundle.load(), name="uplinked")
    Runtime.open(tmp_path, bundle).close()
    content = (tmp_path / STORE_NAME).read_bytes()
    bit = 8 * content.index(bundle.to_bytes()[8100:8200])
    for damaged, counter in (
        (flipped(content, bit), "bits_corrected"),
        (flipped(flipped(content, bit), bit + 9), "bundles_damaged"),
    ):
        (tmp_path / STORE_NAME).write_bytes(damaged)
        with State.open(tmp_path) as state:
            kept = state.store.run(lambda: state.binding.bundles.of(state.store.settings))
            assert (kept and kept.name) == ("uplinked" if counter == "bits_corrected" else None)
            assert {name for name, count in state.status()["faults"].items() if count} == {counter}


def test_a_half_read_table_does_not_keep_the_damaged_file_locked(path, monkeypatch):
    with State.open(path.parent) as state:
        state.queue.offer(batch([0.5, 0.6, 0.7]))
    (entry,) = sql(path, "SELECT content FROM queue")
    path.write_bytes(flipped(content := path.read_bytes(), 8 * (content.index(entry) + 30)))
    counted = []

    def rebuild(path, damage):
        with closing(sqlite3.connect(path, timeout=0)) as other:
            counted.extend(other.execute("SELECT count(*) FROM queue").fetchone())
        salvage.rebuild(path, damage)

    monkeypatch.setattr("onboard.state.state.rebuild", rebuild)
    assert after_repair(path) == (4, 4, 0) and counted == [4]


def test_every_folder_made_for_a_new_state_is_synced_into_its_parent(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr("onboard.files.sync_folder", synced.append)
    State.open(tmp_path / "mission" / "state", create=True).close()
    assert set(synced) == {tmp_path, tmp_path / "mission"}
