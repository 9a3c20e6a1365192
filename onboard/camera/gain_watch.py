"""Watching the gains: a few witness tiles of each frame, against their levels on an earlier pass.

A gain moves the dark and the bright parts of every tile by the same factor, and leaves the other bands alone.
Seasons and haze seldom do. A witness keeps its levels while the ground is steady, so slow drift adds up.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from onboard.frames.bands import SENTINEL2_BANDS
from onboard.frames.grid import TILE_PX, TileSet
from onboard.storage.checksums import checksum
from onboard.storage.store import Store

WITNESSES_A_FRAME, FEWEST_WITNESSES, _SLOTS = 24, 12, 4096
# Another place takes a witness's slot only after this many frames. Otherwise an orbit would keep none.
_HELD_FRAMES = 20_000
_LEAST_DRIFT, _LEAST_OWN_RISE, _DOUBTS_BEYOND = 0.1, 0.19, 4.0
_MOST_DOUBT = 0.07  # beyond it the ground has changed, by flood or snow, however large the rise
_BY_WAVELENGTH = tuple(SENTINEL2_BANDS.values())
# Of the rise of each band beside it, a band usually shares a half, and NIR less. The samples overrule that
# if they spread by more than this. Some of a rise that they all have may pass into the band unexplained.
_NIR_SHARE, _USUAL_SPREAD, _CARRIED_SHARE = 0.2, 0.03, 0.1
_STEADY_SPREAD, _RIGID_SPREAD = 0.04, 0.015
_DARKEST_REFLECTANCE = 0.005
_CELL_PX = 4
_CENTRES = np.arange(_CELL_PX / 2, TILE_PX, _CELL_PX) - TILE_PX / 2
_DISC = np.hypot(_CENTRES[:, None], _CENTRES) < TILE_PX / 2  # the same ground at any heading
_HEAD = struct.Struct("<qqq")  # checksum, name, frame number
_Pair = tuple[NDArray[np.floating], NDArray[np.floating]]


@dataclass(frozen=True, eq=False)
class Testimony:
    """Some tiles' `names`, and their `levels` as (tile, dark or bright, band) in log reflectance."""

    bands: Sequence[str]
    names: list[int]
    levels: NDArray[np.float32]


def _hashes(tiles: TileSet) -> NDArray[np.int64]:
    mixed = ((tiles.zone << 52) + (tiles.row << 26) + tiles.column).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        mixed = mixed * np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    return (mixed >> np.uint64(1)).astype(np.int64)


def witnesses(tiles: TileSet, usable: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Chosen by place, so that overlapping frames choose the same. None if too few are usable."""
    chosen = np.argsort(_hashes(tiles))[:WITNESSES_A_FRAME]
    chosen = np.sort(chosen[usable[chosen]])
    return chosen if len(chosen) >= FEWEST_WITNESSES else chosen[:0]


def testimony(tiles: TileSet, bands: Sequence[str], reflectance: NDArray[np.floating]) -> Testimony:
    """From (tile, band, 32, 32) pixels of the frame round each witness's centre."""
    summing = np.repeat(np.eye(len(_CENTRES), dtype=np.float32), _CELL_PX, axis=1) / _CELL_PX
    ordered = np.sort((summing @ reflectance @ summing.T)[..., _DISC], axis=-1)
    levels = np.stack([ordered[..., 3:17].mean(axis=-1), ordered[..., -17:-3].mean(axis=-1)], axis=1)
    names = [checksum(place, " ".join(bands).encode()) for place in _hashes(tiles).tolist()]
    return Testimony(bands, names, np.log(np.maximum(levels, _DARKEST_REFLECTANCE)).astype(np.float32))


def watch_gains(store: Store, seen: Testimony, frame_number: int) -> dict[str, float]:
    """Inside a transaction: the bands whose gain seems to have drifted, each with its change as a share."""
    execute = store.connection.execute
    execute("CREATE TABLE IF NOT EXISTS witnesses (slot INTEGER PRIMARY KEY, content BLOB)")
    free, known, rises = [], [], []
    for index, name in enumerate(seen.names):
        row = execute("SELECT content FROM witnesses WHERE slot = ?", (name % _SLOTS,)).fetchone()
        content = (
            row[0] if row and isinstance(row[0], bytes) and len(row[0]) > _HEAD.size else bytes(_HEAD.size)
        )
        stored_checksum, held_name, held_number = _HEAD.unpack_from(content)
        if stored_checksum != checksum(0, content[8:]):
            free.append(index)
        elif held_name == name:
            known.append(index)
            rises.append(seen.levels[index] - np.frombuffer(content, "<f2", offset=_HEAD.size).reshape(2, -1))
        elif abs(frame_number - held_number) > _HELD_FRAMES:
            free.append(index)
    drifts, is_steady = (
        drifts_in(np.concatenate(rises), seen.bands) if len(known) >= FEWEST_WITNESSES else ({}, False)
    )
    for index in free if drifts or is_steady else free + known:
        body = (
            struct.pack("<qq", seen.names[index], frame_number) + seen.levels[index].astype("<f2").tobytes()
        )
        row = seen.names[index] % _SLOTS, struct.pack("<q", checksum(0, body)) + body
        execute("REPLACE INTO witnesses VALUES (?, ?)", row)
    return {seen.bands[band]: float(np.expm1(rise)) for band, rise in drifts.items()}


def drifts_in(rises: NDArray[np.floating], bands: Sequence[str]) -> tuple[dict[int, float], bool]:
    """From (sample, band) changes in log reflectance: each drifted band's, and whether all is steady."""
    middles, spreads = _middle_and_spread(rises)
    drifts = np.where(spreads < _RIGID_SPREAD, middles, 0)
    if len(bands) > 1:
        own, doubts = _unexplained(rises, middles, bands)
        is_clear = (np.abs(own) > np.maximum(_LEAST_OWN_RISE, _DOUBTS_BEYOND * doubts)) & (own * middles > 0)
        is_clear &= doubts < _MOST_DOUBT
        if is_clear.any() and not (np.abs(drifts) > _LEAST_DRIFT).any():
            # A band that has drifted also makes its neighbours seem to.
            band = np.argmax(is_clear * np.abs(middles))
            drifts[band] = min(own[band], middles[band], key=abs)
    found = {band: rise for band, rise in enumerate(drifts.tolist()) if abs(rise) > _LEAST_DRIFT}
    return found, bool((spreads < _STEADY_SPREAD).all())


def _unexplained(rises: NDArray[np.floating], middles: NDArray[np.floating], bands: Sequence[str]) -> _Pair:
    """For each band, how far it rises where the bands on either side of it do not, and the doubt in that."""
    order = np.argsort([_BY_WAVELENGTH.index(band) if band in _BY_WAVELENGTH else -1 for band in bands])
    beside = np.pad(order, 1, "reflect")
    neighbours = np.column_stack([beside[:-2], beside[2:]])[np.argsort(order)]
    usual = np.array([[_NIR_SHARE if band.startswith("nir") else 0.5] for band in bands])
    apart = (rises - middles).T
    others, weights = apart[neighbours], np.ones(apart.shape)  # (band, side, sample)
    for _ in range(2):  # the second fit gives little weight to changed ground
        weighted = others * weights[:, None]
        stiffness = _USUAL_SPREAD**2 * weights.sum(axis=1)[:, None, None] * np.eye(2)
        pulls = weighted @ (apart - usual * others.sum(axis=1))[..., None]
        shares = usual + np.linalg.solve(weighted @ others.swapaxes(1, 2) + stiffness, pulls)[..., 0]
        left = rises.T - (shares[:, None] @ rises.T[neighbours])[:, 0]
        own, spreads = _middle_and_spread(left.T)
        weights = 1 / (1 + ((left - own[:, None]) / (2 * spreads[:, None] + 0.005)) ** 2)
    return own, np.hypot(spreads, _CARRIED_SHARE * np.abs(middles[neighbours]).max(axis=1))


def _middle_and_spread(samples: NDArray[np.floating]) -> _Pair:
    middles = np.median(samples, axis=0)
    return middles, 1.48 * np.median(np.abs(samples - middles), axis=0)
