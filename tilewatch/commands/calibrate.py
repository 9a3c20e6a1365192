"""`tilewatch calibrate`: fit a sensor file to a camera's raw frames."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from onboard.errors import InputError
from tilewatch.imagery_options import imagery_options
from tilewatch.options import example, json_option, report, search_options

if TYPE_CHECKING:
    from ground.calibration import Calibration
    from ground.imagery import ReadOptions


@click.command(
    epilog=example(
        "tilewatch calibrate raw/*.tif --reference sentinel2.tif --out camera.toml",
        "tilewatch calibrate raw/*.bin --sensor layout.toml --reference S2.SAFE --out camera.toml",
    )
)
@click.argument("paths", nargs=-1, required=True, metavar="RAW...")
@click.option("--reference", required=True, metavar="IMAGE", help="Reflectance of the same ground.")
@click.option(
    "--reference-sensor",
    metavar="NAME|FILE",
    help="As --sensor, for a reference that does not describe itself.",
)
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The sensor file to write. A picture of the fit goes beside it.",
)
@search_options
@imagery_options
@json_option
def command(
    paths: tuple[str, ...],
    reference: str,
    reference_sensor: str | None,
    out: Path,
    search: dict[str, Any],
    read_options: "ReadOptions",
    as_json: bool,
) -> None:
    """Find a camera's dark levels, gains, flat field, dead columns and band offsets.

    Each RAW frame needs a time and a rough position, and the imagery flags describe these frames. Some cloud
    and change do no harm. If the evidence is too thin, it says why, writes nothing and exits with 1.
    `run --sensor` then takes raw frames.
    """
    from tqdm import tqdm

    from ground.calibration import calibrate, sensor_text
    from ground.calibration.picture import draw_calibration
    from ground.imagery import ReadOptions, read_frame
    from ground.imagery.read import read_counts
    from onboard.files import write_atomically

    picture = out.with_name(f"{out.stem}.png" if out.suffix.lower() != ".png" else f"{out.name}.png")
    if clash := next(
        (path for path in (*paths, reference) if Path(path).resolve() in (out.resolve(), picture.resolve())),
        None,
    ):
        raise InputError(f"{clash}: would be written over. Give another --out.")
    frames = [read_counts(path, read_options) for path in paths]
    image = read_frame(reference, ReadOptions(sensor=reference_sensor), lazy=True, wanted=frames[0].bands)
    with tqdm(total=len(frames), desc="frames", delay=2, disable=None, leave=False) as bar:
        calibration = calibrate(frames, image, progress=bar.update, **search)
    # With a true dark level the haze stays in the counts, whether or not the reference has it.
    keeps_haze = any(response.known_dark is not None for response in calibration.responses.values())
    level = "toa" if keeps_haze else image.level
    described = replace(read_options, bands=_plain_names(read_options), level=level)
    out.parent.mkdir(parents=True, exist_ok=True)
    draw_calibration(picture, calibration)
    write_atomically(out, sensor_text(calibration.camera, described).encode())
    data = _as_data(calibration) | {"sensor_file": out, "picture": picture}
    report(as_json, data, _as_text(data))


def _plain_names(options: "ReadOptions") -> list[str] | None:
    """A band's number means nothing without the sensor that --sensor named."""
    from ground.imagery.meaning.labels import band_of

    sensor = str(options.sensor) if options.sensor else None
    parts = [entry.rpartition("=") for entry in options.bands or ()]
    return [key + sign + (band_of(name, sensor) or name) for key, sign, name in parts] or None


def _as_data(calibration: "Calibration") -> dict[str, Any]:
    bands = {}
    for band, figures in calibration.camera.bands.items():
        response = calibration.responses[band]
        bands[band] = {
            "dark": figures.mean_dark,
            "gain": figures.gain,
            "gain_error": response.gain_error(),
            "flat_error": response.flat_error,
            "offset_rows": figures.offset_rows,
            "offset_columns": figures.offset_columns,
            "dead_columns": figures.dead_columns,
            "agreeing_share": response.agreeing_share,
        }
    return {
        "frames": [{"frame": name, "position_error_px": error_px} for name, error_px in calibration.used],
        "dark_frames": calibration.dark_frames,
        "columns": calibration.camera.columns,
        "saturation": calibration.camera.saturation,
        "reference_days": calibration.reference_days,
        "anchor": calibration.anchor,
        "bands": bands,
    }


def _as_text(data: dict[str, Any]) -> str:
    lines = [
        f"{each['frame']}: found {each['position_error_px']:.1f} px from its position"
        for each in data["frames"]
    ]
    lines += [f"{name}: taken at night, gives the dark levels" for name in data["dark_frames"]]
    lines.append(
        f"{'band':9}{'dark':>7}{'gain':>12}{'error':>8}{'rows':>10}{'columns':>9}{'dead':>6}{'agree':>7}"
    )
    for band, each in data["bands"].items():
        lines.append(
            f"{band:9}{each['dark']:7.1f}{each['gain']:12.3e}{each['gain_error']:8.1%}{each['offset_rows']:+10.2f}"
            f"{each['offset_columns']:+9.2f}{len(each['dead_columns']):6}{each['agreeing_share']:7.0%}"
        )
    clipped = f"Counts saturate at {data['saturation']}" if data["saturation"] else "No count was saturated"
    lines.append(f"{clipped}. A frame's position is that of its {data['anchor']} band.")
    if (days := data["reference_days"]) != 0:
        apart = "has no date" if days is None else f"is up to {days:,} day{'s' * (days > 1)} from the frames"
        lines.append(
            f"The reference {apart}. Another day's haze and growth put real gains out by about\n"
            "10 %, and at times by 30 % or more, which `error` cannot show."
        )
    return "\n".join([*lines, f"Wrote {data['sensor_file']} and {data['picture']}."])
