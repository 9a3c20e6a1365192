"""Placing and encoding the next frame on other threads, while this one is committed."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from onboard.frames.frame import Frame
from onboard.frames.tiling import Tiling
from onboard.pipeline.frame_pass import Prepared, prepare
from onboard.pipeline.placing import Footprint, admission_of, check
from onboard.pipeline.setup import Setup
from onboard.stopwatch import Stopwatch

# A runtime's setup, and a copy of its state's settings. A commit or a command can change either.
Premises = tuple[Setup, Mapping[str, Any]]


def prepared_ahead(
    frames: Iterable[Frame], premises_now: Callable[[], Premises], known: Mapping[Footprint, Tiling]
) -> Iterator[Frame | Prepared]:
    """Each frame, prepared already unless that failed or was overtaken. The caller then does it itself."""
    if premises_now()[0].pool is None:
        yield from frames
        return

    def work(frame: Frame, premises: Premises) -> Prepared:
        stopwatch = Stopwatch()
        return prepare(*premises, check(*premises, frame, known), None, stopwatch)

    def oldest() -> Frame | Prepared:
        frame, then, future = waiting.popleft()
        if future.exception() is None and _still_holds(future.result(), then, premises_now()):
            return future.result()
        wait([later for _, _, later in waiting])  # the keypoints serve one thread at a time
        return frame

    waiting: deque[tuple[Frame, Premises, Future[Prepared]]] = deque()
    supply, ending = iter(frames), None
    with ThreadPoolExecutor(1) as ahead:
        while ending is None:
            try:
                frame = next(supply)
            except Exception as error:  # the frame before it is still to be committed
                ending = error
            else:
                waiting.append((frame, premises := premises_now(), ahead.submit(work, frame, premises)))
            if len(waiting) > (1 if ending is None else 0):
                yield oldest()
    if not isinstance(ending, StopIteration):
        raise ending


def _still_holds(prepared: Prepared, then: Premises, now: Premises) -> bool:
    return (
        then[0] is now[0]
        and then[1].get("cloud_classifier") == now[1].get("cloud_classifier")
        and admission_of(*now, prepared.placed.frame) == prepared.placed.admission
    )
