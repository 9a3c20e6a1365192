"""`tilewatch adopt`."""

from contextlib import nullcontext
from pathlib import Path

import click

from onboard.choices import MEMORY_RULES
from tilewatch import options


@click.command(
    epilog=options.example(
        "tilewatch adopt --state state --bundle new.bundle --dry-run",
        "tilewatch adopt --state state --bundle new.bundle",
    )
)
@options.state_option
@click.option(
    "--bundle",
    metavar="PATH",
    callback=options.bundle_path,
    help="Model bundle.  [default: the package's; with --depth or --memory-rule, the state's]",
)
@click.option("--depth", type=int, help="Views remembered of each tile.  [default: the state's]")
@click.option(
    "--memory-rule", type=click.Choice(MEMORY_RULES), help="What is remembered.  [default: the state's]"
)
@click.option("--forget", is_flag=True, help="Empty the memory even where it could be kept.")
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@options.backend_option
@options.json_option
def command(
    state: Path,
    bundle: Path | None,
    depth: int | None,
    memory_rule: str | None,
    forget: bool,
    dry_run: bool,
    backend: str,
    as_json: bool,
) -> None:
    """Change a state over to another bundle, depth or rule. The queue and the operator's weights are kept.

    If the encoder, the depth or the rule changes, the old memory goes on scoring each tile until the new one
    has a view of it. The bundle must first pass its own test vectors on this machine.
    """
    from onboard.model.bundle import Bundle
    from onboard.model.selftest import tested_network
    from onboard.state.state import State

    with State.open(state) as opened:
        keeps_bundle = bundle is None and (depth or memory_rule)
        model = opened.default_bundle() if keeps_bundle else Bundle.load(bundle)
        tested_network(model, backend, None)
        held_blocks = (opened.status()["memory"] or {}).get("blocks", 0)
        with opened.store.rehearsal() if dry_run else nullcontext():
            fits = opened.binding.fits(model, depth, memory_rule)
            forgotten_blocks = opened.adopt(model, depth=depth, rule=memory_rule, forget=forget)
        queued_tiles = opened.queue.status()["tiles"]
    is_emptied = forget or (not fits and forgotten_blocks == held_blocks)
    summary = {
        "bundle_name": model.name,
        "encoder_id": model.encoder_id,
        "dry_run": dry_run,
        "memory_kept": not is_emptied,
        "forgotten_blocks": forgotten_blocks,
        "queued_tiles": queued_tiles,
    }
    takes, is_ = ("would take", "would be") if dry_run else ("takes", "is")
    fate = "kept, as the encoder is the same" if fits else "kept, to score each tile until it has a new view"
    if is_emptied:
        fate = "emptied: every tile is new on its next pass"
    lines = [
        f"{state} {takes} the bundle {model.name} (encoder {model.encoder_id}).",
        f"The memory of {held_blocks:,} blocks {is_} {fate}.",
        f"The queue of {queued_tiles:,} tiles {is_} kept.",
    ]
    if is_emptied and held_blocks and not forget:
        lines.append("The state has no copy of its old bundle. A `tilewatch run` with that one stores it.")
    elif forgotten_blocks and not is_emptied:
        lines.append(
            f"Of the memory, {forgotten_blocks:,} blocks of a still earlier encoder {is_} forgotten."
        )
    options.report(as_json, summary, "\n".join(lines))
