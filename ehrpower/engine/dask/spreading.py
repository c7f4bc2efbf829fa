"""Spreads a trial's batches over a Dask cluster, and yields their results in order."""

import inspect
import pickle
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

from ehrpower.analyses.custom.loading import Function
from ehrpower.engine.dask import agent
from ehrpower.engine.dask.connection import RESUME, Connection
from ehrpower.engine.dask.masking import Mask
from ehrpower.engine.dask.parcels import OwnParcel, TrialParcel, sealed
from ehrpower.engine.dask.versions import check_scheduler, own_versions, worker_problems
from ehrpower.engine.dask.vetting import Travellers
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.extract.reading import Extract
from ehrpower.resampling.trial import Trial
from ehrpower.results.records import BatchResult

# One to work on, and one to start while its result travels.
BATCHES_PER_THREAD = 2
# Workers that end one after another look the same as a batch that kills them.
MAX_ATTEMPTS = 4

_AGENT = inspect.getsource(agent)
# An expression that calls a function of the agent's.
_CALL = "(lambda scope: exec(agent, scope) or scope[function](*arguments))({})"


class Cluster:
    """Connects and checks the versions at once. Close it after use."""

    def __init__(self, address: str, analyses: Mapping[str, str | Function]) -> None:
        self._travellers = Travellers(analyses)
        self._own: dict[tuple[tuple[int, str], ...], _Shipment] = {}
        self._connection = connection = Connection(address)
        try:
            self._versions = own_versions()
            question = {"agent": _AGENT, "function": "versions", "arguments": ()}
            check_scheduler(connection.on_scheduler(_CALL, **question), self._versions)
            connection.workers()
            # Each task checks too, which covers the workers that join later or do not answer.
            refuse(worker_problems(connection.on_workers(_CALL, **question), self._versions))
        except BaseException:
            connection.close()
            raise
        self._name = uuid4().hex

    def close(self) -> None:
        self._connection.close()

    def threads(self) -> int:
        return sum(self._connection.workers().values())

    def batches(
        self, extract: Extract, trial: Trial, batches: Sequence[range], keep_weights: bool
    ) -> Generator[BatchResult, None, None]:
        mask = Mask(self._travellers.aliases)
        study, masked = mask.settings(extract.study), mask.trial(trial)
        labellers = self._travellers.labellers(extract, trial, masked)
        uses = self._travellers.in_trial(trial)
        if uses and uses not in self._own:
            self._own[uses] = _Shipment(self._connection, self._travellers.vetted(extract, trial))
        shipment = _Shipment(self._connection, TrialParcel(study, masked, keep_weights, labellers))
        own, waiting, started = self._own.get(uses), deque(batches), deque[_Started]()

        def start(replicates: range, attempt: int = 1) -> _Started:
            if attempt > MAX_ATTEMPTS:
                raise _deadly(replicates, bool(own))
            # Left to itself, Dask would queue every task on the one worker that has the parcel.
            workers = self._connection.workers()
            load = Counter(each.worker for each in started if not each.future.done())
            worker = min(workers, key=lambda address: load[address] / workers[address])
            parcels = shipment.at(worker), own and own.at(worker)
            arguments = self._name, self._versions, *parcels, replicates[0], replicates[-1]
            future = self._connection.submit(
                "batch", worker, _CALL, agent=_AGENT, function="perform", arguments=arguments
            )
            return _Started(replicates, attempt, worker, future)

        def start_again(place: int) -> None:
            (last := started[place]).future.release()
            started[place] = start(last.replicates, last.attempt + 1)

        def tend() -> _Started:
            """Gives the batch that is next in order."""
            workers = self._connection.workers()
            # Dask moves these too, but parks them for good if at that moment it has no worker.
            for place, each in enumerate(list(started)):
                if each.worker not in workers and each.future.status != "finished":
                    start_again(place)
            while waiting and len(started) < BATCHES_PER_THREAD * sum(workers.values()):
                started.append(start(waiting.popleft()))
            return started[0]

        try:
            while waiting or started:
                first = tend()
                if result := self._result(first, tend):
                    started.popleft().future.release()
                    yield mask.lifted(result)
                elif started[0] is first:
                    start_again(0)
        finally:
            for each in started:
                each.future.release()
            shipment.release()

    def _result(self, task: "_Started", tend: Callable[[], "_Started"]) -> BatchResult | None:
        """None if the process that ran it died, or if `tend` has replaced it."""
        if not (answer := self._connection.result(task.future, lambda: tend() is task)):
            return None
        worker, kind, value = answer
        if kind == "differs":
            raise EhrpowerError(f"{worker_problems({worker: value}, self._versions)[0]} {RESUME}")
        if kind == "failed":
            raise EhrpowerError(f"The Dask worker {worker} {value} {RESUME}")
        result: BatchResult | None = pickle.loads(value) if kind == "done" else None
        return result


class _Started(NamedTuple):
    replicates: range
    attempt: int
    worker: str
    future: Any


class _Shipment:
    """A parcel that goes to the cluster once. It is a task, and not scattered data, so that the
    scheduler keeps it and can send it again if every worker that has it is lost."""

    def __init__(self, connection: Connection, parcel: TrialParcel | OwnParcel) -> None:
        self._connection, self._name = connection, uuid4().hex
        self._original = connection.submit("parcel", None, "parcel", parcel=sealed(parcel))
        self._copies: dict[str, Any] = {}

    def at(self, worker: str) -> tuple[str, str, Any]:
        """Under a key of that worker's own, as Dask drops spare replicas from idle workers."""
        if worker not in self._copies:
            copy = self._connection.submit("copy", worker, "parcel", parcel=self._original)
            self._copies[worker] = copy
        return self._name, self._copies[worker].key, self._copies[worker]

    def release(self) -> None:
        for future in (*self._copies.values(), self._original):
            future.release()


def _deadly(replicates: range, has_own: bool) -> EhrpowerError:
    own = " Your analysis may be crashing: try it without --scheduler." * has_own
    return EhrpowerError(
        f"Each process that ran replicates {replicates[0]:,} to {replicates[-1]:,} on the cluster "
        f"died. Give the workers more memory or time, or lower --batch-size.{own} {RESUME}"
    )
