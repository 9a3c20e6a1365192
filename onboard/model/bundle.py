"""The bundle: the one file that is uplinked. docs/bundle.md gives its layout."""

import hashlib
import json
import os
import struct
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.errors import BundleError, FormatVersionError
from onboard.files import write_atomically
from onboard.frames.grid import TILE_AREA_PX
from onboard.model.rules import CELLS_PER_TILE as CELLS_PER_TILE
from onboard.model.rules import Rules

MAGIC = b"TWBUNDLE"
FORMAT_VERSION = 2
DEFAULT_BUNDLE = Path(__file__).with_name("default.bundle")
MAX_BUNDLE_BYTES = 64 << 20
MAX_WIDTH = 1024
_HEADER = struct.Struct("<8sII")  # magic, format version, bytes of the manifest
_DIGEST_BYTES = 32
_SINCE_VERSION_2 = ("rules", "false_alarms", "by_bands")
_REMEDY = "Copy the bundle again, or make a new one with `tilewatch export`."


@dataclass(frozen=True)
class Normalisation:
    """Per band, code = 1 + 254 * (ln(reflectance + shift) - low) / (high - low). Code 0 is a missing band."""

    shift: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    def of_band(self, band_index: int) -> tuple[float, float, float]:
        """Shift, low and high."""
        return self.shift[band_index], self.low[band_index], self.high[band_index]

    def codes(self, band_index: int, reflectance: NDArray[np.floating]) -> NDArray[np.uint8]:
        """The encoder's input for reflectances of one band."""
        low, high = self.low[band_index], self.high[band_index]
        logarithm = np.log(np.maximum(np.maximum(reflectance, 0) + self.shift[band_index], 1e-9))
        return np.clip(np.rint(1 + 254 * (logarithm - low) / (high - low)), 1, 255).astype(np.uint8)


@dataclass(frozen=True)
class BandCalibration:
    """What scores mean with one set of bands, by hazard.

    `quiet` has the score that each of `rates`, which rise, of quiet tiles reach. `changed` has evenly spaced
    quantiles of the scores of changed tiles, in which a withheld tile is -1.
    """

    bands: tuple[str, ...]
    rates: tuple[float, ...]
    quiet: Mapping[str, tuple[float, ...]]
    changed: Mapping[str, tuple[float, ...]]

    @classmethod
    def of(cls, table: Mapping[str, Any]) -> "BandCalibration":
        """From its form in a manifest or a checkpoint."""
        quiet, changed = ({k: tuple(v) for k, v in table[part].items()} for part in ("quiet", "changed"))
        return cls(tuple(table["bands"]), tuple(table["rates"]), quiet, changed)

    @property
    def is_sound(self) -> bool:
        return (
            all(0 < rate <= 1 for rate in self.rates)
            and bool((np.diff(self.rates) > 0).all())
            and all(0 < len(s) == len(self.rates) and np.isfinite(s).all() for s in self.quiet.values())
            and all(len(q) > 1 and (np.diff(q) >= 0).all() for q in self.changed.values())
        )


@dataclass(frozen=True, eq=False)
class Bundle:
    """An int8 encoder with everything needed to fly it.

    docs/bundle.md defines the fields that are not explained here, which matter only to a port of the model.

    Attributes:
        name: That of the recipe that trained it.
        bands: The bands that it can read. One that a frame lacks is read from its `stand_ins`.
        usable_bands: A frame must have all the bands of one of these sets.
        hazards: What it can score, `any` first.
        latent_bytes: How many values describe a tile.
        alarm_score: The `any` score that alarms when a frame has all the bands.
        false_alarms: The share of quiet tiles that its alarm scores are set for; None if not calibrated so.
        calibration: For each hazard, quantiles of the scores of changed tiles, with all the bands.
        by_bands: What scores mean on quiet and on changed tiles, for each of several sets of bands.
        models: The encoder's file for each of `onnx`, `tflite` and perhaps `tensorrt`.
        arrays: The head of the `cells` comparator, the test vectors, and perhaps the encoder's layers.
        provenance: The recipe, kind, seed and steps of its training.
        source: The file that it was read from, for messages.
    """

    name: str
    comparator: str
    bands: tuple[str, ...]
    usable_bands: tuple[tuple[str, ...], ...]
    normalisation: Normalisation
    layout: str
    latent_bytes: int
    output_scale: float
    output_zero: int
    models: Mapping[str, bytes] = field(repr=False)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    stand_ins: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    hazards: tuple[str, ...] = ("any",)
    hazard_floor: float | None = None
    alarm_score: float = 0.05
    calibration: Mapping[str, tuple[float, ...]] = field(default_factory=dict, repr=False)
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)
    source: str = field(default="bundle", repr=False)
    rules: Rules | None = None
    false_alarms: float | None = None
    by_bands: tuple[BandCalibration, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        curves = asdict(self.normalisation).values()
        checks = {
            "comparator": self.comparator in ("cells", "cosine"),
            "layout": self.layout in (("binned",) if self.rules else ("patches", "planes")),
            "rules": self.rules is None or self._rules_fit(self.rules),
            "rate of false alarms": self.false_alarms is None or 0 < self.false_alarms < 1,
            "calibration by bands": all(part.is_sound for part in self.by_bands),
            "bands": 0 < len(self.bands) <= 32 and all(isinstance(band, str) for band in self.bands),
            "usable bands": bool(self.usable_bands)
            and all(bands and set(bands) <= set(self.bands) for bands in self.usable_bands),
            "stand-ins": all({band, *others} <= set(self.bands) for band, others in self.stand_ins.items()),
            "normalisation": all(len(c) == len(self.bands) and np.isfinite(c).all() for c in curves)
            and bool(np.less(self.normalisation.low, self.normalisation.high).all()),
            "latent size": isinstance(self.latent_bytes, int) and 0 < self.latent_bytes <= MAX_WIDTH,
            "output scale": 0 < self.output_scale < 1e6 and self.output_zero in range(-128, 128),
            "hazards": self.hazards[:1] == ("any",),
            "hazard floor": self.hazard_floor is None or 0 <= self.hazard_floor <= 1,
            "alarm score": bool(np.isfinite(self.alarm_score)),
            "calibration": all(len(q) > 1 and (np.diff(q) >= 0).all() for q in self.calibration.values()),
            "head": self._head_fits() if self.comparator == "cells" else len(self.hazards) == 1,
        }
        for part, sound in checks.items():
            if not sound:
                raise BundleError(f"{self.source}: its {part} cannot be used. {_REMEDY}")

    def _rules_fit(self, rules: Rules) -> bool:
        evidence, limits = (self.arrays.get(name, np.empty(0)) for name in ("head.evidence", "head.limits"))
        return (
            rules.is_sound
            and (self.comparator, self.output_zero) == ("cells", 0)
            and self.hazard_floor is not None
            and 3 * CELLS_PER_TILE <= self.latent_bytes <= 8 * CELLS_PER_TILE
            and (evidence.ndim, evidence.shape[-1], limits.shape) == (3, 5, (3,))
            and limits[2] > 0
        )

    def _head_fits(self) -> bool:
        # The compiled head trusts these shapes.
        width = features = 3 * self.latent_bytes // CELLS_PER_TILE
        layers = self.head_layers
        if self.latent_bytes % CELLS_PER_TILE or len(layers) < 2:
            return False
        for weight, bias in layers:
            if bias.ndim != 1 or weight.shape != (len(bias), width) or not 0 < len(bias) <= MAX_WIDTH:
                return False
            width = len(bias)
        hidden = len(layers[0][1])
        extras = {"head.context": (hidden, features), "head.bands": (hidden, len(self.bands))}
        return (
            width == len(self.hazards) + (self.rules is not None)
            and all(self.arrays[name].shape == shape for name, shape in extras.items() if name in self.arrays)
            and all(np.isfinite(array).all() for array in self.arrays.values())
        )

    @property
    def latent_bits(self) -> int:
        """How many bits of each of a latent's `latent_bytes` values are used: 4 means -8 to 7."""
        return 8 if self.rules is None else 4

    @property
    def input_bytes(self) -> int:
        """The length of the encoder's input for one tile."""
        return len(self.bands) * TILE_AREA_PX // (4 if self.layout == "binned" else 1)

    @property
    def output_bytes(self) -> int:
        """The length of the encoder's output for one tile."""
        return self.latent_bytes + CELLS_PER_TILE * (self.comparator == "cells" and self.rules is None)

    @property
    def head_layers(self) -> list[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        """Weight (out, in) and bias of each layer of the cell head."""
        layers: list[tuple[NDArray[np.float32], NDArray[np.float32]]] = []
        while (prefix := f"head.{len(layers)}") + ".weight" in self.arrays:
            layers.append((self.arrays[f"{prefix}.weight"], self.arrays[f"{prefix}.bias"]))
        return layers

    @cached_property
    def encoder_id(self) -> str:
        """Equal for two bundles whose latents can be compared, whatever their heads and calibration."""
        inputs: list[object] = [self.bands, asdict(self.normalisation), self.layout, self.stand_ins]
        inputs += [] if self.rules is None else [self.rules.cloudy_level]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode())
        for backend in sorted(self.models):
            digest.update(self.models[backend])
        return digest.hexdigest()[:16]

    @property
    def is_default(self) -> bool:
        """Whether this was loaded from the package."""
        return self.source == str(DEFAULT_BUNDLE)

    def to_bytes(self) -> bytes:
        """The bundle's file, in the oldest version of the format that can hold it."""
        manifest: dict[str, Any] = {
            name: getattr(self, name) for name in self.__dataclass_fields__ if name != "source"
        }
        manifest["rules"] = self.rules and asdict(self.rules)
        manifest["by_bands"] = [asdict(part) for part in self.by_bands]
        version = FORMAT_VERSION if any(manifest[name] for name in _SINCE_VERSION_2) else 1
        if version == 1:
            manifest = {name: value for name, value in manifest.items() if name not in _SINCE_VERSION_2}
        arrays = {
            name: np.asarray(array, "<f4" if array.dtype.kind == "f" else array.dtype)
            for name, array in self.arrays.items()
        }
        manifest["normalisation"] = asdict(self.normalisation)
        manifest["models"] = {backend: len(model) for backend, model in self.models.items()}
        manifest["arrays"] = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
        text = json.dumps(manifest, separators=(",", ":"), default=lambda value: value.tolist()).encode()
        body = b"".join(
            [_HEADER.pack(MAGIC, version, len(text)), text, *self.models.values()]
            + [array.tobytes() for array in arrays.values()]
        )
        return body + hashlib.sha256(body).digest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bundle's file, wholly or not at all."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str] | None = None) -> "Bundle":
        """Read a bundle; by default the one in the package."""
        path = DEFAULT_BUNDLE if path is None else Path(path)
        try:
            with path.open("rb") as file:
                content = file.read(min(os.fstat(file.fileno()).st_size, MAX_BUNDLE_BYTES))
        except OSError as error:
            raise BundleError(f"{path}: {error.strerror}. Give a file from `tilewatch export`.") from error
        return cls.from_bytes(content, source=str(path))

    @classmethod
    def from_bytes(cls, content: bytes, source: str = "bundle") -> "Bundle":
        """Parse a bundle's file. `source` names it in errors."""
        if len(content) < _HEADER.size + _DIGEST_BYTES or not content.startswith(MAGIC):
            raise BundleError(f"{source}: not a tilewatch bundle, or a corrupt one. {_REMEDY}")
        _, version, manifest_bytes = _HEADER.unpack_from(content)
        if version > FORMAT_VERSION:
            raise FormatVersionError(f"{source}: the bundle", version, FORMAT_VERSION)
        body = content[:-_DIGEST_BYTES]
        if hashlib.sha256(body).digest() != content[-_DIGEST_BYTES:]:
            raise BundleError(f"{source}: the bundle is corrupt or cut off (its checksum fails). {_REMEDY}")
        try:
            return cls(**_parse(body, manifest_bytes), source=source)
        except BundleError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
            raise BundleError(f"{source}: its manifest cannot be used ({error}). {_REMEDY}") from error


def _parse(body: bytes, manifest_bytes: int) -> dict[str, Any]:
    cursor = _HEADER.size

    def take(size_bytes: int) -> bytes:
        nonlocal cursor
        if not 0 <= size_bytes <= len(body) - cursor:
            raise ValueError("a part lies outside the file")
        cursor += size_bytes
        return body[cursor - size_bytes : cursor]

    fields = json.loads(take(manifest_bytes))
    fields["models"] = {backend: take(size) for backend, size in fields["models"].items()}
    for name, (dtype, shape) in fields["arrays"].items():
        item_bytes = {"<f4": 4, "|i1": 1, "|u1": 1}[dtype]
        raw = take(item_bytes * int(np.prod(shape, dtype=np.int64)))
        fields["arrays"][name] = np.frombuffer(raw, dtype).reshape(shape)
    fields["normalisation"] = Normalisation(**{k: tuple(v) for k, v in fields["normalisation"].items()})
    fields["usable_bands"] = tuple(map(tuple, fields["usable_bands"]))
    for name in ("calibration", "stand_ins"):
        fields[name] = {key: tuple(values) for key, values in fields[name].items()}
    if fields.get("rules") is not None:
        fields["rules"] = Rules(**fields["rules"])
    fields["by_bands"] = tuple(map(BandCalibration.of, fields.get("by_bands", ())))
    return fields | {"bands": tuple(fields["bands"]), "hazards": tuple(fields["hazards"])}
