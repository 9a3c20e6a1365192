"""What a result rests on, in plain words, each marked as measured, assumed or generated."""

from collections.abc import Iterator

from sim.orbit.satellites import DAY_S
from sim.scene.generated import GeneratedGround
from sim.timetable import Plan


def list_assumptions(plan: Plan) -> list[dict[str, str]]:
    notes = [*_imagery(plan), *_board(plan), *_orbits(plan), *_link(plan)]
    return [{"topic": topic, "kind": kind, "text": text} for topic, kind, text in notes]


def _imagery(plan: Plan) -> Iterator[tuple[str, str, str]]:
    camera, onboard = plan.scenario.camera, plan.scenario.onboard
    for place in plan.places:
        rows, columns = (side * camera.gsd_m / 1000 for side in place.ground.shape)
        size = f"{place.name} ({columns:.1f} by {rows:.1f} km)"
        sky = f"Simulated cloud covers {place.cloud_share:.0%} of it on average."
        if isinstance(place.ground, GeneratedGround):
            yield (
                "Imagery",
                "generated",
                f"{size} is a generated landscape with harvests and winter snow. It is still easier than "
                f"real ground. {sky}",
            )
        else:
            yield (
                "Imagery",
                "measured",
                f"{size} shows your {len(place.ground.times)} rasters. Each stands for every pass until the "
                f"next, so nothing changes in between. {sky}",
            )
    if painted := [change.name for place in plan.places for change in place.changes if change.scar]:
        yield (
            "Events",
            "generated",
            f"Painted in at full size at their stated time, and never fading: {'; '.join(painted)}.",
        )
    lines = "It gives raw lines, which are corrected on board with its true figures. " if camera.raw else ""
    relief_m = max(site.relief_m for site in plan.scenario.sites)
    relief = f"has up to {relief_m:g} m of generated relief, known on board" if relief_m else "is flat"
    yield (
        "Camera",
        "assumed",
        f"{camera.gsd_m:g} m pixels in {', '.join(plan.bands)}. It turns in no time, up to "
        f"{camera.max_off_nadir_deg:g}° off nadir, and needs the Sun {camera.min_sun_elevation_deg:g}° high. "
        f"Errors, one sigma: pointing {camera.pointing_error_m:g} m, "
        f"heading {camera.heading_error_deg:g}°, band alignment "
        f"{camera.band_shift_px:g} px. {lines}The ground {relief}.",
    )
    if onboard.keypoints_per_km2:
        yield (
            "Position",
            "assumed",
            f"Frames are located on board against {onboard.keypoints_per_km2:g} keypoints per km², taken "
            "from each site as it was 30 days before the start, or from its first raster.",
        )
    else:
        yield "Position", "assumed", "Frames are not located on board: the pointing error stays in them."
    if onboard.clouds == "mask":
        yield "Cloud", "assumed", "Every frame comes with a perfect cloud mask."


def _board(plan: Plan) -> Iterator[tuple[str, str, str]]:
    board, limits = plan.scenario.board, plan.board
    speed = f"{limits.tiles_per_s:,.0f} tiles a second, after {limits.startup_s:.1f} s to start."
    if board.bench:
        yield (
            "Board speed",
            "measured",
            f"{speed} From {board.bench}: {board.backend}, {board.threads} thread(s).",
        )
    else:
        yield (
            "Board speed",
            "assumed",
            f"{speed} Not measured: run tilewatch bench on your board and give its file.",
        )
    energy = f"{board.energy_wh_per_day:g} Wh a day" if board.energy_wh_per_day else "no limit on energy"
    yield (
        "Board limits",
        "assumed",
        f"{board.ram_mb:g} MB of RAM, {board.latent_store_mb:g} MB to remember the ground, "
        f"{board.queue_mb:g} MB of queue, {limits.power_w:.1f} W while working, {energy}. "
        "Only tilewatch and the index lose the frames that the board misses.",
    )
    yield (
        "Compression",
        "assumed",
        f"{limits.compress_tiles_per_s:,.0f} tiles a second. The board is charged time and energy for every "
        "tile of the sites that a contact could carry, whether or not it is sent.",
    )
    if swath_km := plan.scenario.camera.swath_km:
        yield (
            "Frame size",
            "assumed",
            f"The board pays time, RAM and energy for frames of {swath_km:g} by {swath_km:g} km. Only the "
            "sites are rendered, so tiles from the rest of a frame never compete for the link.",
        )


def _orbits(plan: Plan) -> Iterator[tuple[str, str, str]]:
    scenario = plan.scenario
    by_name = {satellite.name: satellite for satellite in plan.fleet}
    for entry in scenario.satellites:
        if entry.altitude_km:
            count = "" if entry.count == 1 else f" {entry.count} satellites, evenly spaced in one plane."
            yield (
                "Orbit",
                "assumed",
                f"{entry.name}: a circle at {entry.altitude_km:g} km, held against drag.{count}",
            )
        else:
            epoch = by_name[entry.name].epoch.utc_datetime()
            epoch_day = scenario.seconds_to(epoch) / DAY_S
            reach_days = max(abs(epoch_day), abs(scenario.days - epoch_day))
            yield (
                "Orbit",
                "assumed",
                f"{entry.name}: the element set of {epoch:%F}, used up to {reach_days:.0f} days from that "
                "date, with no manoeuvres.",
            )
    if scenario.onboard.memory == "preloaded":
        yield (
            "Memory",
            "assumed",
            "A clear frame of each site, from 5 days before the start, is uplinked at the first contacts.",
        )
    elif scenario.onboard.memory == "shared":
        yield (
            "Fleet",
            "assumed",
            "After each new view a satellite's memory goes up to the others. Its way down is not charged.",
        )
    elif len(plan.fleet) > 1:
        yield (
            "Fleet",
            "assumed",
            "Satellites share nothing: each must see a site once before it can find change there.",
        )


def _link(plan: Plan) -> Iterator[tuple[str, str, str]]:
    if plan.scenario.onboard.fill_link and plan.scenario.onboard.budget == "alarm":
        yield "Spare link", "assumed", "What the alarms leave of each contact carries the next best tiles."
    for station in plan.scenario.stations:
        share = "" if station.link_share == 1 else f", of which these sites get {station.link_share * 100:g}%"
        yield (
            "Link",
            "assumed",
            f"{station.name}: {station.rate_kbit_s:g} kbit/s above {station.min_elevation_deg:g}°{share}; "
            f"{station.packet_loss * 100:g}% of packets lost; "
            f"{'acknowledges at the start of each contact' if station.uplink else 'no uplink'}.",
        )
