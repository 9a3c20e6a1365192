"""Shared frames, and the closing table of ratios to the peer."""

import cv2
import pytest

from benchmarks.pass_frames import TILES, aligned, mosaics
from ground.keypoints import build_database
from tests.conftest import data_dir

__all__ = ["data_dir"]

cv2.setNumThreads(1)
PEER_START = "test_start_of_the_peer"


@pytest.fixture(scope="session")
def dates(data_dir):
    return mosaics(data_dir)


@pytest.fixture(scope="session")
def keypoints(dates, tmp_path_factory):
    path = tmp_path_factory.mktemp("flight") / "keypoints.db"
    build_database([aligned(dates[0])], path).close()
    return path


def pytest_terminal_summary(terminalreporter, config):
    runs = {run.name: run for run in config._benchmarksession.benchmarks if run.stats.data}
    terminalreporter.section("medians, beside the peer in PyTorch")
    for name, run in runs.items():
        facts, seconds = run.extra_info, run.stats.median
        parts = [f"{name:48} {1000 * seconds:8.1f} ms"]
        if "tiles" in facts:
            parts.append(f"{facts['tiles'] / seconds:9,.0f} tiles/s")
            parts.append(f"{facts['tiles'] / TILES / facts['share_of_peer_time']:.2f} x the peer's speed")
        elif "share_of_peer_time" in facts:
            parts.append(f"{facts['share_of_peer_time']:.3f} of the peer's time")
        if "peak_mb" in facts:
            parts.append(f"{facts['peak_mb']:4.0f} MB")
            if peer := runs.get(PEER_START):
                parts.append(f"{facts['peak_mb'] / peer.extra_info['peak_mb']:.2f} x the peer's memory")
                parts.append(f"{seconds / peer.stats.median:.2f} x its start-up")
        terminalreporter.line("  ".join([*parts, facts.get("remark", "")]).rstrip())
        if "stage_ms" in facts:
            stages = ", ".join(f"{stage} {ms:.1f}" for stage, ms in facts["stage_ms"].items())
            terminalreporter.line(f"    {facts['queued']} of {facts['tiles']} tiles queued; ms: {stages}")
