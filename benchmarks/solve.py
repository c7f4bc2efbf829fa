"""Times each solve beside a plain run at its answer, and exits 1 if the target is missed.

Needs an otherwise idle machine. Prints the table in docs/explanation/performance.md.
"""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import duckdb
from extracts import write_demo
from timing import time_python, time_run

REPEATS, MOST_RUNS = 3, 5
# What is solved for, the flag that sets it, and the effect.
SOLVES = [
    ("effect", "--effects", []),
    ("duration", "--intervention-multiplier", ["--effects", "0.17"]),
    ("clusters", "--clusters", ["--effects", "0.2"]),
]


def main() -> int:
    ratios = []
    print("| solve | time | a plain run at its answer | ratio |\n| --- | --- | --- | --- |")
    with TemporaryDirectory() as name:
        extract, study = write_demo(Path(name))
        cache = Path(name) / "cache"
        scenario = "--db", extract, "--study", study, "--outcome", "mrsa_vre"
        time_run(cache, *scenario, "--replicates", "2")
        for quantity, flag, effect in SOLVES:
            command, pairs = ("-m", "ehrpower", "solve", quantity, *scenario, *effect), []
            for _ in range(REPEATS):
                solve, _ = time_python(*command, NUMBA_CACHE_DIR=str(cache))
                with duckdb.connect(extract) as connection:
                    (value,) = connection.sql("SELECT value FROM ehrpower.solutions").fetchall()[-1]
                pairs.append((solve, time_run(cache, *scenario, *effect, flag, f"{value:g}")[0]))
            solve, plain = map(median, zip(*pairs, strict=True))
            ratios.append(solve / plain)
            print(f"| {quantity} | {solve:.1f} s | {plain:.1f} s | {ratios[-1]:.1f} |")
    met = max(ratios) <= MOST_RUNS
    print(f"\nAt most {MOST_RUNS} plain runs: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
