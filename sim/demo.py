"""The demo: a short mission, a picture of it, and frames with which to try the other commands."""

import io
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from onboard.files import write_atomically
from sim.raw_samples import write_raw_samples
from sim.report import charts
from sim.scene.samples import write_sample_frames
from sim.simulation import Outcome, run_mission
from sim.timetable import EXAMPLES, read_scenario

PICTURE_NAME = "demo.png"
FRAMES_NAME = "frames"
RAW_NAME = "raw"


def run_demo(out: Path) -> Outcome:
    outcome = run_mission(read_scenario(EXAMPLES / "demo.toml"), out)
    write_raw_samples(write_sample_frames(out / FRAMES_NAME), out / RAW_NAME)
    with matplotlib.rc_context(charts.STYLE):
        figure = _poster(outcome)
        file = io.BytesIO()
        figure.savefig(file, format="png", dpi=105)
    write_atomically(out / PICTURE_NAME, file.getvalue())
    return outcome


def _poster(outcome: Outcome) -> Figure:
    figure = Figure(figsize=(14, 6.7), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.12, 1))[:, 0]
    panels = outcome.exhibits[0].panels
    for axes, panel in zip(top.subplots(1, len(panels)), panels, strict=True):
        axes.imshow(panel.rgb)
        axes.set(title=panel.title, xticks=[], yticks=[])
        axes.set_xlabel(panel.caption, loc="left", fontsize=9)
        axes.spines[:].set_visible(False)
    top.suptitle(
        f"{outcome.summary['scenario']['name']}: a simulated mission over generated imagery",
        x=0.003,
        ha="left",
        fontsize=13,
    )
    needed, by_time = bottom.subplots(1, 2, width_ratios=(2, 3))
    charts.draw_needed(needed, outcome.summary, 90)
    needed.set_title("Downlink needed for 90% of the change")
    charts.draw_delivery(by_time, outcome.summary)
    by_time.set_title("Change delivered, against time")
    by_time.legend(loc="center left", bbox_to_anchor=(1.02, 0.5))
    return figure
