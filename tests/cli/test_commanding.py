"""From `uplink` on the ground, through `apply` on board, to the receipts that come down."""

import itertools
import json
import zlib
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from ground.imagery.meaning.sensor_file import SensorFile
from ground.keypoints import build_database
from onboard import Bundle, InputError, Runtime
from onboard.downlink.entries import tile_disk_bytes
from onboard.georef import KeypointDatabase
from onboard.link.commands import Part, write_parts
from onboard.link.telecommand import write_command
from onboard.state.sensor_check import KEY_TYPES
from onboard.state.state import State, commanded_sensor_file
from tests.downlink_samples import START, around
from tests.georef_scenes import reference
from tests.onboard.toy import TOY_BUNDLE, WATER, flooded, frame, ground, utm

KEY, OTHER_KEY = b"the first key, of over 32 bytes ..", b"the second key, of over 32 bytes ."
SIGNED = ("--key", "first.key")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("first.key").write_bytes(KEY)
    Path("second.key").write_bytes(OTHER_KEY)
    Path("dam.geojson").write_text(json.dumps(around(utm(), 2, 1)))


@pytest.fixture
def fly(folder):
    """A pass on the next day, in a process of its own; gives the numbers of the selected tiles."""
    days = itertools.count()

    def fly(change=lambda counts: counts, bundle=None, **options):
        day = next(days)
        with Runtime.open("state", bundle) as runtime:
            taken = frame(
                change(ground(seed=day)), position=utm(), time=START + timedelta(days=day), **options
            )
            return np.flatnonzero(runtime.process(taken).selected).tolist()

    fly(bundle=TOY_BUNDLE)
    return fly


@pytest.fixture
def send(cli, fly):
    def send(*options, key=()):
        written = cli("uplink", "--out", "c.bin", *options, *key)
        assert written.code == 0, written.err
        return cli("apply", "c.bin", "--state", "state", *key)

    return send


def status():
    with State.open("state") as state:
        return state.status()


def verdicts(cli):
    cli("downlink", "--state", "state", "--budget", "1MB", "--out", "down.bin")
    return [
        each["verdict"] for each in cli("receive", "down.bin", "--out", "ground", "--json").json["commands"]
    ]


def test_a_requested_area_comes_down_once_on_its_next_clear_pass(cli, send, fly):
    assert send("--request", "dam.geojson").code == 0
    cloud = np.zeros((128, 128), bool)
    cloud[:, 32:] = True
    assert [fly(cloud=cloud), fly(flooded), fly(flooded)] == [[0], [1, 6], []]
    with State.open("state") as state:
        assert [entry.hazard == "requested" for entry in state.queue.waiting()] == [True, True, False]
    assert verdicts(cli) == ["carried_out"]
    assert status()["queue"]["requests"][0]["served_tiles"] == 2


def test_a_request_holds_until_its_date_or_until_withdrawn(send, fly):
    send("--request", "dam.geojson", "--until", "2025-06-03")
    assert [fly(), fly(), fly()] == [[0, 1], [0, 1], []]
    send("--request", "dam.geojson", "--until", "2026-01-01T00:00Z")
    assert fly() == [0, 1] and send("--withdraw", "Dam").code == 0 and fly() == []
    assert "no request is called 'dam'" in send("--withdraw", "dam.geojson").err


def test_new_ground_is_sent_on_request_and_a_dropped_tile_is_asked_for_again(cli):
    cli("uplink", "--out", "c.bin", "--request", "dam.geojson")
    with Runtime.open(None, TOY_BUNDLE) as runtime:
        runtime.apply(Path("c.bin").read_bytes())
        selected = []
        for seed in range(3):
            selected.append(
                np.flatnonzero(runtime.process(frame(ground(seed=seed), position=utm())).selected)
            )
            runtime.state.queue.resize(tile_disk_bytes(6) if seed == 0 else 10**6)
            runtime.state.queue.resize(10**6)
    assert [each.tolist() for each in selected] == [[0, 1], [1], []]


def test_weights_bear_on_selection_only_when_sent_by_command(cli, send, fly):
    def puddle(counts):
        return flooded(counts, top=8, left=8, rows=4, columns=4)

    cli("weights", "--state", "state", "--areas", "dam.geojson", "--area-weight", "100")
    assert fly(puddle) == []
    assert send("--half-life", "3").code == 0
    assert 0 in fly(lambda counts: flooded(counts, top=16, left=16, rows=4, columns=4))
    send("--areas", "dam.geojson", "--area-weight", "0")
    assert fly(lambda counts: flooded(counts, top=0, left=32, columns=64)) == [2]


def test_a_commanded_rate_selects_as_the_same_rate_given_to_process_does(cli, send):
    assert "cannot promise" in send("--false-alarms", "5%").err

    def selected(*commanded, **given):
        with Runtime.open(None) as runtime:
            for rate in commanded:
                cli("uplink", "--out", "c.bin", "--false-alarms", rate)
                runtime.apply(Path("c.bin").read_bytes())
            runtime.process(frame(ground(256, 256)))
            counts = ground(256, 256, seed=1)
            wetness = np.linspace(0, 1, 64).reshape(8, 8).repeat(32, 0).repeat(32, 1) ** 2
            fading = counts * (1 - wetness) + WATER[:, None, None] * wetness
            return runtime.process(frame(fading.astype(np.uint16)), **given).selected.sum()

    assert selected("10%") == selected(false_alarms="10%") > selected() == selected("10%", "default")


def resealed(packet, at):
    body = bytearray(packet[:-4])
    body[at] ^= 1
    return bytes(body) + zlib.crc32(body).to_bytes(4, "big")


def test_forged_replayed_and_damaged_commands_change_nothing_and_are_counted(cli, send):
    def written(*options):
        cli("uplink", "--out", "c.bin", "--hazard", "fire=9", *options)
        return Path("c.bin").read_bytes()

    stale = written(*SIGNED)
    assert send("--hazard", "flood=3", key=SIGNED).code == 0
    replayed, fresh, before = Path("c.bin").read_bytes(), written(*SIGNED), status()["queue"]["weights"]
    cases = [
        (replayed, SIGNED, "replayed"),
        (stale, SIGNED, "replayed"),
        (written(), (), "no_key"),
        (written(), SIGNED, "forged"),
        (written("--key", "second.key"), SIGNED, "forged"),
        (written("--key", "second.key"), ("--key", "second.key"), "no_key"),
        (resealed(fresh, 13), SIGNED, "forged"),
        (resealed(fresh, 38), SIGNED, "forged"),
        (fresh[:-1], SIGNED, "damaged"),
        (b"", SIGNED, "damaged"),
        (written(*SIGNED, "--to", "0badcafe"), SIGNED, "misaddressed"),
    ]
    assert verdicts(cli) == ["carried_out"]
    for content, key, verdict in cases:
        Path("c.bin").write_bytes(content)
        outcome = cli("apply", "c.bin", "--state", "state", *key)
        assert outcome.code == 2 and "c.bin: " in outcome.err and verdicts(cli) == [verdict]
    after = status()
    assert after["queue"]["weights"] == before
    assert [after["counters"][f"commands_{n}"] for n in ("replayed", "forged", "damaged", "refused")] == [
        2,
        6,
        2,
        1,
    ]
    Path("c.bin").write_bytes(fresh)
    assert cli("apply", "c.bin", "--state", "state", *SIGNED).code == 0
    assert not any(KEY in path.read_bytes() for path in Path().rglob("*.*") if path.suffix != ".key")


def test_repeats_and_noise_do_not_hide_the_receipt_of_a_command(cli, send):
    assert send("--bundle", "default", "--false-alarms", "2%", key=SIGNED).code == 0
    for name in ("c.bin", "dam.geojson") * 4:
        assert cli("apply", name, "--state", "state", *SIGNED).code == 2
    assert verdicts(cli) == ["carried_out", *["damaged", "replayed"] * 2, "damaged"]
    shown = cli("status", "--state", "state").out
    assert (
        "must be signed" in shown
        and "2 % of false alarms" in shown
        and "4 commands refused as replays" in shown
    )


def test_one_part_that_cannot_be_used_stops_all_that_came_with_it(cli, send):
    cli("uplink", "--out", "good.bin", "--request", "dam.geojson")
    cli("uplink", "--out", "bad.bin", "--hazard", "flood=3", "--rollback")
    Path("c.bin").write_bytes(Path("good.bin").read_bytes() + Path("bad.bin").read_bytes())
    before = status()["queue"]
    assert "its rollback cannot be used" in cli("apply", "c.bin", "--state", "state").err
    assert status()["queue"] == before and verdicts(cli) == ["with_others", "unusable"]


def test_a_key_is_changed_only_for_one_that_is_on_board(cli, send):
    both = (*SIGNED, "--key", "second.key")
    assert "not on board" in send("--new-key", "second.key", key=SIGNED).err
    assert (
        cli("apply", "c.bin", "--state", "state", *both).code == 0
        and OTHER_KEY not in Path("c.bin").read_bytes()
    )
    for key, code in (("first.key", 2), ("second.key", 0)):
        cli("uplink", "--out", "c.bin", "--reset", "--key", key)
        assert cli("apply", "c.bin", "--state", "state", *both).code == code


@pytest.fixture
def retrained():
    toy = Bundle.load(TOY_BUNDLE)
    shifted = replace(toy.normalisation, shift=tuple(2 * shift for shift in toy.normalisation.shift))
    replace(toy, name="retrained", normalisation=shifted).save("new.bundle")
    return "new.bundle"


def test_a_bundle_spans_contacts_resumes_and_can_be_gone_back_from(cli, send, fly, retrained):
    options = ("--bundle", retrained, "--packet-size", "256", "--split", "1kB", *SIGNED, "--json")
    first, *middle, last = cli("uplink", "--out", "model.bin", *options).json["files"]
    Path("cut.bin").write_bytes(Path(first).read_bytes()[:-9])
    for name in (last, *middle, middle[0], "cut.bin"):
        assert cli("apply", name, "--state", "state", *SIGNED).code == (2 if name == "cut.bin" else 0)
    assert send("--hazard", "flood=2", key=SIGNED).code == 0
    assert verdicts(cli) == ["damaged", "carried_out", "incomplete"] and status()["bundle_name"] == "toy"
    Path("rest.bin").write_bytes(Path(first).read_bytes()[-256:])
    assert "'retrained' passed its test" in cli("apply", "rest.bin", "--state", "state", *SIGNED).out
    assert "replay" in cli("apply", last, "--state", "state", *SIGNED).err
    assert fly(flooded) == [6] and status()["bundle_name"] == "retrained"
    assert send("--bundle", retrained, key=SIGNED).code == send("--rollback", key=SIGNED).code == 0
    assert status()["bundle_name"] == "toy" and 14 in fly(lambda counts: flooded(counts, top=96))
    assert send("--rollback", key=SIGNED).code == 2 and len(list(Path("state/uplink").iterdir())) == 1


def test_a_bundle_that_fails_its_test_never_flies_and_an_open_runtime_takes_a_sound_one(cli, fly, retrained):
    toy = Bundle.load(TOY_BUNDLE)
    replace(toy, name="wrong", arrays={**toy.arrays, "test.onnx": ~toy.arrays["test.onnx"]}).save(
        "wrong.bundle"
    )
    with Runtime.open("state") as runtime:
        cli("uplink", "--out", "c.bin", "--bundle", "wrong.bundle")
        with pytest.raises(InputError, match="test vectors fail") as refusal:
            runtime.apply(Path("c.bin").read_bytes())
        assert (refusal.value.verdict, runtime.bundle.name) == ("unusable", "toy")
        cli("uplink", "--out", "c.bin", "--bundle", retrained)
        assert runtime.apply(Path("c.bin").read_bytes()).carried_out and runtime.bundle.name == "retrained"


def test_pieces_outlive_an_outer_transaction_that_is_undone(cli, fly, retrained):
    first, *rest = write_command(write_parts([(Part.BUNDLE, Path(retrained).read_bytes())]), 1)
    with Runtime.open("state") as runtime:
        runtime.apply(first)
        with pytest.raises(KeyboardInterrupt), runtime.state.store.transaction():
            runtime.apply(b"".join(rest))
            raise KeyboardInterrupt
        assert runtime.apply(b"".join(rest)).carried_out and runtime.bundle.name == "retrained"


def test_only_four_commands_wait_unfinished(cli, fly):
    with Runtime.open("state") as runtime:
        for counter in range(1, 6):
            body = write_parts([(Part.BUNDLE, bytes(5000))])
            assert runtime.apply(write_command(body, counter)[1]).incomplete[0][2:] == (963, 0)
    assert len(list(Path("state/uplink").iterdir())) == 4 and verdicts(cli) == ["abandoned", "incomplete"]


@pytest.mark.parametrize(("region", "scored"), [((), 16), (("--region", "dam.geojson"), 2)])
def test_a_memory_patch_lets_a_first_pass_score(cli, fly, region, scored):
    assert cli("uplink", "--out", "c.bin", "--memory", "state", *region).code == 0
    with Runtime.open(None, TOY_BUNDLE, memory_rule="normal") as runtime:
        runtime.apply(Path("c.bin").read_bytes())
        assert runtime.process(frame(ground(seed=9), position=utm())).counts()["scored"] == scored


def test_a_state_that_has_never_flown_takes_a_memory_patch(cli):
    with Runtime.open("archive") as runtime:
        runtime.process(frame(ground(), position=utm()))
    cli("uplink", "--out", "c.bin", "--memory", "archive", "--region", "14,46,15,47", "--budget", "9kB")
    assert cli("apply", "c.bin", "--state", "state").code == 0
    with Runtime.open("state") as runtime:
        assert runtime.process(frame(ground(seed=1), position=utm())).counts()["scored"] == 16


def test_keypoints_and_an_acknowledgement_go_up(cli, send, fly):
    fly(flooded)
    verdicts(cli)
    with build_database([reference(256, 256)], "world.keys", density=4) as database:
        count = len(database)
    assert "1 tiles were acknowledged" in send("--keypoints", "world.keys", "--ack", "ground/ack.bin").out
    with KeypointDatabase.open("state/keypoints.keys") as database:
        assert len(database) == count > 0 and status()["queue"]["tiles"] == 0


def test_a_commanded_sensor_file_describes_later_frames(cli):
    np.save("frame.npy", ground())
    run = ("run", "frame.npy", "--state", "state", "--out", "out", "--bundle", TOY_BUNDLE, "--no-pictures")
    Path("camera.toml").write_text(
        'bands = ["blue", "green", "red", "nir", "swir16", "swir22"]\nscale = 1e-4'
    )
    cli("uplink", "--out", "c.bin", "--sensor", "camera.toml")
    assert cli("apply", "c.bin", "--state", "state").code == 0 and cli(*run).code == 0
    assert status()["bands"][-1] == "swir22"
    Path("c.bin").write_bytes(write_command(write_parts([(Part.SENSOR_FILE, b"bands = 3")]), 1)[0])
    assert cli("apply", "c.bin", "--state", "state").code == 2
    assert Path("state/sensor.toml").read_text() == Path("camera.toml").read_text()


def test_the_check_on_board_knows_every_key_of_a_sensor_file():
    assert KEY_TYPES.keys() == SensorFile.model_fields.keys()


def test_files_outside_the_store_change_with_the_commit_or_not_at_all(fly, monkeypatch):
    def command(scale):
        return write_command(write_parts([(Part.SENSOR_FILE, b"scale = %d" % scale)]), scale)[0]

    with Runtime.open("state") as runtime:
        runtime.apply(command(1))
        with pytest.raises(KeyboardInterrupt), runtime.state.store.transaction():
            runtime.apply(command(2))
            raise KeyboardInterrupt
    assert commanded_sensor_file(Path("state")).read_text() == "scale = 1"
    with Runtime.open("state") as runtime, monkeypatch.context() as patch:
        patch.setattr("onboard.state.commands.after_commit", lambda state: None)  # as if the power failed
        runtime.apply(command(3))
    assert commanded_sensor_file(Path("state").rename("moved")).read_text() == "scale = 3"
    assert not list(Path("moved").glob(".*"))


def test_the_key_and_its_counter_outlive_the_settings(cli, send):
    assert send("--hazard", "flood=3", key=SIGNED).code == 0
    replayed = Path("c.bin").rename("old.bin")
    Path("state/state.sqlite").write_bytes(bytes(8192))
    assert "only with its key" in send("--reset").err and status()["faults"]["settings_lost"]
    assert "is a replay" in cli("apply", replayed, "--state", "state", *SIGNED).err
    assert send("--reset", key=SIGNED).code == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "1 to 64 parts"),
        (["--reset", "--key", "dam.geojson", "--until", "2025-01-01"], "without --request"),
        (["--request", "dam.geojson", "--until", "soon"], "cannot read --until"),
        (["--reset", "--key", "short.key"], "short.key: is not a key"),
        (["--reset", *SIGNED, "--out", "first.key"], "is an input"),
        (["--ack", "dam.geojson"], "not a tilewatch acknowledgement"),
        (["--memory", "nowhere"], "holds no state"),
        (["--keypoints", "k", "--region", "1,2,3"], "no file and no box"),
        (["--reset", "--to", "sat-1"], "cannot read --to"),
        (["--reset", "--split", "10"], "holds no packet"),
    ],
)
def test_bad_input_writes_no_command(cli, options, cause):
    Path("short.key").write_text("secret")
    outcome = cli("uplink", "--out", "c.bin", *options)
    assert outcome.code == 2 and cause in outcome.err and "secret" not in outcome.err
    assert not list(Path().glob("c*.bin")) and Path("first.key").read_bytes() == KEY
