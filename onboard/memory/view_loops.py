"""The loops over a block's views under the rule that remembers what is normal: recalling, and teaching."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.kernels.jit import inlined, kernel
from onboard.memory import lessons as taught
from onboard.memory.keys import BLOCK_TILES
from onboard.memory.packing import DARKEST_STEP, DOUBTFUL, MARK_STEP, NORMAL, QUEUED

_MINUTES_PER_DAY = 1440


class Now(NamedTuple):
    """The present frame's `when`, the days that a frame with no time stands for, and how long doubt lasts."""

    when: int
    days_per_frame: float
    doubtful_days: float


@inlined
def _age_days(when: int, now: Now) -> float:
    """Negative for a view from later on. A time and a frame number cannot be compared, and give 0."""
    if (now.when > 0) != (when > 0):
        return 0.0
    return (now.when - when) / _MINUTES_PER_DAY if when > 0 else (when - now.when) * now.days_per_frame


@kernel
def views_by_tile(
    stamps: NDArray[np.void], ends: NDArray[np.int64], tiles: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Each tile's views, filled up with -1. A tile is its block x 64 + its place, or -1 for none.

    The views go by block and by place, and each block's end at `ends`.
    """
    firsts, counts = np.zeros((2, len(ends) * BLOCK_TILES + 1), np.int64)
    for block in range(len(ends)):
        for view in range(ends[block] - 1, ends[block - 1] - 1 if block else -1, -1):
            firsts[block * BLOCK_TILES + stamps[view]["place"]] = view
            counts[block * BLOCK_TILES + stamps[view]["place"]] += 1
    most = 1
    for tile in tiles:
        most = max(most, counts[tile])
    held = np.full((len(tiles), most), -1)
    for index, tile in enumerate(tiles):
        for slot in range(counts[tile]):
            held[index, slot] = firsts[tile] + slot
    return held


@kernel
def sort_out(
    stamps: NDArray[np.void], views: NDArray[np.int64], now: Now, known: NDArray[np.void]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Strike out the `views` that are not to be compared with, and fill in what is `known` from stamps.

    Returns the normal views of the tiles that keep a queued one too, and each tile's latest view.
    """
    normal_views, latest = np.full(views.shape, -1), np.full((len(views), 1), -1)
    for tile in range(len(views)):
        facts, has_normal, least_days = known[tile], False, np.inf
        facts["is_late"] = facts["has_doubtful"] = False
        facts["darkest_reflectance"] = facts["queued_score"] = facts["queued_days"] = np.nan
        facts["least_cloud"] = np.inf
        for slot in range(views.shape[1]):
            if views[tile, slot] >= 0:
                stamp = stamps[views[tile, slot]]
                age_days = _age_days(stamp["when"], now)
                facts["is_late"] |= age_days < 0
                if stamp["kind"] == DOUBTFUL and abs(age_days) < now.doubtful_days:
                    facts["has_doubtful"], views[tile, slot] = True, -1
                elif stamp["kind"] != QUEUED:
                    has_normal, normal_views[tile, slot] = True, views[tile, slot]
        for slot in range(views.shape[1]):
            if views[tile, slot] < 0:
                continue
            stamp = stamps[views[tile, slot]]
            age_days, mark = _age_days(stamp["when"], now), np.float32(stamp["mark"]) * np.float32(MARK_STEP)
            # Normal is normal whenever it was seen, but a change that was queued later hides nothing earlier.
            if stamp["kind"] == QUEUED and age_days < 0 and has_normal:
                views[tile, slot] = -1
                continue
            if stamp["kind"] == QUEUED and np.isnan(facts["queued_score"]):
                facts["queued_score"], facts["queued_days"] = mark, age_days
            facts["least_cloud"] = min(facts["least_cloud"], 0 if stamp["kind"] == QUEUED else mark)
            if age_days < least_days:
                least_days, latest[tile, 0] = age_days, views[tile, slot]
                facts["darkest_reflectance"] = stamp["darkest"] * DARKEST_STEP
        facts["is_held"], facts["least_cloud"] = latest[tile, 0] >= 0, min(facts["least_cloud"], 1)
        if np.isnan(facts["queued_score"]):
            normal_views[tile] = -1
    return normal_views, latest


@kernel
def apply_lessons(
    stamps: NDArray[np.void], held: int, actions: NDArray[np.uint8], now: Now
) -> NDArray[np.int64]:
    """Bring a block's stamps up to date, and return the views that stay, by place.

    The first `held` are the block's own. Each of the rest is a look that has an action, at most one a place.
    """
    looks, staying, count, view = np.full(BLOCK_TILES, -1), np.empty(len(stamps), np.int64), 0, 0
    for look in range(held, len(stamps)):
        looks[stamps[look]["place"]] = look
    for place in range(BLOCK_TILES):
        action = actions[looks[place] - held] if looks[place] >= 0 else taught.NOTHING
        first, queued_when = count, 0
        while view < held and stamps[view]["place"] == place:
            stamp = stamps[view]
            if stamp["kind"] == DOUBTFUL and abs(_age_days(stamp["when"], now)) >= now.doubtful_days:
                stamp["kind"] = NORMAL
            if stamp["kind"] == QUEUED:
                queued_when = stamp["when"]
                if action == taught.SETTLE_QUEUED:
                    stamp["kind"], stamp["mark"] = NORMAL, 0
            if stamp["kind"] != QUEUED or action == taught.NOTHING:
                staying[count], count = view, count + 1
            view += 1
        # Since the tile was recalled, the queue may have dropped it, or thinning taken its normal view.
        if action == taught.NOTHING or (action == taught.RENEW_QUEUED and queued_when == 0):
            continue
        if count > first and (action == taught.FORGET_QUEUED or action == taught.SETTLE_QUEUED):
            continue
        stamp = stamps[looks[place]]
        stamp["when"] = queued_when if action == taught.RENEW_QUEUED else now.when
        stamp["kind"] = DOUBTFUL if action == taught.ADD_DOUBTFUL else NORMAL
        if action == taught.RENEW_QUEUED or action == taught.ADD_QUEUED:
            stamp["kind"] = QUEUED
        staying[count], count = looks[place], count + 1
    return staying[:count]
