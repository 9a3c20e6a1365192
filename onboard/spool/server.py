"""Taking a spool's jobs in turn, each exactly once."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from onboard.camera import Camera
from onboard.errors import InputError, StateError
from onboard.pipeline.runtime import Runtime
from onboard.spool.folders import JOB_SUFFIX, Claim, Spool
from onboard.spool.jobs import FILE_KEYS, FORMAT_VERSION, Outcome, Worker, read_job
from onboard.state.ledger import after_commit
from onboard.storage.counters import Counter
from onboard.storage.store import StoreDamaged

# A job during which the process has died this often is probably the cause.
MOST_ATTEMPTS = 5


class Server:
    def __init__(
        self, runtime: Runtime, folder: Path, keys: Sequence[bytes], camera: Callable[[], Camera]
    ) -> None:
        self._state, self._store, self._spool = runtime.state, runtime.state.store, Spool(folder)
        self._worker = Worker(runtime, keys, self._spool.input_path, camera)

    def serve_one(self) -> str | None:
        """Do the next job, and return a line for the log; None if there is no job.

        Raises:
            StateError, OSError: The disk is at fault. The job stays, and is done by the next process.
        """
        if (claim := self._spool.next_claim()) is None:
            return None
        line = f"{claim.name}: done before the restart"
        try:
            if self._store.settings.get("served") != claim.token:
                line = self._store.run_together(lambda: self._commit(claim))
            after_commit(self._state)
            self._spool.publish(claim, set(self._inputs(claim)))
        except (StateError, OSError):
            with suppress(OSError):
                self._spool.excuse(claim)
            raise
        return line

    def _commit(self, claim: Claim) -> str:
        """What the job did to the state, and the record that it is done, are one commit."""
        summary: dict[str, Any] = {"version": FORMAT_VERSION, "status": "done"}
        try:
            facts, files = self._do(claim)
            summary |= facts
        except (StateError, StoreDamaged, sqlite3.Error, OSError):
            raise
        except Exception as error:  # whatever a job provokes, the jobs behind it must still be done
            cause = str(error) if isinstance(error, InputError) else f"could not be done ({error!r})."
            reason = f"{claim.name}: {cause.removeprefix(f'{claim.name}: ')}"
            summary |= {"status": "refused", "reason": reason}
            files = {".txt": f"{reason}\n".encode(errors="backslashreplace")}
            self._store.count(Counter.JOBS_REFUSED)
        self._spool.stage(claim, files | {JOB_SUFFIX: json.dumps(summary, indent=1).encode() + b"\n"})
        self._store.settings["served"] = claim.token
        return summary.get("reason", f"{claim.name}: done")

    def _do(self, claim: Claim) -> Outcome:
        if claim.attempt > MOST_ATTEMPTS:
            raise InputError(
                f"the process died during it {MOST_ATTEMPTS} times. Check its size against the RAM."
            )
        return self._worker.do(claim.name, read_job(self._spool.job_path(claim)))

    def _inputs(self, claim: Claim) -> Iterator[Path]:
        for key in FILE_KEYS:
            with suppress(InputError):
                yield self._spool.input_path(read_job(self._spool.job_path(claim)).get(key))
