"""Times whole processes. Needs Linux."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median


def available_cores() -> int:
    return len(os.sched_getaffinity(0))


def time_python(
    *arguments: str | Path, cores: int | None = None, **variables: str
) -> tuple[float, float]:
    """Its seconds and peak resident megabytes, on that many `cores`. It must start no other
    process."""
    command, environment = [sys.executable, *arguments], os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An install has its bytecode.
    cpus = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    # A child's peak memory starts from its parent's, so a small process stands between.
    launcher = [sys.executable, __file__, cpus, *command]
    done = subprocess.run(launcher, env=environment, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        sys.exit("The timed command failed.")
    seconds, megabytes = map(float, done.stdout.split())
    return seconds, megabytes


def time_run(cache: Path, *arguments: str | Path, cores: int | None = None) -> tuple[float, float]:
    return time_python("-m", "ehrpower", "run", *arguments, cores=cores, NUMBA_CACHE_DIR=str(cache))


def compare_runs(
    folder: Path,
    files: Sequence[str | Path],
    runs: Mapping[str, Sequence[str]],
    replicates: int,
    pairs: int,
    most_times: float,
) -> int:
    """Prints the costs of two `runs`, given by their flags. Returns 1 if the second is too slow."""

    def once(flags: Sequence[str], count: int) -> tuple[float, float]:
        (results := folder / "timed.duckdb").unlink(missing_ok=True)
        given = "--results", results, "--replicates", str(count)
        return time_run(folder / "cache", *files, *given, *flags)

    once((), 1)  # Compiles the fitters.
    # The runs take turns, so that a slow spell of the machine falls on both.
    turns = [[once(own, replicates) for own in runs.values()] for _ in range(pairs)]
    print("| run | replicates | time | memory |\n| --- | --- | --- | --- |")
    for name, costs in zip(runs, zip(*turns, strict=True), strict=True):
        seconds, megabytes = map(median, zip(*costs, strict=True))
        print(f"| {name} | {replicates:,} | {seconds:.1f} s | {megabytes:,.0f} MB |")
    ratio = median(second[0] / first[0] for first, second in turns)
    verdict = "met" if ratio <= most_times else "MISSED"
    print(f"\nAt most {most_times} times the first: {ratio:.2f}, {verdict}")
    return 0 if ratio <= most_times else 1


def launch(cpus: str, *command: str) -> int:
    os.sched_setaffinity(0, map(int, cpus.split(",")))
    start = time.perf_counter()
    status = subprocess.call(command, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
    return status


if __name__ == "__main__":
    sys.exit(launch(*sys.argv[1:]))
