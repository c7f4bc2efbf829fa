"""Measures Table 1's tasks on a loopback Dask cluster, and projects them to 100 workers."""

import sys
import time
from math import ceil
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from timing import time_python

import ehrpower

sys.path.append(str(Path(__file__).parents[1]))

from tests.dask_cluster import Servers, servers, tapped

# Workers, replicates, and the replicates that a run would put in each task. The first is also run,
# to check the projection.
CASES = (2, 1000, 125), (100, 1000, 10), (100, 10_000, 100), (100, 100_000, 125)
BATCHES = 20


def task(
    db: Path, study: Path, cluster: Servers, size: int, results: Path
) -> tuple[float, float, float]:
    """A batch's seconds on a worker, this machine's seconds to send for it and store it, and the
    bytes that come back. The seconds are what each further batch adds to a run."""

    def cost(batches: int) -> tuple[float, float]:
        settings = ehrpower.read_study(study).replace(replicates=batches * size)
        wall, own = time.perf_counter(), time.process_time()
        ehrpower.run(db, settings, results=results, batch_size=size, scheduler=cluster.address)
        return time.perf_counter() - wall, time.process_time() - own

    def last_sizes(dask_worker: Any) -> list[int]:
        return [own["compressed"] for own in dask_worker.transfer_outgoing_log][-BATCHES:]

    cost(1)  # The first run in a process also imports the package.
    there, here = ((b - a) / BATCHES for a, b in zip(cost(1), cost(1 + BATCHES), strict=True))
    (sizes,) = cluster.client.run(last_sizes).values()
    return there, here, median(sizes)


def print_projection(db: Path, study: Path) -> None:
    with TemporaryDirectory() as name, servers(Path(name)) as cluster:
        results = Path(name) / "results.duckdb"
        run = "-m", "ehrpower", "run", "--db", db, "--study", study, "--results", results
        time_python(*run, "--replicates=1")  # So that the workers find the fitter compiled.
        cluster.add_worker("first")
        start, _ = time_python(*run, "--scheduler", cluster.address, "--replicates=1")
        with tapped(cluster.address) as (address, outgoing):
            time_python(*run, "--scheduler", address, "--replicates=1")
        tasks = [task(db, study, cluster, size, results) for *_, size in CASES]
        cluster.add_worker("second")
        measured, _ = time_python(*run, "--scheduler", cluster.address)

    print("\n| workers | replicates | in a task | on a worker | here | sent back | projected |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for (workers, replicates, size), (there, here, sent) in zip(CASES, tasks, strict=True):
        count = ceil(replicates / size)
        total = start + max(ceil(count / workers) * there + workers * here, there + count * here)
        own = f"{size} | {there:.2f} s | {here:.3f} s | {sent / 1e3:.0f} kB | {total:.0f} s"
        print(f"| {workers} | {replicates:,} | {own} |")
    payload = sum(map(len, outgoing))
    print(
        f"\nStarting takes {start:.1f} s, and each worker gets {payload / 1e3:.0f} kB once. "
        f"The first row, when run, took {measured:.0f} s."
    )


if __name__ == "__main__":
    print_projection(*map(Path, sys.argv[1:]))
