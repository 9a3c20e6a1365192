"""Design 2 of the cell network: binned pixels, latents of 4 bits, and evidence that is fixed, not learned."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from ground.training.cells.estimates import GREEN, NIR
from ground.training.cells.network import (
    ACTIVATION_MAX,
    CODE_CENTRE,
    CODE_SPREAD,
    MAX_WEIGHT,
    OUTPUT_LIMITS,
    OUTPUT_SCALE,
    SHIFT,
    CellNetwork,
)
from onboard.frames.bands import SIX_BANDS
from onboard.model.rules import Rules

LATENT_STEP = 16 * OUTPUT_SCALE
_LOG_PER_INPUT = -math.log(SHIFT) / 254 * CODE_SPREAD
_LOG_AT_CENTRE = math.log(SHIFT) * (255 - CODE_CENTRE) / 254
# The first two latent values span these ranges of ln(NIR / green) and ln(NIR), each band with SHIFT added.
PHYSICAL_RANGES = np.array([[-0.7, 2.0], [-3.7, -0.6]])

# Rows of (ratio after, NIR after, ratio before, NIR before, constant) in those logarithms. A cell in which
# no row of a rule is below zero has plainly changed, whatever the head says.
LAND_TO_WATER = (
    (-1, 0, 0, 0, 0.0),  # NIR is now below green
    (-1, 0, 1, 0, -0.6),  # that ratio fell
    (0, 0, 1, 0, -0.45),  # it was land, and not snow or surf
    (0, -1, 0, 0, math.log(0.17)),  # it is too dark for snow
    (0, -1, 0, 1, -0.5),  # NIR fell
)
LAND_TO_CHAR = (
    (-1, 0, 0, 0, 0.5),
    (-1, 0, 1, 0, -0.6),
    (0, 0, 1, 0, -0.6),
    (0, -1, 0, 0, math.log(0.115)),
    (0, -1, 0, 1, -0.9),
)
PLAIN_LOGIT, LOGITS_PER_LOG = 2.5, 20.0
# Unseen disasters darken NIR as the seen ones do. In flight only, so that training cannot undo it, the logit
# rises by so much for each step that both the ratio and NIR fell. Haze lowers only one, and shadow the other.
TILT_PER_STEP = 0.35
# Training hedges against its own generated doubts. In flight, plain cases are taken as plain.
SHARPNESS = 1.8
# A cell whose values moved by fewer steps than this, in all, has its score scaled down.
LEAST_STEPS = 2


class BinnedNetwork(CellNetwork):
    """The last latent value is the cloud logit. The head's last output says how like a shadow a change is."""

    bin_px, rounds_activations = 2, True
    rules: Rules = Rules()
    _extra_outputs, _extra_logits = 0, 1
    evidence: torch.Tensor

    def __init__(
        self, encoder_widths: Sequence[int], latents: int, head_widths: Sequence[int], hazard_floor: float
    ) -> None:
        super().__init__(encoder_widths, latents, head_widths, hazard_floor)
        self.register_buffer("evidence", torch.from_numpy(_evidence()), persistent=False)
        self._fixed = _physical_rows([weight.shape[1] for weight, _ in super()._layers()])
        with torch.no_grad():
            self.head[-1].get_parameter("bias").copy_(torch.tensor([-2.0, 0, 0, 0, -3, 1]))

    def _layers(self) -> list[tuple[torch.Tensor, torch.Tensor]]:
        """Weights as int8 will hold them, below the rows that carry the physical values through."""
        layers: list[tuple[torch.Tensor, torch.Tensor]] = []
        for (weight, bias), (fixed, offsets) in zip(super()._layers(), self._fixed, strict=True):
            whole = torch.cat([fixed.to(weight.device), weight[len(fixed) :]])
            with torch.no_grad():
                step = whole.abs().amax(1, keepdim=True).clamp_(min=1e-9) / MAX_WEIGHT
                rounding = (whole / step).round_().mul_(step).sub_(whole)
            added = torch.cat([offsets.to(bias.device), bias[len(fixed) :]])
            layers.append(
                (whole + rounding, added if self.training else _whole_bias(added, step[:, 0], len(layers)))
            )
        return layers

    def remembered(self, outputs: torch.Tensor) -> torch.Tensor:
        """The top four bits of each int8 output. Gradients pass as if nothing were rounded."""
        limited = outputs.clamp(*OUTPUT_LIMITS)
        rounded = ((limited.detach() + OUTPUT_SCALE / 2) / LATENT_STEP).floor_().mul_(LATENT_STEP)
        return rounded + (limited - limited.detach())

    def clear_cells(self, latents: torch.Tensor) -> torch.Tensor:
        return latents[..., -1] < self.rules.cloudy_level * LATENT_STEP

    def cloudless(self, latents: torch.Tensor) -> torch.Tensor:
        highest = (self.rules.cloudy_level - 1) * LATENT_STEP
        return torch.cat([latents[..., :-1], latents[..., -1:].clamp(max=highest)], -1)

    def withheld(self, outputs: torch.Tensor) -> torch.Tensor:
        veiled = self.remembered(outputs)[..., -1] >= self.rules.withheld_level * LATENT_STEP
        return veiled.sum(-1) >= self.rules.withheld_cells

    def changed_shares(
        self, before: torch.Tensor, after: torch.Tensor, present: torch.Tensor, sky: torch.Tensor
    ) -> torch.Tensor:
        logit, kinds, urban, shadow = self._logits(before, after, present).split([1, 3, 1, 1], -1)
        with torch.no_grad():
            has_nir = present[:, NIR, None, None]
            physical = torch.cat([after[..., :2], before[..., :2]], -1) / LATENT_STEP
            terms = physical @ self.evidence[..., :-1].flatten(0, 1).T + self.evidence[..., -1].flatten()
            floor = terms.unflatten(-1, (len(self.evidence), -1)).amin(-1).amax(-1, keepdim=True)
            floor = floor.clamp_(max=PLAIN_LOGIT) - 100 * (1 - has_nir)
            moved = ((after - before).abs().sum(-1, keepdim=True) / (LEAST_STEPS * LATENT_STEP)).clamp_(max=1)
        if not self.training:
            logit = (
                SHARPNESS * logit
                + has_nir
                * TILT_PER_STEP
                * (physical[..., 2:] - physical[..., :2]).amin(-1, keepdim=True).relu()
            )
        logit = torch.maximum(logit, floor) - sky[:, None, None] * shadow.abs()
        change = logit.sigmoid()
        named = torch.lerp((logit.detach() + kinds).sigmoid(), change.detach(), self.hazard_floor)
        return torch.cat([change, named, urban.sigmoid()], -1) * moved

    def head_arrays(self) -> dict[str, NDArray[np.float32]]:
        limits = np.array([PLAIN_LOGIT, TILT_PER_STEP, LEAST_STEPS], np.float32)
        arrays = super().head_arrays()
        for part in ("weight", "bias"):
            arrays[f"head.{len(self.head) - 1}.{part}"][0] *= SHARPNESS
        return arrays | {"head.evidence": _evidence(), "head.limits": limits}


def _whole_bias(bias: torch.Tensor, weight_step: torch.Tensor, layer: int) -> torch.Tensor:
    """A layer's bias in the steps of its int32 sums. They are too fine to matter in training."""
    input_step = ACTIVATION_MAX / 255 if layer else 1 / CODE_SPREAD
    if layer == 1:
        # A physical value is a mean of four. Back ends round differently half way between two steps.
        bias = torch.cat([bias[:2] + input_step / 8, bias[2:]])
    return (bias / (weight_step * input_step)).round() * (weight_step * input_step)


def _evidence() -> NDArray[np.float32]:
    """The rules as logits, (rule, row, [four latent values in steps, constant])."""
    rules = LOGITS_PER_LOG * np.array([LAND_TO_WATER, LAND_TO_CHAR])
    per_step = np.tile(np.ptp(PHYSICAL_RANGES, axis=1) / 16, 2)
    at_zero = np.tile(PHYSICAL_RANGES.mean(axis=1), 2) + per_step / 2
    constant = PLAIN_LOGIT + rules[..., -1] + rules[..., :-1] @ at_zero
    return np.dstack([rules[..., :-1] * per_step, constant]).astype(np.float32)


def _physical_rows(inputs: Sequence[int]) -> list[tuple[torch.Tensor, torch.Tensor]]:
    """The weights and biases of each layer's first two outputs: means over the patch, then the cell."""
    gains = torch.from_numpy(ACTIVATION_MAX / np.ptp(PHYSICAL_RANGES, axis=1)).float()
    first = torch.zeros(2, len(SIX_BANDS), inputs[0] // len(SIX_BANDS))
    first[:, NIR], first[0, GREEN] = 1, -1
    offsets = gains * (torch.tensor([0, _LOG_AT_CENTRE]) - torch.from_numpy(PHYSICAL_RANGES[:, 0]).float())
    rows = [(first.flatten(1) * gains[:, None] * _LOG_PER_INPUT / first.shape[-1], offsets)]
    rows.append((torch.eye(2, inputs[1] // 4).repeat(1, 4) / 4, torch.zeros(2)))
    rows += [(torch.eye(2, width), torch.zeros(2)) for width in inputs[2:]]
    lowest = OUTPUT_LIMITS[0]
    rows[-1] = rows[-1][0] * (-2 * lowest / ACTIVATION_MAX), torch.full((2,), lowest)
    return rows
