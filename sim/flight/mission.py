"""Fly a plan from start to end."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from tqdm import tqdm

from ground.keypoints import build_database
from onboard.frames.frame import Frame
from onboard.frames.tiling import tile_frame
from onboard.georef import KeypointDatabase
from sim.camera import to_counts
from sim.flight.ledger import Ledger
from sim.flight.seen_frames import View, cut_tiles
from sim.flight.spacecraft import Spacecraft, open_runtime
from sim.flight.uplink import Upload, command_body, memory_body
from sim.scene.relief import write_dem
from sim.timetable import Plan

REFERENCE_AGE = timedelta(days=30)
PRELOAD_AGE = timedelta(days=5)


@dataclass
class Flight:
    """`memory_bytes` is (time, the latent memories of all satellites).

    `requested` names, for each shot, the tiles that the operator had asked for.
    """

    plan: Plan
    ledgers: dict[str, Ledger]
    views: list[View] = field(default_factory=list)
    memory_bytes: list[tuple[float, int]] = field(default_factory=list)
    uploads: list[Upload] = field(default_factory=list)
    requested: dict[int, list[str]] = field(default_factory=dict)
    model: str = ""


def fly(plan: Plan, *, progress: bool = True) -> Flight:
    flight = Flight(plan, {policy: Ledger() for policy in ("tilewatch", *plan.scenario.compare)})
    timetable = [(contact.window.start_s, False, number) for number, contact in enumerate(plan.contacts)]
    timetable += [
        (shot.slot.done_s or shot.overpass.time_s, True, number) for number, shot in enumerate(plan.shots)
    ]
    with ExitStack() as cleanup:
        keypoints = _keypoints(plan, cleanup)
        fleet = {
            each.name: Spacecraft(each.name, plan, keypoints, flight.ledgers, cleanup) for each in plan.fleet
        }
        _prepare_uploads(plan, list(fleet.values()))
        has_news = set()
        steps = tqdm(sorted(timetable), "passes", disable=None if progress else True, delay=1, leave=False)
        for time_s, is_shot, number in steps:
            if is_shot:
                name = plan.shots[number].overpass.satellite
                flight.requested[number] = fleet[name].requested_tiles(plan.shots[number].place)
                flight.views.append(view := fleet[name].image(number))
                if plan.scenario.onboard.memory == "shared" and {"new", "scored"} & set(view.status):
                    has_news.add(name)
                memories = [each.runtime.status()["memory"] for each in fleet.values()]
                flight.memory_bytes.append(
                    (time_s, sum(memory["used_bytes"] for memory in memories if memory))
                )
            else:
                window = plan.contacts[number].window
                fleet[window.satellite].talk(number)
                if window.satellite in has_news:
                    has_news.remove(window.satellite)
                    _share_memory(fleet, window.satellite, window.end_s)
            for policy, ledger in flight.ledgers.items():
                queues = [each.links[policy].queue.status() for each in fleet.values()]
                ledger.queue_bytes.append((time_s, sum(queue["used_bytes"] for queue in queues)))
                ledger.dropped_tiles = sum(queue["dropped"] + queue["refused"] for queue in queues)
        flight.uploads = [upload for each in fleet.values() for upload in each.uplink.uploads]
        flight.model = next(iter(fleet.values())).runtime.bundle.name
    return flight


def _keypoints(plan: Plan, cleanup: ExitStack) -> KeypointDatabase | None:
    """A database from each site as it was a month before the mission."""
    density = plan.scenario.onboard.keypoints_per_km2
    if not density:
        return None
    folder, dem = Path(cleanup.enter_context(TemporaryDirectory())), []
    if any(place.heights_m is not None for place in plan.places):
        for number, place in enumerate(plan.places):
            heights_m = (
                np.zeros(place.ground.shape, np.float32) if place.heights_m is None else place.heights_m
            )
            dem.append(write_dem(folder / f"{number}.tif", heights_m, place.ground.position))
    references, gsd_m = _archive(plan, REFERENCE_AGE), plan.scenario.camera.gsd_m
    return cleanup.enter_context(
        build_database(references, folder / "keypoints.db", density=density, gsd_m=gsd_m, dem=dem or None)
    )


def _archive(plan: Plan, age: timedelta) -> list[Frame]:
    """A clear frame of each site, as it was so long before the mission."""
    frames, time = [], plan.scenario.start - age
    for place in plan.places:
        reflectance, cloud = place.reflectance(time, plan.bands)
        counts, ground = to_counts(np.where(cloud, np.nan, reflectance)), place.ground
        frames.append(
            Frame(
                counts, plan.bands, time=time, position=ground.position, level=ground.level, name=place.name
            )
        )
    return frames


def _prepare_uploads(plan: Plan, fleet: list[Spacecraft]) -> None:
    """Queue the commands and any preloaded memory. The index gets the same memory at once, for nothing."""
    scenario = plan.scenario
    for command in sorted(scenario.commands, key=lambda command: command.time):
        what, body = command_body(plan, command)
        for each in fleet:
            each.uplink.add(what, scenario.seconds_to(command.time), body)
    if scenario.onboard.memory == "shared":
        for each in fleet:
            each.index = fleet[0].index
    if scenario.onboard.memory == "preloaded":
        with open_runtime(plan) as twin:
            for frame, place in zip(_archive(plan, PRELOAD_AGE), plan.places, strict=True):
                twin.process(frame)
                tiling = tile_frame(frame, frame.position, place.gsd_m)
                pixels, kept = cut_tiles(frame, tiling)
                for each in fleet:
                    each.index.preload(tiling.tiles[kept], pixels[kept])
            body = memory_body(twin.memory_patch())
        for each in fleet:
            each.uplink.add("preloaded memory", 0, body)


def _share_memory(fleet: dict[str, Spacecraft], name: str, time_s: float) -> None:
    body = memory_body(fleet[name].runtime.memory_patch())
    for other in fleet.keys() - {name}:
        fleet[other].uplink.add(f"memory of {name}", time_s, body, replace=True)
