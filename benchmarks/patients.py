"""Times Table 1 with patients resampled whole beside the plain run, and exits 1 if it is too slow.

Needs an otherwise idle machine. To see only that it runs, give it a few replicates and one pair of
runs: python benchmarks/patients.py 2 1
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
from extracts import demo_records, write_demo, write_extract
from timing import compare_runs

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
    repeats = 1 - patients / len(records)
    print(f"{len(records):,} stays of {patients:,} patients, so {repeats:.0%} are repeats.\n")
    with TemporaryDirectory() as name:
        folder = Path(name)
        _, study = write_demo(folder)
        files = "--db", write_extract(records, folder / "returning.duckdb"), "--study", study
        return compare_runs(folder, files, RUNS, replicates, pairs, MOST_TIMES)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
