"""A picture of one frame: the chosen tiles on the imagery, beside every tile's score."""

import gc
import warnings
from pathlib import Path

import cv2
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from ground.reports.glimpse import PICTURE_PX, Glimpse
from onboard.frames.grid import TILE_PX
from onboard.frames.position import utm_crs
from onboard.pipeline.result import Result

SELECTED_COLOUR = "#00e5ff"
STATUS_COLOURS = {"new": "#9db8a0", "cloudy": "#ffffff", "nodata": "#6b6b6b", "unlocated": "#7f9bd1"}
_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
_PANEL_PX, _TILES_AT_ONCE = 600, 8192
_LEAST_TOP_SCORE = 0.2  # so that a quiet frame looks quiet


def _outlines_px(result: Result, which: slice) -> NDArray[np.float64]:
    """(tile, corner, 2) in the frame's pixels."""
    tiles = result.tiles[which]
    outlines = np.stack([result.left[which], result.top[which]], axis=-1)[:, None] + _CORNERS * float(TILE_PX)
    if result.position is not None and tiles.gsd_m is not None:
        side_m = TILE_PX * tiles.gsd_m
        for zone in np.unique(tiles.zone).tolist():
            here = tiles.zone == zone
            x, y = tiles.column[here, None] + _CORNERS[:, 0], tiles.row[here, None] + _CORNERS[:, 1]
            outlines[here] = np.stack(
                result.position.from_crs(utm_crs(zone), x * side_m, -y * side_m), axis=-1
            )
    return outlines


def _as_drawn(panel: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """matplotlib resamples in floats, at 50 bytes a pixel."""
    shrink = min(_PANEL_PX / panel.shape[1], 1)
    size = max(round(panel.shape[1] * shrink), 1), max(round(panel.shape[0] * shrink), 1)
    return np.asarray(cv2.resize(panel, size, interpolation=cv2.INTER_AREA))


def _panels(
    glimpse: Glimpse, result: Result, shades: ScalarMappable
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    # Painted with OpenCV: a granule's 118,000 tiles as matplotlib paths would take more memory than the run.
    image, step = glimpse.thumbnail()
    zoom = max(1, PICTURE_PX // max(image.shape))
    image = np.ascontiguousarray(image.repeat(zoom, axis=0).repeat(zoom, axis=1))
    parts = (slice(start, start + _TILES_AT_ONCE) for start in range(0, len(result.scores), _TILES_AT_ONCE))
    outlines = np.concatenate(
        [np.rint(_outlines_px(result, part) * zoom / step).astype(np.int32) for part in parts]
    )
    colours = shades.to_rgba(result.scores, bytes=True)[:, :3]
    for status, colour in STATUS_COLOURS.items():
        colours[result.status == status] = to_rgba_array(colour)[0, :3] * 255
    scores = np.full_like(image, 235)
    for outline, colour in zip(outlines, colours, strict=True):
        cv2.fillConvexPoly(scores, outline, colour.tolist())
    line = (to_rgba_array(SELECTED_COLOUR)[0, :3] * 255).tolist()
    thickness_px = 2 if TILE_PX * zoom / step > 20 else 1
    cv2.polylines(image, list(outlines[result.selected]), True, line, thickness_px)
    return _as_drawn(image), _as_drawn(scores)


def draw_ranking(path: Path, name: str, glimpse: Glimpse, result: Result, hazard: str) -> None:
    """Write the picture as a PNG."""
    top_score = max(_LEAST_TOP_SCORE, float(np.nan_to_num(result.scores).max()))
    shades = ScalarMappable(Normalize(0, top_score), colormaps["inferno"])
    aspect = float(np.clip(glimpse.shape[1] / glimpse.shape[2], 0.3, 1.5))
    figure = Figure(figsize=(12, 5.4 * aspect + 1.2), dpi=110, layout="constrained")
    figure.suptitle(name if len(name) < 110 else f"...{name[-107:]}", parse_math=False)
    titles = f"{result.selected.sum()} of {len(result.scores)} tiles selected", f"Score for {hazard} change"
    for index, panel in enumerate(_panels(glimpse, result, shades)):
        axes = figure.add_subplot(1, 2, index + 1, title=titles[index], xticks=[], yticks=[])
        axes.imshow(panel)
    figure.colorbar(shades, ax=axes, shrink=0.8)
    counts = result.counts()
    keys = [Patch(facecolor="none", edgecolor=SELECTED_COLOUR, linewidth=2, label="selected")] + [
        Patch(facecolor=colour, edgecolor="grey", label=f"{status} ({counts[status]})")
        for status, colour in STATUS_COLOURS.items()
        if counts[status]
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(path, format="png", pil_kwargs={"compress_level": 3})
    # A figure is full of cycles, and would otherwise hold its images through the next frame.
    figure.clear()
    gc.collect()
