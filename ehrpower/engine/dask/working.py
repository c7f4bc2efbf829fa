"""What a Dask worker does with a batch, once its versions have passed."""

import multiprocessing
import pickle
import re
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

import polars as pl
from distributed import Reschedule, get_worker

from ehrpower.analyses.custom.agreement import agree
from ehrpower.analyses.custom.loading import summary
from ehrpower.analyses.custom.pool import Pool
from ehrpower.analyses.protocol import EachSample, Fit, Fitter, Task
from ehrpower.arrays import Ints
from ehrpower.engine.dask.keeping import discard, kept
from ehrpower.engine.dask.parcels import Delivery, Example, OwnParcel, TrialParcel
from ehrpower.engine.simulator import Simulator, fitters_of
from ehrpower.errors import EhrpowerError

_LACKING = (
    "cannot run your analysis ({}). Install the packages that it imports on every worker. Of your "
    "own files, only the Python ones that it names in import statements are sent."
)
# These come of the machine and not of the replicate. As failed fits they would lower the power.
_OF_THE_MACHINE = re.compile(r"(ModuleNotFound|Import|FileNotFound|Permission|OS|\w*Memory)Error")


def answer(trial: Delivery, own: Delivery | None, first: int, last: int) -> tuple[str, Any]:
    """Gives "done" and the pickled result, "failed" and the rest of a sentence about this worker,
    or "died" if a process of the user's analysis did."""
    try:
        functions = own and kept(own, _Functions, _Functions.close)
        simulator = kept(trial, lambda parcel: _simulator(parcel, functions))
        return "done", pickle.dumps(simulator.run(range(first, last + 1)))
    except CancelledError:
        raise Reschedule from None  # In case the scheduler has come to want it again.
    except BrokenExecutor:
        for name, *_ in filter(None, (trial, own)):
            discard(name)
        return "died", None
    except _UnfitError as error:
        return "failed", str(error)
    except BaseException as error:  # A panic in Polars is not an Exception.
        return "failed", f"stopped on {summary(error)}. Try the run without --scheduler."


def _simulator(parcel: TrialParcel, functions: Any) -> Simulator:
    def own(alias: str, task: Task) -> Fitter:
        labeller = parcel.labellers[task.outcome, alias]
        return EachSample(task, lambda sample: functions.call(alias, *labeller.cells(sample)))

    fitters = fitters_of(parcel.study, parcel.trial, own)
    return Simulator(parcel.trial, fitters, parcel.study.alpha, parcel.keep_weights)


class _UnfitError(Exception):
    """This worker cannot give the user's analysis what it has on their machine."""


class _Functions:
    """In a process for each of the worker's threads. Their imports, output and crashes then
    cannot touch the worker or another run, and they need not be thread-safe."""

    def __init__(self, parcel: OwnParcel) -> None:
        # Under a nanny this is a daemon, which may have no children lest they outlive it. Ours
        # end with their parent.
        process = multiprocessing.current_process()
        was_daemon, process.daemon = process.daemon, False
        try:
            self._pool = Pool(parcel.packed.unpack, get_worker().state.nthreads)
        except EhrpowerError as error:
            raise _UnfitError(_LACKING.format(error)) from None
        finally:
            process.daemon = was_daemon
        try:
            self._try(parcel.examples)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._pool.close()

    def _try(self, examples: list[Example]) -> None:
        for alias, cells, copies, expected in examples:
            if not agree(found := self.call(alias, cells, copies), expected):
                failure = f" ({found.message})" if found.message else ""
                raise _UnfitError(
                    f"gets another answer from your analysis{failure} than this machine does. Give "
                    "it the same versions of the packages that the analysis uses, and let the "
                    "answer depend on the frame alone."
                )

    def call(self, alias: str, cells: pl.DataFrame, copies: Ints) -> Fit:
        try:
            fit = self._pool.call(alias, cells, copies, _is_wanted)
        except RuntimeError:  # A process died, here or in a thread that then closed the pool.
            raise BrokenExecutor from None
        if _OF_THE_MACHINE.match(fit.message or ""):
            raise _UnfitError(_LACKING.format(fit.message))
        return fit


def _is_wanted() -> bool:
    """Dask cannot stop a task that has started, so a function that hangs would hold its thread."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is not None and task.state != "cancelled"
