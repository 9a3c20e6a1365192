"""`tilewatch uplink`."""

import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from onboard.errors import InputError
from onboard.pipeline.budget import parse_bytes
from tilewatch import options
from tilewatch.command_options import FILE, read_at_most, read_key, weight_options

if TYPE_CHECKING:
    from onboard.link.commands import Part, WeightChange
    from onboard.link.shapes import Area

_NEEDS = {
    "until": ("requests",),
    "budget": ("memory",),
    "region": ("memory", "keypoints"),
    "new_key": ("key",),
}


def _areas(path: Path) -> list["Area"]:
    from ground.textfiles import read_json
    from onboard.downlink import read_areas

    return read_areas(read_json(path), name=str(path))


def _until_us(text: str) -> int:
    from onboard.link.description import microseconds_of

    try:
        until = datetime.fromisoformat(text.strip().replace("Z", "+00:00"))
        whole_day = (
            timedelta(days=1, microseconds=-1) if len(text.strip()) <= len("2025-06-30") else timedelta()
        )
        return microseconds_of(until + whole_day)
    except (ValueError, OverflowError) as error:
        raise InputError(f"cannot read --until {text}. Give 2025-06-30, or 2025-06-30T12:00Z.") from error


def _region(text: str | None) -> tuple[list["Area"] | None, list[float] | None]:
    """As areas, and as the box (west, south, east, north) round them."""
    import numpy as np

    from onboard.downlink import read_areas
    from onboard.georef.region import as_region

    if text is None:
        return None, None
    if Path(text).is_file():
        areas = _areas(Path(text))
        points = np.vstack([area.edges for area in areas]).reshape(-1, 2)
        box = [*points.min(axis=0).tolist(), *points.max(axis=0).tolist()]
        return areas, [(each + 180) % 360 - 180 if abs(each) > 180 else each for each in box]
    try:
        west, south, east, north = box = [float(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(
            f"--region {text} is no file and no box. Give GeoJSON, or W,S,E,N in degrees."
        ) from error
    as_region(box)
    along = np.linspace(west, east + 360 * (east < west), 3).tolist()
    ring = [[lon, south] for lon in along] + [[lon, north] for lon in along[::-1]]
    return read_areas({"type": "Polygon", "coordinates": [ring]}, name="--region"), box


def _small_parts(given: dict[str, Any], change: "WeightChange | None") -> Iterator[tuple["Part", bytes]]:
    from onboard.link import wire
    from onboard.link.acknowledgement import MAX_ACKNOWLEDGEMENT_BYTES, read_acknowledgement
    from onboard.link.commands import Part, Request, key_name, write_rate
    from onboard.pipeline.false_alarms import parse_rate

    def checked(value: Any, name: object) -> bytes:
        try:
            type(value).from_bytes(content := value.to_bytes())
        except wire.Malformed as error:
            raise InputError(f"{name}: cannot be sent, since {error}. Simplify the shapes.") from error
        return content

    for path in given["acks"]:
        read_acknowledgement(content := read_at_most(path, MAX_ACKNOWLEDGEMENT_BYTES + 1), str(path))
        yield Part.ACKNOWLEDGEMENT, content
    for name in given["withdrawals"]:
        yield Part.WITHDRAWAL, wire.name(Path(name).stem if name.lower().endswith("json") else name)
    if len({path.stem.casefold() for path in given["requests"]}) < len(given["requests"]):
        raise InputError("two requests have one name, so the second would replace the first. Rename a file.")
    for path in given["requests"]:
        until_us = given["until"] and _until_us(given["until"])
        yield Part.REQUEST, checked(Request(path.stem, _areas(path), until_us), path)
    if change is not None:
        yield Part.WEIGHTS, checked(change, "--areas")
    if (rate := given["false_alarms"]) is not None:
        yield Part.FALSE_ALARMS, write_rate(None if rate.strip().lower() == "default" else parse_rate(rate))
    if given["rollback"]:
        yield Part.ROLLBACK, b""
    if given["new_key"]:
        yield Part.NEW_KEY, key_name(read_key(given["new_key"]))


def _large_parts(given: dict[str, Any]) -> Iterator[tuple["Part", bytes]]:
    from onboard import Bundle
    from onboard.link.commands import Part

    areas, box = _region(given["region"])
    if given["bundle"]:
        yield Part.BUNDLE, Bundle.load(given["bundle"]).to_bytes()
    if given["memory"]:
        from onboard.state.memory_patch import make_patch
        from onboard.state.state import State

        with State.open(given["memory"]) as state:
            patch = make_patch(state, areas, given["budget"] and parse_bytes(given["budget"]))
        yield Part.MEMORY_PATCH, patch
    if given["keypoints"]:
        from onboard import georef

        with georef.KeypointDatabase.open(given["keypoints"]) as database:
            patch = georef.make_patch(database, box)
        yield Part.KEYPOINT_PATCH, patch
    if given["sensor"]:
        from ground.imagery import ReadOptions
        from ground.textfiles import read_text

        ReadOptions(sensor=str(given["sensor"].absolute())).with_sensor_file()
        yield Part.SENSOR_FILE, read_text(given["sensor"]).encode()


def _parts(given: dict[str, Any], change: "WeightChange | None") -> list[tuple["Part", bytes]]:
    """In the order in which they are carried out."""
    from onboard.link.commands import MAX_PARTS, Part

    for name, needed in _NEEDS.items():
        if given[name] and not any(given[each] for each in needed):
            flags = " or ".join(
                f"--{each.removesuffix('s') if each == 'requests' else each}" for each in needed
            )
            raise InputError(f"--{name.replace('_', '-')} means nothing without {flags}. Give that too.")
    if given["rollback"] and given["bundle"]:
        raise InputError("--rollback and --bundle each choose the bundle. Give one of them.")

    def turn(part: tuple[Part, bytes]) -> float:  # a rate may be one that only the new bundle can promise
        return Part.BUNDLE + 0.5 if part[0] is Part.FALSE_ALARMS and part[1] else part[0]

    parts = sorted([*_small_parts(given, change), *_large_parts(given)], key=turn)
    if not 0 < len(parts) <= MAX_PARTS:
        raise InputError(
            f"a command has 1 to {MAX_PARTS} parts, not {len(parts)}. See `tilewatch uplink --help`."
        )
    return parts


def _addressee(text: str | None) -> int:
    try:
        return 0 if text is None else int.from_bytes(int(text, 16).to_bytes(4, "big"), "big")
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"cannot read --to {text}. Give the source that `receive` shows, such as 07cfbdac."
        ) from error


def _files(out: Path, packets: list[bytes], split: str | None) -> dict[Path, bytes]:
    if split is None:
        return {out: b"".join(packets)}
    if not (each := parse_bytes(split) // len(packets[0])):
        raise InputError(f"--split {split} holds no packet. Give {len(packets[0])} bytes or more.")
    return {
        out.with_name(f"{out.stem}.{number:03d}{out.suffix}"): b"".join(packets[start : start + each])
        for number, start in enumerate(range(0, len(packets), each), 1)
    }


@click.command(
    epilog=options.example(
        "tilewatch uplink --out commands.bin --key mission.key --request dam.geojson --ack ground/ack.bin",
        "tilewatch uplink --out model.bin --key mission.key --bundle new.bundle --split 20kB",
    )
)
@click.option("--out", required=True, type=FILE, help="File for the packets.")
@click.option("--key", type=FILE, help="Sign with this file of 32 or more random bytes.")
@click.option(
    "--request",
    "requests",
    multiple=True,
    type=FILE,
    metavar="GEOJSON",
    help="Queue this area's tiles on their next clear pass. The file names the request; may be repeated.",
)
@click.option("--until", metavar="DATE", help="Queue them on every clear pass up to this date, in UTC.")
@click.option(
    "--withdraw", "withdrawals", multiple=True, metavar="NAME", help="End a request; may be repeated."
)
@weight_options
@click.option(
    "--false-alarms", metavar="SHARE", help="The share of quiet tiles to select, such as 0.5%, or default."
)
@click.option(
    "--ack", "acks", multiple=True, type=FILE, help="The ground's acknowledgement; may be repeated."
)
@click.option(
    "--bundle",
    metavar="FILE",
    callback=options.bundle_path,
    help="A model to fly once it has passed its test on board, or `default` for the package's.",
)
@click.option("--rollback", is_flag=True, help="Go back to the bundle that the last --bundle replaced.")
@click.option(
    "--memory", type=click.Path(path_type=Path), metavar="STATE", help="Send what this state remembers."
)
@click.option("--keypoints", type=FILE, metavar="DB", help="Send this database's keypoints.")
@click.option("--region", metavar="GEOJSON|W,S,E,N", help="Send only this region of the memory or keypoints.")
@click.option("--budget", metavar="SIZE", help="The most bytes of memory to send, best first.")
@click.option("--sensor", type=FILE, help="A sensor file for later frames.")
@click.option(
    "--new-key", type=FILE, help="Change to this key, which must be on board. Only its name is sent."
)
@click.option("--to", metavar="SOURCE", help="The one satellite that may carry it out.  [default: any]")
@click.option(
    "--counter", type=click.IntRange(1, 2**63 - 1), help="Must rise.  [default: microseconds since 1970]"
)
@click.option("--split", metavar="SIZE", help="Write numbered files of this size, one for each contact.")
@click.option(
    "--packet-size", default="1000", show_default=True, metavar="SIZE", help="From 128 to 4096 bytes."
)
@click.option(
    "--apid", type=click.IntRange(0, 2046), default=256, show_default=True, help="APID of the packets."
)
@options.json_option
def command(
    out: Path, change: "WeightChange | None", counter: int | None, as_json: bool, **given: Any
) -> None:
    """Write a command as CCSDS telecommand packets, for `tilewatch apply` on board.

    All that is given makes one command, which is carried out wholly or not at all. Weights that are sent
    like this also bear on which tiles are selected.
    """
    from onboard.files import make_folder, write_atomically
    from onboard.link.commands import write_parts
    from onboard.link.telecommand import write_command

    key = given["key"] and read_key(given["key"])
    parts, counter = _parts(given, change), counter or time.time_ns() // 1000
    packets = write_command(
        write_parts(parts),
        counter,
        key,
        addressee=_addressee(given["to"]),
        apid=given["apid"],
        packet_bytes=parse_bytes(given["packet_size"]),
    )
    files = _files(out, packets, given["split"])
    inputs = (each for value in given.values() for each in (value if isinstance(value, tuple) else [value]))
    if {path.resolve() for path in files} & {each.resolve() for each in inputs if isinstance(each, Path)}:
        raise InputError(f"{out}: is an input of this command. Give --out another name.")
    make_folder(out.parent)
    for path, content in files.items():
        write_atomically(path, content)
    size_bytes, labels = sum(map(len, packets)), [kind.label for kind, _ in parts]
    summary = {"files": list(files), "counter": counter, "signed": bool(key), "parts": labels}
    summary |= {"packets": len(packets), "bytes": size_bytes}
    where = " to ".join(dict.fromkeys(str(list(files)[end]) for end in (0, -1)))
    text = f"{where}: command {counter} ({', '.join(labels)}), {'signed' if key else 'not signed'}, "
    options.report(
        as_json, summary, f"{text}{size_bytes:,} bytes in {len(packets):,} packet{'s' * (len(packets) > 1)}."
    )
