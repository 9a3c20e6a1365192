"""Checks that what was exported computes what was trained."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from tqdm import tqdm

from export.blueprint import Blueprint, patch_codes
from export.calibration_frames import sample_pairs
from export.checks import (
    MAX_AURC_COST,
    MAX_FLOAT_ERROR,
    MAX_INT8_ERROR,
    MAX_SCORE_ERROR,
    Check,
    relative_error,
)
from ground.imagery import ReadOptions
from ground.labels.event_tiles import label_tiles
from ground.labels.labelled_events import Event
from ground.labels.metrics import aurc
from onboard import Runtime
from onboard.choices import BACKENDS
from onboard.frames.frame import Frame
from onboard.model.backends import load_network
from onboard.model.bundle import Bundle

_CHECK_SEED = 1


def check_models(blueprint: Blueprint, bundle: Bundle, float_models: Mapping[str, bytes]) -> Iterator[Check]:
    """Every model, and the bundle in the runtime, on generated tiles that were not used to quantise."""
    pairs = sample_pairs(_CHECK_SEED)
    patches = torch.cat([patch_codes(pair, blueprint.bin_px)[-1] for pair in pairs])
    codes, outputs = blueprint.model_input(patches), blueprint.outputs(patches)
    scores = np.concatenate([blueprint.scores(pair) for pair in pairs])
    for form, model in bundle.models.items():
        backend = form if form in BACKENDS else "onnx"
        if form in BACKENDS:
            found = load_network(backend, float_models[form])(blueprint.graph.steps[0].real(codes))  # type: ignore[arg-type]
            yield Check(f"{form} fp32 outputs", relative_error(found, outputs), MAX_FLOAT_ERROR)
        steps = load_network(backend, model)(codes).astype(np.float32) - bundle.output_zero
        yield Check(
            f"{form} int8 outputs", relative_error(steps * bundle.output_scale, outputs), MAX_INT8_ERROR
        )
        if form in BACKENDS:
            flown = np.concatenate([fly_pair(pair, bundle, backend) for pair in pairs])
            yield Check(f"{form} int8 scores", relative_error(flown, scores), MAX_SCORE_ERROR)


def fly_pair(frames: Sequence[Frame], bundle: Bundle, backend: str) -> NDArray[np.float32]:
    """(tile, hazard): the runtime's scores for the second frame, with no cloud screen."""
    with Runtime.open(None, bundle, clouds="off", backend=backend) as runtime:
        return [runtime.process(frame, budget="0%") for frame in frames][-1].hazard_scores


def compare_aurcs(
    blueprint: Blueprint, bundle: Bundle, events: Sequence[Event], options: ReadOptions
) -> list[dict[str, Any]]:
    """For each group and hazard, the AURC of the trained network and of the bundle on each back end.

    Only an event's last two frames are flown, so that nothing but the arithmetic differs.
    """
    groups: dict[tuple[str, str], list[tuple[NDArray, NDArray]]] = defaultdict(list)
    for event in tqdm(events, "checking AURC", unit="event", disable=None, leave=False):
        frames, mask = replace(event, frame_paths=event.frame_paths[-2:]).read(options)
        tiles = label_tiles(frames, mask, gaps_are_nan=event.gaps_are_nan)
        flown = [fly_pair(frames, bundle, backend) for backend in BACKENDS]
        scores = np.stack([np.where(np.isnan(flown[0]), np.nan, blueprint.scores(frames)), *flown])
        for index, hazard in enumerate(bundle.hazards):
            if hazard in ("any", event.hazard):
                groups[event.group, hazard].append((scores[:, tiles.index, index], tiles.changed_px))
    rows = []
    for (group, hazard), parts in groups.items():
        scores, changed_px = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        aurcs = {name: aurc(each, changed_px) for name, each in zip(("fp32", *BACKENDS), scores, strict=True)}
        rows.append({"group": group, "hazard": hazard} | aurcs)
    return rows


def check_aurcs(rows: Sequence[Mapping[str, Any]]) -> Iterator[Check]:
    """The mean cost is judged: in a small group, two tiles that swap places move AURC by the whole limit."""
    for backend in BACKENDS if rows else ():
        cost = float(np.mean([row["fp32"] - row[backend] for row in rows]))
        yield Check(f"{backend} int8 AURC cost", cost, MAX_AURC_COST)
