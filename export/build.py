"""From a checkpoint to a bundle that has passed its parity checks."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from export.blueprint import Blueprint, blueprint_of, patch_codes
from export.calibration_frames import sample_pairs
from export.kernel_writer import kernel_layers
from export.onnx_writer import write_onnx
from export.parity import check_aurcs, check_models, compare_aurcs
from export.quantise import as_trained, quantise
from export.report import write_and_report
from export.tensorrt_writer import write_tensorrt
from export.tflite_writer import write_tflite
from ground.labels.labelled_events import Event
from ground.training.cells.network import NORMALISATION, STAND_INS, USABLE_BANDS
from ground.training.checkpoint import Checkpoint
from onboard.errors import InputError, TilewatchWarning
from onboard.frames.bands import SIX_BANDS
from onboard.model.bundle import BandCalibration, Bundle
from onboard.model.fused import layer_arrays
from onboard.model.selftest import TENSORRT, with_test_vectors

WRITERS = {"onnx": write_onnx, "tflite": write_tflite}
_ROUNDING_SEED = 0


def export_checkpoint(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    events: Sequence[Event] = (),
    model_files: bool = False,
) -> dict[str, Any]:
    """Write the bundle `out` and return a report. If a check fails, nothing is written.

    `events` only check what int8 costs in AURC, and have no effect on the bundle.
    With `model_files`, the encoder is also written beside it, as fp32 and int8 in ONNX and TFLite.
    """
    checkpoint, out = Checkpoint.load(source), Path(out)
    if out.is_dir():
        out /= f"{Path(source).stem}.bundle"
    if out.exists() and Path(source).exists() and out.samefile(source):
        raise InputError(f"{out}: is the checkpoint itself. Give the bundle another name.")
    if not all(tensor.isfinite().all() for tensor in checkpoint.weights.values()):
        raise InputError(
            f"{source}: some weights are NaN or infinite. Train again with a lower learning_rate."
        )
    blueprint = blueprint_of(checkpoint)
    bundle = build_bundle(checkpoint, blueprint)
    float_models = {backend: write(blueprint.graph) for backend, write in WRITERS.items()}
    aurcs = compare_aurcs(blueprint, bundle, events, checkpoint.recipe.imagery.options())
    checks = [*check_models(blueprint, bundle, float_models), *check_aurcs(aurcs)]
    if failed := [check for check in checks if not check.passed]:
        found = "; ".join(f"{check.name} {check.value:.3g}, limit {check.limit:g}" for check in failed)
        raise InputError(
            f"{source}: fails its parity check ({found}), so nothing was written. "
            "Train for longer, or with more weight_decay, so that the network relies less on fine values."
        )
    if not bundle.calibration:
        warnings.warn(
            f"{source}: has no calibration, so --recall will not work with this bundle and its alarm score "
            "is a guess. Finish the training, with validation events in the recipe.",
            TilewatchWarning,
            stacklevel=2,
        )
    files: dict[Path, bytes] = {}
    for precision, models in (("fp32", float_models), ("int8", bundle.models)) if model_files else ():
        for form, model in models.items():
            files[out.with_suffix(f".{precision}.{form}" + ".onnx" * (form == TENSORRT))] = model
    files[out] = bundle.to_bytes()
    return write_and_report(out, bundle, files, checks, aurcs)


def build_bundle(checkpoint: Checkpoint, blueprint: Blueprint) -> Bundle:
    """The checkpoint's bundle, not yet checked."""
    if blueprint.fields.get("rules"):
        graph = as_trained(blueprint.graph)
    else:
        samples = [patch_codes(pair, blueprint.bin_px).flatten(0, 1) for pair in sample_pairs(_ROUNDING_SEED)]
        graph = quantise(blueprint.graph, blueprint.model_input(torch.cat(samples)))
    recipe, calibration = checkpoint.recipe, checkpoint.calibration
    writers = WRITERS | ({TENSORRT: write_tensorrt} if blueprint.fields.get("rules") else {})
    bundle = Bundle(
        name=recipe.name,
        bands=SIX_BANDS,
        usable_bands=USABLE_BANDS,
        stand_ins=STAND_INS,
        normalisation=NORMALISATION,
        output_scale=graph.steps[-1].scale,
        output_zero=graph.steps[-1].zero - 128,
        models={form: write(graph) for form, write in writers.items()},
        alarm_score=calibration.get("alarm_score", Bundle.alarm_score),
        calibration={hazard: tuple(scores) for hazard, scores in calibration.get("quantiles", {}).items()},
        false_alarms=calibration.get("false_alarms"),
        by_bands=tuple(map(BandCalibration.of, calibration.get("by_bands", ()))),
        provenance={
            "recipe": recipe.name,
            "kind": recipe.kind,
            "seed": recipe.seed,
            "steps": checkpoint.step,
        },
        **blueprint.fields,
    )
    if bundle.rules is not None:
        bundle = replace(
            bundle, arrays={**bundle.arrays, **layer_arrays(kernel_layers(graph), graph.input_width)}
        )
    return with_test_vectors(bundle)
