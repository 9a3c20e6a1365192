"""One satellite: the real runtime, and a queue and a link for each policy."""

from contextlib import ExitStack

import numpy as np

from onboard.downlink import TileQueue, Weights
from onboard.frames.frame import Frame
from onboard.frames.tiling import tile_frame
from onboard.georef import KeypointDatabase
from onboard.link.payloads import Alert
from onboard.pipeline.runtime import Runtime
from sim.board import MB
from sim.flight.ledger import Ledger
from sim.flight.link import Link
from sim.flight.policies import VALUE_POLICIES, SpectralIndex, blind_scores, next_best, true_scores
from sim.flight.scoring import score
from sim.flight.seen_frames import View, batch_of, observe, take_picture
from sim.flight.uplink import Uplink
from sim.orbit.satellites import DAY_S
from sim.places import Place
from sim.timetable import Plan, Shot, usual_tile_bytes


def open_runtime(plan: Plan, keypoints: KeypointDatabase | None = None) -> Runtime:
    scenario, settings = plan.scenario, plan.scenario.onboard
    return Runtime.open(
        None,
        scenario.beside(settings.bundle) if settings.bundle else None,
        hazard=settings.hazard,
        # Either of these asks for the papers' rule of memory, so they are passed only if given.
        **{key: getattr(settings, key) for key in settings.given("aggregate", "depth")},
        clouds=settings.clouds,
        keypoints=keypoints,
        gsd_m=scenario.camera.gsd_m,
        memory_bytes=int(scenario.board.latent_store_mb * MB),
        queue_bytes=int(scenario.board.queue_mb * MB),
    )


class Spacecraft:
    def __init__(
        self,
        name: str,
        plan: Plan,
        keypoints: KeypointDatabase | None,
        ledgers: dict[str, Ledger],
        cleanup: ExitStack,
    ) -> None:
        settings, queue_bytes = plan.scenario.onboard, int(plan.scenario.board.queue_mb * MB)
        self._plan, self._ledgers = plan, ledgers
        self.runtime = cleanup.enter_context(open_runtime(plan, keypoints))
        self.uplink = Uplink(name, self.runtime)
        self.index = SpectralIndex(plan.bands, settings)
        self._tiles_by_name: dict[tuple[int, int, int, int], tuple[View, int]] = {}
        self.links: dict[str, Link] = {}
        for policy in ledgers:
            queue = self.runtime.state.queue if policy == "tilewatch" else TileQueue.in_memory(queue_bytes)
            if policy not in VALUE_POLICIES:
                queue.set_weights(Weights(half_life_days=None))
            self.links[policy] = Link(queue, by_value=policy in VALUE_POLICIES, max_error=settings.max_error)
            cleanup.enter_context(self.links[policy].receiver)

    def image(self, number: int) -> View:
        """Take the plan's shot of that number, and let each policy queue its choice.

        A frame that the board misses is lost only to the policies that compute.
        """
        settings, shot = self._plan.scenario.onboard, self._plan.shots[number]
        exposure, scored = take_picture(self._plan, number), None
        if not shot.slot.short_of:
            budget = None if settings.budget == "alarm" else settings.budget
            scored = score(self.runtime, exposure.frame, budget, false_alarms=settings.false_alarms)
        view, pixels, cloud = observe(number, shot, exposure, scored)
        places = zip(
            view.tiles.zone.tolist(), view.tiles.column.tolist(), view.tiles.row.tolist(), strict=True
        )
        for index, place in enumerate(places):
            self._tiles_by_name[(round(view.time.timestamp()), *place)] = view, index

        frame = exposure.frame
        reflectance = np.maximum(pixels * frame.scales[:, None, None] + frame.offsets[:, None, None], 1e-4)
        for policy, ledger in self._ledgers.items():
            scores, selected = self._choose(policy, view, reflectance, cloud)
            ledger.scores.append(true_scores(view) if policy == "perfect" else scores)
            offered = selected & (policy != "tilewatch")  # the runtime has queued its own
            if policy in ("tilewatch", "index") and settings.fill_link and settings.budget == "alarm":
                offered |= next_best(view, scores, selected, self._next_day_bytes(shot))
            best_first = np.flatnonzero(offered)[np.argsort(-scores[offered], kind="stable")]
            if len(best_first):
                chosen = view.tiles[best_first], pixels[best_first], scores[best_first]
                replace = policy != "fifo"
                self.links[policy].queue.offer(batch_of(exposure.frame, number, *chosen), replace=replace)
        return view

    def requested_tiles(self, place: Place) -> list[str]:
        """Those of a place's tiles that will be selected whatever their score."""
        ground = place.ground
        blank = Frame(np.broadcast_to(np.uint8(1), (1, *ground.shape)), ["red"], position=ground.position)
        tiles = tile_frame(blank, ground.position, place.gsd_m).tiles
        return list(tiles[self.runtime.state.queue.requested(tiles)].ids())

    def _next_day_bytes(self, shot: Shot) -> int:
        """What the satellite's contacts of the next 24 hours can carry. The queue sends the best first."""
        return sum(
            contact.capacity_bytes
            for contact in self._plan.contacts
            if contact.window.satellite == shot.overpass.satellite
            and 0 < contact.window.start_s - shot.overpass.time_s <= DAY_S
        )

    def _choose(
        self, policy: str, view: View, pixels: np.ndarray, cloud: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if policy == "tilewatch":
            return view.scores, view.selected
        if policy == "index":
            scores = self.index.scores(view, pixels, cloud)
            return scores, self.index.select(view, scores)
        if policy == "perfect":
            scores = true_scores(view, self._ledgers[policy].deliveries)
        else:
            scores = blind_scores(policy, view, self._plan.scenario.seed, len(self._plan.shots))
        return scores, ~np.isnan(scores)

    def talk(self, number: int) -> None:
        """Fly the plan's contact of that number under each policy. Only tilewatch pays for compression."""
        contact = self._plan.contacts[number]
        self.uplink.talk(contact, np.random.default_rng([self._plan.scenario.seed, number, 3]))
        for policy, link in self.links.items():
            ledger = self._ledgers[policy]
            sent_before = ledger.sent_bytes
            rng = np.random.default_rng([self._plan.scenario.seed, number, 2])
            budget_bytes = contact.capacity_bytes
            if policy == "tilewatch" and contact.compression.short_of:
                budget_bytes = int(contact.compression.tiles * usual_tile_bytes(len(self._plan.bands)))
            for burst in link.talk(contact, budget_bytes, rng):
                ledger.sent_bytes += burst.sent_bytes
                ledger.lost_packets += burst.lost_packets
                for alert in burst.reception.alerts:
                    ledger.note_alert(*self._origin(alert), burst.time_s)
                for tile in burst.reception.tiles:
                    ledger.note_tile(*self._origin(tile), burst.time_s)
            ledger.contact_bytes.append(ledger.sent_bytes - sent_before)

    def _origin(self, alert: Alert) -> tuple[View, int]:
        assert alert.time is not None
        return self._tiles_by_name[round(alert.time.timestamp()), alert.zone, alert.column, alert.row]
