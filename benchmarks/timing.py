"""Times whole processes. Needs Linux."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path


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


def launch(cpus: str, *command: str) -> int:
    os.sched_setaffinity(0, map(int, cpus.split(",")))
    start = time.perf_counter()
    status = subprocess.call(command, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - start
    print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6)
    return status


if __name__ == "__main__":
    sys.exit(launch(*sys.argv[1:]))
