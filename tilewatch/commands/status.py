"""`tilewatch status`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from onboard.errors import StateInUse
from onboard.storage.counters import FAULTS
from tilewatch import options


def _size(size_bytes: int) -> str:
    return f"{size_bytes / (1 << 20):,.1f} MiB" if size_bytes >= 1 << 20 else f"{size_bytes / 1024:.0f} KiB"


def _use(part: dict[str, Any]) -> str:
    used, limit, high_water = (_size(part[f"{name}_bytes"]) for name in ("used", "limit", "high_water"))
    return f"{used} of {limit}, high water {high_water}"


def _rows(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    memory, queue, weights = status["memory"], status["queue"], status["queue"]["weights"]
    yield "frames", f"{status['frames']:,}"
    if status["bands"]:
        grid = f"{status['gsd_m']:g} m" if status["gsd_m"] else "no position"
        yield "imagery", f"{' '.join(status['bands'])}; {grid}; level {status['level'] or 'not stated'}"
    if memory:
        yield "bundle", f"{status['bundle_name']} (encoder {status['encoder_id']})"
        yield "memory", _use(memory)
        if memory["capacity_km2"]:
            yield "", f"{memory['held_km2']:,.0f} km² held, and {memory['capacity_km2']:,.0f} km² fit"
        views = "the last {} views" if memory["rule"] == "last" else "up to {} normal views"
        yield "", f"{memory['blocks']:,} blocks of 8 x 8 tiles, {views.format(memory['depth'])} of a tile"
        fates = (f"{memory[f'{fate}_blocks']:,} {fate}" for fate in ("thinned", "evicted", "refused"))
        yield "", f"blocks: {', '.join(fates)}"
        yield "", f"{memory['written_bytes_per_tile_seen']:,.0f} bytes written a tile and pass"
    yield "queue", _use(queue)
    yield "", f"{queue['tiles']:,} tiles wait, of {queue['offered']:,} offered"
    yield (
        "",
        ", ".join(f"{queue[fate]:,} {fate}" for fate in ("acknowledged", "superseded", "dropped", "refused")),
    )
    yield "link", f"source {queue['source']}, {queue['contacts']:,} contacts"
    yield "", f"{queue['sent']:,} tiles sent, {queue['resent']:,} sent again"
    yield "weights", describe_weights(weights)
    for request in queue.get("requests", ()):
        ended = ", ended" if request["ended"] else ""
        yield "request", f"{request['name']}: {request['served_tiles']:,} tiles queued{ended}"
    if (commands := status["commands"])["needs_key"]:
        yield "commands", f"must be signed; the last counter is {commands['last_counter']}"
    if commands["false_alarms"]:
        yield "alarms", f"selected at {100 * commands['false_alarms']:g} % of false alarms, by command"
    yield "file", f"{_size(status['file_bytes'])} of at most {_size(status['file_limit_bytes'])}"
    found = [f"{count:,} {each.meaning}" for each in FAULTS if (count := status["faults"][each.key])]
    for number, line in enumerate(found or ["none"]):
        yield "" if number else "faults", line


def describe_weights(weights: dict[str, Any]) -> str:
    """One line for `Weights.summary()`."""
    hazards = ", ".join(f"{name} x{weight:g}" for name, weight in weights["hazards"].items())
    ageing = (
        f"value halves in {weights['half_life_days']:g} days" if weights["half_life_days"] else "no ageing"
    )
    selects = "; they bear on selection too" if weights.get("selects") else ""
    return f"{weights['areas']:,} areas; {hazards or 'all hazards alike'}; {ageing}{selects}"


@click.command(
    epilog=options.example("tilewatch status --state state", "tilewatch status --state state --scrub")
)
@options.state_option
@click.option("--scrub", is_flag=True, help="First check all that is stored, and mend or drop damage.")
@options.json_option
def command(state: Path, scrub: bool, as_json: bool) -> None:
    """Show what memory and queue hold, their limits, and the fault counters.

    It works while another process has the state open, unless --scrub is given.
    """
    from onboard.state.peeking import peek_status
    from onboard.state.state import State

    try:
        with State.open(state) as opened:
            if scrub:
                opened.scrub()
            status = opened.status()
    except StateInUse:
        if scrub:
            raise
        status = peek_status(state)
    options.report(as_json, status, "\n".join(f"{label:<9}{text}" for label, text in _rows(status)))
