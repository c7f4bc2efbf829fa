"""Times what the checks for findings add to a run, and exits 1 if that is over 5%.

The checks are a small part of a time that varies by more than 5% from run to run. So each run times
its own checks, with the imports that only they need, and they are set against the rest of its
whole process. Each figure is the median of several runs. The argument is how many, by default 3.
It needs Linux, two cores and an otherwise idle machine.
"""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from extracts import demo_records, write_demo, write_extract
from timing import time_python

ROOT, MOST = Path(__file__).resolve().parents[1], 0.05
sys.path.insert(0, str(ROOT))

from validation.exports import STUDY, export  # noqa: E402

# Runs the command line, and writes the seconds that the checks took to the file that comes first.
TIMED = """
import pathlib, sys, time
import ehrpower.plan as plan
from ehrpower.cli.app import main

spent = []

def timed(function):
    def call(*arguments):
        start = time.perf_counter()
        found = function(*arguments)
        spent.append(time.perf_counter() - start)
        path.write_text(str(sum(spent)))
        return found
    return call

path = pathlib.Path(sys.argv.pop(1))
plan.screen_records, plan.screen_trial = timed(plan.screen_records), timed(plan.screen_trial)
main()
"""
AS_SENT = (
    *(f"--{key.replace('_', '-')}={value}" for key, value in STUDY.items()),
    *("--where=AGE >= 18", "--extract-months=24", "--baseline-months=12"),
    "--intervention-months=18",
)


def share(folder: Path, name: str, repeats: int, *flags: str | Path) -> float:
    def once(*more: str) -> tuple[float, float, float]:
        (results := folder / "timed.duckdb").unlink(missing_ok=True)
        command = "run", *flags, "--results", results, *more
        seconds, megabytes = time_python("-c", TIMED, folder / "spent", *command, cores=2)
        spent = float((folder / "spent").read_text())
        return seconds, megabytes, spent

    once("--replicates=1")  # Compiles the fitters.
    runs = [once() for _ in range(repeats)]
    seconds, megabytes, spent = map(median, zip(*runs, strict=True))
    added = median(own / (whole - own) for whole, _, own in runs)
    verdict = f"{added:.1%}" + " (**missed**)" * (added > MOST)
    print(f"| {name} | {seconds:.1f} s | {megabytes:,.0f} MB | {spent:.2f} s | {verdict} |")
    return added


def main(repeats: int) -> int:
    with TemporaryDirectory() as name:
        folder = Path(name)
        demo, study = write_demo(folder)
        large = write_extract(demo_records(10**7, 500), folder / "large.duckdb")
        days = "CULTURE_DT", "ADM_DT", "DISCH_DT"
        records = export(1, stays=10**7, hospitals=500)
        records = records.with_columns(records[own].dt.date() for own in days)
        sent = write_extract(records, folder / "sent.duckdb")
        del records
        workloads = {
            "Table 1": ("--db", demo, "--study", study),
            "10 million stays, 200 replicates": (
                *("--db", large, "--study", study, "--outcome=mrsa_vre", "--replicates=200"),
            ),
            "as many with ids, dates and a `where`": ("--db", sent, *AS_SENT, "--replicates=200"),
        }
        print("| workload | time | peak memory | the checks | they add |\n" + "| --- " * 5 + "|")
        shares = [share(folder, name, repeats, *flags) for name, flags in workloads.items()]
    return int(max(shares) > MOST)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 3))
