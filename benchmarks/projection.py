"""Measures Table 1's tasks on a loopback Dask cluster, and projects them to 100 workers."""

import pickle
import sys
import time
from contextlib import closing
from itertools import pairwise
from math import ceil
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from timing import time_python

sys.path.append(str(Path(__file__).parents[1]))

from ehrpower.engine.dask.job import Job
from ehrpower.engine.dask.payload import Bundle, pickled
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.options import Options
from ehrpower.engine.plan import make_trial
from ehrpower.engine.running import Runner
from ehrpower.engine.sizing import even_size, footprint_of
from ehrpower.engine.storage import Storage
from ehrpower.extract.reading import Extract
from ehrpower.planning.estimating import read_inputs
from ehrpower.resampling.trial import Trial
from ehrpower.results.store import RunWriter
from ehrpower.study.reading import read_study
from tests.dask_cluster import servers

# Workers and replicates. The first is also run, to check the projection.
CASES = (2, 1000), (100, 1000), (100, 10_000), (100, 100_000)
BATCHES = 7


def task(
    extract: Extract, trial: Trial, address: str, size: int, results: Path
) -> tuple[float, float, int]:
    """A batch's seconds on a worker, this machine's seconds to send for it and store it, and the
    bytes that come back."""
    runner = Runner(extract.study, Options(batch_size=size, scheduler=address))
    with closing(runner), Storage(results).results() as database:
        writer, times = RunWriter.start(database, extract, False, None), []
        for result in runner.batches(extract, trial, range(1, BATCHES * size + 1)):
            writer.add(result)
            times.append((time.perf_counter(), time.process_time()))
    steps = [[b - a for a, b in zip(*pair, strict=True)] for pair in pairwise(times)]
    there, here = map(median, zip(*steps, strict=True))
    return there, here, len(pickle.dumps(result))


def print_projection(db: Path, study: Path) -> None:
    extract, _ = read_inputs(Storage(db), with_defaults(read_study(study)))
    trial = make_trial(extract.study, extract.cells)
    payload = pickled(Job(extract, trial, False, Bundle({})).payload)
    largest = footprint_of(trial).pace(1, None).batch_size
    sizes = [even_size(replicates, largest, workers) for workers, replicates in CASES]
    with TemporaryDirectory() as name, servers(Path(name)) as cluster:
        results = Path(name) / "results.duckdb"
        run = "-m", "ehrpower", "run", "--db", db, "--study", study, "--results", results
        time_python(*run, "--replicates=1")  # So that the workers find the fitter compiled.
        cluster.add_worker("first")
        start, _ = time_python(*run, "--scheduler", cluster.address, "--replicates=1")
        tasks = [task(extract, trial, cluster.address, size, results) for size in sizes]
        cluster.add_worker("second")
        measured, _ = time_python(*run, "--scheduler", cluster.address)

    print("\n| workers | replicates | in a task | on a worker | here | sent back | projected |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for (workers, replicates), size, (there, here, sent) in zip(CASES, sizes, tasks, strict=True):
        count = ceil(replicates / size)
        total = start + max(ceil(count / workers) * there + workers * here, there + count * here)
        own = f"{size} | {there:.2f} s | {here:.3f} s | {sent / 1e3:.0f} kB | {total:.0f} s"
        print(f"| {workers} | {replicates:,} | {own} |")
    print(
        f"\nStarting takes {start:.1f} s, and each worker gets {len(payload) / 1e3:.0f} kB once. "
        f"The first row, when run, took {measured:.0f} s."
    )


if __name__ == "__main__":
    print_projection(*map(Path, sys.argv[1:]))
