"""How often and how well real frames are located, by BRIEF, by edges, and by ORB and SIFT.

python -m benchmarks.georef_accuracy $TILEWATCH_DATA [TABLE...]
"""

import argparse
import sys
import tempfile
import time
import zlib
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from benchmarks import georef_cases as cases
from benchmarks.georef_peers import PeerDatabase
from benchmarks.georef_trials import displaced, real_pairs, seasonal_pairs, tile_errors_px
from ground.keypoints import build_database, merge_databases
from onboard.georef import locate

WRONG_PX = 3.0
GROUPS = ("train", "test", "rural", "desert")
TABLES = ("accuracy", "sensor", "wide", "relief", "unknown-relief", "hostile", "seasons")
# The slower methods take one frame in so many.
ONE_IN = {"brief": 1, "orb": 3, "sift": 7, "edges": 5}


class Locators:
    """Each method's database for each pair, built on first use."""

    def __init__(self, stack, folder, partial):
        self._stack, self._folder, self._partial, self._built = stack, folder, partial, {}

    def locate(self, method, pair, trial):
        """The position or None, where it is trusted, and the seconds of CPU that it took."""
        if method in ("orb", "sift"):
            if (method, pair.name) not in self._built:
                self._built[method, pair.name] = PeerDatabase(pair.reference, method)
            start = time.process_time()
            position = self._built[method, pair.name].locate(trial.frame, trial.dem)
            return position, None, time.process_time() - start
        database, start = self._database(method, pair, trial.dem, trial.terrain), time.process_time()
        fix = locate(trial.frame, database, partial=self._partial, **trial.search)
        return fix.position, fix.covers, time.process_time() - start

    def _database(self, kind, pair, dem=None, terrain=""):
        path = self._folder / f"{pair.name}-{kind}-{terrain}.keys"
        if path not in self._built:
            if dem is None:
                database = build_database([pair.reference], path, kind=kind)
            else:
                dem.write(self._folder / "dem.tif")
                database = merge_databases(
                    [self._database(kind, pair).path], path, dem=self._folder / "dem.tif"
                )
            self._built[path] = self._stack.enter_context(database)
        return self._built[path]


def run_case(name, make, pairs, methods, locators, priors, seed):
    """For each method, rows of (fixed, share of tiles trusted, and within 1 px, median, worst, seconds)."""
    rng, outcomes, number = np.random.default_rng([seed, zlib.crc32(name.encode())]), defaultdict(list), 0
    for pair in tqdm(pairs, desc=name, disable=None, leave=False):
        if (made := make(pair, rng)) is None:
            continue
        for prior in range(priors):
            trial = (
                made
                if prior == 0
                else replace(made, frame=displaced(made.truth or made.frame, rng, **made.error))
            )
            for method in methods:
                if method != "brief" and (prior or trial.search or number % ONE_IN[method]):
                    continue
                position, covers, seconds = locators.locate(method, pair, trial)
                outcomes[method].append((*score(trial, position, covers), seconds))
                if method == "brief" and (worst_px := outcomes[method][-1][4]) > WRONG_PX:
                    tqdm.write(f"wrong by {worst_px:.1f} px: {name}, {pair.name}", sys.stderr)
        number += 1
    return outcomes


def score(trial, position, covers):
    if position is None:
        return 0, 0, 0, np.nan, 0
    if trial.truth is None:
        return 1, 1, 0, np.nan, np.inf
    errors, trusted = tile_errors_px(position, covers, trial.truth, trial.to_map)
    if not trusted.any():
        return 0, 0, 0, np.nan, 0
    return (
        1,
        trusted.mean(),
        (trusted & (errors <= 1)).mean(),
        np.median(errors[trusted]),
        errors[trusted].max(),
    )


def print_row(label, method, rows):
    fixed, trusted, exact, median, worst, seconds = np.array(rows).T
    typical = f"{np.nanmedian(median):.2f}" if np.isfinite(median).any() else "-"
    shares = " | ".join(f"{each.mean():.1%}" for each in (fixed, trusted, exact))
    ends = f"{(worst > WRONG_PX).sum()} | {worst.max():.1f} | {1000 * np.median(seconds):.0f}"
    print(f"| {label} | {method} | {len(rows)} | {shares} | {typical} | {ends} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", default=TABLES, help=", ".join(TABLES))
    parser.add_argument("--methods", nargs="+", default=list(ONE_IN))
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument(
        "--priors", type=int, default=1, help="rough positions that BRIEF gets for each frame"
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="of the terrain, clouds, cuts and rough positions"
    )
    parser.add_argument("--whole", action="store_true", help="accept no partial fix")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    pairs = [replace(pair, seed=arguments.seed) for pair in real_pairs(arguments.data, arguments.groups)]
    with ExitStack() as stack:
        locators = Locators(
            stack, Path(stack.enter_context(tempfile.TemporaryDirectory())), not arguments.whole
        )
        for table in arguments.tables:
            print(
                f"\n| {table} | Method | Trials | Located | Tiles trusted | And within 1 px | Median px ",
                end="",
            )
            print("| Trials with a wrong tile | Worst px | ms |\n" + "|---" * 10 + "|")
            for name, (make, among) in cases_of(table, arguments.data, pairs).items():
                for method, rows in run_case(
                    name, make, among, arguments.methods, locators, arguments.priors, arguments.seed
                ).items():
                    print_row(name, method, rows)


def cases_of(table, data_dir, pairs):
    """By name, what makes each trial of a table, and the pairs that it is made from."""
    if table == "seasons":
        return {name: (cases.ANY_PART, both * 40) for name, both in seasonal_pairs(data_dir).items()}
    if table == "hostile":
        return {name: (make, pairs) for name, make in cases.hostile_cases(data_dir, pairs).items()}
    return {name: (make, pairs) for name, make in cases.TABLES[table].items()}


if __name__ == "__main__":
    main()
