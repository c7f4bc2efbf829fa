"""Times `ehrpower run` beside R and beside itself, and exits 1 if a target is missed.

Needs R with survival, data.table and coxme, Linux, two cores and an otherwise idle machine. Prints
three tables of docs/explanation/performance.md, in about a quarter of an hour.
"""

import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl
from extracts import demo_records, hard_records, write_demo, write_extract
from projection import print_projection
from stages import print_stages
from timing import available_cores, time_python, time_run

PEER = Path(__file__).resolve().parents[2] / "shared" / "reference" / "peer.R"
REPLICATES, CORES = 1000, 2
STAYS, HOSPITALS = 60_000, 55  # Those of the demo, and of the paper.
EMPTY_APP = "import typer; app = typer.Typer(); app.command()(lambda: None); app()"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Line(NamedTuple):
    workload: str
    cost: Cost
    result: str = ""
    target: str = ""
    is_met: bool = True

    def __str__(self) -> str:
        seconds, megabytes = self.cost
        time = f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"
        target = self.target + ": MISSED" * (not self.is_met)
        return f"| {self.workload} | {time} | {megabytes:,.0f} MB | {self.result} | {target} |"


class Bench:
    """Table 1's study, on any extract."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.demo, self.study = write_demo(folder)

    def extract(self, name: str, records: pl.DataFrame) -> Path:
        return write_extract(records, self._folder / f"{name}.duckdb")

    def run(self, extract: Path, *flags: str) -> Cost:
        results = self._folder / "results.duckdb"
        results.unlink(missing_ok=True)
        arguments = "--db", extract, "--study", self.study, "--results", results, *flags
        return Cost(*time_run(self._folder / "cache", *arguments, cores=CORES))

    def beside_demo(self, extract: Path, *flags: str) -> tuple[Cost, Cost]:
        """Its cost, and Table 1's from just before and after."""
        before, own, after = self.run(self.demo), self.run(extract, *flags), self.run(self.demo)
        return own, typical([before, after])

    def beside_r(
        self, extract: Path, records: pl.DataFrame, repeats: int, *covariates: str
    ) -> tuple[Cost, dict[str, float]]:
        """Its cost, and R's seconds for the same replicates on the same cores, by each way."""
        flags = [f"--covariates={name}" for name in covariates]
        records.write_csv(csv := self._folder / "extract.csv")
        runs, peers = [], defaultdict(list)
        for _ in range(repeats):  # In turns, as a machine's speed drifts.
            printed = subprocess.check_output(["Rscript", PEER, csv, "1", *covariates], text=True)
            for way, seconds in map(str.split, printed.splitlines()):
                peers[way].append(float(seconds) * REPLICATES / CORES)
            runs.append(self.run(extract, *flags))
        return typical(runs), {way: median(seconds) for way, seconds in peers.items()}


def typical(runs: list[Cost]) -> Cost:
    return Cost(median(run.seconds for run in runs), max(run.megabytes for run in runs))


def against_r(cost: Cost, peers: dict[str, float]) -> str:
    return ", ".join(
        f"{seconds / cost.seconds:,.0f} times {way} R ({seconds / 60:,.1f} min)"
        for way, seconds in peers.items()
    )


def lines(bench: Bench) -> Iterator[Line]:
    bench.run(bench.demo, "--replicates=1")  # Compiles the fitter.
    cost, peers = bench.beside_r(bench.demo, demo_records(), repeats=3)
    is_met = peers["row-copy"] >= 1700 * cost.seconds and peers["hand-tuned"] >= 30 * cost.seconds
    yield Line("Table 1", cost, against_r(cost, peers), "1,700 and 30 times", is_met)

    for workload, hospitals, most in ("stays", HOSPITALS, 5), ("hospitals", 10 * HOSPITALS, 15):
        cost, usual = bench.beside_demo(
            bench.extract(workload, demo_records(10 * STAYS, hospitals))
        )
        ratio = cost.seconds / usual.seconds
        result = f"{ratio:.1f} times the time"
        yield Line(f"10 times the {workload}", cost, result, f"at most {most}", ratio <= most)

    cost, usual = bench.beside_demo(bench.demo, f"--replicates={10 * REPLICATES}")
    ratio, growth = cost.seconds / usual.seconds, cost.megabytes / usual.megabytes - 1
    result = f"{ratio:.1f} times the time, {growth:+.0%} memory"
    is_met = ratio <= 10.5 and abs(growth) <= 0.2
    yield Line("10 times the replicates", cost, result, "at most 10.5; within 20%", is_met)

    cost, peers = bench.beside_r(bench.extract("hard", hard_records()), hard_records(), 1, "age")
    is_met = peers["row-copy"] >= 50 * cost.seconds
    yield Line("the hard case", cost, against_r(cost, peers), "50 times row-copy R", is_met)

    commands = ("-m", "ehrpower", "--help"), ("-c", EMPTY_APP, "--help")
    pairs = [[Cost(*time_python(*command)) for command in commands] for _ in range(21)]
    ratio = median(ours.seconds / empty.seconds for ours, empty in pairs)
    cost, result = typical([ours for ours, _ in pairs]), f"{ratio:.2f} times an empty Typer app's"
    yield Line("`ehrpower --help`", cost, result, "at most 1.5", ratio <= 1.5)


def main() -> int:
    has_r = shutil.which("Rscript") and not subprocess.call(
        ["Rscript", "-e", "library(data.table); library(coxme)"], stderr=subprocess.DEVNULL
    )
    if not (has_r and PEER.exists() and available_cores() >= CORES):
        sys.exit(f"This needs {CORES} cores, Rscript with data.table and coxme, and {PEER}.")
    print("| workload | time | peak memory | result | target |\n| --- | --- | --- | --- | --- |")
    with TemporaryDirectory() as name:
        bench, missed = Bench(Path(name)), 0
        for line in lines(bench):
            print(line, flush=True)
            missed += not line.is_met
        print_stages(bench.demo, bench.study)
        print_projection(bench.demo, bench.study)
    print(f"\nTargets missed: {missed}")
    return min(missed, 1)


if __name__ == "__main__":
    sys.exit(main())
