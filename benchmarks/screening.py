"""Times what the checks for findings add to a run, and exits 1 if that is over 5%.

Whole processes take turns with the last commit that had no checks. As those times vary by about as
much as the target, each run also times its own checks. Each figure is the median of several turns.
The argument is how many, by default 3, and Table 1 has five times as many. It needs Linux, git, two
cores and an otherwise idle machine.
"""

import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from extracts import demo_records, write_demo, write_extract
from timing import time_python

ROOT, UNSCREENED, MOST = Path(__file__).resolve().parents[1], "9603083", 0.05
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
    """What they add, by the less favourable of the two measures."""

    def once(home: Path, *more: str) -> float:
        (results := folder / "timed.duckdb").unlink(missing_ok=True)
        program = ("-c", TIMED, folder / "spent") if home == ROOT else ("-m", "ehrpower")
        where = {"PYTHONPATH": str(home), "NUMBA_CACHE_DIR": str(folder / f"{home.name}.cache")}
        command = "run", *flags, "--results", results, *more
        return time_python("-P", *program, *command, cores=2, **where)[0]

    for home in ROOT, folder / "before":
        once(home, "--replicates=1")  # Compiles the fitters.
    turns = [
        (once(folder / "before"), once(ROOT), float((folder / "spent").read_text()))
        for _ in range(repeats)
    ]
    then, now, spent = map(median, zip(*turns, strict=True))
    inside = median(own / (whole - own) for _, whole, own in turns)
    outside = median(whole / before - 1 for before, whole, _ in turns)
    times = f"{then:.2f} s | {now:.2f} s | {outside:+.1%} | {spent:.2f} s, or {inside:.1%}"
    print(f"| {name} | {times} |", flush=True)
    return max(inside, outside)


def main(repeats: int) -> int:
    with TemporaryDirectory() as name:
        folder = Path(name)
        (before := folder / "before").mkdir()
        archive = subprocess.check_output(
            ["git", "archive", UNSCREENED, "ehrpower", "sql"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", before], input=archive, check=True)
        demo, study = write_demo(folder)
        large = write_extract(demo_records(10**7, 500), folder / "large.duckdb")
        days = "CULTURE_DT", "ADM_DT", "DISCH_DT"
        records = export(1, stays=10**7, hospitals=500)
        records = records.with_columns(records[own].dt.date() for own in days)
        sent = write_extract(records, folder / "sent.duckdb")
        del records
        workloads = {
            "Table 1": (5 * repeats, "--db", demo, "--study", study),
            "10 million stays, 200 replicates": (
                *(
                    repeats,
                    "--db",
                    large,
                    "--study",
                    study,
                    "--outcome=mrsa_vre",
                    "--replicates=200",
                ),
            ),
            "as many with ids, dates and a `where`": (
                repeats,
                "--db",
                sent,
                *AS_SENT,
                "--replicates=200",
            ),
        }
        print("| workload | before | now | change | the checks alone |\n" + "| --- " * 5 + "|")
        shares = [share(folder, name, *own) for name, own in workloads.items()]
    print(f"\nAt most {MOST:.0%} more: {'met' if max(shares) <= MOST else 'MISSED'}")
    return int(max(shares) > MOST)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 3))
