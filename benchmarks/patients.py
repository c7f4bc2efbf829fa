"""Times Table 1 with patients resampled whole beside the plain run, and exits 1 if it is too slow.

Needs an otherwise idle machine. To see only that it runs, give it a few replicates and one pair of
runs: python benchmarks/patients.py 2 1
"""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from extracts import demo_records, write_demo, write_extract
from timing import time_run

REPLICATES, PAIRS, MOST_TIMES = 1000, 3, 3
# The shares of patients with each number of stays. The mean is 1.5, so a third are repeats.
STAYS = {1: 0.7, 2: 0.18, 3: 0.08, 5: 0.04}
DAYS = 120
RUNS = {"records": (), "patients whole": ("--patient", "mrn")}


def returning_records() -> pl.DataFrame:
    """The demo's stays, dealt out among each hospital's patients whatever their ward types. Few
    patients who return then have the same set of records, which is the costly case."""
    random = np.random.RandomState(3)
    records = demo_records()
    records = records[random.permutation(len(records))].sort("hospital", maintain_order=True)
    stays = random.choice(list(STAYS), len(records), p=list(STAYS.values()))
    return records.with_columns(
        mrn=np.repeat(np.arange(len(stays)), stays)[: len(records)],
        admission_date=np.datetime64("2024-01-01") + random.randint(DAYS, size=len(records)),
    )


def main(replicates: int = REPLICATES, pairs: int = PAIRS) -> int:
    records = returning_records()
    patients = records.n_unique(["hospital", "mrn"])
    with TemporaryDirectory() as name:
        folder = Path(name)
        _, study = write_demo(folder)
        extract = write_extract(records, folder / "returning.duckdb")

        def once(flags: tuple[str, ...], count: int) -> tuple[float, float]:
            (results := folder / "timed.duckdb").unlink(missing_ok=True)
            files = "--db", extract, "--study", study, "--results", results
            return time_run(folder / "cache", *files, *flags, "--replicates", str(count))

        once((), 1)  # Compiles the fitters.
        # The runs take turns, so that a slow spell of the machine falls on both.
        turns = np.array([[once(own, replicates) for own in RUNS.values()] for _ in range(pairs)])

    repeats = 1 - patients / len(records)
    print(f"{len(records):,} stays of {patients:,} patients, so {repeats:.0%} are repeats.\n")
    print("| resampled | replicates | time | memory |\n| --- | --- | --- | --- |")
    for run, (seconds, megabytes) in zip(RUNS, np.median(turns, axis=0), strict=True):
        print(f"| {run} | {replicates:,} | {seconds:.1f} s | {megabytes:,.0f} MB |")
    ratio = median(turns[:, 1, 0] / turns[:, 0, 0])
    verdict = "met" if ratio <= MOST_TIMES else "MISSED"
    print(f"\nAt most {MOST_TIMES} times the plain run: {ratio:.2f}, {verdict}")
    return 0 if ratio <= MOST_TIMES else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
