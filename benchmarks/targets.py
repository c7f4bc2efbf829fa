"""Times each workload beside the release or beside its own yardstick, and exits 1 if a target is
missed. Then it times the gallery's trials.

Every time is a whole process's, and the median of three that alternate with the other side's.
Arguments name the parts to run. All of them take up to an hour, and need Linux, git, two
cores, 5 GB of disk and an otherwise idle machine.
"""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from extracts import demo_records, hard_records, write_demo, write_extract, write_large
from loading import write_csv_pair
from timing import time_python

from ehrpower.sources.gallery import write_gallery

RELEASE, ROOT = "2cd6aa7", Path(__file__).resolve().parents[1]
REPEATS, CORES = 3, 2
STAYS, HOSPITALS = 60_000, 55
ONE_OUTCOME = "--outcome=mrsa_vre"
BINARY = (
    *("--cluster=hospital", "--strata=ward_type", "--outcome=mrsa_vre_event", "--type=binary"),
    *("--covariates=age", "--analysis=glmm", "--extract-months=4"),
)


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Line(NamedTuple):
    workload: str
    cost: Cost
    beside: str
    result: str
    target: str
    is_met: bool

    def __str__(self) -> str:
        own = f"{self.cost.seconds:.1f} s | {self.cost.megabytes:,.0f} MB"
        target = self.target + " (**missed**)" * (not self.is_met)
        return f"| {self.workload} | {own} | {self.beside} | {self.result} | {target} |"


def in_turns(*sides: Callable[[], Cost]) -> list[Cost]:
    """So that a slow spell of the machine falls on all of them."""
    turns = [[side() for side in sides] for _ in range(REPEATS)]
    return [Cost(*map(median, zip(*own, strict=True))) for own in zip(*turns, strict=True)]


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.release = folder, folder / "release"
        self.demo, self.study = write_demo(folder)
        self.release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "ehrpower", "sql"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", self.release], input=archive, check=True)

    def command(self, *arguments: str | Path, home: Path = ROOT, cores: int = CORES) -> Cost:
        """`written.duckdb` is new each time."""
        (self.folder / "written.duckdb").unlink(missing_ok=True)
        variables = {"PYTHONPATH": str(home), "NUMBA_CACHE_DIR": str(self.cache(home))}
        return Cost(*time_python("-P", "-m", "ehrpower", *arguments, cores=cores, **variables))

    def cache(self, home: Path) -> Path:
        return self.folder / f"{home.name}.cache"

    def run(self, extract: Path, *flags: str | Path, **where: object) -> Cost:
        """Table 1's study, unless the flags have a cluster or a study of their own."""
        is_whole = any(str(own).startswith(("--cluster", "--study")) for own in flags)
        study = () if is_whole else ("--study", self.study)
        results = "--results", self.folder / "written.duckdb"
        return self.command("run", "--db", extract, *study, *results, *flags, **where)

    def first_run(self, home: Path) -> Cost:
        shutil.rmtree(self.cache(home), ignore_errors=True)
        return self.run(self.demo, home=home)

    def warm(self, extract: Path, *flags: str | Path, home: Path = ROOT) -> None:
        self.run(extract, *flags, "--replicates=1", home=home)

    def against_release(
        self, workload: str, least: float, most_gb: float | None, extract: Path, *flags: str
    ) -> Line:
        for home in ROOT, self.release:
            self.warm(extract, *flags, home=home)
        sides = (partial(self.run, extract, *flags, home=own) for own in (ROOT, self.release))
        return faster(workload, *in_turns(*sides), least, most_gb)


def faster(workload: str, ours: Cost, theirs: Cost, least: float, most_gb: float | None) -> Line:
    ratio, beside = theirs.seconds / ours.seconds, f"the release: {theirs.seconds:.1f} s"
    is_met = ratio >= least and ours.megabytes < 1000 * (most_gb or float("inf"))
    target = f"{least} times" + f"; under {most_gb} GB" * bool(most_gb)
    return Line(workload, ours, beside, f"{ratio:.1f} times as fast", target, is_met)


def no_slower(workload: str, ours: Cost, name: str, other: Cost, most: float) -> Line:
    ratio, beside = ours.seconds / other.seconds, f"{name}: {other.seconds:.1f} s"
    result = f"{ratio:.1f} times as long"
    return Line(workload, ours, beside, result, f"at most {most} times", ratio <= most)


def table1(bench: Bench) -> Iterator[Line]:
    first, their_first, ours, theirs, alone = in_turns(
        *(partial(bench.first_run, home) for home in (ROOT, bench.release)),
        *(partial(bench.run, bench.demo, home=home) for home in (ROOT, bench.release)),
        partial(bench.run, bench.demo, cores=1),
    )
    yield faster("Table 1", ours, theirs, 2, 1)
    extra, their_extra = first.seconds - ours.seconds, their_first.seconds - theirs.seconds
    beside = f"the release: {their_first.seconds:.1f} s"
    result = f"{extra:.1f} s extra, which is {extra / their_extra:.2f} of the release's"
    yield Line("its first run ever", first, beside, result, "a third", 3 * extra <= their_extra)
    ratio, beside = alone.seconds / ours.seconds, f"two cores: {ours.seconds:.1f} s"
    result = f"two are {ratio:.2f} times as fast"
    yield Line("on one core", alone, beside, result, "1.7 times", ratio >= 1.7)


def hard(bench: Bench) -> Iterator[Line]:
    usual = write_extract(hard_records(), bench.folder / "hard.duckdb")
    flags = "--covariates=age", "--replicates=100"
    yield bench.against_release("the hard case, 100 replicates", 3, None, usual, *flags)
    wide = write_extract(hard_records(10 * STAYS, 10 * HOSPITALS), bench.folder / "wide.duckdb")
    ours, other = in_turns(*(partial(bench.run, own, *flags) for own in (wide, usual)))
    yield no_slower("the same with 10 times the hospitals", ours, "the hard case", other, 15)


def glmm(bench: Bench) -> Iterator[Line]:
    extract = write_extract(hard_records(), bench.folder / "binary.duckdb")
    workload = "a logistic GLMM with a continuous covariate, 400 replicates"
    yield bench.against_release(workload, 5, None, extract, *BINARY, "--replicates=400")


def large(bench: Bench) -> Iterator[Line]:
    extract = write_extract(demo_records(10**7, 500), bench.folder / "large.duckdb")
    workload = "10 million stays, 500 hospitals, one outcome, 200 replicates"
    yield bench.against_release(workload, 2, 2, extract, ONE_OUTCOME, "--replicates=200")


def huge(bench: Bench) -> Iterator[Line]:
    extract = write_large(bench.folder / "huge.duckdb", 10**8, 2000, 20)
    bench.warm(bench.demo)
    (ours,) = in_turns(partial(bench.run, extract, ONE_OUTCOME, "--replicates=100"))
    extract.unlink()
    workload = "100 million stays, 2,000 hospitals, one outcome, 100 replicates"
    yield Line(workload, ours, "", "", "under 4 GB", ours.megabytes < 4000)


def csv(bench: Bench) -> Iterator[Line]:
    files, load = (
        write_csv_pair(bench.folder, 10**7),
        ("load", "--db", bench.folder / "written.duckdb"),
    )
    clean, messy = in_turns(*(partial(bench.command, *load, own) for own in files))
    for own in files:
        own.unlink()
    workload = "loading 10 million rows with semicolons, a title and decimal commas"
    yield no_slower(workload, messy, "a clean CSV", clean, 2)


def matching(bench: Bench) -> Iterator[Line]:
    extract = write_extract(demo_records(100_000, 1000), bench.folder / "many.duckdb")
    flags = ONE_OUTCOME, "--replicates=200"
    ways = [(*flags, f"--randomization={own}") for own in ("mahalanobis", "matched-pairs")]
    bench.warm(extract, *ways[0])
    ours, other = in_turns(*(partial(bench.run, extract, *own) for own in ways))
    workload = "`mahalanobis`, 1,000 clusters, one outcome, 200 replicates"
    yield no_slower(workload, ours, "`matched-pairs`", other, 3)


def print_gallery(bench: Bench) -> None:
    extract, studies = write_gallery(bench.folder)
    print("\n| trial | time | peak memory |\n| --- | --- | --- |")
    for study in studies:
        bench.warm(extract, "--study", study)
        ((seconds, megabytes),) = in_turns(partial(bench.run, extract, "--study", study))
        print(f"| `{study.stem}` | {seconds:.1f} s | {megabytes:,.0f} MB |", flush=True)


PARTS = {own.__name__: own for own in (table1, hard, glmm, large, huge, csv, matching)}


def main(names: list[str]) -> int:
    if not {*names} <= {*PARTS, "gallery"}:
        sys.exit(f"The parts are {', '.join(PARTS)} and gallery.")
    print("| workload | time | peak memory | beside | result | target |\n" + "| --- " * 6 + "|")
    with TemporaryDirectory() as folder:
        bench, missed = Bench(Path(folder)), 0
        for line in (line for name in names if name in PARTS for line in PARTS[name](bench)):
            print(line, flush=True)
            missed += not line.is_met
        if "gallery" in names:
            print_gallery(bench)
    print(f"\nTargets missed: {missed}")
    return min(missed, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [*PARTS, "gallery"]))
