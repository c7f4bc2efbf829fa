"""Times whole processes. Needs Linux."""

import os
import subprocess
import sys
import time
from pathlib import Path


def time_python(
    *arguments: str | Path, cores: int | None = None, **variables: str
) -> tuple[float, float]:
    """Its seconds and peak resident megabytes, on that many `cores`. It must start no other
    process."""
    command, environment = [sys.executable, *arguments], os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An install has its bytecode.
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])  # The process inherits it.
    start = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
        os.sched_setaffinity(0, allowed)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The timed command failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def time_run(cache: Path, *arguments: str | Path, cores: int | None = None) -> tuple[float, float]:
    return time_python("-m", "ehrpower", "run", *arguments, cores=cores, NUMBA_CACHE_DIR=str(cache))
