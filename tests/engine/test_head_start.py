import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ehrpower.engine.head_start import HeadStart

BATCHES = [range(start, start + 5) for start in range(1, 30, 5)]


class Recorder:
    """Stands in for a simulator, whose draws are the replicates' numbers."""

    draws_once = True

    def __init__(self, failing=None):
        self.drawn, self.failing = [], failing

    def warm_up(self):
        pass

    def draw(self, replicates):
        self.drawn.append(replicates)
        if replicates == self.failing:
            raise MemoryError
        return [iter(replicates)]

    def run(self, replicates, drawn):
        return list((drawn or self.draw(replicates))[0])


def test_batches_are_drawn_ahead_only_until_the_fitters_are_ready():
    cold, warm = Recorder(), Recorder()
    assert HeadStart(cold, BATCHES[:4], 2).run(BATCHES[0]) == [*BATCHES[0]]
    (start := HeadStart(warm, BATCHES[:4], 2)).warm_up()
    assert start.run(BATCHES[0]) == [*BATCHES[0]]
    assert (cold.drawn, warm.drawn) == (BATCHES[:4], BATCHES[:1])


def test_each_batch_is_drawn_once_and_keeps_its_own_error():
    start = HeadStart(simulator := Recorder(failing=BATCHES[2]), BATCHES[:4], 3)
    with ThreadPoolExecutor(3) as pool:
        futures = [pool.submit(start.run, own) for own in BATCHES]
    with pytest.raises(MemoryError):
        futures.pop(2).result()
    assert [own.result() for own in futures] == [[*own] for own in BATCHES[:2] + BATCHES[3:]]
    assert sorted(simulator.drawn, key=min) == BATCHES


def test_a_run_needs_no_machine_code_but_what_it_warmed_up_and_no_pandas(db):
    program = f"""
import sys, ehrpower
ehrpower.run({str(db)!r}, ehrpower.Study(replicates=4), jobs=2)
print("pandas" in sys.modules)"""
    settings = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    said = subprocess.check_output([sys.executable, "-c", program], env=settings, text=True)
    assert said.count("data loaded") + said.count("data saved") == 1
    assert said.endswith("False\n")


def test_polars_has_loaded_numpy_before_any_thread_starts():
    """Two threads that loaded it together once failed a run, with a TypeError."""
    code = (
        "import polars, ehrpower.engine.simulator\n"
        "assert 'ndarray' in vars(polars._dependencies.numpy)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
