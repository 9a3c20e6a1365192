"""From a user's ONNX file to a bundle that has passed its parity checks."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from export.checks import MAX_AURC_COST, Check
from export.own import alarm
from export.own.encoder import Encoder, understand
from export.own.inputs import InputRule
from export.own.onnx_file import PORTABLE_OPSET, Unfit, opset_of, read_encoder
from export.own.parity import check_bundle, check_float_model, compare_aurcs
from export.own.quantising import quantised_forms
from export.own.samples import Pairs, generated_pairs, real_pairs
from export.own.wrapping import OUTPUT_SCALE, wrap
from export.report import write_and_report
from ground.imagery import ReadOptions
from ground.labels.labelled_events import Event
from ground.labels.quiet_places import QuietPlace
from onboard.errors import InputError, TilewatchWarning
from onboard.model.bundle import MAX_BUNDLE_BYTES, Bundle
from onboard.model.selftest import with_test_vectors

_RANGE_SEED, _CHECK_SEED = 0, 1
_PROBE_TILES = 9
_LEAST_UNRELATED_SHARE = 0.25


def export_encoder(
    source: Path,
    out: Path,
    rule: InputRule,
    *,
    axes: str | None = None,
    latent: str | None = None,
    pool: str | None = None,
    quiet: Sequence[QuietPlace] = (),
    alarm_score: float | None = None,
    events: Sequence[Event] = (),
    options: ReadOptions | None = None,
    model_files: bool = False,
) -> dict[str, Any]:
    """Write the bundle `out` and return a report. If a check fails, nothing is written.

    `quiet` gives real tiles to quantise and check with, and the alarm score. `events` only check the AURC.
    """
    out, options = out / f"{source.stem}.bundle" if out.is_dir() else out, options or ReadOptions()
    paths = [out.with_suffix(".int8.onnx"), out] if model_files else [out]
    if any(path.exists() and path.samefile(source) for path in paths):
        raise InputError(f"{source}: would be overwritten. Give the bundle another name.")
    for_ranges, for_checks = (generated_pairs(rule.bands, seed) for seed in (_RANGE_SEED, _CHECK_SEED))
    try:
        probes = rule.apply(for_ranges[0, :: for_ranges.shape[1] // _PROBE_TILES])
        encoder = understand(read_encoder(source, latent), probes, axes, pool)
        if quiet:
            # The generated tiles stay: quiet ground may show no water, char or cloud.
            halves = np.array_split(real_pairs(quiet, rule.bands, options), 2, axis=1)
            for_ranges = np.concatenate([for_ranges, halves[0]], axis=1)
            for_checks = np.concatenate([for_checks, halves[1]], axis=1)
        bundle, checks = _fastest_faithful_bundle(source.stem, encoder, rule, for_ranges, for_checks)
        if aurcs := compare_aurcs(encoder, rule, bundle, events, options):
            cost = float(np.mean([row["fp32"] - row["onnx"] for row in aurcs]))
            checks.append(Check("onnx int8 AURC cost", cost, MAX_AURC_COST))
        _require(
            checks, "Quantise it on imagery like these events' with --quiet-ground, or judge by more events."
        )
    except Unfit as error:
        raise InputError(f"{source}: {error}") from error

    if alarm_score is not None:
        bundle = alarm.with_alarm_score(bundle, alarm_score, "given with --alarm-score")
    else:
        bundle = alarm.with_estimated_alarm(bundle)
    if quiet:
        measured = alarm.with_measured_alarm(bundle, quiet, options)
        bundle = measured if alarm_score is None else replace(bundle, by_bands=measured.by_bands)
    _warn(source, encoder, not quiet and alarm_score is None, alarm.unrelated_share(bundle, for_checks))

    files = {path: bundle.to_bytes() if path == out else bundle.models["onnx"] for path in paths}
    if len(files[out]) > MAX_BUNDLE_BYTES:
        raise InputError(f"{source}: its bundle is over {MAX_BUNDLE_BYTES >> 20} MB. Give a smaller encoder.")
    return write_and_report(
        out,
        bundle,
        files,
        checks,
        aurcs,
        encoder=dict(bundle.provenance),
        alarm_score=bundle.alarm_score,
        checked_on=f"{for_checks.shape[1]} pairs of {'real and ' if quiet else ''}generated tiles",
    )


def _fastest_faithful_bundle(
    name: str, encoder: Encoder, rule: InputRule, for_ranges: Pairs, for_checks: Pairs
) -> tuple[Bundle, list[Check]]:
    in_float = check_float_model(encoder, rule, for_checks)
    _require(
        [in_float], "Its latents hardly differ from tile to tile: check its weights and the --input flags."
    )
    latents = [encoder.latents(rule.apply(tiles)) for tiles in for_checks]
    forms = quantised_forms(encoder, rule.apply(np.concatenate(list(for_ranges))))
    for form in tqdm(forms, "quantising", unit="form", disable=None, leave=False):
        bundle = Bundle(
            name=name,
            comparator="cosine",
            bands=rule.bands,
            usable_bands=(rule.bands,),
            normalisation=rule.normalisation,
            layout="planes",
            latent_bytes=encoder.pooling.width,
            output_scale=OUTPUT_SCALE,
            output_zero=0,
            models={"onnx": wrap(form.model, encoder, rule)},
            provenance={"kind": "onnx", **_describe(encoder, rule), "quantised": form.description},
        )
        bundle = with_test_vectors(bundle)
        checks = [in_float, *check_bundle(bundle, rule, for_checks, latents)]
        if all(check.passed for check in checks):
            break
    _require(
        checks,
        "Even with float activations, rounding to 8 bits hides too much of how its latents differ. "
        "Check the --input flags, try another --pool, or subtract the mean latent at the encoder's end.",
    )
    return bundle, checks


def _require(checks: Sequence[Check], remedy: str) -> None:
    if failed := [check for check in checks if not check.passed]:
        found = "; ".join(f"{check.name} {check.value:.3g}, limit {check.limit:g}" for check in failed)
        raise Unfit(f"fails its parity check ({found}), so nothing was written. {remedy}")


def _describe(encoder: Encoder, rule: InputRule) -> dict[str, str]:
    feed = encoder.feed
    batch = "any number of tiles" if encoder.takes_any_batch else f"in a loop over batches of {feed.batch}"
    return {
        "input": f"{', '.join(rule.bands)}; bands {'last' if feed.bands_last else 'first'}; {batch}",
        "values": str(rule),
        "latent": f"{encoder.model.graph.output[0].name}, {encoder.pooling}",
    }


def _warn(source: Path, encoder: Encoder, is_estimate: bool, unrelated_share: float) -> None:
    doubts = []
    if is_estimate:
        doubts.append(
            "its alarm score is estimated on generated ground, and may be far out on yours. "
            "Measure it with --quiet-ground, or select tiles with --budget."
        )
    elif unrelated_share < _LEAST_UNRELATED_SHARE:
        doubts.append(
            f"its alarm score is so high that only {unrelated_share:.0%} of tiles reach it against wholly "
            "different ground. Cloud or snow in quiet frames does that. Give frames with cloud masks, "
            "or select tiles with --budget."
        )
    if (opset := opset_of(encoder.model)) > PORTABLE_OPSET:
        doubts.append(
            f"stays at opset {opset}, which an older ONNX Runtime on board may not read. "
            f"To be safe, export it at opset {PORTABLE_OPSET} or lower."
        )
    for doubt in doubts:
        warnings.warn(f"{source}: {doubt}", TilewatchWarning, stacklevel=3)
