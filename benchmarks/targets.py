"""Times Table 1 under the working tree and under the release, in turn, as whole processes.

Prints the table in docs/explanation/performance.md, and exits 1 if the tree is slower by more than
chance. Needs Linux, git, two cores and an otherwise idle machine, for about five minutes.
"""

import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from extracts import write_demo
from scipy.stats import wilcoxon
from timing import time_python

RELEASE, ROOT = "2cd6aa7", Path(__file__).resolve().parents[1]
PAIRS, CORES = 11, 2


def main(folder: Path) -> int:
    extract, study = write_demo(folder)
    (release := folder / "release").mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "ehrpower", "sql"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)

    def timed(home: Path) -> tuple[float, float]:
        (results := folder / "results.duckdb").unlink(missing_ok=True)
        command = "-P", "-m", "ehrpower", "run", "--db", extract, "--study", study
        variables = {"PYTHONPATH": str(home), "NUMBA_CACHE_DIR": str(folder / f"{home.name}.cache")}
        return time_python(*command, "--results", results, cores=CORES, **variables)

    first = {home: timed(home)[0] for home in (release, ROOT)}
    runs: dict[Path, list[tuple[float, float]]] = {release: [], ROOT: []}
    for pair in range(PAIRS):
        for home in (release, ROOT) if pair % 2 else (ROOT, release):
            runs[home].append(timed(home))

    print("| code | time | peak memory | its first run ever |\n| --- | --- | --- | --- |")
    for name, home in ((f"the release, {RELEASE}", release), ("this version", ROOT)):
        seconds, megabytes = map(median, zip(*runs[home], strict=True))
        print(f"| {name} | {seconds:.1f} s | {megabytes:,.0f} MB | {first[home]:.0f} s |")
    ratios = [ours[0] / theirs[0] for ours, theirs in zip(runs[ROOT], runs[release], strict=True)]
    print(f"\nRatio of times: {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    return int(wilcoxon([ratio - 1 for ratio in ratios], alternative="greater").pvalue < 0.05)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
