"""The onboard pipeline: one frame in, one commit of memory and queue, ranked tiles out."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from onboard.camera import Camera
from onboard.choices import AGGREGATES, BACKEND_CHOICES, CLOUD_MODES
from onboard.downlink.areas import read_areas
from onboard.errors import BundleError, InputError, StateError, TilewatchWarning
from onboard.frames.frame import Frame
from onboard.frames.tiling import Tiling
from onboard.model.bundle import Bundle
from onboard.model.cloud_classifier import CloudClassifier
from onboard.model.model import Model
from onboard.pipeline.budget import Budget
from onboard.pipeline.commanded import commanded_rate, means_of
from onboard.pipeline.false_alarms import parse_rate
from onboard.pipeline.frame_pass import pass_frame
from onboard.pipeline.overlap import Premises, prepared_ahead
from onboard.pipeline.placing import Footprint, check, footprint_of
from onboard.pipeline.result import Result
from onboard.pipeline.setup import Setup, Wish
from onboard.pipeline.strip import Strip
from onboard.state.commands import Applied, apply_commands
from onboard.state.memory_patch import Patched, apply_patch, make_patch
from onboard.state.state import State

if TYPE_CHECKING:
    from onboard.georef import KeypointDatabase

# `process` takes up the tilings that `check` made, which cost 73 bytes a tile.
_CHECKED_TILES_KEPT = 250_000
PathName = str | os.PathLike[str]


def _require(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(choices)}.")


def _earlier_model(state: State, load: Callable[[Bundle], Model]) -> Model | None:
    if (
        state.store.run(lambda: state.memory.earlier_shelf) is None
        or (bundle := state.earlier_bundle()) is None
    ):
        return None
    try:
        return load(bundle)
    except BundleError as error:
        warnings.warn(
            f"tiles that only the earlier bundle has seen will be new: {error}", TilewatchWarning, 3
        )
        return None


class Runtime:
    """Scores frames against a state. Make one with `Runtime.open`, and use it from one thread at a time."""

    def __init__(self, state: State, setup: Setup, load: Callable[[Bundle], Model]) -> None:
        self.state = state
        self._setup: Setup | None = setup
        self._load, self._flown = load, self._bundles_named()
        self._replacements_seen = 0
        self.bundle = setup.model.bundle
        self._checked: dict[Footprint, Tiling] = {}

    @classmethod
    def open(
        cls,
        state: PathName | None,
        bundle: Bundle | PathName | None = None,
        *,
        hazard: str = "any",
        aggregate: str | None = None,
        depth: int | None = None,
        clouds: str = "auto",
        backend: str = "auto",
        providers: Sequence[str] | None = None,
        threads: int = 1,
        keypoints: "KeypointDatabase | PathName | None" = None,
        search: Mapping[str, float] | None = None,
        gsd_m: float | None = None,
        memory_bytes: int | None = None,
        queue_bytes: int | None = None,
        memory_rule: str | None = None,
    ) -> "Runtime":
        """Open a state, making it if need be, and load its model.

        `depth`, `gsd_m`, `memory_bytes`, `queue_bytes` and `memory_rule` are stored when a state is made, so
        later openings need not repeat them.

        Args:
            state: The folder that holds memory and queue. None keeps them in RAM until the runtime is closed.
            bundle: The model, or its file. By default the state's own or, for a new state, the package's.
            hazard: What to look for: `any`, `flood`, `fire`, `landslide` or `urban`.
            aggregate: How a tile's scores against several views become one: `min` (the default), `avg`, or
                `recent` for the latest view alone.
            depth: The most views that are remembered of a tile; 4 at first.
            clouds: `auto` screens by the frame's mask, or else by the model; `mask` by the mask alone; `off`
                not at all.
            backend: What runs the encoder: `onnx`, `tflite`, or `auto` for tilewatch's own kernel, which has
                the results of `onnx`. `auto` takes `onnx` if there are `providers`, or the bundle needs it.
            providers: ONNX Runtime's providers in order of preference, such as `["tensorrt", "cpu"]`.
            threads: How many threads compute. Scores do not depend on it.
            keypoints: A keypoint database, or its file, with which to correct each frame's position.
            search: How far out a position may be, as `locate` takes it: `{"max_shift_m": 3000}`.
            gsd_m: The pixel size of the ground grid; by default that of the first frame.
            memory_bytes: The memory's limit; 256 MiB at first.
            queue_bytes: The queue's limit; 256 MiB at first.
            memory_rule: `normal` remembers what is normal at a tile, and `last` its last `depth` views, as
                the papers do. A new state takes `last` if `aggregate` or `depth` is given or the bundle's
                latents have eight bits, and otherwise `normal`.

        Raises:
            InputError: An option, the bundle or the keypoints cannot be used.
            StateError: The state is in use, or was made with other settings. It is left unchanged.
        """
        _require("aggregate", aggregate or "min", AGGREGATES)
        _require("clouds", clouds, CLOUD_MODES)
        _require("backend", backend, BACKEND_CHOICES)
        if threads < 1:
            raise InputError(f"threads is {threads}. Give 1 or more.")
        if gsd_m is not None and not 0.01 <= gsd_m <= 10_000:
            raise InputError(f"the pixel size is {gsd_m} m. Give 0.01 to 10,000.")
        # As written, so that np.float32(0.3) names the same grid as 0.3.
        gsd_m = None if gsd_m is None else float(str(gsd_m))
        if isinstance(bundle, str | os.PathLike):
            bundle = Bundle.load(bundle)
        if isinstance(keypoints, str | os.PathLike):
            from onboard.georef import KeypointDatabase

            keypoints = KeypointDatabase.open(keypoints)
        opened = State.open(state, create=True)
        try:
            bundle = bundle or opened.default_bundle()
            # A cosine distance knows no hazards, so it answers for all of them alike.
            hazard = "any" if bundle.comparator == "cosine" else hazard
            _require("hazard", hazard, bundle.hazards)
            load = partial(Model, backend=backend, providers=providers)
            model = load(bundle)
            if gsd_m and (held_m := opened.store.settings.get("gsd_m")) not in (None, gsd_m):
                raise StateError(
                    f"{state}: has a grid of {held_m:g} m. Leave out --gsd, or use another --state."
                )
            if opened.binding.is_blank and (aggregate or depth):
                memory_rule = memory_rule or "last"
            opened.bind(bundle, depth, memory_bytes, queue_bytes, memory_rule)
            earlier_model = _earlier_model(opened, load)
        except BaseException:
            opened.close()
            raise
        setup = Setup(
            model=model,
            earlier_model=earlier_model,
            hazard=hazard,
            aggregate=aggregate or "min",
            clouds=clouds,
            keypoints=keypoints,
            search=dict(search or {}),
            gsd_m=gsd_m,
            threads=threads,
            pool=ThreadPoolExecutor(threads) if threads > 1 else None,
        )
        return cls(opened, setup, load)

    def _bundles_named(self) -> tuple[object, object]:
        settings = self.state.store.settings
        return settings.get("bundle_checksum"), settings.get("generation")

    def _open_setup(self) -> Setup:
        if self._setup is None:
            raise StateError("the runtime is closed. Open it again with Runtime.open.")
        if self._flown != self._bundles_named():  # the state has adopted another bundle
            self.bundle = self.state.default_bundle()
            model, earlier_model = self._load(self.bundle), _earlier_model(self.state, self._load)
            self._setup = replace(self._setup, model=model, earlier_model=earlier_model)
            self._flown = self._bundles_named()
        if (
            held := self._setup.keypoints
        ) is not None and self._replacements_seen < self.state.files.replacements:
            self._setup = replace(self._setup, keypoints=held.open(held.path))  # else it reads the old file
            self._replacements_seen = self.state.files.replacements
        return self._setup

    def check(self, frames: Iterable[Frame]) -> None:
        """Raise the error that processing these frames in turn would, without reading pixels or writing."""
        setup, settings = self._open_setup(), dict(self.state.store.settings)
        self._checked, room_tiles = {}, _CHECKED_TILES_KEPT
        for frame in frames:
            admitted = check(setup, settings, frame, self._checked)
            settings |= admitted.admission.settings()
            if (
                room_tiles > 0
                and (footprint := footprint_of(frame, admitted.admission.gsd_m)) not in self._checked
            ):
                self._checked[footprint] = admitted.tiling
                room_tiles -= len(admitted.tiling.tiles)

    def process(
        self,
        frame: Frame,
        *,
        budget: Budget | str | None = None,
        recall: float | None = None,
        false_alarms: float | str | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Result:
        """Score a frame, remember it and queue its selected tiles, in one commit.

        With none of `budget`, `recall` and `false_alarms`, the tiles that reach the model's alarm score are
        selected. With several, each limit holds.

        Args:
            frame: The image, with its bands, time and position.
            budget: Select the best tiles up to a share of the frame (`10%`) or a size on the link (`2MB`).
            recall: Select what is expected to hold this share of the changed tiles, such as 0.9.
            false_alarms: Select from the score that this share of quiet tiles reach, such as `0.5%` or 0.005.
            progress: Called now and then with the tiles done and their total.

        Raises:
            InputError: The frame cannot be read, or compared with the memory. The state is left unchanged.
        """
        wish_for = partial(self._wish, budget, recall, false_alarms)
        return pass_frame(self._open_setup(), self.state, frame, self._checked, wish_for, progress)

    def process_all(
        self,
        frames: Iterable[Frame],
        *,
        budget: Budget | str | None = None,
        recall: float | None = None,
        false_alarms: float | str | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Iterator[Result]:
        """Give each frame's result in turn, exactly as `process` would, with one commit each.

        With several `threads`, the next frame is located and encoded while this one is committed. So a frame
        is taken from `frames` one turn early, and its pixels must not change until its result has come.

        Args:
            frames: The frames, which may be generated one at a time.
            budget: As in `process`, for each frame.
            recall: As in `process`.
            false_alarms: As in `process`.
            progress: As in `process`, but not called for a frame that is encoded ahead of its turn.

        Raises:
            InputError: As in `process`, once the frames before the bad one have been committed.
        """

        def premises() -> Premises:
            return self._open_setup(), dict(self.state.store.settings)

        wish_for = partial(self._wish, budget, recall, false_alarms)
        for given in prepared_ahead(frames, premises, self._checked):
            yield pass_frame(self._open_setup(), self.state, given, self._checked, wish_for, progress)

    def strip(
        self,
        bands: Sequence[str],
        *,
        camera: Camera | None = None,
        budget: Budget | str | None = None,
        recall: float | None = None,
        false_alarms: float | str | None = None,
        **described: Any,
    ) -> Strip:
        """Begin a strip whose lines are pushed as they come, and are scored as the whole frame would be.

        Args:
            bands: The names of its bands.
            camera: The figures of the camera, if the lines are raw.
            budget: A share of the tiles, such as `10%`. It holds for the strip so far, after each stretch.
            recall: As in `process`.
            false_alarms: As in `process`.
            described: The other arguments of a `Frame`, such as `time`. `position` is that of line 0.

        Raises:
            InputError: Such a frame cannot be compared with the memory.
        """
        wish_for = partial(self._wish, budget, recall, false_alarms)
        return Strip(self._open_setup, self.state, wish_for, camera, bands, described)

    def _wish(
        self,
        budget: Budget | str | None,
        recall: float | None,
        rate: float | str | None,
        bands: Sequence[str],
    ) -> Wish:
        if budget is not None and not isinstance(budget, Budget):
            budget = Budget.parse(str(budget))
        false_alarms = None if rate is None else parse_rate(rate)
        if false_alarms is None and recall is None:
            false_alarms = commanded_rate(self._open_setup(), self.state, bands)
        return Wish(budget=budget, recall=recall, false_alarms=false_alarms)

    def apply(
        self, commands: bytes, *, key: bytes | Sequence[bytes] | None = None, name: str = "commands"
    ) -> Applied:
        """Carry out what `tilewatch uplink` wrote, all or none. It holds from the next frame on.

        Args:
            commands: Telecommand packets. Those of a command that is not yet whole are kept for later.
            key: The key that commands are signed with or, to allow a change of key, all that are on board.
            name: What errors call the packets, such as their file's name.

        Returns:
            `carried_out`, with a line on each part for each command's counter, and `incomplete`.

        Raises:
            InputError: A command was refused, and nothing was carried out. Its `verdict` says why.
        """
        applied = apply_commands(self.state, commands, means_of(self._open_setup(), self._load, key), name)
        self._open_setup()
        return applied

    def use_cloud_classifier(self, classifier: CloudClassifier | None) -> None:
        """From now on, and in later processes, screen with this in place of the model's cloud output."""
        self._open_setup()
        if classifier is not None and len(classifier.weights) != self.bundle.latent_bytes:
            raise InputError(
                "the cloud classifier was fitted to another bundle's latents. Fit it to this one's."
            )
        stored = None if classifier is None else asdict(classifier)
        self.state.store.run(lambda: self.state.store.settings.update(cloud_classifier=stored))

    def memory_patch(self, region: Any = None, budget_bytes: int | None = None) -> bytes:
        """What this state takes for normal, as bytes for `apply_memory_patch` on another.

        Args:
            region: Parsed GeoJSON; tiles that touch it are taken. By default, all that is remembered.
            budget_bytes: The patch's greatest size. The operator's areas go first, then the ground seen last.
        """
        self._open_setup()
        return make_patch(
            self.state, None if region is None else read_areas(region, name="region"), budget_bytes
        )

    def apply_memory_patch(self, patch: bytes, *, name: str = "memory patch") -> Patched:
        """Take in a patch, wholly or not at all. Applying one twice, late or out of order does no harm.

        Returns how many of its blocks were `learned_blocks`, `known_blocks` and `refused_blocks`.

        Raises:
            InputError: The patch, called `name`, is damaged, or for another encoder, bands or grid.
        """
        self._open_setup()
        return apply_patch(self.state, bytes(patch), name)

    def status(self) -> dict[str, Any]:
        """What `tilewatch status --json` prints."""
        self._open_setup()
        return self.state.status()

    def close(self) -> None:
        """Let go of the state. Every processed frame is on disk already."""
        if self._setup is not None and self._setup.pool is not None:
            self._setup.pool.shutdown()
        self._setup = None
        self.state.close()

    def __enter__(self) -> "Runtime":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
