"""Prints how much of their time Dask's workers are busy in a solve and in an outer bootstrap.

The cluster is on loopback, with a worker of one thread for each core, or as many as the argument
says. A worker is busy while it runs a batch. The time is from the first batch's start to the last
one's end, and so leaves out reading the extract and storing the solution.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from extracts import write_demo
from timing import available_cores

import ehrpower

sys.path.append(str(Path(__file__).parents[1]))

from tests.dask_cluster import Servers, servers

REPLICATES, RESAMPLES, INNER_REPLICATES = 400, 20, 100


def busy_times(cluster: Servers, work: Callable[[], object]) -> list[tuple[str, float, float]]:
    """Each batch's worker, start and end."""
    from distributed import get_task_stream

    with get_task_stream(cluster.client) as stream:
        work()
    return [
        (task["worker"], span["start"], span["stop"])
        for task in stream.data
        for span in task["startstops"]
        if span["action"] == "compute" and task["key"].startswith("ehrpower-batch")
    ]


def main(workers: int) -> None:
    with TemporaryDirectory() as name, servers(Path(name)) as cluster:
        extract, path = write_demo(Path(name) / "demo")  # It also compiles the fitter.
        study = ehrpower.read_study(path)
        study = study.replace(outcomes="mrsa_vre", effects=0.2, replicates=REPLICATES)
        outer = study.replace(
            replicates=INNER_REPLICATES,
            outer_bootstraps=RESAMPLES,
            inner_replicates=INNER_REPLICATES,
        )
        for number in range(workers):
            cluster.add_worker(f"worker-{number}")
        cluster.client.wait_for_workers(workers)
        there: dict[str, Any] = {"scheduler": cluster.address}
        ehrpower.run(extract, study.replace(replicates=workers), **there)  # Workers import it.
        jobs: dict[str, Callable[[], object]] = {
            "`solve effect`": lambda: ehrpower.solve(extract, study, quantity="effect", **there),
            f"a run with {RESAMPLES} outer bootstraps": lambda: ehrpower.run(
                extract, outer, **there
            ),
        }
        print("| job | workers that took part | batches | time | busy |")
        print("| --- | --- | --- | --- | --- |")
        for job, work in jobs.items():
            names, starts, ends = zip(*busy_times(cluster, work), strict=True)
            seconds = max(ends) - min(starts)
            share = (sum(ends) - sum(starts)) / (workers * seconds)
            counts = f"{len(set(names))} of {workers} | {len(names)}"
            print(f"| {job} | {counts} | {seconds:.1f} s | {share:.0%} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else available_cores())
