"""Time each back end and thread count in fresh processes."""

import json
import math
import os
import platform
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from importlib import metadata, util
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import numpy as np
from tqdm import tqdm

from onboard.errors import InputError, NoAnswer, TilewatchWarning
from onboard.frames.grid import TILE_PX
from onboard.model.bundle import Bundle
from onboard.model.fused import has_layers
from onboard.state.binding import DEFAULT_DEPTH
from sim.bench import FORMAT_VERSION
from sim.bench.power import Meter, find_meter
from sim.bench.workload import Workload, write_workloads

Json = dict[str, Any]
# These fill the memory and compile whatever is not cached; they are not timed.
WARM_UP_FRAMES = DEFAULT_DEPTH + 1
_STARTS = 3
_MODULES = {"onnx": ("onnxruntime",), "tflite": ("ai_edge_litert", "tflite_runtime")}
_EARTH_RADIUS_KM, _EARTH_MU_KM3_S2 = 6378.1, 398_600.4


def installed_backends(bundle: Path | None) -> list[str]:
    """Those that the bundle has a model for."""
    model = Bundle.load(bundle)
    installed = [name for name, modules in _MODULES.items() if any(map(util.find_spec, modules))]
    return [name for name in installed if name in model.models] + ["auto"] * has_layers(model)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def swath_tiles_per_s(swath_km: float, altitude_km: float, gsd_m: float) -> float:
    """Tiles that a push-broom camera in a circular orbit makes each second."""
    radius_km = _EARTH_RADIUS_KM + altitude_km
    ground_speed_km_s = math.sqrt(_EARTH_MU_KM3_S2 / radius_km) * _EARTH_RADIUS_KM / radius_km
    return swath_km * ground_speed_km_s / (TILE_PX * gsd_m / 1000) ** 2


def measure_board(
    *,
    backends: Sequence[str],
    threads: Sequence[int],
    providers: Sequence[str],
    bundle: Path | None,
    size_px: int,
    frames: int,
    work_folder: Path | None,
    swath: dict[str, float],
) -> Json:
    """The content of a bench file. `swath` holds the arguments of `swath_tiles_per_s`."""
    if not backends:
        raise InputError("no inference runtime is installed. Run: pip install onnxruntime")
    model, meter = Bundle.load(bundle), find_meter()
    load = os.getloadavg()[0] if hasattr(os, "getloadavg") else 0
    if load > usable_cores():
        message = f"the board is busy (load {load:.1f}), so it will measure slow. Stop other work first."
        warnings.warn(message, TilewatchWarning, stacklevel=1)
    swath = swath | {"tiles_per_s": swath_tiles_per_s(**swath)}
    settings, runs = list(product(backends, threads)), []
    with TemporaryDirectory(prefix="tilewatch-bench-", dir=work_folder) as folder:
        workloads = write_workloads(Path(folder), size_px, model.bands)
        steps = len(settings) * len(workloads) * (WARM_UP_FRAMES + frames)
        with tqdm(total=steps, desc="frames", disable=None, leave=False) as progress:
            for backend, thread_count in settings:
                options = {"backend": backend, "threads": thread_count, "bundle": bundle}
                options["providers"] = providers if backend == "onnx" else None
                with TemporaryDirectory(dir=folder) as states:
                    run = _measure_run(options, workloads, Path(states), frames, meter, progress)
                for name in workloads:
                    run[name]["km2_per_s"] = run[name]["tiles_per_s"] * (TILE_PX * swath["gsd_m"] / 1000) ** 2
                run["swath_share"] = run["displaced"]["tiles_per_s"] / swath["tiles_per_s"]
                runs.append(run | {"keeps_up": run["swath_share"] >= 1})
    return {
        "version": FORMAT_VERSION,
        "tilewatch": metadata.version("tilewatch"),
        "model": model.name,
        "machine": {"processor": _processor(), "architecture": platform.machine(), "cores": usable_cores()},
        "size_px": size_px,
        "frames": frames,
        "power_sensor": meter.name if meter else None,
        "swath": swath,
        "runs": runs,
    }


def _measure_run(
    options: Json,
    workloads: dict[str, Workload],
    states: Path,
    frames: int,
    meter: Meter | None,
    progress: tqdm,
) -> Json:
    run = {key: options[key] for key in ("backend", "threads", "providers")}
    run["nodes_by_provider"] = _nodes_by_provider(options) if options["backend"] == "onnx" else None
    days = range(WARM_UP_FRAMES + frames)
    for name, workload in workloads.items():
        records = []
        for record in _work(options, workload, states / name, days):
            records.append(record | {"watts": meter.watts() if meter else None})
            progress.update()
        run[name] = _statistics(records[WARM_UP_FRAMES:])

    # The run above may have held the compiler, so start-up and memory come from processes after it.
    starts_s, peaks = [], []
    for first_day in range(len(days), len(days) + _STARTS * WARM_UP_FRAMES, WARM_UP_FRAMES):
        started_s = time.perf_counter()
        again = range(first_day, first_day + WARM_UP_FRAMES)
        worker = _work(options, workloads["displaced"], states / "displaced", again)
        records = [next(worker)]
        starts_s.append(time.perf_counter() - started_s)
        last = [*records, *worker][-1]
        peaks.append(last["peak_bytes"])
    peak_bytes = None if None in peaks else max(peaks)
    (contact,) = _ask_worker({"contact": states / "displaced"})
    return run | {
        **contact,
        "startup_s": float(np.median(starts_s)),
        "peak_resident_bytes": peak_bytes,
        "process_bytes": peak_bytes and peak_bytes - last["frame_bytes"],
        "bytes_per_tile": last["bytes_per_tile"],
    }


def _nodes_by_provider(options: Json) -> dict[str, int]:
    (record,) = _ask_worker({"profile": {key: options[key] for key in ("bundle", "providers")}})
    nodes = record["nodes_by_provider"]
    wanted = (options["providers"] or ["cpu"])[0].partition(":")[0]
    if not any(provider.lower().startswith(wanted.lower()) for provider in nodes):
        warnings.warn(
            f"{wanted} started but runs no part of the network, so these are the times of "
            f"{' and '.join(nodes)}.",
            TilewatchWarning,
            stacklevel=1,
        )
    return nodes


def _work(options: Json, workload: Workload, state: Path, days: range) -> Iterator[Json]:
    job = {
        "runtime": options | {"state": state, "keypoints": workload.keypoints},
        "scenes": workload.scenes,
        "bands": workload.bands,
        "position": [workload.position.crs, workload.position.transform],
        "days": list(days),
    }
    return _ask_worker(job)


def _ask_worker(job: Json) -> Iterator[Json]:
    # With -m, a folder named `sim` in the working directory would stand in for this package.
    start = "import sys; sys.path[0] = sys.argv[1]; from sim.bench.worker import main; main(sys.argv[2])"
    command = [sys.executable, "-c", start, str(Path(__file__).parents[2]), json.dumps(job, default=str)]
    with TemporaryFile() as errors:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as worker:
            for line in worker.stdout or ():
                record = json.loads(line) if line.startswith("{") else {}
                if "error" in record:
                    raise InputError(record["error"])
                if record:
                    yield record
        if worker.returncode:
            errors.seek(0)
            last_words = errors.read().decode(errors="replace").strip().splitlines()[-1:]
            raise NoAnswer(
                f"the measured process ended with status {worker.returncode} {last_words or ''}. "
                "If the board ran out of memory, lower --size."
            )


def _statistics(records: list[Json]) -> Json:
    if not all(record["worked"] for record in records):
        raise NoAnswer(
            "a generated frame was not located or scored, so its time would mislead. Raise --size."
        )
    stages = dict.fromkeys(stage for record in records for stage in record["stage_seconds"])
    times_ms = {
        stage: [1000 * record["stage_seconds"].get(stage, 0) for record in records] for stage in stages
    }
    watts = [record["watts"] for record in records if record["watts"]]
    return {
        "tiles": records[0]["tiles"],
        "tiles_per_s": 1000 * sum(record["tiles"] for record in records) / sum(times_ms["total"]),
        "power_w": float(np.mean(watts)) if watts else None,
        "latency_ms": {
            stage: dict(
                zip(("median", "p99", "worst"), np.percentile(each, (50, 99, 100)).tolist(), strict=True)
            )
            for stage, each in times_ms.items()
        },
    }


def _processor() -> str:
    for path, pattern in (
        ("/proc/device-tree/model", r"([^\0]+)"),
        ("/proc/cpuinfo", r"model name\s*: (.+)"),
    ):
        if Path(path).exists() and (found := re.search(pattern, Path(path).read_text(errors="replace"))):
            return found[1]
    return platform.processor() or "unknown processor"
