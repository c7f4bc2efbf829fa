"""Hands jobs' batches to Dask, and yields their results in order."""

import inspect
import pickle
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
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


@dataclass
class _Sent:
    """A job's payload, with the Dask futures of that and of its custom analyses."""

    pickle: bytes
    payload: Any
    custom: Any


@dataclass
class _Batch:
    job: _Sent
    replicates: range
    is_last: bool
    tasks: dict[tuple[str, str], Future[Any]] = field(default_factory=dict)
    """Each attempt at it, by its key and its payload's."""

    @property
    def is_done(self) -> bool:
        return any(task.done() for task in self.tasks.values())

    def cancel(self) -> None:
        for task in self.tasks.values():
            task.cancel()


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

    def batches(
        self, jobs: Iterable[tuple[Job, Sequence[range]]]
    ) -> Generator[BatchResult, None, None]:
        """A job is taken, and its payload sent, while the batches of those before it still run."""
        waiting, started, unread = self._waiting(jobs), deque[_Batch](), 0
        following = next(waiting, None)
        try:
            while following or started:
                room = BATCHES_PER_THREAD * self._connection.threads()
                # One slow batch need not stop the others, but their results must not pile up.
                while following and len(started) < room + min(unread, room):
                    started.append(following)
                    self._submit(following)
                    following = next(waiting, None)
                first, unread = started[0], 0
                if done := wait(first.tasks.values(), 0.1, FIRST_COMPLETED).done:
                    yield _result(done.pop().result(), first.replicates, bool(first.job.custom))
                    started.popleft().cancel()
                    if first.is_last:
                        first.job.payload.release()
                else:
                    unread = sum(batch.is_done for batch in started)
                    self._rescue(first)
        finally:
            for batch in filter(None, [*started, following]):
                batch.cancel()
                batch.job.payload.release()

    def _waiting(self, jobs: Iterable[tuple[Job, Sequence[range]]]) -> Iterator[_Batch]:
        send = self._connection.send
        for job, batches in jobs:
            if job.uses and job.uses not in self._custom:
                checked = self.bundle.payload(job.withheld_labels(), job.first_frames())
                self._custom[job.uses] = send(pickled(checked))
            packed = pickled(job.payload)
            sent = _Sent(packed, send(packed), self._custom.get(job.uses))
            yield from (_Batch(sent, own, own == batches[-1]) for own in batches)

    def _submit(self, batch: _Batch) -> None:
        key, payload, custom = f"ehrpower-batch-{uuid4().hex}", batch.job.payload, batch.job.custom
        shared = self._run, self._versions, (payload.key, payload), custom and (custom.key, custom)
        call = _call("run_if_same", *shared, batch.replicates)
        batch.tasks[key, payload.key] = self._connection.submit(key, *call)

    def _rescue(self, batch: _Batch) -> None:
        """Dask leaves a batch or its payload with a worker that pauses, perhaps for good."""
        job, stalled = batch.job, self._connection.stalled
        if all(stalled.intersection(keys) for keys in batch.tasks):
            if job.payload.key in stalled:
                job.payload = self._connection.send(job.pickle)
            self._submit(batch)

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
