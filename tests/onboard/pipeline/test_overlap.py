"""`process_all` on several threads gives what `process` gives on one."""

import threading

import numpy as np
import pytest

from onboard import CloudClassifier, InputError, Runtime
from onboard.pipeline import frame_pass
from onboard.storage.counters import Counter
from tests.onboard.toy import day, flooded, frame, ground, utm


def passes():
    """Ground that changes, over several runs of blocks, off the grid on every other pass."""
    for number in range(6):
        rough = np.random.default_rng(number).uniform(0.7, 1.4, (75, 75)).repeat(8, 0).repeat(8, 1)
        counts = (ground(600, 600, number) * rough * (1 + 0.3 * number)).astype(np.uint16)
        counts = flooded(counts, top=90 * number, rows=100, columns=200)
        yield frame(counts, time=day(number), position=utm(x=480_000 + 4 * (number % 2)))


def outcome(runtime, results):
    scores = np.concatenate([[result.scores, result.selected] for result in results], axis=1)
    queue = [(entry.place, entry.score) for entry in runtime.state.queue.waiting()]
    return scores, queue, runtime.status()["memory"], runtime.memory_patch()


@pytest.mark.parametrize("memory_bytes", [None, 24_576])
def test_results_queue_and_memory_are_those_of_one_thread(memory_bytes):
    with Runtime.open(None, memory_bytes=memory_bytes) as runtime:
        expected = outcome(runtime, [runtime.process(each, budget="10%") for each in passes()])
    with Runtime.open(None, memory_bytes=memory_bytes, threads=9) as runtime:
        found = outcome(runtime, list(runtime.process_all(passes(), budget="10%")))
    assert expected[1] and bool(expected[2]["thinned_blocks"]) == bool(memory_bytes)
    np.testing.assert_equal(found, expected)


def test_the_next_frame_is_encoded_once_and_before_this_one_is_committed(monkeypatch):
    encode, commit, encoded, second_is_encoded = frame_pass.encode, frame_pass.commit, [], threading.Event()

    def noting(*arguments):
        encoded.append(encode(*arguments))
        if len(encoded) == 2:
            second_is_encoded.set()
        return encoded[-1]

    def waiting(*arguments):
        assert second_is_encoded.wait(60)
        return commit(*arguments)

    monkeypatch.setattr(frame_pass, "encode", noting)
    monkeypatch.setattr(frame_pass, "commit", waiting)
    with Runtime.open(None, threads=2) as runtime:
        assert len(list(runtime.process_all(passes()))) == len(encoded) == 6


def test_what_changes_between_two_frames_holds_for_the_second():
    with Runtime.open(None, threads=2) as runtime:
        results = runtime.process_all(passes())
        assert not next(results).counts()["cloudy"]
        runtime.use_cloud_classifier(CloudClassifier([0.0] * runtime.bundle.latent_bytes, 9.0))
        assert set(next(results).status) == {"cloudy"}


@pytest.mark.parametrize("fault", ["frame", "supply"])
def test_an_error_comes_in_its_turn(fault):
    def frames():
        yield frame(ground(), level="toa")
        yield frame(ground(seed=1), level="toa")
        if fault == "supply":
            raise InputError("the camera failed")
        yield frame(ground(seed=2), level="surface")
        yield frame(ground(seed=3), level="toa")

    with Runtime.open(None, threads=2) as runtime:
        with pytest.raises(InputError, match="camera failed" if fault == "supply" else "the same level"):
            list(runtime.process_all(frames()))
        assert runtime.status()["frames"] == 2


def test_a_block_that_is_evicted_while_a_worker_teaches_it_stays_forgotten(monkeypatch):
    def evicting(work, jobs):
        for job in jobs:
            taught = work(job)
            assert job.row is not None
            runtime.state.memory.table.drop(job.key, Counter.MEMORY_EVICTED)
            yield job, taught

    with Runtime.open(None) as runtime:
        runtime.process(frame(ground()))
        monkeypatch.setattr(frame_pass, "spreader", lambda *_: evicting)
        assert runtime.process(frame(flooded(ground(seed=1)))).selected.sum() == 1
        assert runtime.status()["memory"]["held_tiles"] == 1
