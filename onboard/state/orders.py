"""Carrying out the parts of a command, inside its transaction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import xxhash

from onboard.errors import InputError
from onboard.files import write_atomically
from onboard.link.commands import Part, Request, WeightChange, key_name, read_rate
from onboard.link.wire import Fields
from onboard.model.bundle import Bundle
from onboard.model.model import Model
from onboard.state.locker import Locker
from onboard.state.memory_patch import apply_patch as apply_memory_patch
from onboard.state.outer_files import KEYPOINTS_NAME, SENSOR_FILE_NAME
from onboard.state.sensor_check import check_sensor_file
from onboard.state.state import State


@dataclass(frozen=True, kw_only=True)
class Means:
    """What carrying out commands needs besides the state.

    Attributes:
        keys: The keys that are on board. The state knows which of them is in force.
        load: Makes a bundle ready to fly, as the runtime would, which runs its test vectors.
        keypoints: The database that keypoint patches change; by default one in the state's folder.
    """

    keys: Sequence[bytes] = field(default=(), repr=False)
    load: Callable[[Bundle], Model]
    keypoints: Path | None = None


class Orders:
    """Each part's method returns a line for the operator, or raises."""

    def __init__(self, state: State, ledger: dict[str, Any], means: Means) -> None:
        self._state, self._ledger, self._means = state, ledger, means
        self._locker = Locker(state.store)

    def carry_out(self, kind: Part, content: bytes) -> str:
        return getattr(self, f"_{kind.name.lower()}")(content)

    def _acknowledgement(self, content: bytes) -> str:
        return f"{self._state.queue.acknowledge(content):,} tiles were acknowledged"

    def _withdrawal(self, content: bytes) -> str:
        name = Fields(content).name()
        self._state.queue.withdraw(name)
        return f"the request {name!r} is withdrawn"

    def _request(self, content: bytes) -> str:
        request = Request.from_bytes(content)
        self._state.queue.request(request)
        return f"the request {request.name!r} stands"

    def _weights(self, content: bytes) -> str:
        change, queue = WeightChange.from_bytes(content), self._state.queue
        queue.set_weights(replace(queue.weights.changed_by(change), selects=True))
        return "the weights are set"

    def _false_alarms(self, content: bytes) -> str:
        share = self._state.store.settings["false_alarms"] = read_rate(content)
        if share is None:
            return "the rate of false alarms is the bundle's own"
        self._test(self._flown())
        return f"the rate of false alarms is {100 * share:g} %"

    def _flown(self) -> Bundle:
        return self._state.binding.bundles.of(self._state.store.settings) or self._state.default_bundle()

    def _test(self, bundle: Bundle) -> None:
        """Raise now what every later frame would."""
        model, settings = self._means.load(bundle), self._state.store.settings
        if share := settings.get("false_alarms"):
            model.alarm_score(settings.get("bands") or bundle.bands, "any", share)

    def _bundle(self, content: bytes) -> str:
        bundle, former = Bundle.from_bytes(content, "the bundle"), self._flown().to_bytes()
        self._test(bundle)
        if former != bundle.to_bytes():  # one that is sent twice must not become its own way back
            self._ledger["former_bundle"] = f"bundle-{xxhash.xxh3_64_hexdigest(former)}"
            self._locker.put(self._ledger["former_bundle"], former)
        self._state.adopt(bundle)
        return f"the bundle {bundle.name!r} passed its test and flies"

    def _rollback(self, _: bytes) -> str:
        kept = self._locker.get(self._ledger.pop("former_bundle", "none"))
        if not kept:
            raise InputError(
                "no bundle that a command replaced is on board. Send the one you want with --bundle."
            )
        bundle = Bundle.from_bytes(kept[0], "the former bundle")
        try:
            self._test(bundle)
        except InputError:  # the way back must stay open, so a rate that it cannot promise gives way
            self._state.store.settings["false_alarms"] = None
            self._test(bundle)
        self._state.adopt(bundle)
        return f"the former bundle {bundle.name!r} flies again"

    def _memory_patch(self, content: bytes) -> str:
        if "encoder_id" not in self._state.store.settings:  # it has yet to be opened with a bundle
            self._state.bind(self._flown(), None, None, None)
        patched = apply_memory_patch(self._state, content, "the memory patch")
        return (
            f"{patched.learned_blocks:,} blocks of memory were learned, {patched.known_blocks:,} were known, "
            f"and {patched.refused_blocks:,} found no room"
        )

    def _beside_the_store(self, name: str) -> Path:
        if self._state.folder is None:
            raise InputError(f"a state in RAM has no place for {name}. Give it a folder.")
        return self._state.folder / name

    def _staged(self, path: Path) -> Path:
        return self._state.files.stage(path, self._ledger["serial"])

    def _keypoint_patch(self, content: bytes) -> str:
        from onboard.georef.patch import apply_patch, check_patch

        path = self._means.keypoints or self._beside_the_store(KEYPOINTS_NAME)
        check_patch(content, path)
        apply_patch(content, self._staged(path))
        return f"the keypoints in {path} are patched"

    def _sensor_file(self, content: bytes) -> str:
        path = self._beside_the_store(SENSOR_FILE_NAME)
        check_sensor_file(content)
        write_atomically(self._staged(path), content)
        return f"the sensor file is now {path}"

    def _new_key(self, content: bytes) -> str:
        # Taking a key that is not on board would lock the ground out for good.
        if content not in map(key_name, self._means.keys):
            raise InputError("the new key is not on board. Give it to `apply` too, with a second --key.")
        self._ledger["key"] = content.hex()
        self._ledger["uploads"].clear()
        return "the new key is in force"
