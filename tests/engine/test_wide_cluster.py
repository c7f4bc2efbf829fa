"""How many threads have work, on a stand-in for a Dask cluster wider than a test can start."""

import pickle
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

import ehrpower
from ehrpower.engine.simulator import Simulator
from ehrpower.results.records import BatchResult
from tests.dask_runs import binary


@dataclass
class Payload:
    key: str
    data: bytes
    is_held: bool = True

    @cached_property
    def run(self):
        return pickle.loads(self.data)(None)

    def release(self):
        self.is_held = False


class Cluster:
    """In place of a `Connection`. Time passes only while the client waits: in each such round,
    every thread runs one batch."""

    def __init__(self, threads):
        self.threads, self.close = lambda: threads, lambda: None
        self.payloads, self.queue, self.stalled = [], [], set()
        self.rounds = []
        self.is_held_up = lambda payload, replicates: False

    def send(self, data):
        self.payloads.append(Payload(f"payload-{len(self.payloads)}", data))
        return self.payloads[-1]

    def submit(self, key, *call):
        *_, (_, payload), _, replicates = call[-1]["arguments"]
        assert payload.is_held
        self.queue.append((key, payload, replicates, future := Future()))
        return future

    def wait(self, futures, seconds, until):
        if not any(own.done() for own in futures):
            ready = [own for own in self.queue if not (own[3].done() or self.is_held_up(*own[1:3]))]
            self.rounds.append(len(running := ready[: self.threads()]))
            for _, payload, replicates, future in running:
                future.set_result(pickle.dumps(payload.run(replicates)))
        return wait(futures, 0, until)


def made_up(simulator, replicates, drawn=None):
    """In place of a simulation, to save time: p-values that follow from the seed and the effect."""
    trial = simulator._trials[0][0].task.trial
    (effect,) = trial.outcomes[0].effect.sizes
    luck = np.random.default_rng(trial.seed).normal(size=replicates.stop)[replicates]
    rows = {"replicate": replicates, "drift": "none", "period_sd": 0.0}
    fits = {"analysis": 0, "contrast": "treated", "effect": effect, "status": "ok"}
    fits["p_value"] = 2 * ndtr(-abs(luck + 8 * effect))
    arms = {"cluster": 0, "nth": 0, "arm": 0}
    return BatchResult(replicates, pl.DataFrame(rows | arms), pl.DataFrame(rows | fits), None)


@pytest.fixture
def wide(dask, monkeypatch):
    from ehrpower.engine.dask import dispatcher

    monkeypatch.setattr(Simulator, "run", made_up)

    def start(threads):
        cluster = Cluster(threads)
        monkeypatch.setattr(dispatcher, "Connection", lambda address: cluster)
        monkeypatch.setattr(dispatcher, "wait", cluster.wait)
        monkeypatch.setattr(dispatcher.Dispatcher, "_check_versions", lambda self: None)
        return cluster

    return start


def test_the_resampled_extracts_all_run_at_once(wide, types):
    cluster, study = wide(200), binary(effects=0.3, outer_bootstraps=10, inner_replicates=20)
    there = ehrpower.run(types, study, scheduler="wide")
    assert cluster.rounds == [4, 200]
    # This one thread ran them all, and has kept the tables of the last alone.
    assert sum(hasattr(own.run.__self__._own, "simulator") for own in cluster.payloads) == 1
    assert not any(own.is_held for own in cluster.payloads)
    assert there.power.equals(ehrpower.run(types, study, jobs=3).power)


def test_a_solve_runs_its_flanks_at_once_and_then_all_of_its_anchor(wide, types):
    cluster, study = wide(80), binary(effects=0.5, replicates=100, seed=2)
    there = ehrpower.solve(types, study, quantity="effect", scheduler="wide")
    # Three pilots, two flanks of 40, and the anchor's 50, 50, 120 and 40 replicates, 4 at a time.
    assert cluster.rounds == [20, 20, 20, 80, 66]
    assert not any(own.is_held for own in cluster.payloads)
    # Under a memory limit, this machine takes one value at a time.
    here = ehrpower.solve(types, study, quantity="effect", memory_limit="2GB")
    assert there.points.equals(here.points) and there.power.equals(here.power)


def test_what_ran_ahead_is_dropped_if_the_look_moves_the_anchor(wide, types):
    cluster, study = wide(8), binary(effects=0.5, replicates=60, seed=5)
    there = ehrpower.solve(types, study, quantity="effect", scheduler="wide")
    assert 60 in there.points["replicates"]  # Two looks, and no more.
    assert not any(own.is_held for own in cluster.payloads)
    here = ehrpower.solve(types, study, quantity="effect", memory_limit="2GB")
    assert there.points.equals(here.points) and there.power.equals(here.power)


def test_a_slow_batch_holds_up_the_others_only_once_their_results_pile_up(wide, types):
    cluster = wide(1)
    cluster.is_held_up = lambda payload, own: own[0] == 1 and 0 not in cluster.rounds
    ehrpower.run(types, binary(effects=0.3, replicates=5), scheduler="wide", batch_size=1)
    assert cluster.rounds == [1, 1, 1, 0, 1, 1]


def test_a_payload_that_is_left_with_a_paused_worker_is_sent_again(wide, types):
    cluster = wide(2)
    cluster.stalled = {"payload-0"}
    cluster.is_held_up = lambda payload, own: payload.key in cluster.stalled
    there = ehrpower.run(types, binary(effects=0.3), scheduler="wide")
    assert (len(cluster.payloads), len(there.fits)) == (2, 4)
