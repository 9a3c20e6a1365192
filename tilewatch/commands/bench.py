import json
from pathlib import Path

import click

from onboard.choices import BACKEND_CHOICES
from onboard.errors import InputError
from onboard.files import write_atomically
from tilewatch.options import bundle_option, example, json_option, provider_option, report


@click.command(epilog=example("tilewatch bench --swath 20 --altitude 550 --out board.json"))
@click.option(
    "--backend",
    "backends",
    type=click.Choice(BACKEND_CHOICES),
    multiple=True,
    help="Repeat for several.  [default: all that are installed]",
)
@click.option(
    "--threads",
    type=click.IntRange(1, 256),
    multiple=True,
    help="Repeat for several.  [default: 1, and all cores]",
)
@provider_option
@bundle_option
@click.option(
    "--size",
    type=click.IntRange(256, 4096),
    default=1024,
    show_default=True,
    help="A frame's side in pixels.",
)
@click.option(
    "--frames",
    type=click.IntRange(1, 10_000),
    default=100,
    show_default=True,
    help="Frames timed in each pass.",
)
@click.option(
    "--swath",
    type=click.FloatRange(0.1, 5000),
    default=290,
    show_default=True,
    help="Swath to keep up with, in km.",
)
@click.option(
    "--altitude", type=click.FloatRange(160, 2000), default=786, show_default=True, help="Its orbit, in km."
)
@click.option(
    "--gsd", type=click.FloatRange(0.1, 1000), default=10, show_default=True, help="Its pixel size, in m."
)
@click.option(
    "--work",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Keep the trial state here, to time the flight storage.  [default: the temporary folder]",
)
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the JSON that `simulate` takes."
)
@json_option
def command(
    backends: tuple[str, ...],
    threads: tuple[int, ...],
    providers: tuple[str, ...],
    bundle: Path | None,
    size: int,
    frames: int,
    swath: float,
    altitude: float,
    gsd: float,
    work: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Measure this board: speed, latency, start-up, memory and power.

    Runs the onboard code on generated frames, in fresh processes, and says whether it keeps up with a swath.
    """
    from sim.bench.as_text import describe
    from sim.bench.measure import installed_backends, measure_board, usable_cores

    if not all(number > 0 for number in (swath, altitude, gsd)):
        raise InputError("--swath, --altitude and --gsd must be numbers, such as --swath 20.")
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
    backends = tuple("onnx" if providers and name == "auto" else name for name in backends)
    bench = measure_board(
        backends=list(dict.fromkeys(backends)) or installed_backends(bundle),
        threads=sorted(set(threads) or {1, usable_cores()}),
        providers=providers,
        bundle=bundle,
        size_px=size,
        frames=frames,
        work_folder=work,
        swath={"swath_km": swath, "altitude_km": altitude, "gsd_m": gsd},
    )
    report(as_json, bench, describe(bench))
    if out:
        write_atomically(out, json.dumps(bench, indent=1).encode())
