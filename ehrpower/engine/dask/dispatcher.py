"""Hands a job's batches to Dask, and yields their results in order."""

import inspect
import pickle
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any
from uuid import uuid4

from ehrpower.analyses.custom.functions import Function
from ehrpower.engine.dask import versions
from ehrpower.engine.dask.connection import RESUME, Connection
from ehrpower.engine.dask.job import Job
from ehrpower.engine.dask.payload import Bundle, pickled
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.results.records import BatchResult

# One to work on, and one to start while its result travels.
BATCHES_PER_THREAD = 2

_VERSIONS = inspect.getsource(versions)


class Dispatcher:
    """Connects and checks the versions at once. Close it after use."""

    def __init__(self, address: str, analyses: Mapping[str, str | Function]) -> None:
        self.bundle, self._run = Bundle(analyses), uuid4().hex
        # These payloads outlast a job, so that the processes of custom analyses start only once.
        self._custom: dict[object, Any] = {}
        self._versions = versions.installed()
        self._connection = Connection(address)
        try:
            self._check_versions()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def threads(self) -> int:
        return self._connection.threads()

    def batches(self, job: Job, batches: Sequence[range]) -> Generator[BatchResult, None, None]:
        connection = self._connection
        if job.uses and job.uses not in self._custom:
            checked = self.bundle.payload(job.withheld_labels(), job.first_frames())
            self._custom[job.uses] = connection.send(pickled(checked))
        payload, custom = connection.send(pickled(job.payload)), self._custom.get(job.uses)
        shared = self._run, self._versions, (payload.key, payload), custom and (custom.key, custom)

        def submit(replicates: range) -> dict[str, Future[Any]]:
            key = f"ehrpower-batch-{uuid4().hex}"
            return {key: connection.submit(key, *_call("run_if_same", *shared, replicates))}

        waiting, started = deque(batches), deque[tuple[range, dict[str, Future[Any]]]]()
        try:
            while waiting or started:
                room = BATCHES_PER_THREAD * connection.threads()
                while waiting and len(started) < room:
                    started.append((waiting[0], submit(waiting.popleft())))
                replicates, tasks = started[0]
                if done := wait(tasks.values(), 0.1, FIRST_COMPLETED).done:
                    yield _result(done.pop().result(), replicates, bool(custom))
                    for task in started.popleft()[1].values():
                        task.cancel()
                elif tasks.keys() <= connection.stalled:
                    # Dask leaves tasks with a worker that pauses, perhaps for good.
                    tasks |= submit(replicates)
        finally:
            for _, tasks in started:
                for task in tasks.values():
                    task.cancel()
            payload.release()

    def _check_versions(self) -> None:
        connection, wanted = self._connection, self._versions
        if versions.STALE in wanted:
            raise EhrpowerError(
                "ehrpower or a library of its has changed since this Python loaded it, so it "
                "cannot be compared with what Dask's workers have. Restart Python."
            )
        found = connection.on_scheduler(*_call("installed"))
        if differences := versions.differences(found, wanted, *versions.FOR_DASK):
            raise EhrpowerError(
                f"The Dask scheduler has {differences}. Install the same versions there, and start "
                "it again."
            )
        connection.threads()  # It waits for a first worker.
        refuse(versions.worker_problems(connection.on_workers(*_call("installed")), wanted))


def _call(function: str, *arguments: Any) -> tuple[Any, ...]:
    """A call to a function of `versions`, in a form that any Python can unpickle and run."""
    expression = "(lambda scope: exec(source, scope) or scope[function](*arguments))({})"
    return eval, expression, {"source": _VERSIONS, "function": function, "arguments": arguments}


def _result(answer: bytes | str | None, replicates: range, is_custom: bool) -> BatchResult:
    if isinstance(answer, str):
        raise EhrpowerError(f"{answer} {RESUME}")
    if answer is None:
        hint = " Your analysis may be crashing: try it without --scheduler." * is_custom
        raise EhrpowerError(
            f"Each process that ran replicates {replicates[0]:,} to {replicates[-1]:,} on "
            "Dask died. Give the workers more memory or time, or lower --batch-size."
            f"{hint} {RESUME}"
        )
    result: BatchResult = pickle.loads(answer)
    return result
