"""`tilewatch apply`."""

from functools import partial
from pathlib import Path

import click

from tilewatch import options
from tilewatch.command_options import FILE, read_at_most, read_key


@click.command(epilog=options.example("tilewatch apply commands.bin --state state --key mission.key"))
@click.argument("file", type=FILE)
@options.state_option
@click.option(
    "--key",
    "keys",
    multiple=True,
    type=FILE,
    help="The key that commands are signed with. Repeat it for each key on board, to allow a change of key.",
)
@click.option(
    "--keypoints",
    type=FILE,
    help="The database that a keypoint patch changes.  [default: STATE/keypoints.keys]",
)
@options.backend_option
@options.provider_option
@options.json_option
def command(
    file: Path,
    state: Path,
    keys: tuple[Path, ...],
    keypoints: Path | None,
    backend: str,
    providers: tuple[str, ...],
    as_json: bool,
) -> None:
    """Carry out the commands that `tilewatch uplink` wrote: all of them, or none.

    The packets of a command that is not yet whole are kept until the rest arrives. A refusal exits with 2.
    Either way, the next contact carries a receipt to the ground.
    """
    from onboard.link.telecommand import MAX_FILE_BYTES
    from onboard.model.model import Model
    from onboard.state.commands import apply_commands, summary_of
    from onboard.state.orders import Means
    from onboard.state.state import State

    means = Means(
        keys=[read_key(path) for path in keys],
        load=partial(Model, backend=backend, providers=providers or None),
        keypoints=keypoints,
    )
    content = read_at_most(file, MAX_FILE_BYTES + 1)
    with State.open(state, create=True) as opened:
        applied = apply_commands(opened, content, means, str(file))
    lines = []
    for counter, parts in applied.carried_out.items():
        lines += [f"Command {counter} was carried out:", *(f"  {part}." for part in parts)]
    lines += [
        f"Command {each.counter} is incomplete: {each.held_bytes:,} of its {each.size_bytes:,} bytes are "
        f"kept, and the first gap is at byte {each.first_gap:,}."
        for each in applied.incomplete
    ]
    options.report(as_json, summary_of(applied), "\n".join(lines))
