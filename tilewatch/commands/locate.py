"""`tilewatch locate`: correct one frame's rough position."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from onboard.errors import NoAnswer
from tilewatch.imagery_options import imagery_options
from tilewatch.options import example, json_option, report, search_options

if TYPE_CHECKING:
    from ground.imagery import ReadOptions
    from onboard.georef import Fix


@click.command(
    epilog=example(
        "tilewatch locate frame.tif --keypoints alps.keys --json",
        "tilewatch locate frame.tif --keypoints alps.keys --max-shift 5000 --max-rotation 10",
    )
)
@click.argument("path", metavar="FRAME", type=click.Path(path_type=Path))
@click.option("--keypoints", required=True, type=click.Path(path_type=Path), help="The keypoint database.")
@click.option("--partial", is_flag=True, help="Accept a fix that holds for only a part of the frame.")
@search_options
@imagery_options
@json_option
def command(
    path: Path,
    keypoints: Path,
    partial: bool,
    read_options: "ReadOptions",
    as_json: bool,
    search: dict[str, float],
) -> None:
    """Correct a frame's own, rough georeferencing against a keypoint database.

    Prints the corrected transform in rasterio's order. With no fix it says why and exits with 1.
    """
    from ground.imagery import read_frame
    from onboard.georef import KeypointDatabase, locate

    with KeypointDatabase.open(keypoints) as database:
        wanted = [database.recipe.band] if database.recipe.band else None
        frame = read_frame(path, read_options, lazy=True, need_names=False, wanted=wanted)
        fix = locate(frame, database, partial=partial, **search)
    data = _as_data(fix, frame.shape)
    if fix.position is None or frame.position is None:
        if as_json:
            report(as_json, data, "")
        raise NoAnswer(f"{path}: no fix: {fix.reason}.")
    middle = frame.shape[1] / 2, frame.shape[0] / 2
    column, row = frame.position.map_to_frame(*fix.position.frame_to_map(*middle))
    data["shift_px"] = [float(column) - middle[0], float(row) - middle[1]]
    lines = [
        f"{path}: fixed on {fix.inliers} keypoints, to {fix.residual_px:.2f} px",
        "centre moved by {:+.2f} columns and {:+.2f} rows".format(*data["shift_px"]),
        f"crs {fix.position.crs}",
        "transform " + " ".join(f"{number:.12g}" for number in fix.position.transform),
    ]
    if data["drift"]:
        lines.append(f"the strip drifts from that transform along its {data['drift']['along']}; see --json")
    if data["terrain"]:
        lines.append(
            f"the fix follows the terrain, seen {data['terrain']['off_nadir_deg']:.1f} degrees off nadir"
        )
    if data["bend"]:
        lines.append("the frame is bent from that transform; see --json")
    if partial:
        lines.append(f"it holds for {math.floor(100 * fix.covered_share)} % of the frame")
    report(as_json, data, "\n".join(lines))


def _as_data(fix: "Fix", shape: tuple[int, int]) -> dict[str, Any]:
    from onboard.georef import DriftingPosition
    from onboard.georef.positions import WarpedPosition

    position, drift, bend, terrain = fix.position, None, None, None
    if isinstance(position, WarpedPosition) and any(position.bend_px):
        bend = {
            "column_px": [each.real for each in position.bend_px],
            "row_px": [each.imag for each in position.bend_px],
        }
    if isinstance(position, WarpedPosition) and position.terrain is not None:
        terrain = {"datum_m": position.datum_m, "off_nadir_deg": position.off_nadir_deg(shape)}
    if isinstance(position, DriftingPosition) and len(position.knots_px) > 1:
        drift = {
            name: getattr(position, name)
            for name in ("along", "knots_px", "column_shifts_px", "row_shifts_px")
        }
    return {
        "fixed": fix.fixed,
        "crs": position and position.crs,
        "transform": position and position.transform,
        "inliers": fix.inliers,
        "residual_px": fix.residual_px,
        "shift_px": None,
        "drift": drift,
        "bend": bend,
        "terrain": terrain,
        "covered_share": fix.covered_share,
        "reason": fix.reason or None,
    }
