"""Giving jobs to a runtime's worker threads, with outcomes that do not depend on how many there are."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

from onboard.pipeline.setup import Setup
from onboard.stopwatch import Stopwatch

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def in_order(
    setup: Setup, work: Callable[[Job, Stopwatch], Outcome], jobs: Iterable[Job], stopwatch: Stopwatch
) -> Iterator[tuple[Job, Outcome]]:
    """Each job with its outcome, with no more than one job waiting beyond those under way."""
    if setup.pool is None:
        yield from ((job, work(job, stopwatch)) for job in jobs)
        return

    def timed(job: Job) -> tuple[Job, Outcome, Stopwatch]:
        timing = Stopwatch()
        return job, work(job, timing), timing

    def oldest() -> tuple[Job, Outcome]:
        job, outcome, timing = pending.popleft().result()
        stopwatch.lap(None)
        stopwatch.add(timing)
        return job, outcome

    pending: deque[Future[tuple[Job, Outcome, Stopwatch]]] = deque()
    try:
        for job in jobs:
            pending.append(setup.pool.submit(timed, job))
            if len(pending) > setup.threads:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        wait(pending)


def spreader(
    setup: Setup, stage: str, stopwatch: Stopwatch
) -> Callable[[Callable[[Job], Outcome], Iterable[Job]], Iterator[tuple[Job, Outcome]]]:
    """`in_order`, for work that is all of one stage."""

    def spread(work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[tuple[Job, Outcome]]:
        def timed(job: Job, timing: Stopwatch) -> Outcome:
            outcome = work(job)
            timing.lap(stage)
            return outcome

        for done in in_order(setup, timed, jobs, stopwatch):
            yield done
            stopwatch.lap(stage)

    return spread
