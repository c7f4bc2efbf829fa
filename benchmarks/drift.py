"""Times Table 1 with its drift measured beside the same with it stated, and exits 1 if that is too
slow.

Needs an otherwise idle machine. To see only that it runs, give it a few replicates and one pair of
runs: python benchmarks/drift.py 2 1
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from extracts import demo_records, write_demo, write_extract
from timing import compare_runs

REPLICATES, PAIRS, MOST_TIMES = 1000, 3, 1.5
DAYS = 120
RUNS = {
    "a stated period SD": ("--period-sd", "0.1"),
    "measured drift": ("--date", "admission_date", "--drift", "measured"),
}


def main(replicates: int = REPLICATES, pairs: int = PAIRS) -> int:
    """The records drift, as a run with none to simulate would have less to do."""
    records, random = demo_records(), np.random.RandomState(3)
    events = records.select("^.*_event$").sum_horizontal().to_numpy()
    hospital = records["hospital"].rank("dense").to_numpy() - 1
    # Each hospital has more of its events early, or else late.
    tilt = np.exp(random.normal(0, 0.5, hospital.max() + 1)[hospital] * (events > 0))
    days = (DAYS * random.uniform(size=len(records)) ** tilt).astype(int)
    records = records.with_columns(admission_date=np.datetime64("2024-01-01") + days)
    with TemporaryDirectory() as name:
        folder = Path(name)
        _, study = write_demo(folder)
        files = "--db", write_extract(records, folder / "dated.duckdb"), "--study", study
        return compare_runs(folder, files, RUNS, replicates, pairs, MOST_TIMES)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
