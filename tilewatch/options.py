"""Flags and output that several commands share."""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from onboard.choices import BACKEND_CHOICES, CLOUD_MODES, HAZARDS


def example(*commands: str) -> str:
    """The closing part of a `--help`. The backspace stops click from wrapping the commands."""
    return "\b\nExample:\n" + "\n".join(f"  {command}" for command in commands)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def report(as_json: bool, data: Any, text: str) -> None:
    """Print `text` for people or `data` as strict JSON, in which NaN is null."""
    click.echo(json.dumps(_plain(data), indent=2, default=str) if as_json else text)


def bundle_path(_context: click.Context, _option: click.Parameter, given: str | None) -> Path | None:
    """`default` is the packaged bundle; a file of that name is `./default`."""
    if given == "default":
        from onboard.model.bundle import DEFAULT_BUNDLE

        return DEFAULT_BUNDLE
    return None if given is None else Path(given)


json_option = click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
state_option = click.option(
    "--state",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder that holds the memory and the queue.",
)
out_dir_option = click.option(
    "--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="Folder for the results."
)
bundle_option = click.option(
    "--bundle",
    metavar="PATH",
    callback=bundle_path,
    help="Model bundle, or `default` for the package's.  [default: a state's own, or else the package's]",
)
hazard_option = click.option(
    "--hazard", type=click.Choice(HAZARDS), default="any", show_default=True, help="What to look for."
)
clouds_option = click.option(
    "--clouds",
    type=click.Choice(CLOUD_MODES),
    default="auto",
    show_default=True,
    help="auto: the frame's mask, or the model where it has none. mask: the frame's mask alone.",
)
backend_option = click.option(
    "--backend",
    type=click.Choice(BACKEND_CHOICES),
    default="auto",
    show_default=True,
    help="What runs the encoder. auto: tilewatch's own kernel, or onnx if a provider or the bundle needs it.",
)
provider_option = click.option(
    "--provider",
    "providers",
    multiple=True,
    metavar="NAME[:KEY=VALUE,...]",
    help="ONNX Runtime provider and its options, such as cuda or tensorrt:trt_int8_enable=True; "
    "repeat in order of preference.  [default: cpu]",
)
threads_option = click.option(
    "--threads", type=click.IntRange(1, 256), default=1, show_default=True, help="Threads to compute on."
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead of locally."
)


def search_options(function: Callable[..., None]) -> Callable[..., None]:
    """Adds the limits on a rough position's error, and passes them as the dictionary `search`."""
    positive = click.FloatRange(0, min_open=True)

    @click.option(
        "--max-shift", type=positive, help="How far out a rough position may be, in metres.  [default: 1000]"
    )
    @click.option("--max-rotation", type=positive, help="The same for its heading, in degrees.  [default: 3]")
    @click.option("--max-scale", type=positive, help="The same for its scale, as a share.  [default: 0.03]")
    @functools.wraps(function)
    def with_search(
        max_shift: float | None, max_rotation: float | None, max_scale: float | None, **rest: Any
    ) -> None:
        limits = {"max_shift_m": max_shift, "max_rotation_deg": max_rotation, "max_scale": max_scale}
        function(search={name: limit for name, limit in limits.items() if limit is not None}, **rest)

    return with_search
