"""One training example, compiled: a real pair, perhaps an event mixed into it, and nuisances on top."""

# Compiled code draws from numba's own generator, which has the legacy names.
# ruff: noqa: NPY002

import numpy as np
from numpy.typing import NDArray

from ground.training.cells.codes import write_patches
from ground.training.cells.crops import (
    Crop,
    Pool,
    add_air,
    cell_labels,
    cut,
    marked_share,
    pick_place,
    sample_pixel,
)
from ground.training.cells.donors import CHAR, WATER, Donors
from ground.training.cells.estimates import GREEN, NIR, RED, SWIR16, SWIR22
from ground.training.cells.mix_ins import (
    add_ash,
    add_buildings,
    add_char,
    add_sediment,
    add_slide,
    add_water,
    hazard_outline,
    keep_to_land,
    paste,
    paste_change,
)
from ground.training.cells.network import SHIFT
from ground.training.cells.nuisances import (
    add_autumn,
    add_cloud,
    add_haze,
    add_season,
    add_shadow,
    add_snow,
    add_veil,
    vary_gains,
)
from ground.training.cells.scenes import CHANGE_PLANE, CLOUD_PLANE, PLANES, UNKNOWN
from ground.training.cells.shapes import Fields, Plane, between, chance, marked
from onboard.kernels.jit import kernel

REAL, CLOUDY, UNCHANGED, MIXED, QUIET = range(5)
FLOOD, FIRE, LANDSLIDE, URBAN = range(1, 5)
BEFORE, AFTER, DONOR = range(3)
MOST_VIEWS_APART = 8
# Cloud that leaves green darker than this is thin. Its label stays below the level that hides a cell.
THIN_CLOUD_GREEN, THIN_CLOUD_LABEL = 0.25, 0.6


@kernel
def draw_examples(
    pool: Pool,
    fields: Fields,
    donors: Donors,
    plans: NDArray[np.int64],
    band_sources: NDArray[np.int64],
    nuisance: float,
    seed: int,
    images: NDArray[np.uint8],
    labels: NDArray[np.float32],
    skies: NDArray[np.float32],
) -> None:
    """Make an example of each plan: (treatment, hazard, scene, donor scene or -1).

    `images` (view, example, patch, band, pixel) gets the encoder's codes. `labels` (4, example, cell, 2) gets
    cloud before, cloud after, change as mapped and change that can be seen, each as a share and how much of
    the cell is known. `skies` gets how cloudy the later view's surroundings are.
    """
    np.random.seed(seed)
    crops = np.empty((3, PLANES, pool.side**2), np.float32)
    for example in range(len(plans)):
        treatment, hazard, scene, donor = plans[example]
        hidden = np.zeros(crops.shape[2], np.bool_)
        if treatment == REAL:
            sky = _cut_event(pool, scene, hazard, crops, hidden)
        elif treatment == CLOUDY:
            sky = _cut_clouds(pool, scene, crops)
        elif treatment == QUIET:
            sky = _cut_quiet(pool, scene, crops)
        else:
            sky = _cut_unchanged(pool, scene, treatment == UNCHANGED, crops)
            if chance((0.45 if treatment == UNCHANGED else 0.15) * nuisance):
                add_season(crops[AFTER if chance(0.7) else BEFORE], fields, donors)
            elif chance((0.3 if treatment == UNCHANGED else 0.04) * nuisance):
                add_autumn(crops[AFTER if chance(0.8) else BEFORE], fields)
            if treatment == MIXED:
                _mix_in(pool, fields, donors, hazard, donor, crops)
        if treatment in (QUIET, UNCHANGED) and chance((0.07 if treatment == QUIET else 0.2) * nuisance):
            add_snow(crops[BEFORE if chance(0.6) else AFTER], fields, donors)
        elif treatment == MIXED and hazard == FLOOD and chance(0.02 * nuisance):
            add_snow(crops[BEFORE], fields, donors)
        skies[example] = max(sky, _weather(fields, treatment, pool.air[scene], nuisance, crops))
        for view in range(2):
            _settle_cloud(crops[view], crops[AFTER, CHANGE_PLANE])
            write_patches(crops[view], band_sources[example], images[view, example])
            cell_labels(crops[view, CLOUD_PLANE], labels[view, example])
        cell_labels(crops[AFTER, CHANGE_PLANE], labels[2, example])
        for pixel in range(len(hidden)):
            crops[AFTER, CHANGE_PLANE, pixel] = (
                UNKNOWN if hidden[pixel] else crops[AFTER, CHANGE_PLANE, pixel]
            )
        cell_labels(crops[AFTER, CHANGE_PLANE], labels[3, example])


@kernel
def _cut_event(pool: Pool, scene: int, hazard: int, crops: Crop, hidden: NDArray[np.bool_]) -> float:
    last, turn = pool.extents[scene, 1] - 1, np.random.randint(8)
    top, left = pick_place(pool, scene, chance(0.1 if hazard == FLOOD else 0.55 if hazard == URBAN else 0.4))
    cut(pool, scene, np.random.randint(last), top, left, turn, chance(0.4), crops[BEFORE])
    sky = cut(pool, scene, last, top, left, turn, chance(0.15), crops[AFTER])
    for pixel in range(crops.shape[2]):
        hidden[pixel] = crops[AFTER, CHANGE_PLANE, pixel] > 0 and not _can_be_seen(crops, hazard, pixel)
        if crops[BEFORE, CHANGE_PLANE, pixel] > 1.5:
            crops[AFTER, CHANGE_PLANE, pixel] = UNKNOWN
    return sky


@kernel
def _can_be_seen(crops: Crop, hazard: int, pixel: int) -> bool:
    """Maps go on under cloud and trees, and over unburnt islands. Learned so, `any` alarms at every veil."""
    green, nir, swir16, swir22 = (
        (crops[AFTER, GREEN, pixel] + SHIFT) / max(crops[BEFORE, GREEN, pixel] + SHIFT, SHIFT),
        (crops[AFTER, NIR, pixel] + SHIFT) / max(crops[BEFORE, NIR, pixel] + SHIFT, SHIFT),
        (crops[AFTER, SWIR16, pixel] + SHIFT) / max(crops[BEFORE, SWIR16, pixel] + SHIFT, SHIFT),
        (crops[AFTER, SWIR22, pixel] + SHIFT) / max(crops[BEFORE, SWIR22, pixel] + SHIFT, SHIFT),
    )
    if hazard == FLOOD:
        return bool(min(swir16, nir) < min(0.85, 0.82 * green))
    return bool(hazard != FIRE or nir < 0.9 * swir22 or nir < 0.8 * green)


@kernel
def _cut_clouds(pool: Pool, scene: int, crops: Crop) -> float:
    for view in range(2):
        top, left = pick_place(pool, scene, chance(0.0))
        moment = np.random.randint(pool.extents[scene, 1])
        cut(pool, scene, moment, top, left, np.random.randint(8), chance(0.2), crops[view])
    crops[AFTER, CHANGE_PLANE] = UNKNOWN
    return 1.0


@kernel
def _cut_quiet(pool: Pool, scene: int, crops: Crop) -> float:
    """Two dates of a quiet place, cloudy or not: often the one of several that most resembles a disaster."""
    views, hardest, chosen = pool.extents[scene, 1], np.full(1, -1.0), np.zeros(4, np.int64)
    for _ in range(4 if chance(0.5) else 1):
        top, left = pick_place(pool, scene, chance(0.0))
        # Of only two dates the order is kept: paddies that turn green would, reversed, be a flood.
        first = np.random.randint(1 if views == 2 else views)
        second = (first + 1 + np.random.randint(max(min(views - 1, MOST_VIEWS_APART), 1))) % views
        likeness = _loss_of_plants(pool, scene, first, second, top, left)
        if likeness > hardest[0]:
            hardest[0], chosen[:] = likeness, (first, second, top, left)
    turn = np.random.randint(8)
    cut(pool, scene, chosen[0], chosen[2], chosen[3], turn, chance(0.5), crops[BEFORE])
    sky = cut(pool, scene, chosen[1], chosen[2], chosen[3], turn, chance(0.15), crops[AFTER])
    for pixel in range(crops.shape[2]):
        crops[AFTER, CHANGE_PLANE, pixel] = max(
            crops[AFTER, CHANGE_PLANE, pixel], crops[BEFORE, CHANGE_PLANE, pixel]
        )
    return sky


@kernel
def _loss_of_plants(pool: Pool, scene: int, first: int, second: int, top: int, left: int) -> float:
    """How far NIR fell, and fell against red, over the cells that are clear on both dates."""
    total = 0.0
    for cell in range(16):
        before = pool.pixels[sample_pixel(pool, scene, first, top, left, cell)]
        after = pool.pixels[sample_pixel(pool, scene, second, top, left, cell)]
        if before[CLOUD_PLANE] == 0 and after[CLOUD_PLANE] == 0:
            kept = (after[NIR] + 200.0) / (before[NIR] + 200.0)
            total += max(1 - kept, 0) + max(1 - kept * (before[RED] + 200.0) / (after[RED] + 200.0), 0) / 2
    return total


@kernel
def _cut_unchanged(pool: Pool, scene: int, may_repeat: bool, crops: Crop) -> float:
    """Two clear views where nothing is marked; else one view twice, be it of a disaster."""
    views, turn = pool.extents[scene, 1], np.random.randint(8)
    repeat = may_repeat and chance(0.3)
    first = second = top = left = 0
    for _ in range(12):
        top, left = pick_place(pool, scene, repeat and chance(0.5))
        first = second = np.random.randint(views)
        if marked_share(pool, scene, first, top, left, CLOUD_PLANE) > 0.2:
            continue
        if repeat or views == 1:
            break
        other = (first + 1 + np.random.randint(min(views - 1, MOST_VIEWS_APART))) % views
        changed = marked_share(pool, scene, views - 1, top, left, CHANGE_PLANE)
        if changed == 0 and marked_share(pool, scene, other, top, left, CLOUD_PLANE) <= 0.2:
            first, second = (0, 1) if views == 2 else (first, other)
            break
    cut(pool, scene, first, top, left, turn, chance(0.5), crops[BEFORE])
    sky = cut(pool, scene, second, top, left, turn, chance(0.15), crops[AFTER])
    for pixel in range(crops.shape[2]):
        labelled = crops[BEFORE, CHANGE_PLANE, pixel] + crops[AFTER, CHANGE_PLANE, pixel] > 0
        crops[AFTER, CHANGE_PLANE, pixel] = UNKNOWN if labelled and first != second else 0
    return sky


@kernel
def _mix_in(pool: Pool, fields: Fields, donors: Donors, hazard: int, donor: int, crops: Crop) -> None:
    before, after = crops[BEFORE], crops[AFTER]
    if hazard == LANDSLIDE and chance(0.6):
        cover = add_slide(after, fields)
    elif hazard == URBAN and donor >= 0 and chance(0.7):
        top, left = pick_place(pool, donor, chance(1.0))
        last, turn = pool.extents[donor, 1] - 1, np.random.randint(8)
        cut(pool, donor, last, top, left, turn, chance(0.2), crops[DONOR])
        cover = paste_change(after, crops[DONOR])
    elif hazard == URBAN:
        cover = add_buildings(after, fields)
    else:
        # Water or a scar that was there before, and stays or goes, is no event.
        cover, is_old = hazard_outline(after, fields), chance(0.12)
        keep_to_land(before, cover)
        if is_old:
            _add_material(before, fields, donors, hazard, cover)
        if not is_old or (hazard == FLOOD and chance(0.6)):
            _add_material(after, fields, donors, hazard, cover)
        if is_old:
            return
    for pixel in range(len(cover)):
        after[CHANGE_PLANE, pixel] = max(after[CHANGE_PLANE, pixel], cover[pixel])
        if cover[pixel] > 0.5:
            after[CLOUD_PLANE, pixel] = 0


@kernel
def _add_material(crop: Crop, fields: Fields, donors: Donors, hazard: int, cover: Plane) -> None:
    gain = np.exp(0.25 * np.random.standard_normal())
    if hazard == FIRE:
        if chance(0.3):
            add_ash(crop, fields, cover)
        elif chance(0.4) or not paste(crop, donors, CHAR, cover, min(gain, 1.15)):
            add_char(crop, fields, cover)
    elif hazard == LANDSLIDE or chance(0.15):
        add_sediment(crop, fields, cover)
    elif chance(0.35) or not paste(crop, donors, WATER, cover, gain):
        add_water(crop, fields, cover)


@kernel
def _weather(fields: Fields, treatment: int, own_air: float, nuisance: float, crops: Crop) -> float:
    """Add it, and return the least sky that goes with it."""
    air = own_air if chance(0.6) else 0.0 if chance(0.4) else np.float64(between(0.6, 1.4))
    strength = 0.0 if chance(0.15) else nuisance * between(0.3, 1.4)
    sky = np.float64(between(0.2, 1.3)) if chance(0.1) else 0.0
    is_quiet = treatment in (QUIET, UNCHANGED)
    for view in range(2):
        if treatment != CLOUDY and chance((0.2 if is_quiet and view == AFTER else 0.04) * strength):
            add_shadow(crops[view], fields)
            if view == AFTER and chance(0.97):
                sky = np.float64(between(0.45, 1.8))
        if chance(0.05 * strength):
            add_cloud(crops[view], fields)
            if view == AFTER:
                sky = np.float64(between(0.5, 2))
        # A veiled memory must not veto a disaster, so only the later view of one is spared.
        is_spared = view == AFTER and not is_quiet
        if treatment != CLOUDY and chance((0.04 if is_spared else 0.09) * strength):
            add_veil(crops[view], fields, between(0.03, 0.25 if is_spared else 0.5))
            if view == AFTER and chance(0.6):
                sky = np.float64(between(0.2, 1.6))
        elif chance(0.3 * strength):
            add_haze(crops[view], fields, min(np.random.exponential(0.022), 0.12))
        add_air(crops[view], air)
        vary_gains(crops[view : view + 1], 0.07 * strength, 0.025 * strength)
    vary_gains(crops[:2], 0.15 * nuisance, 0.04 * nuisance)
    return min(sky, 1.0)


@kernel
def _settle_cloud(crop: Crop, change: Plane) -> None:
    """Ground shows through thin cloud, so it is scored. Change under thick cloud cannot be known."""
    for pixel in range(len(change)):
        if marked(crop[CLOUD_PLANE, pixel]):
            if crop[GREEN, pixel] < THIN_CLOUD_GREEN:
                crop[CLOUD_PLANE, pixel] = THIN_CLOUD_LABEL
            elif change[pixel] > 0:
                change[pixel] = UNKNOWN
