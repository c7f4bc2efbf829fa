"""Times the paper's Table 1 (12,000 fits) beside R, and exits 1 if a target is missed.

Needs R with survival and data.table (and coxme, for the hand-tuned figure), Linux or macOS, and
an otherwise idle machine. Prints the table in docs/performance.md.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from timing import time_run

from ehrpower.engine.batches import available_cores
from ehrpower.sources.demo import demo_records, write_demo

PEER = Path(__file__).resolve().parents[2] / "shared" / "reference" / "peer.R"
REPLICATES, REPEATS = 1000, 3
LEAST_RATIO, MOST_MEGABYTES = 500, 1000


def time_r(csv: Path) -> dict[str, float]:
    """Seconds for one replicate on one core, by each way."""
    printed = subprocess.check_output(["Rscript", PEER, csv], text=True)
    return {way: float(seconds) for way, seconds in map(str.split, printed.splitlines())}


def main() -> int:
    if not (PEER.exists() and shutil.which("Rscript")):
        sys.exit(f"This needs Rscript, and {PEER}.")
    cores = available_cores()
    with TemporaryDirectory() as name:
        folder = Path(name)
        extract, study = write_demo(folder)
        arguments = "--db", extract, "--study", study, "--replicates", str(REPLICATES)
        first, *later = (time_run(folder / "cache", *arguments) for _ in range(1 + REPEATS))
        demo_records().write_csv(folder / "extract.csv")
        peers = time_r(folder / "extract.csv")
    seconds, megabytes = median(run[0] for run in later), max(run[1] for run in later)

    print(f"| Table 1 on {cores} cores | time | against ehrpower | peak memory |")
    print("| --- | --- | --- | --- |")
    print(f"| ehrpower | {seconds:.1f} s | 1 | {megabytes:.0f} MB |")
    print(
        f"| its first run ever | {first[0]:.1f} s | {first[0] / seconds:.1f} | {first[1]:.0f} MB |"
    )
    ratios = {way: each * REPLICATES / cores / seconds for way, each in peers.items()}
    for way, ratio in ratios.items():
        cost = f"{ratio * seconds / 60:,.0f} min ({peers[way]:.2f} s a replicate on one core)"
        print(f"| {way} R | {cost} | {ratio:,.0f} | |")
    if "hand-tuned" not in peers:
        print("Hand-tuned R was left out, as coxme is not installed.")
    met = ratios["row-copy"] >= LEAST_RATIO and max(megabytes, first[1]) < MOST_MEGABYTES
    print(f"\nAt least {LEAST_RATIO} times row-copy R, in under 1 GB: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
